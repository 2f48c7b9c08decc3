"""`surplus` and `roi`: bid the full value, on the share of requests that score best."""

from bidder_core.jit.decorators import Record, step
from bidder_core.market.bid_landscape import BINS, PriceModel, last_bin_within
from bidder_core.pacing.state import ControlInput, Strategy
from bidder_core.pacing.strategies.integral_control import integrate, pushed
from bidder_core.pacing.traffic_stats import SCORE_BINS, score_count, top_of_scores

_ROI_ELASTICITY = 1.5

COLD_START = 0.05
ROI_COLD_START = COLD_START ** (1 / _ROI_ELASTICITY)
"""The share that spends as much."""

_LEAST_SCORES = 20


@step
def _elasticity(pacer: Record) -> float:
    """The best returns are on the cheapest impressions, so spend grows faster than their share."""
    return _ROI_ELASTICITY if pacer.strategy == Strategy.ROI else 1.0


@step
def steer(pacer: Record, traffic_stats: Record, signal: ControlInput) -> None:
    integrate(pacer, signal, _elasticity(pacer))


@step
def admit_top(pacer: Record, traffic_stats: Record, share: float, margin: float) -> None:
    """Let through the best `share` of requests. Those within `margin` of the line are drawn."""
    total = score_count(traffic_stats)
    pacer.is_ranked = True
    if total < _LEAST_SCORES or share >= 1:
        pacer.band[0], pacer.band[1], pacer.bid_rate = 0, SCORE_BINS - 1, share
        return
    pacer.band[1], above = top_of_scores(traffic_stats, max(share - margin, 0.0) * total)
    pacer.band[0], beyond = top_of_scores(traffic_stats, min(share + margin, 1.0) * total)
    inside = beyond + traffic_stats.scores[pacer.band[0]] - above
    pacer.bid_rate = min((share * total - above) / max(inside, 1e-9), 1.0)


@step
def apply(pacer: Record, traffic_stats: Record) -> None:
    admit_top(pacer, traffic_stats, pushed(pacer, _elasticity(pacer)), 0.0)


@step
def score(model: PriceModel, row: int, strategy: int, value_cpm: float, bid_cpm: float) -> float:
    """Expected surplus, or surplus over cost. `row` is the price model's context, if it has one.

    Without one, the price to beat is taken to be even between 0 and the bid.
    """
    at = min(last_bin_within(bid_cpm), BINS - 1)
    win_chance, cost_cpm = 1.0, bid_cpm / 2
    if row >= 0 and at >= 0:
        win_chance = model.win_chances[row, at]
        cost_cpm = model.costs[row, at] / win_chance if win_chance > 0 else bid_cpm
    surplus = max(value_cpm - cost_cpm, 0.0)
    return surplus / cost_cpm if strategy == Strategy.ROI else surplus * win_chance
