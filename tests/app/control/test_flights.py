"""Flights on a line item and on an insertion order. The clock starts at noon on 2027-01-04."""

import pytest

from app.ledger.audit import audit
from app.ledger.connect import open_ledger
from tests.support.builders import catalog, line_item, order, request
from tests.support.rig import Clock

DAY = 86_400
ASAP = {"pacing": {"strategy": "asap"}}


@pytest.fixture(params=["line item", "order"])
def plan(request):
    """`plan(flight, ...)` is a catalog with these flights, and `plan(budget=...)` one without."""

    def build(*flights, **keys):
        keys = keys | ASAP | ({"flights": list(flights)} if flights else {})
        if request.param == "line item":
            return catalog(line_item(**keys))
        return catalog(line_item(insertion_order_id=50), insertion_orders=[order(**keys)])

    return build


def flight(start, end, impressions, limit="lifetime"):
    """A date is a day of January, and a time is on the 4th."""
    start, end = (
        f"2027-01-04T{t}" if isinstance(t, str) else f"2027-01-{t:02}" for t in (start, end)
    )
    return {"start": start, "end": end, limit: impressions * 0.002}


def win_all(worker):
    wins = 0
    while wins < 50 and worker.outcome(request(test=1)) == "bid":
        worker.win(request())
        worker.tick()
        wins += 1
    return wins


def test_each_flight_has_its_own_budget_and_a_gap_has_none(rig, plan):
    last = flight(9, 11, 5) | {"daily": 0.006}
    worker, days = rig(plan(last, flight(5, 7, 2), flight(7, 8, 1))), []
    for _ in range(8):
        days.append((win_all(worker), worker.outcome(request())))
        worker.jump(DAY)
    spent, out = "budget_spent", "out_of_flight"
    assert days == [
        *((0, out), (2, spent), (0, spent), (1, spent)),
        *((0, out), (3, spent), (2, spent), (0, out)),
    ]


def test_what_a_flight_leaves_is_not_carried_over(rig, plan):
    worker = rig(plan(flight("12:00", "12:01", 40), flight("12:01", "12:02", 2)))
    worker.win(request())
    worker.clock.now += 59.9
    worker.tick()
    worker.clock.now += 0.2
    assert worker.outcome(request()) == "out_of_flight"
    worker.tick()
    assert win_all(worker) == 2


@pytest.mark.parametrize("limit", ["lifetime", "daily"])
@pytest.mark.parametrize("back_end", ["sqlite", "valkey"])
def test_late_bills_and_their_exposure_belong_to_the_flight_of_the_bid(
    rig, valkey, tmp_path, plan, back_end, limit
):
    document = plan(flight("12:00", "12:01", 3, limit), flight("12:01", "13:00", 4, limit))
    url, clock = valkey().url if back_end == "valkey" else None, Clock()
    first = rig(document, ledger=open_ledger(url, tmp_path), clock=clock)
    late = [first.bid(request()) for _ in range(3)]
    first.notify_all([(bid["nurl"], 2) for bid in late])
    first.wait(61, step=2)
    first.notify(late[0]["burl"], 2)
    first.wait(2)
    first.win(request())
    first.run(first.control.leave())
    second = rig(document, ledger=open_ledger(url, tmp_path), clock=clock)
    second.notify(late[1]["burl"], 2)
    second.wait(2)
    assert win_all(second) == 3
    second.notify(late[2]["burl"], 2)
    second.wait(2)
    assert second.outcome(request()) == "budget_spent"
    assert second.bidder.state.accounts["unspent"].min() == 0
    assert audit(second.ledger).differences == []


FIRST, SECOND = flight("11:00", "12:01", 3), flight("12:01", "14:00", 5)


@pytest.mark.parametrize(
    ("edited", "left"),
    [
        ([FIRST, SECOND | {"end": "2027-02-01"}], 3),
        ([FIRST, SECOND | {"start": "2027-01-04T12:01:30"}], 3),
        ([FIRST, SECOND | {"lifetime": 0.012}], 4),
        ([SECOND], 3),
        ([flight(1, 2, 9), SECOND, FIRST], 3),
        ([flight("11:00", "14:00", 9)], 4),
        ([flight(3, 6, 9)], 4),
        ([FIRST, flight("12:01", "12:02", 5), flight("12:02", "14:00", 4)], 4),
    ],
    ids=["extended", "later", "raised", "removed", "inserted", "merged", "whole-days", "cut-short"],
)
def test_an_edited_flight_counts_the_spend_within_its_dates(rig, plan, edited, left):
    worker = rig(plan(FIRST, SECOND))
    assert win_all(worker) == 3
    worker.jump(100)
    worker.win(request())
    worker.win(request())
    worker.jump(30)
    worker.reload(plan(*edited))
    assert win_all(worker) == left


def test_a_budget_that_becomes_a_flight_keeps_the_spend_of_its_days(rig, plan):
    worker = rig(plan(budget={"daily": 0.004}))
    for _ in range(3):
        assert win_all(worker) == 2
        worker.jump(DAY)
    worker.reload(plan(flight(5, 9, 7)))
    assert win_all(worker) == 3
    worker.reload(plan(budget={"lifetime": 0.02}))
    assert win_all(worker) == 1


def test_a_flight_outlasts_the_daily_totals(rig, plan):
    document = plan({"start": "2027-01-04", "end": "2029-01-01", "lifetime": 0.006})
    worker = rig(document)
    worker.win(request())
    worker.jump(500 * DAY)
    worker.ledger.prune(worker.clock.now, worker.clock.now)
    worker.reload(catalog())
    worker.reload(document)
    assert win_all(worker) == 2


def test_bare_dates_are_midnights_in_the_owners_zone(rig, plan):
    worker = rig(plan(flight(4, 5, 1), flight(5, 6, 2), timezone="Asia/Tokyo"))
    assert win_all(worker) == 1
    worker.jump(3 * 3600 - 1)
    assert win_all(worker) == 0
    worker.jump(1)
    assert win_all(worker) == 2


def test_a_clock_that_goes_back_does_not_renew_a_flight(rig, plan):
    worker = rig(plan(flight(4, 5, 2), flight(5, 6, 3)))
    worker.win(request())
    worker.jump(DAY)
    assert win_all(worker) == 3
    worker.clock.now -= DAY
    worker.wait(2)
    assert win_all(worker) == 1


def test_a_line_items_plan_leaves_out_the_gaps_of_its_order(rig):
    flights = [flight(4, 6, 10**6), flight(20, 22, 10**6)]
    item = line_item(insertion_order_id=50, budget={"lifetime": 70, "end": "2027-02-01"})
    state = rig(catalog(item, insertion_orders=[order(flights=flights)])).bidder.state
    (row,) = [row for account, row in state.rows.items() if account.owner == "line_item"]
    assert state.pacers["budget"][row, 0] == pytest.approx(10 * 10**9)  # Half of 3.5 days' worth.
