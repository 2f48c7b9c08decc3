"""What the express path remembers over a change of catalog."""

from tests.support.builders import banner, catalog, line_item, request, valued_by


def test_an_edit_keeps_what_requests_mean_but_no_price_or_markup(rig):
    worker = rig(catalog())
    worker.bid(request())
    worker.reload(catalog(line_item(8, cpm=3), creatives=[banner(markup='<img src="new.png">')]))
    bid = worker.bid(request())
    assert (bid["cid"], bid["price"], bid["adm"]) == ("8", 3, '<img src="new.png">')
    assert worker.bidder.express.misses == 1
    assert (worker.notify(bid["burl"], 1), worker.totals(8).revenue_nanos) == ("booked", 3 * 10**6)


def test_an_edit_that_changes_what_requests_mean_forgets_it(rig):
    in_euros = request({"bidfloor": 1.5, "bidfloorcur": "EUR"}, device={"carrier": "Acme"})
    worker = rig(catalog(exchange_rates={"EUR": 1}))
    assert worker.outcome(in_euros) == "bid"
    worker.reload(catalog(exchange_rates={"EUR": 2}))
    assert worker.outcome(in_euros) == "below_floor"
    item = line_item(cpm=4, targeting={"carrier": {"include": ["Acme"]}})
    worker.reload(catalog(item, exchange_rates={"EUR": 2}))
    assert worker.outcome(in_euros) == "bid"


def test_a_new_tree_prices_the_next_bid_with_no_miss(rig):
    worker = rig(valued_by('if carrier = "a":\n 1\nelif segment[4]:\n 2\nelse:\n 3'))
    assert worker.bid(request())["price"] == 3
    worker.reload(valued_by('if segment[4]:\n 4\nelif carrier = "a":\n 5\nelse:\n 6'))
    assert (worker.bid(request())["price"], worker.bidder.express.misses) == (6, 0)


def test_a_new_margin_is_charged_from_the_next_bid(rig):
    terms = {"goal": {"type": "none"}, "max_avg_cpm": 6}
    worker = rig(catalog(line_item(**terms, revenue={"margin": 0.5})))
    worker.win(request(), 1)
    worker.reload(catalog(line_item(**terms, revenue={"margin": 0.2})))
    worker.win(request(), 1)
    assert worker.totals().revenue_nanos == 1_500_000 + 1_200_000
