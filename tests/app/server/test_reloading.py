import signal
import threading
from concurrent.futures import ThreadPoolExecutor

from tests.support.builders import catalog, line_item, request
from tests.support.processes import eventually

MOST_REQUESTS = 50_000


def test_reloads_drop_no_request_and_a_bad_catalog_changes_nothing(serve):
    def priced(cpm):
        return catalog(line_item(cpm=cpm, budget={"daily": 10**6}, pacing={"strategy": "asap"}))

    server, is_done, prices = serve(priced(1)), threading.Event(), []
    earlier = server.bid(request())

    def bid_all_along():
        while not is_done.is_set() and len(prices) < MOST_REQUESTS:
            prices.append(server.bid(request())["price"])

    with ThreadPoolExecutor(1) as pool:
        traffic = pool.submit(bid_all_along)
        try:
            server.reload(priced(2))
            server.reload(catalog(line_item(cpm=9, craetives=[100])))
            assert server.metric("catalog_refused") == 1
            assert server.http.get("/readyz").status_code == 200
            reloads = server.metric("catalog_reloads_total")
            server.process.send_signal(signal.SIGHUP)
            eventually(lambda: server.metric("catalog_reloads_total") > reloads)
            server.reload(priced(3))
            eventually(lambda: traffic.done() or prices[-1] == 3)
        finally:
            is_done.set()
        traffic.result()
    assert (prices == sorted(prices), set(prices)) == (True, {1, 2, 3})
    assert server.metric("catalog_refused") == 0
    assert server.metric("catalog_reloads_total", result="refused") == 2
    assert "catalog.json:" in server.log
    assert "did you mean 'creatives'?" in server.log
    server.notify(earlier["burl"], 1)
    assert server.delivery()["revenue"] == 0.001
