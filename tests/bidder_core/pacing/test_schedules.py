import re
from datetime import datetime

import numpy as np
import pytest

from app.server.background import Housekeeping
from tests.bidder_core.pacing.market import Market, paced
from tests.support.builders import request

HOUR, DAY = 3600, 86_400


def start_at(worker, time):
    worker.clock.now = datetime.fromisoformat(time).timestamp()


def weights(rig):
    """Today's, for each quarter hour."""
    return np.diff(rig.bidder.state.plans["cumulative"][-1])


@pytest.mark.parametrize(("day", "hours"), [("03-28", 23), ("07-01", 24), ("10-31", 25)])
def test_a_day_is_as_long_as_the_clocks_make_it(worker, day, hours):
    start_at(worker, f"2027-{day}T00:00:00{'+01:00' if hours == 23 else '+02:00'}")
    rig = worker(paced({"daily": 2}, timezone="Europe/Berlin"), tick=60)
    market = Market(rig).run(hours * HOUR, 0.08, tick=120)
    assert np.count_nonzero(weights(rig)) == 96  # The next day's.
    assert 1.98 <= market.spend() <= 2
    assert market.spend((hours - 1) * HOUR) == pytest.approx(2 / hours, rel=0.25)


def test_a_lifetime_budget_is_spread_over_the_days_left(worker):
    start_at(worker, "2027-01-04T00:00:00Z")
    market = Market(worker(paced({"lifetime": 3, "end": "2027-01-07T12:00:00Z"}), tick=60))
    market.run(DAY, 0.03, tick=300).run(DAY, 0, tick=300).run(1.5 * DAY, 0.04, tick=300)
    assert market.slots(4, DAY) == pytest.approx([3 / 3.5, 0, 10 / 7, 5 / 7], rel=0.02)


def test_dayparts_gate_the_bids_and_take_the_whole_budget(worker):
    start_at(worker, "2027-01-04T00:00:00-05:00")
    dayparts = [
        {"days": ["Mon"], "start_hour": 9, "end_hour": 12},
        {"days": [0], "start_hour": 22, "end_hour": 1},
    ]
    rig = worker(paced({"daily": 1}, timezone="America/New_York", dayparts=dayparts), tick=60)
    market = Market(rig).run(13 * HOUR, 0.2, tick=60)
    assert market.slots(13, HOUR) == pytest.approx([0.25, *[0] * 8, 0.25, 0.25, 0.25, 0], rel=0.12)
    assert rig.outcome(request()) == "day_or_hour"


def test_a_lifetime_budget_skips_the_days_without_dayparts(worker):
    start_at(worker, "2027-01-08T00:00:00Z")
    settings = {"lifetime": 100, "end": "2027-01-12T00:00:00Z"}
    rig = worker(paced(settings, dayparts=[{"days": ["fri", "mon"]}]))
    assert rig.bidder.state.pacers["budget"][-1, 0] == pytest.approx(50e9)


def test_targeted_hours_take_the_budget_too(worker):
    start_at(worker, "2027-01-04T00:00:00Z")
    rig = worker(paced({"daily": 1}, targeting={"user_hour": {"include": [1, 2, 3, 4]}}), tick=60)
    assert Market(rig).run(6 * HOUR, 0.2, tick=60).spend() > 0.98


def run_uneven_day(market):
    return market.run(12 * HOUR, 0.03, tick=300).run(12 * HOUR, 0.09, tick=300)


@pytest.mark.parametrize(("schedule", "second_half"), [("even", 0.5), ("traffic", 0.75)])
def test_the_traffic_schedule_is_even_until_it_has_seen_a_day(worker, schedule, second_half):
    start_at(worker, "2027-01-04T00:00:00Z")
    market = Market(worker(paced({"daily": 1}, pacing={"schedule": schedule}), tick=60))
    run_uneven_day(run_uneven_day(market))
    assert market.slots(4, DAY / 2) == pytest.approx(
        [0.5, 0.5, 1 - second_half, second_half], abs=0.025
    )


def test_the_learned_curve_survives_a_restart(worker, tmp_path):
    start_at(worker, "2027-01-04T00:00:00Z")
    first = worker(paced({"daily": 1}), is_shared=True, tick=60)
    run_uneven_day(Market(first))
    first.run(Housekeeping(first.control, tmp_path, 7).save_snapshot())
    second = worker(paced({"daily": 1}), is_shared=True, tick=60)
    Housekeeping(second.control, tmp_path, 7).restore()
    second.reload(paced({"daily": 2}))
    assert weights(second)[60:90].mean() > 2.5 * weights(second)[5:40].mean()


def test_the_performance_schedule_follows_clicks_and_keeps_a_floor(worker):
    start_at(worker, "2027-01-04T00:00:00Z")
    rig = worker(paced({"daily": 10**4}, "asap", pacing={"schedule": "performance"}), tick=60)
    for slot in range(96):
        for bid in [rig.win(request()) for _ in range(12)]:
            if 40 <= slot < 48:
                rig.notify(re.search(r'href="(.*?)"', bid["adm"])[1])
        rig.wait(900, step=450)
    plan = weights(rig)[:96]
    assert plan[42:46].min() > 2 * plan[:36].max()
    assert plan.min() > 0


def test_an_outage_is_made_good_without_a_burst(worker):
    start_at(worker, "2027-01-04T00:00:00Z")
    market = Market(worker(paced({"daily": 9.6}), tick=60))
    market.run(6 * HOUR, 0.4, tick=60).run(2 * HOUR, 0, tick=60).run(16 * HOUR, 0.4, tick=60)
    assert 0.995 * 9.6 <= market.spend() <= 9.6
    assert max(market.slots(96, 900)[32:]) < 0.145  # The rest of the day needs 0.1125 a slot.


def test_a_flood_meets_the_slot_guard(worker):
    start_at(worker, "2027-01-04T00:00:00Z")
    rig = worker(paced({"daily": 9.6}, "throttle"))
    market = Market(rig).run(900, 0.3).run(5, 3000)
    assert 0.03 < market.spend(900) < 0.21
    rig.bidder.state.pacers["bid_rate"] = 1
    assert "pacing_pause" in {rig.outcome(request()) for _ in range(100)}


def test_a_budget_in_impressions_is_paced(worker):
    market = Market(worker(paced({"lifetime_impressions": 600, "end": "2027-01-04T13:00:00Z"})))
    times = [time for time, *_ in market.run(HOUR, 1).wins]
    assert 590 <= len(times) <= 600
    assert np.histogram(times, 4, (0, HOUR))[0] == pytest.approx([150] * 4, rel=0.1)
