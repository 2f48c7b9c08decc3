"""The limits that an insertion order's line items share."""

import pytest

from app.ledger.audit import audit
from app.ledger.records import ADVERTISER, INSERTION_ORDER, LIFETIME, Account
from tests.app.control.market import TERMS, Market
from tests.support.builders import catalog, line_item, order, request

IMPRESSION_NANOS = 2 * 10**6
ASAP = {"strategy": "asap"}


def plan(*orders, **by_line_item):
    """Line items 7 and 8 each buy one domain. `li7` and `li8` change them."""
    items = [
        line_item(n, insertion_order_id=orders[0]["id"], pacing=ASAP)
        | {"targeting": {"domain": {"include": [f"{n}.example"]}}}
        | by_line_item.get(f"li{n}", {})
        for n in (7, 8)
    ]
    return catalog(*items, insertion_orders=list(orders))


def on(line_item_id, **changes):
    return request(site={"domain": f"{line_item_id}.example"}, **changes)


def buying(impressions, id=50, **changes):  # noqa: A002
    return order(id, budget={"lifetime": impressions * 0.002}, pacing=ASAP, **changes)


def win_all(worker, line_item_id):
    wins = 0
    while wins < 50 and worker.outcome(on(line_item_id, test=1)) == "bid":
        worker.win(on(line_item_id))
        worker.tick()
        wins += 1
    return wins


def bought(worker, order_id=50, day=LIFETIME):
    totals = worker.ledger.totals(Account(INSERTION_ORDER, order_id), day)
    return totals.revenue_nanos / IMPRESSION_NANOS


def why(worker, line_item_id, **changes):
    (impression,) = worker.explain(on(line_item_id, **changes))["impressions"]
    (found,) = [item for item in impression["line_items"] if item["id"] == line_item_id]
    return found["result"], "insertion order 50" in found["why"]


def test_a_bid_needs_room_at_every_level(rig):
    document = plan(buying(5), li7={"budget": {"lifetime": 0.004}})
    worker = rig(document)
    assert (win_all(worker, 7), why(worker, 7)) == (2, ("budget_spent", False))
    assert (win_all(worker, 8), why(worker, 8)) == (3, ("budget_spent", True))
    document["insertion_orders"] = [buying(20)]
    document["advertisers"][0]["budget"] = {"lifetime": 0.012}
    worker.reload(document)
    assert (win_all(worker, 8), why(worker, 8)) == (1, ("budget_spent", False))
    assert (bought(worker), audit(worker.ledger).differences) == (6, [])


def test_a_bid_in_flight_holds_the_order_until_it_loses(rig):
    worker = rig(plan(buying(1)))
    bid = worker.bid(on(7))
    assert why(worker, 8) == ("budget_held", True)
    worker.notify(bid["lurl"])
    assert worker.outcome(on(8)) == "bid"


def test_an_unbilled_win_counts_against_the_order_on_every_worker_and_after_a_start(worker):
    document = plan(buying(1))
    first, second = worker(document), worker(document)
    bid = first.bid(on(7))
    first.notify(bid["nurl"], 2)
    for _ in range(40):
        first.jump(4)
        second.tick()
    third = worker(document)
    assert [why(each, 8) for each in (first, second, third)] == [("awaiting_bills", True)] * 3
    assert second.notify(bid["burl"], 2) == "booked"
    second.wait(1)
    assert (bought(second), second.outcome(on(8))) == (1, "budget_spent")


def test_spend_and_late_bills_stay_with_the_order_of_the_bid(rig):
    orders = buying(3), buying(2, id=51)
    worker = rig(plan(*orders))
    worker.win(on(7))
    late = worker.bid(on(7))
    worker.notify(late["nurl"], 2)
    worker.reload(plan(*orders, li7={"insertion_order_id": 51}))
    worker.wait(30, step=2)
    assert (win_all(worker, 7), win_all(worker, 8)) == (2, 1)
    worker.reload(catalog())
    assert worker.notify(late["burl"], 2) == "booked"
    assert (bought(worker), bought(worker, 51)) == (3, 2)


def test_a_new_order_starts_from_zero_whatever_its_line_items_have_spent(rig):
    alone = {"insertion_order_id": None}
    worker = rig(plan(buying(2), li7=alone, li8=alone))
    worker.win(on(7))
    late = worker.bid(on(7))
    worker.reload(plan(buying(2)))
    worker.notify(late["burl"], 2)
    assert (bought(worker), win_all(worker, 7)) == (0, 2)


@pytest.mark.parametrize("order_id", [0, 1, 7, 2**53 - 1])
def test_an_order_shares_nothing_with_another_kind_of_object_with_its_id(rig, order_id):
    alone = {"insertion_order_id": None, "frequency_cap": {"day": 3}}
    worker = rig(plan(buying(2, id=order_id, frequency_cap={"day": 1}), li7=alone))
    for line_item_id in (7, 7, 8, 7):
        worker.win(on(line_item_id, user={"id": "u1"}))
    assert worker.outcome(on(8, user={"id": "u1"})) == "frequency_cap"
    assert bought(worker, order_id) == 1
    assert worker.ledger.totals(Account(ADVERTISER, 1), LIFETIME).impression_micros == 4 * 10**6


def test_the_cap_counts_all_line_items_and_bids_in_flight(rig):
    worker, user = rig(plan(order(frequency_cap={"day": 2}))), {"user": {"id": "u1"}}
    worker.win(on(7, **user))
    bid = worker.bid(on(8, **user))
    assert why(worker, 7, **user) == ("frequency_cap", True)
    assert (why(worker, 7), worker.outcome(on(7, user={"id": "u2"}))) == (
        ("unknown_user", True),
        "bid",
    )
    worker.notify(bid["lurl"])
    assert worker.outcome(on(7, **user)) == "bid"


def test_the_deals_winner_and_the_open_one_cannot_both_take_the_last_of_an_order(rig):
    deal_buyer = line_item(7, 3, insertion_order_id=50, targeting={"deal_id": {"include": ["d"]}})
    items = deal_buyer, line_item(8, 2, insertion_order_id=50), line_item(9, 1)
    worker = rig(catalog(*items, insertion_orders=[buying(2)]))
    bids = worker.bids(request({"pmp": {"deals": [{"id": "d"}]}}))
    assert [bid["cid"] for bid in bids] == ["7", "9"]


def test_the_order_has_its_own_midnight(rig):
    """It is noon in UTC, and 21:00 in Tokyo."""
    daily = order(timezone="Asia/Tokyo", budget={"daily": 0.004}, pacing=ASAP)
    worker = rig(plan(daily, li7={"timezone": "America/New_York"}))
    worker.win(on(8))
    late = worker.bid(on(7))
    worker.notify(late["nurl"], 2)
    worker.wait(20, step=2)
    worker.jump(3 * 3600 - 30)
    assert worker.outcome(on(8)) == "awaiting_bills"
    worker.wait(11)
    worker.notify(late["burl"], 2)
    worker.tick()
    assert win_all(worker, 7) == 2
    assert [bought(worker, day=day) for day in (20_822, 20_823)] == [2, 2]


def test_a_pause_or_the_orders_dates_stop_its_line_items(rig):
    worker = rig(plan(order(paused=True)))
    assert why(worker, 7) == ("paused", True)
    worker.reload(plan(order(budget={"start": "2027-01-04T12:01", "end": "2027-01-04T12:02"})))
    for expected in (("out_of_flight", True), ("bid", False), ("out_of_flight", True)):
        assert why(worker, 7) == expected
        worker.jump(60)


def test_clicks_that_earn_the_revenue_are_charged_to_the_order(rig):
    by_click = {"goal": {"type": "cpc", "value": 1}, "revenue": {"type": "cpc", "value": 1}}
    worker = rig(plan(order(budget={"lifetime": 1}, pacing=ASAP), li7=by_click))
    bid = worker.win(on(7))
    assert worker.notify(bid["adm"].split('"')[1]) == "booked"
    worker.tick()
    assert why(worker, 8) == ("budget_spent", True)


@pytest.mark.parametrize("strategy", ["adaptive", "throttle"])
def test_an_order_paces_line_items_that_have_no_budget(rig, strategy):
    """The supply could spend the budget in a twentieth of the flight."""
    dates = {"start": "2027-01-04T12:00", "end": "2027-01-04T12:20"}
    items = [line_item(n, **TERMS, insertion_order_id=50) for n in (7, 8)]
    shared = order(budget=dates | {"lifetime": 2}, pacing={"strategy": strategy})
    market, spent = Market([rig(catalog(*items, insertion_orders=[shared]))]), []
    for _ in range(4):
        market.run(300, per_second=10, delay=lambda rng: 0, step=2)
        spent.append(market.owed_nanos / (2 * 10**9))
    assert spent[:3] == pytest.approx([0.25, 0.5, 0.75], abs=0.08)
    assert 0.97 <= spent[3] <= 1
