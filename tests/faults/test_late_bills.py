"""A few runs from each part of `make bench-exposure`, which has them all."""

import statistics

import pytest

from app.simulation.billing import Notices
from loadtest import exposure_bench as bench
from loadtest.exposure_bench import BY_MEDIUM, LATE_60, LATE_300, MOSTLY_LATE, PROMPT, Case


@pytest.mark.parametrize(
    ("case", "workers"),
    [
        (Case(LATE_60, win_rate=0.3), 1),
        (Case(LATE_300), 4),
        (Case(MOSTLY_LATE, win_rate=0.3), 1),
        (Case(BY_MEDIUM._replace(notices=Notices.ALL), win_rate=0.3), 4),
        (Case(LATE_300._replace(expiry_seconds=300), supply_seconds=60, is_seen=False), 1),
        (Case(LATE_300._replace(notices=Notices.WINS), supply_seconds=60, is_seen=False), 1),
    ],
)
def test_a_budget_holds_and_is_spent_when_the_delay_is_seen_or_told(case, workers):
    assert 0.97 <= bench.spend(case, workers, seed=1).spent <= 1.01


def test_a_paced_day_follows_its_plan_when_bills_come_by_medium(is_long):
    if not is_long:
        pytest.skip("with --long")
    result = bench.pace_a_day(Case(BY_MEDIUM), workers=1, seed=1)
    assert 0.97 <= result.spent <= 1.01
    assert result.slot_error <= 0.08


def test_clicks_at_ten_times_the_prior_meet_a_cautious_start():
    case = Case(PROMPT._replace(click_rate=0.04), supply_seconds=60, is_seen=False)
    spent = [bench.four_clicks(case, 1, seed).spent for seed in range(6)]
    # Chance decides a single run: the first has no click on its first hundred impressions.
    assert 1 <= statistics.median(spent) <= 1.25
    assert statistics.mean(spent) <= 1.5
