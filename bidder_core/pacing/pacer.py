"""The pacing state of a line item, and the tick that moves it."""

import math
from enum import IntEnum, auto

from bidder_core.budgets import UNITS
from bidder_core.jit import Array, Record, kernel, record, step
from bidder_core.pacing import adaptive

MAX_SLOT_SECONDS = 900.0
_SLOTS_IN_A_SHORT_PERIOD = 24
_SLOT_TOLERANCE = 1.25


class Strategy(IntEnum):
    ADAPTIVE = 0
    ASAP = auto()
    FIXED = auto()


_PAIR = ("f8", UNITS)
PACER = record(
    multiplier="f8",  # this and the next are read for each bid
    is_paused="?",
    strategy="i1",
    max_multiplier="f8",  # or the fixed one
    period_start="f8",
    period_end=_PAIR,  # when each unit's budget should be spent; infinite if it is not paced
    spent=_PAIR,  # since the last tick
    slot_left=_PAIR,
    slot_end="f8",
    age_seconds="f8",  # how long the controller has run
)


@step
def _guard_slot(pacer: Record, left: Array, period_seconds: float, now: float) -> None:
    """Pause once the slot has spent more than its even share of what is left."""
    is_new_slot = now >= pacer.slot_end
    slot_seconds = min(max(period_seconds / _SLOTS_IN_A_SHORT_PERIOD, 1.0), MAX_SLOT_SECONDS)
    if is_new_slot:
        slots_past = math.floor((now - pacer.period_start) / slot_seconds)
        pacer.slot_end = pacer.period_start + (slots_past + 1) * slot_seconds
    pacer.is_paused = False
    for unit in range(UNITS):
        if pacer.period_end[unit] == math.inf:
            pacer.slot_left[unit] = math.inf
        elif is_new_slot:
            share = slot_seconds / max(pacer.period_end[unit] - now, slot_seconds)
            pacer.slot_left[unit] = _SLOT_TOLERANCE * share * max(left[unit], 0)
        else:
            pacer.slot_left[unit] -= pacer.spent[unit]
        pacer.is_paused |= pacer.slot_left[unit] < 0


@step
def _speed(pacer: Record, left: Array, now: float, seconds: float) -> float:
    """Spend over plan in the last tick, in the unit that is running out faster."""
    speed = 0.0
    for unit in range(UNITS):
        if pacer.period_end[unit] < math.inf:
            budget = max(left[unit], 0) + pacer.spent[unit]
            plan = budget * seconds / (max(pacer.period_end[unit] - now, 0.0) + seconds)
            speed = max(speed, pacer.spent[unit] / plan if plan > 0 else 1.0)
    return speed


@kernel
def pace(pacers: Array, accounts: Array, now: float, seconds: float) -> None:
    """Move every pacer on by a tick that lasted `seconds`."""
    for row in range(len(pacers)):
        pacer, left = pacers[row], accounts[row].left
        end = min(pacer.period_end[0], pacer.period_end[1])
        if pacer.strategy != Strategy.ADAPTIVE or end == math.inf:
            pacer.multiplier = pacer.max_multiplier if pacer.strategy == Strategy.FIXED else 1.0
            pacer.is_paused, pacer.age_seconds = False, 0.0
        elif pacer.age_seconds == 0 or now < pacer.period_start:
            pacer.multiplier = adaptive.COLD_START * pacer.max_multiplier
            pacer.slot_end, pacer.age_seconds = 0.0, 1.0
            _guard_slot(pacer, left, end - pacer.period_start, now)
        else:
            speed = _speed(pacer, left, now, seconds)
            pacer.age_seconds += seconds
            # Spending nothing during a pause is no sign that the bids are too low.
            if not pacer.is_paused:
                adaptive.steer(pacer, speed, seconds, end - pacer.period_start)
            _guard_slot(pacer, left, end - pacer.period_start, now)
        pacer.multiplier = min(pacer.multiplier, pacer.max_multiplier)
        for unit in range(UNITS):
            pacer.spent[unit] = 0
