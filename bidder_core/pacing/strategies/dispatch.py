"""The one interface of the controllers.

A strategy is a module with `COLD_START`, its first control; `steer`, which moves the control on
a ControlInput; and `apply`, which turns the control into what each bid reads.
"""

from bidder_core.jit.decorators import Record, step
from bidder_core.pacing.state import ControlInput, Strategy
from bidder_core.pacing.strategies import adaptive, ranking, smooth, throttle

COLD_STARTS = (
    adaptive.COLD_START,
    throttle.COLD_START,
    ranking.COLD_START,
    ranking.ROI_COLD_START,
    smooth.COLD_START,
)
"""By Strategy."""


@step
def first_control(pacer: Record) -> float:
    if pacer.strategy == Strategy.ADAPTIVE and pacer.forecast_control > 0:
        return float(pacer.forecast_control)
    return float(COLD_STARTS[pacer.strategy])


@step
def steer(pacer: Record, traffic_stats: Record, signal: ControlInput) -> None:
    if pacer.strategy == Strategy.ADAPTIVE:
        adaptive.steer(pacer, traffic_stats, signal)
    elif pacer.strategy == Strategy.THROTTLE:
        throttle.steer(pacer, traffic_stats, signal)
    elif pacer.strategy == Strategy.SMOOTH:
        smooth.steer(pacer, traffic_stats, signal)
    else:
        ranking.steer(pacer, traffic_stats, signal)


@step
def apply(pacer: Record, traffic_stats: Record) -> None:
    pacer.multiplier = pacer.max_multiplier if pacer.strategy == Strategy.FIXED else 1.0
    pacer.bid_rate, pacer.bargain_share, pacer.is_ranked = 1.0, 0.0, False
    if not pacer.is_paced:
        if pacer.strategy == Strategy.ADAPTIVE:
            pacer.multiplier = min(pacer.max_multiplier, 1.0)
    elif pacer.strategy == Strategy.ADAPTIVE:
        adaptive.apply(pacer, traffic_stats)
    elif pacer.strategy == Strategy.THROTTLE:
        throttle.apply(pacer, traffic_stats)
    elif pacer.strategy == Strategy.SMOOTH:
        smooth.apply(pacer, traffic_stats)
    else:
        ranking.apply(pacer, traffic_stats)
