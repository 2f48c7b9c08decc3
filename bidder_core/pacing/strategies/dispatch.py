"""The table of pacing strategies, and the steps that call the one that a line item has."""

from typing import NamedTuple

from bidder_core.jit.decorators import Record, step
from bidder_core.jit.switch import Step, complete, switch
from bidder_core.market.prospects import Prospect
from bidder_core.pacing.state import ControlInput
from bidder_core.pacing.strategies import adaptive, ranking, smooth, throttle, unpaced
from bidder_core.pacing.strategy import Strategy


class Controller(NamedTuple):
    """Keeps spend on its plan by moving the pacer's `control`, a number from 0 to 1."""

    cold_start: float
    """The control to begin with."""
    steer: Step
    """`steer(pacer, traffic_stats, signal)` moves the control, given a ControlInput."""
    apply: Step
    """`apply(pacer, traffic_stats)` turns the control into the multiplier and the bid rate."""
    score: Step | None = None
    """`score(candidate, prospect)` ranks a request. It is needed if `apply` sets `is_ranked`."""


class StrategyDefinition(NamedTuple):
    controller: Controller | None
    """None if the strategy follows no plan, and is stopped only by its budget."""
    unpaced_multiplier: Step = unpaced.full_value
    """Returns the multiplier while there is no plan to follow."""
    settings: tuple[str, ...] = ()
    """The keys of a line item's `pacing` that have an effect only with this strategy."""

    @property
    def is_paced(self) -> bool:
        """Return whether the strategy spreads a budget over time."""
        return self.controller is not None

    @property
    def picks_auctions(self) -> bool:
        """Return whether the strategy can choose among requests by a score."""
        return self.controller is not None and self.controller.score is not None


STRATEGIES = complete(
    Strategy,
    {
        Strategy.ADAPTIVE: StrategyDefinition(
            Controller(adaptive.COLD_START, adaptive.steer, adaptive.apply),
            unpaced.at_most_full_value,
            settings=("max_multiplier",),
        ),
        Strategy.THROTTLE: StrategyDefinition(
            Controller(throttle.COLD_START, throttle.steer, throttle.apply)
        ),
        Strategy.SURPLUS: StrategyDefinition(
            Controller(ranking.COLD_START, throttle.steer, ranking.apply_surplus, ranking.surplus)
        ),
        Strategy.ROI: StrategyDefinition(
            Controller(ranking.ROI_COLD_START, ranking.steer_roi, ranking.apply_roi, ranking.roi)
        ),
        Strategy.SMOOTH: StrategyDefinition(
            Controller(smooth.COLD_START, smooth.steer, smooth.apply, smooth.score),
            settings=("safe_rate", "danger_rate", "bargain_quantile"),
        ),
        Strategy.ASAP: StrategyDefinition(None),
        Strategy.FIXED: StrategyDefinition(None, unpaced.fixed_multiplier),
    },
)
STRATEGIES_BY_NAME = {strategy.name.lower(): STRATEGIES[strategy] for strategy in Strategy}

_CONTROLLERS = {key: entry.controller for key, entry in STRATEGIES.items() if entry.controller}
_IS_PACED = tuple(key in _CONTROLLERS for key in Strategy)
_COLD_STARTS = tuple(
    float(_CONTROLLERS[key].cold_start if key in _CONTROLLERS else 1) for key in Strategy
)
_steer = switch("steer", {key: entry.steer for key, entry in _CONTROLLERS.items()})
_apply = switch("apply", {key: entry.apply for key, entry in _CONTROLLERS.items()})
_score = switch("score", {key: entry.score for key, entry in _CONTROLLERS.items() if entry.score})
_unpaced = switch("unpaced", {key: entry.unpaced_multiplier for key, entry in STRATEGIES.items()})


@step
def has_controller(pacer: Record) -> bool:
    """Return whether the pacer's strategy follows a plan."""
    return bool(_IS_PACED[pacer.strategy])


@step
def first_control(pacer: Record) -> float:
    """Return the control to begin with: the forecast's if it gave one, or the cold start."""
    if pacer.strategy == Strategy.ADAPTIVE and pacer.forecast_control > 0:
        return float(pacer.forecast_control)
    return float(_COLD_STARTS[pacer.strategy])


@step
def steer(pacer: Record, traffic_stats: Record, signal: ControlInput) -> None:
    """Move the control of a paced line item."""
    _steer(pacer.strategy, (pacer, traffic_stats, signal))


@step
def apply(pacer: Record, traffic_stats: Record) -> None:
    """Set the fields of the pacer that each bid reads."""
    pacer.multiplier, pacer.bid_rate, pacer.bargain_share, pacer.is_ranked = 1.0, 1.0, 0.0, False
    if pacer.is_paced:
        _apply(pacer.strategy, (pacer, traffic_stats))
    else:
        pacer.multiplier = _unpaced(pacer.strategy, (pacer,))


@step
def score(pacer: Record, candidate: Record, prospect: Prospect) -> float:
    """Return the score that a request is ranked by."""
    return float(_score(pacer.strategy, (candidate, prospect)))
