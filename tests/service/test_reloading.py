import pickle
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from app.control.reloading import Watcher
from tests.support.builders import catalog, line_item, request, valued_by, write_catalog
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


@pytest.fixture
def watcher(tmp_path):
    (tmp_path / "value.bonsai").write_text("1")
    document = valued_by("") | {"custom_models": [{"id": 1, "file": "value.bonsai"}]}
    return Watcher(write_catalog(tmp_path, document))


def sent(watcher):
    """The version of the plan that a poll sends, or None for a refusal."""
    plan = pickle.loads(watcher.poll()[8:])
    assert watcher.poll() is None
    return plan and plan.version


def test_only_a_change_or_a_signal_reloads(watcher):
    assert watcher.poll() is None
    version = watcher.plan.version
    watcher.force()
    assert sent(watcher) == version


@pytest.mark.parametrize("name", ["value.bonsai", "catalog.json"])
@pytest.mark.parametrize("damage", ["deleted", "", "{ if"])
def test_a_damaged_file_is_refused_until_it_is_mended(watcher, tmp_path, name, damage):
    path, serving = tmp_path / name, watcher.plan
    text = path.read_text()
    path.unlink()
    if damage != "deleted":
        path.write_text(damage)
    assert (sent(watcher), watcher.plan) == (None, serving)
    path.write_text(text)
    assert sent(watcher) == serving.version


def test_a_change_of_a_model_file_is_a_new_version(watcher, tmp_path):
    version = watcher.plan.version
    (tmp_path / "value.bonsai").write_text("2.5")
    assert sent(watcher) not in (None, version)


def test_a_change_of_currency_is_refused(watcher, tmp_path, caplog):
    write_catalog(tmp_path, catalog(currency="EUR"))
    assert sent(watcher) is None
    assert "the ledger is kept in USD" in caplog.text
