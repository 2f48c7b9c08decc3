"""Records and reads each line item's day: its delivery, its pacing plan and its controls."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from app.common import calendar
from app.console.line_item_table import SHARDS, LineItemTable, shards_of
from app.console.schemas import ratio
from app.console.time_series import TimeSeries, tier_of
from app.control.journal_follower import GOAL_EVENTS
from app.control.pacing_progress import PacerColumns, due_by
from app.ledger.protocol import Ledger
from app.ledger.records import LIFETIME, LINE_ITEM, Totals
from bidder_core.budget.holds import UNLIMITED
from bidder_core.jit.decorators import Array, fields
from bidder_core.sliced_work import Work
from bidder_core.units import IMPRESSIONS, MICROS, MONEY, NANOS, UNITS

POINT = np.dtype(
    [
        *(("id", "<i8"), ("spend", "<f8"), ("impressions", "<f8"), ("events", "<f4")),
        *(("planned_spend", "<f4"), ("planned_impressions", "<f4")),
        *(("multiplier", "<f4"), ("bid_rate", "<f4")),
    ]
)
"""One line item at one time. This layout is stored. Amounts count from its midnight."""


class PlannedFigure(NamedTuple):
    """A field of POINT, the unit of a budget that it shows, and the ledger's scale for that."""

    name: str
    unit: int
    scale: int


PLANS = (
    PlannedFigure("planned_spend", MONEY, NANOS),
    PlannedFigure("planned_impressions", IMPRESSIONS, MICROS),
)

_TOPIC = "trail"
"""The name under which the points are stored, which must not change."""
_EVENTS = UNITS
_TOTALS_IN_A_STEP = 128
_SUMS = ("spend", "impressions", "events")


def goal_events(goal: str, totals: Totals) -> int:
    """Return how many of the events in the totals count towards this type of goal."""
    return sum(totals[kind - 1] for kind in GOAL_EVENTS[goal])


def _totals_by_position(
    ledger: Ledger, table: LineItemTable, day: int
) -> Iterator[tuple[int, Totals]]:
    """Yield each served line item's position in the table, with its totals for the day."""
    for account, totals in ledger.all_totals(day):
        if account.owner == LINE_ITEM and account.id in table.positions:
            yield table.positions[account.id], totals


def _delivered(ledger: Ledger, table: LineItemTable, day: int) -> Work[Array]:
    """Return a row for each line item: its spend, its impressions and its goal's events."""
    delivered = np.zeros((len(table.ids), UNITS + 1))
    amounts = delivered.data
    for count, (at, totals) in enumerate(_totals_by_position(ledger, table, day)):
        if count % _TOTALS_IN_A_STEP == 0:
            yield
        amounts[at, MONEY] += totals.revenue_nanos
        amounts[at, IMPRESSIONS] += totals.impression_micros
        amounts[at, _EVENTS] += goal_events(table.items[at].goal, totals)
    return delivered


class DeliveryCurveRecorder:
    """Stores a POINT for every line item each time that it is called."""

    def __init__(self) -> None:
        self._recorded_at = 0.0
        self._earlier = np.zeros((0, UNITS))
        """What was delivered before today, which holds until the catalog or a day changes."""
        self._earlier_is_for: object = None

    def record(
        self,
        time_series: TimeSeries,
        ledger: Ledger,
        table: LineItemTable,
        pacers: PacerColumns,
        plans: Array,
        now: float,
    ) -> Work[None]:
        """Store what each line item has delivered and should have by now. Raises LedgerError."""
        local_days = [calendar.local(zone, now) for zone in table.zones]
        days = np.array([local.day for local in local_days], int)[table.zone_numbers]
        today = np.zeros((len(days), UNITS + 1))
        for day in {local.day for local in local_days}:
            today[days == day] = (yield from _delivered(ledger, table, day))[days == day]
        if self._earlier_is_for != (key := (table, [local.day for local in local_days])):
            has_lifetime = (table.lifetime < UNLIMITED).any()
            ever = (yield from _delivered(ledger, table, LIFETIME)) if has_lifetime else today
            self._earlier, self._earlier_is_for = (ever - today)[:, :UNITS], key

        yield
        # A restart or a new budget makes a new plan, which starts from what had been spent.
        rows = table.rows
        daily = table.daily + pacers["outside_flight_today"][rows]
        limits = np.minimum(daily, table.lifetime + pacers["outside_flight"][rows] - self._earlier)
        spent_before = np.maximum(limits - pacers["budget"][rows] - pacers["held_back"][rows], 0)
        planned = spent_before + due_by(pacers, plans, rows, now)
        day_starts = np.array([local.day_start for local in local_days])[table.zone_numbers]
        planned[pacers["day_start"][rows] != day_starts] *= 0  # The new day's is a tick away.

        yield
        points, order = np.zeros(len(rows), POINT), table.by_shard
        points["id"], points["events"] = table.ids[order], today[order, _EVENTS]
        for name, unit, scale in PLANS:
            points[name] = planned[order, unit] / scale
            points[name.removeprefix("planned_")] = today[order, unit] / scale
        for name in ("multiplier", "bid_rate"):
            points[name] = pacers[name][rows[order]]
        keep_seconds = tier_of(self._recorded_at, now).keep_seconds
        yield from time_series.add(_TOPIC, now, keep_seconds, shards_of(points))
        self._recorded_at = now


def figures(points: Array) -> dict[str, Array]:
    """Return the fields of a `Standing` that change through the day, for each point."""
    stored = {name: points[name] for name in fields(POINT)[1:]}
    return stored | {"cost_per_event": ratio(points["spend"], points["events"])}


def read_curve(time_series: TimeSeries, line_item_id: int, start: float) -> tuple[Array, Array]:
    """Return the times since `start` at which the line item was recorded, and its POINTs."""
    times, points = [], []
    for at, data in time_series.since(_TOPIC, line_item_id % SHARDS, start):
        shard = np.frombuffer(data, POINT)
        if point := shard[shard["id"] == line_item_id].tobytes():
            times.append(at)
            points.append(point)
    return np.array(times), np.frombuffer(b"".join(points), POINT)


def recorded_at(time_series: TimeSeries, table: LineItemTable) -> float | None:
    """Return when the line items were last recorded, or None if they never were."""
    sample = time_series.latest(_TOPIC, table.items[0].id % SHARDS) if table.items else None
    return sample.at if sample else None


def read_latest(
    time_series: TimeSeries, table: LineItemTable, now: float, shards: range
) -> dict[str, Array]:
    """Return the latest `figures` in the catalog's order.

    A line item with no sample yet today has delivered nothing.
    """
    found = [sample for shard in shards if (sample := time_series.latest(_TOPIC, shard))]
    points = np.frombuffer(b"".join(sample.data for sample in found), POINT)
    counts = [len(sample.data) // POINT.itemsize for sample in found]
    times = table.spread(points["id"], np.repeat([sample.at for sample in found], counts))
    day_starts = np.array([calendar.local(zone, now).day_start for zone in table.zones])
    is_today = times >= day_starts[table.zone_numbers]
    return {
        name: np.where(is_today, table.spread(points["id"], values), 0 if name in _SUMS else np.nan)
        for name, values in figures(points).items()
    }
