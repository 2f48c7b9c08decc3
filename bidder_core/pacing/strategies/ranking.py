"""`surplus` and `roi`: bid the full value, on the share of requests that score best."""

from bidder_core.jit.decorators import Record, step
from bidder_core.market.prospects import Prospect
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
def surplus(candidate: Record, prospect: Prospect) -> float:
    """Score a request by its value less its cost, times the chance of winning it."""
    return float(max(candidate.uncapped_cpm - prospect.cost_cpm, 0.0) * prospect.win_chance)


@step
def roi(candidate: Record, prospect: Prospect) -> float:
    """Score a request by its value less its cost, over its cost."""
    return float(max(candidate.uncapped_cpm - prospect.cost_cpm, 0.0) / prospect.cost_cpm)
