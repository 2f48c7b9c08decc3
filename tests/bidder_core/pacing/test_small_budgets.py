"""Budgets that buy a few hundred wins a day, or fewer."""

import numpy as np
import pytest

from app.simulation.auction_log import AuctionLog
from app.simulation.replay import ReplaySetup, replay
from tests.bidder_core.pacing.market import Market, paced

ROWS, CLICK_VALUE = 6000, 400
TIMES = np.arange(ROWS) * 6 * 3600 / ROWS
"""Six hours are the shortest flight whose pacing intervals are quarter hours."""


def replayed(budget, later_prices=1):
    rng = np.random.default_rng(1)
    prices, rates = rng.lognormal(4, 0.6, ROWS).round(), rng.lognormal(-7, 0.7, ROWS).round(6)
    prices[ROWS // 2 :] *= later_prices
    log = AuctionLog({"market_price": prices, "pctr": rates}, {}, TIMES)
    result = replay(log, ReplaySetup(budget, CLICK_VALUE))
    return result.scores, result.bids_cpm / (1000 * CLICK_VALUE * rates)


def test_the_multiplier_does_not_swing_and_bids_do_not_pause():
    scores, multipliers = replayed(3)
    settled = multipliers[ROWS // 6 : -ROWS // 6]
    assert 100 < scores["wins"] < 200
    assert settled.max() < 1.5 * settled.min()
    assert scores["value_share"] > 0.9
    assert scores["delivery"] > 0.95


@pytest.mark.parametrize("later_prices", [0.2, 4])
def test_it_still_follows_a_jump_in_prices(later_prices):
    scores, multipliers = replayed(5, later_prices)
    before, after = (np.median(multipliers[at : at + 500]) for at in (2500, 5000))
    assert 0.4 < after / before / later_prices < 2.5
    assert scores["delivery"] > 0.92
    assert scores["gap"] < 0.1


def test_exploring_does_not_take_the_budget(worker):
    """A full bid on 2% of these requests would spend the whole budget in two hours."""
    settings = {"goal": {"type": "cpc", "value": 6}, "revenue": {}, "exploration": True}
    flight = {"lifetime": 0.06, "end": "2027-01-04T18:00:00Z"}
    market = Market(worker(paced(flight, settings=settings), tick=60)).run(3 * 3600, 0.35, tick=60)
    assert market.spend() == pytest.approx(0.03, rel=0.3)
    assert max(bid for time, _, bid, _ in market.wins if time > 600) < 3
