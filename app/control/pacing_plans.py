"""Gives each pacer its settings and, once a day, its plan."""

import math
from collections import defaultdict

import numpy as np

from app.catalog.runtime_settings import LineItemSettings
from app.common import calendar
from app.control.pacers import Pacers
from app.engine.serving.catalog import ServingCatalog
from app.engine.worker_state import WorkerState
from app.ledger.records import LINE_ITEM, Account
from bidder_core.budget.holds import UNLIMITED
from bidder_core.jit.decorators import Array
from bidder_core.pacing.schedule import day_plans

_HOUR, _WEEK_HOURS = 3600, 168
_EPOCH_WEEK_HOUR = calendar.weekday_of(0) * 24
_MOST_ASSUMED_DELAY_SECONDS = 30.0


def _open_hours_until(dayparts: tuple[int, ...], local_seconds: float) -> float:
    """Return the hours inside the dayparts, from 1970 to a time on the local clock."""
    weeks, hours = divmod(local_seconds / _HOUR + _EPOCH_WEEK_HOUR, _WEEK_HOURS)
    week = sum(bits << 24 * day for day, bits in enumerate(dayparts))
    whole = (week & (1 << int(hours)) - 1).bit_count()
    return weeks * week.bit_count() + whole + (week >> int(hours) & 1) * (hours % 1)


def todays_shares(item: LineItemSettings, start: float, end: float) -> list[float]:
    """Return, for each unit, the share of what the budget has left that today may spend.

    A lifetime budget is spread over the flight's open hours. A unit with no budget gets NaN.
    """
    budget, share = item.budget, math.nan
    if budget.end < math.inf:
        now, tonight, last = (
            _open_hours_until(
                item.pacing.dayparts, t + 60 * calendar.local(budget.zone, t).utc_offset_minutes
            )
            for t in (min(start, end), end, budget.end)
        )
        share = min(max(tonight - now, 0) / (last - now), 1.0) if last > now else 1.0
    return [
        1.0 if daily < UNLIMITED else share if lifetime < UNLIMITED else math.nan
        for daily, lifetime in zip(budget.daily, budget.lifetime, strict=True)
    ]


def _is_in_hours(masks: list[tuple[int, ...]], weekday: int, clock_intervals: Array) -> Array:
    """Return, for each week of hours, whether each of the day's quarter hours is in it."""
    inside: Array = np.array(masks)[:, weekday, None] >> (clock_intervals // 4) & 1
    return inside


class Planner:
    """Makes each line item's pacing plan at the start of its day, and when its settings change."""

    def __init__(self, state: WorkerState, pacers: Pacers) -> None:
        self._state, self._pacers = state, pacers
        self._items: dict[int, LineItemSettings] = {}
        self._rows_by_zone: dict[str, list[int]] = {}
        self._days: dict[str, int] = {}
        self._changed: set[int] = set()

    def configure(self, catalog: ServingCatalog) -> None:
        """Take a catalog's line items. One whose budget and pacing are the same keeps its plan."""
        items = {self._state.rows[Account(LINE_ITEM, i.id)]: i for i in catalog.compiled.line_items}
        assumed_delay = min(catalog.longest_hold_seconds / 2, _MOST_ASSUMED_DELAY_SECONDS)
        self._pacers.assume_delay(assumed_delay)
        self._rows_by_zone = defaultdict(list)
        for row, item in items.items():
            self._rows_by_zone[item.budget.zone].append(row)
            before = self._items.get(row)
            if before is None or (before.budget, before.pacing) != (item.budget, item.pacing):
                self._changed.add(row)
                self._pacers.use_settings(row, item.pacing)
        self._items = items

    def forget_plans(self) -> None:
        """Have every plan made again, from what its budget has left by then."""
        self._days.clear()

    def plan(self, now: float) -> bool:
        """Make the plans that are due, and return whether there were any."""
        has_planned = False
        for zone, rows in self._rows_by_zone.items():
            today = calendar.local(zone, now)
            if self._days.get(zone) != today.day:
                self._days[zone] = today.day
                due = rows
            else:
                due = [row for row in rows if row in self._changed] if self._changed else []
            if due:
                self._plan_day(zone, today, due, now)
                has_planned = True
        self._changed.clear()
        return has_planned

    def _plan_day(self, zone: str, today: calendar.Local, rows: list[int], now: float) -> None:
        """Plan the rest of today for these rows, which share a time zone."""
        state, items = self._state, [self._items[row] for row in rows]
        starts = [max(now, item.budget.start) for item in items]
        ends = [min(today.day_end, item.budget.end) for item in items]
        shares = list(map(todays_shares, items, starts, ends))
        self._pacers.start_plans(rows, today.day_start, starts, ends, shares)
        clock_intervals, weekday = (
            np.array(calendar.clock_intervals(zone, today)),
            calendar.weekday_of(today.day),
        )
        state.plans[rows] = day_plans(
            np.array([item.pacing.schedule for item in items]),
            state.traffic_stats[rows],
            clock_intervals,
            _is_in_hours([item.pacing.dayparts for item in items], weekday, clock_intervals),
            _is_in_hours([item.pacing.targeted_hours for item in items], weekday, clock_intervals),
        )
