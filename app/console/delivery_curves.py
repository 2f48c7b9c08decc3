"""Each line item through its day: the ledger's totals beside the plan and the pacer's controls."""

from collections.abc import Iterator

import numpy as np

from app.common import calendar
from app.console.line_item_table import SHARDS, LineItemTable, shards_of
from app.console.schemas import ratio
from app.console.time_series import Frames, tier_of
from app.control.journal_follower import GOAL_EVENTS
from app.control.pacing_progress import Pacers, due_by
from app.ledger.protocol import Ledger
from app.ledger.records import LIFETIME, LINE_ITEM, Totals
from bidder_core.budget.holds import UNLIMITED
from bidder_core.jit.decorators import Array, fields
from bidder_core.steps import Work
from bidder_core.units import IMPRESSIONS, MICROS, MONEY, NANOS, UNITS

POINT = np.dtype(
    [
        *(("id", "<i8"), ("spend", "<f8"), ("impressions", "<f8"), ("events", "<f4")),
        *(("planned_spend", "<f4"), ("planned_impressions", "<f4")),
        *(("multiplier", "<f4"), ("bid_rate", "<f4")),
    ]
)
"""It is stored. Amounts are since the line item's midnight."""
PLANS = ("planned_spend", MONEY, NANOS), ("planned_impressions", IMPRESSIONS, MICROS)

_TOPIC = "trail"
_EVENTS = UNITS
_TOTALS_IN_A_STEP = 128
_SUMS = ("spend", "impressions", "events")


def goal_events(goal: str, totals: Totals) -> int:
    return sum(totals[kind - 1] for kind in GOAL_EVENTS[goal])


def _positioned(ledger: Ledger, roster: LineItemTable, day: int) -> Iterator[tuple[int, Totals]]:
    for account, totals in ledger.all_totals(day):
        if account.owner == LINE_ITEM and account.id in roster.positions:
            yield roster.positions[account.id], totals


def _delivered(ledger: Ledger, roster: LineItemTable, day: int) -> Work[Array]:
    """For each line item: the two units of a budget, and then the events of its goal."""
    delivered = np.zeros((len(roster.ids), UNITS + 1))
    cells = delivered.data
    for count, (at, totals) in enumerate(_positioned(ledger, roster, day)):
        if count % _TOTALS_IN_A_STEP == 0:
            yield
        cells[at, MONEY] += totals.revenue_nanos
        cells[at, IMPRESSIONS] += totals.impression_micros
        cells[at, _EVENTS] += goal_events(roster.items[at].goal, totals)
    return delivered


class TrailRecorder:
    def __init__(self) -> None:
        self._recorded_at = 0.0
        self._earlier = np.zeros((0, UNITS))
        """What was delivered before today, which holds until the catalog or a day changes."""
        self._earlier_is_for: object = None

    def record(
        self,
        frames: Frames,
        ledger: Ledger,
        roster: LineItemTable,
        pacers: Pacers,
        plans: Array,
        now: float,
    ) -> Work[None]:
        """Raises LedgerError."""
        locals_ = [calendar.local(zone, now) for zone in roster.zones]
        days = np.array([local.day for local in locals_], int)[roster.zone_numbers]
        today = np.zeros((len(days), UNITS + 1))
        for day in {local.day for local in locals_}:
            today[days == day] = (yield from _delivered(ledger, roster, day))[days == day]
        if self._earlier_is_for != (key := (roster, [local.day for local in locals_])):
            has_lifetime = (roster.lifetime < UNLIMITED).any()
            ever = (yield from _delivered(ledger, roster, LIFETIME)) if has_lifetime else today
            self._earlier, self._earlier_is_for = (ever - today)[:, :UNITS], key

        yield
        # A restart or a new budget makes a new plan, which starts from what had been spent.
        rows, limits = roster.rows, np.minimum(roster.daily, roster.lifetime - self._earlier)
        spent_before = np.maximum(limits - pacers["budget"][rows] - pacers["held_back"][rows], 0)
        planned = spent_before + due_by(pacers, plans, rows, now)
        day_starts = np.array([local.day_start for local in locals_])[roster.zone_numbers]
        planned[pacers["day_start"][rows] != day_starts] *= 0  # The new day's is a tick away.

        yield
        points, order = np.zeros(len(rows), POINT), roster.by_shard
        points["id"], points["events"] = roster.ids[order], today[order, _EVENTS]
        for name, unit, scale in PLANS:
            points[name] = planned[order, unit] / scale
            points[name.removeprefix("planned_")] = today[order, unit] / scale
        for name in ("multiplier", "bid_rate"):
            points[name] = pacers[name][rows[order]]
        keep_seconds = tier_of(self._recorded_at, now).keep_seconds
        yield from frames.add(_TOPIC, now, keep_seconds, shards_of(points))
        self._recorded_at = now


def figures(points: Array) -> dict[str, Array]:
    """The fields of a Standing that change through the day."""
    stored = {name: points[name] for name in fields(POINT)[1:]}
    return stored | {"cost_per_event": ratio(points["spend"], points["events"])}


def read_trail(frames: Frames, line_item_id: int, start: float) -> tuple[Array, Array]:
    """The times, and a POINT for each."""
    times, points = [], []
    for at, data in frames.since(_TOPIC, line_item_id % SHARDS, start):
        shard = np.frombuffer(data, POINT)
        if point := shard[shard["id"] == line_item_id].tobytes():
            times.append(at)
            points.append(point)
    return np.array(times), np.frombuffer(b"".join(points), POINT)


def recorded_at(frames: Frames, roster: LineItemTable) -> float | None:
    frame = frames.latest(_TOPIC, roster.items[0].id % SHARDS) if roster.items else None
    return frame.at if frame else None


def read_latest(
    frames: Frames, roster: LineItemTable, now: float, shards: range
) -> dict[str, Array]:
    """`figures` in the catalog's order. With no frame yet today, nothing has been delivered."""
    found = [frame for shard in shards if (frame := frames.latest(_TOPIC, shard))]
    points = np.frombuffer(b"".join(frame.data for frame in found), POINT)
    counts = [len(frame.data) // POINT.itemsize for frame in found]
    times = roster.spread(points["id"], np.repeat([frame.at for frame in found], counts))
    day_starts = np.array([calendar.local(zone, now).day_start for zone in roster.zones])
    is_today = times >= day_starts[roster.zone_numbers]
    return {
        name: np.where(
            is_today, roster.spread(points["id"], values), 0 if name in _SUMS else np.nan
        )
        for name, values in figures(points).items()
    }
