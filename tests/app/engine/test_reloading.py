"""A change of catalog holds from the next bid, and empties no cache."""

from tests.bidder_core.frequency.helpers import load_segments
from tests.support.builders import banner, catalog, line_item, request, valued_by


def test_an_edit_changes_the_price_and_the_markup(rig):
    worker = rig(catalog())
    worker.bid(request())
    worker.reload(catalog(line_item(8, cpm=3), creatives=[banner(markup='<img src="new.png">')]))
    bid = worker.bid(request())
    assert (bid["cid"], bid["price"], bid["adm"]) == ("8", 3, '<img src="new.png">')
    assert worker.bidder.driver.python_calls == {"fit": 1, "template": 2}
    assert (worker.notify(bid["burl"], 1), worker.totals(8).revenue_nanos) == ("booked", 3 * 10**6)


def test_an_edit_changes_how_requests_are_read(rig):
    in_euros = request({"bidfloor": 1.5, "bidfloorcur": "EUR"}, device={"carrier": "Acme"})
    worker = rig(catalog(exchange_rates={"EUR": 1}))
    assert worker.outcome(in_euros) == "bid"
    worker.reload(catalog(exchange_rates={"EUR": 2}))
    assert worker.outcome(in_euros) == "below_floor"
    item = line_item(cpm=4, targeting={"carrier": {"include": ["Acme"]}})
    worker.reload(catalog(item, exchange_rates={"EUR": 2}))
    assert worker.outcome(in_euros) == "bid"


def test_a_new_tree_prices_the_next_bid(rig):
    worker = rig(valued_by('if carrier = "a":\n 1\nelif segment[4]:\n 2\nelse:\n 3'))
    assert worker.bid(request())["price"] == 3
    worker.reload(valued_by('if segment[4]:\n 4\nelif carrier = "a":\n 5\nelse:\n 6'))
    assert worker.bid(request())["price"] == 6


def test_no_reload_and_no_log_flush_empties_a_cache(rig):
    worker = rig(catalog())
    worker.control.log_batcher.open(lambda _: True)
    worker.bid(request())
    targeted = line_item(9, cpm=3, targeting={"carrier": {"exclude": ["Acme"]}})
    worker.reload(catalog(line_item(), targeted, exchange_rates={"EUR": 2}))
    load_segments(worker, "user,segment\nann,41\n")
    for n in range(3):
        worker.control.log_batcher.flush()
        worker.control.log_batcher.resend_dictionary()
        assert worker.bid(request(site={"domain": f"{n}.example"}))["cid"] == "9"
    assert worker.bidder.driver.python_calls == {"fit": 1, "template": 1}


def test_a_new_margin_is_charged_from_the_next_bid(rig):
    settings = {"goal": {"type": "none"}, "max_avg_cpm": 6}
    worker = rig(catalog(line_item(**settings, revenue={"margin": 0.5})))
    worker.win(request(), 1)
    worker.reload(catalog(line_item(**settings, revenue={"margin": 0.2})))
    worker.win(request(), 1)
    assert worker.totals().revenue_nanos == 1_500_000 + 1_200_000
