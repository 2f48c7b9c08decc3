"""Works out how far along today's plans should be, from the pacers' state."""

from collections.abc import Mapping

import numpy as np

from app.engine.worker_state import WorkerState
from bidder_core.jit.decorators import Array
from bidder_core.pacing.state import INTERVAL_SECONDS, MOST_INTERVALS_IN_A_DAY

PacerColumns = Mapping[str, Array]
"""Some fields of the pacers, each as an array of its own."""

_COLUMNS = (
    *("day_start", "period_start", "period_end", "todays_share", "budget", "held_back"),
    *("is_paced", "multiplier", "bid_rate"),
)


def copy_pacers(state: WorkerState) -> PacerColumns:
    """Copy what a thread needs of the pacers. Call it on the event loop, between ticks."""
    outside = {n: state.outstanding[n].copy() for n in ("outside_flight", "outside_flight_today")}
    return {name: state.pacers[name].copy() for name in _COLUMNS} | outside


def weight_before(
    pacers: PacerColumns | Array, plans: Array, rows: Array, time: Array | float
) -> Array:
    """Return each plan's weight before a time, as `schedule._weight_before` does for one."""
    moment = np.clip(time, pacers["period_start"][rows], pacers["period_end"][rows])
    position = (moment - pacers["day_start"][rows]) / INTERVAL_SECONDS
    position = np.clip(position, 0, MOST_INTERVALS_IN_A_DAY - 1)
    interval = position.astype(int)
    before, after = plans["cumulative"][rows, interval], plans["cumulative"][rows, interval + 1]
    weights: Array = before + (after - before) * (position - interval)
    return weights


def due_by(pacers: PacerColumns | Array, plans: Array, rows: Array, time: Array | float) -> Array:
    """Return what each plan wants spent from its start until `time`, or NaN in an unpaced unit."""
    start, now, end = (weight_before(pacers, plans, rows, t) for t in (0.0, time, np.inf))
    due = pacers["budget"][rows] * ((now - start) / np.maximum(end - start, 1e-12))[:, None]
    is_planned = pacers["is_paced"][rows, None] & ~np.isnan(pacers["todays_share"][rows])
    return np.where(is_planned, due, np.nan)
