"""Budgets under shocks and late notices, on a virtual clock."""

import pytest

from app.control.loop import TICK_SECONDS
from app.ledger.connect import open_ledger
from tests.app.control.market import TERMS, Market
from tests.support.builders import catalog, line_item
from tests.support.rig import Clock


def market_for(rig, folder, budget, url=None, workers=1, seed=1):
    item, clock = line_item(**TERMS, budget={"daily": budget}, pacing={"strategy": "asap"}), Clock()
    options = {"clock": clock, "virtual_tick_seconds": TICK_SECONDS}
    rigs = [rig(catalog(item), ledger=open_ledger(url, folder), **options) for _ in range(workers)]
    for each in rigs:
        each.bidder.state.learner.is_on = False  # No bid here uses it.
    return Market(rigs, seed)


@pytest.mark.parametrize(("back_end", "workers"), [("sqlite", 1), ("sqlite", 4), ("valkey", 3)])
def test_a_jump_in_wins_and_traffic_never_passes_the_budget(
    rig, valkey, tmp_path, back_end, workers
):
    market = market_for(rig, tmp_path, 10, valkey().url if back_end == "valkey" else None, workers)
    market.run(20, per_second=30, win_rate=0.02)
    market.run(80, per_second=300)  # The first bids, which lost in silence, count for a minute.
    market.run(15, per_second=0)
    print(f"\n{back_end}, {workers} workers: {market.owed_nanos / 10**10:.4%} of the budget")
    assert 0.99 * 10**10 <= market.owed_nanos <= 10**10
    assert market.rigs[0].totals().revenue_nanos == market.owed_nanos


def a_tenth_late(rng):
    return rng.uniform(15, 600) if rng.random() < 0.1 else rng.uniform(0, 10)


@pytest.mark.parametrize("minutes", [2, 8, 30])
def test_late_notices_overspend_by_at_most_half_a_percent(rig, tmp_path, is_long, minutes):
    """The traffic would spend the budget in this many minutes, and goes on for 25 more."""
    if minutes != 8 and not is_long:
        pytest.skip("with --long")
    budget = 30
    for seed in range(5 if is_long else 1):
        (folder := tmp_path / str(seed)).mkdir()
        market = market_for(rig, folder, budget, workers=2, seed=seed)
        per_second = budget / 0.003 / 0.5 / (60 * minutes)
        market.run(60 * minutes, per_second, 0.5, a_tenth_late, step=2)
        market.run(1500, min(per_second, 20), 0.5, a_tenth_late, step=4)
        market.run(600, per_second=0, step=60)
        delivery = market.owed_nanos / budget / 10**9
        print(f"\n{minutes} minutes, seed {seed}: {delivery:.3%} of the budget, {market.wins} wins")
        assert 0.99 <= delivery <= 1.005
        assert market.rigs[0].totals().revenue_nanos == market.owed_nanos
