"""`throttle`: bid the full value, on a random share of requests."""

from bidder_core.jit.decorators import Record, step
from bidder_core.pacing.state import ControlInput
from bidder_core.pacing.strategies.integral_control import integrate, pushed

COLD_START = 0.05


@step
def steer(pacer: Record, traffic_stats: Record, signal: ControlInput) -> None:
    """Move the bid rate toward the one that spends the plan."""
    integrate(pacer, signal, 1.0)


@step
def apply(pacer: Record, traffic_stats: Record) -> None:
    """Set the share of requests that get a bid."""
    pacer.bid_rate = pushed(pacer, 1.0)
