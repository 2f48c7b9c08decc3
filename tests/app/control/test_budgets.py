import re

import pytest

from tests.support.builders import banner, catalog, line_item, request

ASAP = {"strategy": "asap"}
ADVERTISER = {"id": 1, "domain": "shoes.example"}


def capped(**budget):
    """Each impression is charged 0.002."""
    return catalog(line_item(budget=budget, pacing=ASAP))


def win_all(rig, most=50):
    wins = 0
    while wins < most and (bids := rig.bids(request())):
        rig.notify(bids[0]["burl"], 1)
        wins += 1
    return wins


@pytest.mark.parametrize(
    "budget",
    [
        {"daily": 0.01},
        {"lifetime": 0.0119},
        {"daily_impressions": 5},
        {"lifetime_impressions": 5, "daily": 9},
    ],
)
def test_a_budget_is_spent_to_the_last_impression_that_fits(rig, budget):
    worker = rig(capped(**budget))
    assert win_all(worker) == 5
    worker.wait(2)
    assert worker.outcome(request()) == "budget_spent"


@pytest.mark.parametrize("budget", [{"daily": 0.01}, {"lifetime_impressions": 5}])
def test_an_advertisers_budget_covers_all_its_line_items(rig, budget):
    items = line_item(7, budget={"daily_impressions": 2}, pacing=ASAP), line_item(8)
    worker = rig(catalog(*items, advertisers=[ADVERTISER | {"budget": budget}]))
    assert win_all(worker) == 5
    assert worker.totals(7).impression_micros <= 2 * 10**6


def test_a_budget_of_zero_buys_nothing(rig):
    assert rig(capped(daily=0)).outcome(request()) == "budget_spent"


def test_bids_in_flight_hold_the_budget_until_they_are_lost_or_expire(rig):
    worker = rig(capped(daily=0.004))
    first, _ = worker.bid(request()), worker.bid(request())
    assert worker.outcome(request()) == "budget_held"
    assert worker.notify(first["lurl"]) == "noted"
    assert worker.outcome(request()) == "bid"
    worker.wait(14.5)
    assert worker.outcome(request()) == "budget_held"
    worker.wait(2)
    assert worker.outcome(request()) == "awaiting_bills"
    worker.wait(47)  # A web banner is billed within a minute.
    assert win_all(worker) == 2


def test_the_impressions_of_one_request_share_the_budget(rig):
    impressions = [{"id": str(n), "banner": {"w": 300, "h": 250}} for n in range(5)]
    assert len(rig(capped(daily=0.006)).bids(request() | {"imp": impressions})) == 3


def test_a_cheap_win_gives_back_the_rest_of_its_hold(rig):
    worker = rig(catalog(line_item(revenue={}, max_avg_cpm=4, budget={"daily": 0.01}, pacing=ASAP)))
    assert win_all(worker) == 7  # Each costs 0.001, and the next must have room for 0.004.


def test_a_notice_after_a_loss_or_after_the_hold_is_booked_and_counts_at_once(rig):
    worker = rig(capped(daily=0.006))
    lost, late = worker.bid(request()), worker.bid(request())
    worker.notify(lost["lurl"])
    assert worker.notify(lost["burl"], 1) == "booked"
    worker.jump(3600)
    worker.wait(1)
    assert worker.notify(late["burl"], 1) == "booked"
    assert win_all(worker) == 1


def test_a_day_is_the_line_items_and_spend_goes_to_the_day_of_the_bid(rig):
    item = line_item(budget={"daily": 0.004, "lifetime": 0.01}, pacing=ASAP, timezone="Asia/Tokyo")
    worker = rig(catalog(item))
    worker.win(request())
    worker.jump(3 * 3600 - 2)  # 23:59:58 in Tokyo
    yesterdays = worker.bid(request())
    worker.wait(2.5)
    worker.notify(yesterdays["burl"], 1)
    worker.wait(1)
    assert win_all(worker) == 2
    worker.jump(86_400)
    assert win_all(worker) == 1


def test_flight_dates_hold_to_the_second(rig):
    worker = rig(capped(start="2027-01-04T12:00:10Z", end="2027-01-04T13:00:20+01:00"))
    outcomes = []
    for seconds in (9.9, 0.1, 9.9, 0.1):
        worker.wait(seconds + 1e-6)
        outcomes.append(worker.outcome(request()))
    assert outcomes == ["out_of_flight", "bid", "bid", "out_of_flight"]


def test_a_changed_budget_holds_from_the_first_request_of_the_new_catalog(rig):
    worker = rig(catalog())
    assert win_all(worker, most=3) == 3
    for daily, wins in ((0.01, 2), (0.02, 5), (0.004, 0)):
        worker.reload(capped(daily=daily))
        assert win_all(worker) == wins
    worker.reload(catalog())
    assert win_all(worker, most=4) == 4


def test_holds_and_spend_follow_the_id_through_reloads(rig):
    worker = rig(capped(daily=0.006))
    worker.win(request())
    in_flight = worker.bid(request())
    worker.reload(catalog(line_item(9, creatives=[101]), creatives=[banner(101, w=1)]))
    worker.reload(
        catalog(line_item(8, paused=True), line_item(budget={"daily": 0.006}, pacing=ASAP))
    )
    assert win_all(worker) == 1
    assert worker.notify(in_flight["burl"], 1) == "booked"


def test_a_notice_is_booked_after_its_line_item_is_deleted_and_the_worker_restarted(worker):
    bid = worker(capped(daily=1)).bid(request())
    restarted = worker(catalog() | {"line_items": [], "advertisers": [], "creatives": []})
    assert [restarted.notify(bid["burl"], 1.5) for _ in range(2)] == ["booked", "duplicate"]
    totals = restarted.totals()
    assert (totals.media_cost_nanos, totals.revenue_nanos) == (1_500_000, 2_000_000)


def test_a_worker_that_leaves_returns_all_but_its_holds(worker):
    first = worker(capped(daily=0.01))
    first.win(request())
    first.bid(request())
    first.run(first.control.leave())
    assert first.outcome(request()) == "ledger_unavailable"
    second = worker(capped(daily=0.01))
    assert win_all(second) == 3
    second.wait(18)
    assert second.outcome(request()) == "awaiting_bills"
    second.wait(46)
    assert win_all(second) == 1


def test_a_dead_workers_lease_expires_within_ten_seconds_of_its_last_possible_hold(worker):
    worker(capped(daily=0.01)).win(request())
    survivor = worker(capped(daily=0.01))
    survivor.wait(5 + 15)
    assert survivor.outcome(request()) == "budget_held"
    survivor.wait(4)
    assert win_all(survivor) == 4


def test_bidding_stops_when_the_control_loop_does(rig):
    worker = rig(catalog())
    worker.clock.now += 5
    assert worker.outcome(request()) == "ledger_unavailable"
    assert "control loop" in worker.control.unready_reason()
    worker.tick()
    assert (worker.outcome(request()), worker.control.unready_reason()) == ("bid", None)


def test_a_worker_that_was_frozen_leases_afresh(worker):
    frozen, other = worker(capped(daily=0.01)), worker(capped(daily=0.01))
    other.wait(30)
    assert win_all(other) == 5
    frozen.tick()
    assert frozen.outcome(request()) == "budget_spent"


def test_click_revenue_is_held_at_its_expected_value_until_it_comes_or_cannot(rig):
    settings = {"goal": {"type": "cpc", "value": 1}, "revenue": {"type": "cpc", "value": 1}}
    item = line_item(**settings, priors={"click_imp": 0.25}, budget={"daily": 2}, pacing=ASAP)
    worker = rig(catalog(item))
    worker.bidder.state.learner.is_on = False
    won = []
    while bids := worker.bids(request()):
        won += bids
        worker.notify(bids[0]["burl"], 1)
        worker.wait(1)
    assert len(won) == 2  # At first, each of them may be clicked.
    for _ in range(6):
        worker.wait(90, step=10)
        won += [worker.win(request(), 1)] if worker.bids(request(test=1)) else []
    assert len(won) == 7  # The last has no room for its cautious hold.
    assert worker.notify(re.search(r'href="(.*?)"', won[0]["adm"])[1]) == "booked"
    worker.wait(90, step=10)
    assert not worker.bids(request())
    worker.jump(21 * 60)
    assert (worker.totals().revenue_nanos, win_all(worker)) == (10**9, 1)


def test_an_idle_worker_does_not_keep_a_small_budget_from_a_busy_one(worker):
    idle, busy = (worker(capped(daily=0.2)) for _ in range(2))
    bought = 0
    for _ in range(20):
        idle.wait(0.5)
        busy.tick()
        bought += win_all(busy)
    assert 99 <= bought <= 100
