"""An exchange that charges for viewed impressions only, and the learned view-through rate."""

import itertools

import pytest

from app.ledger.redis import RedisLedger
from tests.app.control.test_event_revenue import NATIVE, PLAIN_BANNER, native_request
from tests.app.notices.helpers import links
from tests.support.builders import banner, catalog, line_item, request
from tests.support.processes import eventually

BY_VIEW = [{"id": "default", "bill_on": "view"}]
HALF_IN_VIEW = request({"metric": [{"type": "viewability", "value": 0.5}]})
COST_PLUS = {"max_avg_cpm": 6, "revenue": {"margin": 0.5, "pay_per": "view"}}
PER_VIEW = {
    "goal": {"type": "viewable_cpm", "value": 8},
    "revenue": {"type": "viewable_cpm", "value": 8, "pay_per": "view"},
}
ASAP = {"pacing": {"strategy": "asap"}}


def by_view(**item):
    return catalog(line_item(**item), exchanges=BY_VIEW)


def booked(worker):
    totals = worker.totals()
    return totals.impression_micros // 10**6, totals.views, totals.media_cost_nanos


@pytest.mark.parametrize(
    ("item", "revenue_nanos"), [({}, 2_000_000), (COST_PLUS, 2_250_000), (PER_VIEW, 8_000_000)]
)
def test_the_view_books_the_impression_once_in_any_order(rig, item, revenue_nanos):
    worker = rig(by_view(**item))
    orders = list(itertools.permutations(("nurl", "burl", "view", "view")))
    for order in orders:
        bid = worker.bid(HALF_IN_VIEW)
        calls = {"nurl": (bid["nurl"], 1), "burl": (bid["burl"], 1), "view": (links(bid).view, 1.5)}
        results = [worker.notify(*calls[name]) for name in order]
        assert sorted(results) == ["booked", "duplicate", "noted", "noted"]
    count = len(orders)
    assert booked(worker) == (count, count, count * 1_500_000)
    assert worker.totals().revenue_nanos == count * revenue_nanos


def test_a_win_that_is_never_viewed_costs_nothing(rig):
    worker = rig(by_view())
    bid = worker.bid(request())
    assert [worker.notify(bid[name], 1.5) for name in ("nurl", "burl")] == ["noted", "noted"]
    assert not any(worker.totals())


@pytest.mark.parametrize(
    ("told", "cost_nanos"),
    [({"nurl": 1.2}, 1_500_000), ({"nurl": 1, "burl": 1.2}, 1_500_000), ({"burl": 9}, 2_000_000)],
)
@pytest.mark.parametrize("is_redis", [False, True])
def test_a_view_without_a_price_takes_that_of_its_win(rig, valkey, told, cost_nanos, is_redis):
    in_euros = by_view() | {"exchange_rates": {"EUR": 1.25}}
    worker = rig(in_euros, ledger=RedisLedger(valkey().url) if is_redis else None)
    bid, other = (worker.bid(request(cur=["EUR"])) for _ in "ab")
    worker.notify(other["burl"], 0.1)
    for name, price in told.items():
        worker.notify(bid[name], price)
    assert worker.notify(links(bid).view) == "booked"
    assert booked(worker) == (1, 1, cost_nanos)


def test_any_worker_of_a_server_finds_the_price(serve):
    server = serve(by_view(), "--workers", 2)
    for _ in range(6):
        bid, closing = server.bid(request()), {"connection": "close"}
        assert server.notify(bid["burl"], 1.25).headers["x-notice-result"] == "noted"
        server.http.get("/healthz", headers=closing)
        view = server.http.get(links(bid).view)
        assert (view.status_code, view.headers["x-notice-result"]) == (200, "booked")
    delivery = server.delivery()
    assert (delivery["impressions"], delivery["views"], delivery["media_cost"]) == (6, 6, 0.0075)
    eventually(lambda: server.metric("wins_total") == 6)


@pytest.mark.parametrize(
    ("creative", "body", "outcome"),
    [
        (PLAIN_BANNER, request(), "revenue_untracked"),
        (PLAIN_BANNER | {"measure_views": True}, request(), "bid"),
        (NATIVE, native_request(1), "revenue_untracked"),
        (NATIVE, native_request(1, 2), "bid"),
    ],
)
def test_an_ad_that_cannot_report_its_view_is_bid_only_elsewhere(rig, creative, body, outcome):
    item, exchanges = line_item(creatives=[creative["id"]]), [*BY_VIEW, {"id": "other"}]
    worker = rig(catalog(item, creatives=[creative], exchanges=exchanges))
    assert (worker.outcome(body), worker.outcome(body, "other")) == (outcome, "bid")
    warned = any("bills on views" in each.message for each in worker.bidder.catalog.warnings)
    assert warned == (creative is PLAIN_BANNER)


def test_one_medium_can_bill_on_views_alone(rig):
    exchanges = [{"id": "default", "bill_on_by_medium": {"native": "view"}}]
    item = line_item(creatives=[100, 102])
    worker = rig(catalog(item, creatives=[banner(), NATIVE], exchanges=exchanges))
    bids = worker.bid(request()), worker.bid(native_request(2))
    assert [worker.notify(bid["burl"], 1) for bid in bids] == ["booked", "noted"]


@pytest.mark.parametrize("item", [{}, COST_PLUS, PER_VIEW], ids=["cpm", "cost_plus", "per view"])
def test_the_budget_holds_if_every_win_is_viewed_after_its_hold(rig, item):
    worker, bids = rig(by_view(**item, **ASAP, budget={"lifetime": 0.1})), []
    for _ in range(20):
        for bid in [bid for _ in range(10) for bid in worker.bids(HALF_IN_VIEW)]:
            worker.notify(bid["nurl"], bid["price"])
            bids.append(bid)
        worker.wait(3, step=1)
    worker.notify_all([(links(bid).view, bid["price"]) for bid in bids])
    assert 0.04e9 < worker.totals().revenue_nanos <= 0.1e9


def test_wins_that_are_never_viewed_free_the_budget_within_minutes(rig):
    worker = rig(by_view(**ASAP, budget={"lifetime": 0.01}))
    for _ in range(5):
        worker.notify(worker.bid(request())["nurl"], 2)
    worker.wait(300, step=10)
    assert worker.outcome(request()) == "awaiting_bills"
    worker.wait(180, step=10)
    assert worker.outcome(request()) == "bid"


def deliver(worker, count, views):
    bids = [worker.bid(HALF_IN_VIEW) for _ in range(count)]
    worker.notify_all([(bid["burl"], 1) for bid in bids])
    worker.notify_all([(links(bid).view, 1) for bid in bids[:views]])
    worker.tick()


@pytest.mark.parametrize(
    ("revenue", "exchanges", "views", "rate"),
    [
        pytest.param({}, [], 50, 0.5, id="a quarter of the paid views come"),
        pytest.param({}, [], 300, 1, id="more come than were paid for"),
        pytest.param({"viewthrough_rate": 0.9}, [], 50, 0.9, id="set"),
        pytest.param({}, BY_VIEW, 50, 1, id="only the views are paid for"),
    ],
)
def test_the_viewthrough_rate_is_learned_unless_it_is_set(rig, revenue, exchanges, views, rate):
    item = line_item(**PER_VIEW | {"revenue": PER_VIEW["revenue"] | revenue})
    document = catalog(item) | ({"exchanges": exchanges} if exchanges else {})
    worker = rig(document)
    assert worker.bid(HALF_IN_VIEW)["price"] == 4 * revenue.get("viewthrough_rate", 1)
    deliver(worker, 400, views)
    worker.reload(document)
    assert worker.bid(HALF_IN_VIEW)["price"] == pytest.approx(4 * rate, rel=0.005)
    (shown,) = worker.explain(HALF_IN_VIEW)["impressions"][0]["line_items"]
    assert shown["viewthrough_rate"] == pytest.approx(rate, rel=0.005)


def test_viewed_impressions_alone_do_not_teach_the_view_rate(rig):
    worker = rig(by_view(goal={"type": "viewable_cpm", "value": 8}, revenue={}))
    deliver(worker, 200, 200)
    worker.wait(60, step=10)
    assert worker.bid(request())["price"] == pytest.approx(4)
