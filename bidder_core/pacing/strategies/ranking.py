"""`surplus` and `roi`: bid the full value, on the share of requests that score best."""

from bidder_core.jit.decorators import Record, step
from bidder_core.market.bid_landscape import BINS, PriceModel, last_bin_within
from bidder_core.pacing.state import ControlInput
from bidder_core.pacing.strategies.integral_control import integrate, pushed
from bidder_core.pacing.traffic_stats import SCORE_BINS, score_count, top_of_scores

_ROI_ELASTICITY = 1.5
"""The best returns are on the cheapest impressions, so spend grows faster than their share."""

COLD_START = 0.05
ROI_COLD_START = COLD_START ** (1 / _ROI_ELASTICITY)
"""With `roi`, this share of requests spends as much as COLD_START does with `surplus`."""

_LEAST_SCORES = 20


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
def apply_surplus(pacer: Record, traffic_stats: Record) -> None:
    """Admit the share of requests that the control gives. It is steered as a throttle's is."""
    admit_top(pacer, traffic_stats, pushed(pacer, 1.0), 0.0)


@step
def steer_roi(pacer: Record, traffic_stats: Record, signal: ControlInput) -> None:
    """Move the share of requests toward the one that spends the plan."""
    integrate(pacer, signal, _ROI_ELASTICITY)


@step
def apply_roi(pacer: Record, traffic_stats: Record) -> None:
    """Admit the share of requests that the control gives."""
    admit_top(pacer, traffic_stats, pushed(pacer, _ROI_ELASTICITY), 0.0)


@step
def _win_chance_and_cost(model: PriceModel, row: int, bid_cpm: float) -> tuple[float, float]:
    """Return a bid's chance of winning, and what it is expected to cost if it wins.

    Without a row of the price model, the price to beat is taken to be even between 0 and the bid.
    """
    at = min(last_bin_within(bid_cpm), BINS - 1)
    win_chance, cost_cpm = 1.0, bid_cpm / 2
    if row >= 0 and at >= 0:
        win_chance = model.win_chances[row, at]
        cost_cpm = model.costs[row, at] / win_chance if win_chance > 0 else bid_cpm
    return win_chance, cost_cpm


@step
def surplus(model: PriceModel, row: int, candidate: Record) -> float:
    """Score a request by its value less its cost, times the chance of winning it."""
    win_chance, cost_cpm = _win_chance_and_cost(model, row, candidate.bid_cpm)
    return float(max(candidate.uncapped_cpm - cost_cpm, 0.0) * win_chance)


@step
def roi(model: PriceModel, row: int, candidate: Record) -> float:
    """Score a request by its value less its cost, over its cost."""
    _, cost_cpm = _win_chance_and_cost(model, row, candidate.bid_cpm)
    return float(max(candidate.uncapped_cpm - cost_cpm, 0.0) / cost_cpm)
