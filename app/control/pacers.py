"""Makes every change to a worker's pacers that does not come from a kernel."""

import math
from collections.abc import Sequence

import numpy as np

from app.catalog.runtime_settings import PacingSettings
from app.engine.worker_state import WorkerState
from bidder_core.jit.decorators import Array
from bidder_core.pacing.strategy import Strategy

CONTROLLER_FIELDS = "control", "age_seconds", "wins"
"""The fields of a pacer that one worker may take from another."""

_SETTINGS = (
    *("strategy", "max_multiplier", "max_bid_cpm", "is_flat_price", "follows_price"),
    *("may_overbid", "safe_rate", "danger_rate", "bargain_quantile"),
    *("most_goal_multiplier", "usual_event_nanos", "usual_event_delay_seconds"),
)


class Pacers:
    """The owner of `state.pacers`, which has a row for each account. Anyone may read that array."""

    def __init__(self, state: WorkerState) -> None:
        self._state = state

    def use_settings(self, row: int, settings: PacingSettings) -> None:
        """Give a pacer its line item's settings. Under a new strategy, it starts afresh."""
        pacer = self._state.pacers[row]
        if pacer["strategy"] != settings.strategy:
            pacer["age_seconds"] = pacer["wins"] = 0
        for name in _SETTINGS:
            pacer[name] = getattr(settings, name)
        if not settings.most_goal_multiplier and pacer["goal_multiplier"]:
            # The control was a share of the goal's limit, and the multiplier should not jump.
            if settings.strategy == Strategy.ADAPTIVE:
                multiplier = pacer["control"] * pacer["goal_multiplier"]
                pacer["control"] = min(multiplier / settings.max_multiplier, 1)
            pacer["goal_multiplier"] = pacer["is_goal_limited"] = 0

    def assume_delay(self, seconds: float) -> None:
        """Set the delay from a bid to its bill, for the pacers that have not measured one."""
        pacers = self._state.pacers
        pacers["delay_seconds"][pacers["delays_seen"] == 0] = seconds

    def start_plans(
        self,
        rows: list[int],
        day_start: float,
        starts: Sequence[float],
        ends: Sequence[float],
        todays_shares: Sequence[Sequence[float]],
    ) -> None:
        """Have each pacer spend its share of what is left between its start and its end."""
        pacers = self._state.pacers
        pacers["is_replanned"][rows], pacers["day_start"][rows] = True, day_start
        pacers["period_start"][rows], pacers["period_end"][rows] = np.minimum(starts, ends), ends
        pacers["todays_share"][rows], pacers["debt"][rows] = todays_shares, 0

    def adopt_controllers(self, rows: Array, controllers: Array) -> None:
        """Copy the CONTROLLER_FIELDS of another worker's pacers into these rows."""
        for name in CONTROLLER_FIELDS:
            self._state.pacers[name][rows] = controllers[name]

    def use_forecasts(self, rows: Array, multipliers: Array, elasticities: Array) -> None:
        """Give these pacers a forecast's multiplier and elasticity, and the others no forecast."""
        pacers = self._state.pacers
        pacers["forecast_control"] = pacers["forecast_elasticity"] = 0
        controls = np.minimum(multipliers / pacers["max_multiplier"][rows], 1)
        pacers["forecast_control"][rows] = controls
        pacers["forecast_elasticity"][rows] = elasticities

    def expire_bid_bounds(self, accounts: Array | slice = slice(None)) -> None:
        """Have the next tick work out the upper bounds on these line items' bids again."""
        self._state.pacers["bound_multiplier"][accounts] = math.nan
