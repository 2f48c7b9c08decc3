"""Records what each line item and order planned and did in each quarter hour of a simulation."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from app.control.journal_follower import GOAL_EVENTS
from app.control.loop import Control
from app.control.pacing_progress import weight_before
from app.ledger.records import INSERTION_ORDER, NO_ORDER, Account, Kind
from bidder_core.jit.decorators import Array, record
from bidder_core.pacing.state import INTERVAL_SECONDS
from bidder_core.units import IMPRESSIONS, MICROS, MILLIS, MONEY, NANOS

INTERVAL_TOTALS = record(
    day_start="f8",  # when the line item's day began
    plan="f8",  # as made at the start of that day; NaN without a budget to pace
    delivered="f8",  # in the plan's unit: money, or impressions if only those are budgeted
    control="f8",  # the multiplier, or the share of requests; NaN unless it is paced
    is_at_limit="?",
    bids="f8",
    wins="f8",
    spend="f8",  # revenue on clicks and views counts at its expected value
    events="f8",  # the events that its goal counts
    conversion_value="f8",
)


@dataclass(frozen=True)
class History:
    """The result of a simulation or a replay."""

    start: float
    ids: list[int]
    names: list[str]
    intervals: Array
    """INTERVAL_TOTALS by line item and quarter hour. An event counts in that of its bid."""
    insertion_orders: "History | None" = None
    """The same for the insertion orders, if there are any. Their goals' events are not counted."""

    def first_intervals(self, count: int) -> "History":
        """Return the history of the first `count` quarter hours."""
        orders = self.insertion_orders and self.insertion_orders.first_intervals(count)
        return replace(self, intervals=self.intervals[:, :count], insertion_orders=orders)


class _Booked(NamedTuple):
    """Totals from the journal, with one entry for each pair of line item and quarter hour."""

    rows: Array
    intervals: Array
    wins: Array
    spend: Array
    events: Array
    conversion_value: Array


class HistoryRecorder:
    """Builds a History from a worker's pacers and its ledger's journal."""

    def __init__(self, control: Control, start: float) -> None:
        self._ledger, self._state = control.ledger.backend, control.bidder.state
        self._compiled = control.bidder.catalog.compiled
        self._items = self._compiled.line_items
        self._rows_by_id = {item.id: row for row, item in enumerate(self._items)}
        self._orders = list(control.bidder.catalog.insertion_orders.values())
        self._rows_by_order = {o.id: row for row, o in enumerate(self._orders, len(self._items))}
        """The orders' rows come after those of the line items."""
        self._start, self._cursor = start // INTERVAL_SECONDS * INTERVAL_SECONDS, ""
        self._intervals: list[Array] = []
        self._bids: Counter[int] = Counter()
        self._booked: list[_Booked] = []
        self._counts_impressions = np.zeros(len(self._items) + len(self._orders), bool)

    def count_bids(self, line_item_ids: Sequence[int]) -> None:
        for line_item_id in line_item_ids:
            self._bids[line_item_id] += 1

    def close_interval(self, end: float) -> None:
        """Record the quarter hour that ends at `end`.

        Call it before the tick at `end`, because that tick may start a new day and a new plan.
        """
        orders = [self._state.rows[Account(INSERTION_ORDER, order.id)] for order in self._orders]
        rows = np.array([*self._compiled.tables.line_items["account"], *orders], int)
        pacers = self._state.pacers[rows]
        first, start, now, last = (
            weight_before(self._state.pacers, self._state.plans, rows, time)
            for time in (0.0, end - INTERVAL_SECONDS, end, np.inf)
        )
        weight, whole = now - start, last - first
        budgets = np.where(np.isnan(pacers["todays_share"]), np.nan, pacers["budget"])
        self._counts_impressions = np.isnan(budgets[:, MONEY]) & ~np.isnan(budgets[:, IMPRESSIONS])
        budget = np.where(
            self._counts_impressions, budgets[:, IMPRESSIONS] / MICROS, budgets[:, MONEY] / NANOS
        )
        interval = np.zeros(len(rows), INTERVAL_TOTALS)
        interval["day_start"], interval["plan"] = (
            pacers["day_start"],
            budget * weight / np.maximum(whole, 1e-12),
        )
        interval["control"] = np.where(
            pacers["is_paced"], pacers["control"] * pacers["max_multiplier"], np.nan
        )
        interval["is_at_limit"] = pacers["control"] > 0.99
        for row, item in enumerate(self._items):
            interval["bids"][row] = self._bids.pop(item.id, 0)
            if item.insertion_order_id is not None:
                order_row = self._rows_by_order[item.insertion_order_id]
                interval["bids"][order_row] += interval["bids"][row]
        self._intervals.append(interval)
        self._read_journal()

    def prune(self, now: float) -> bool:
        """Delete old events to keep the ledger small. Return True if more are left to delete."""
        return self._ledger.prune(now - INTERVAL_SECONDS * 2, now)

    def _read_journal(self) -> None:
        """Add up the events booked since the last call, by line item and the quarter hour of the
        bid.
        """
        events, self._cursor = self._ledger.journal(self._cursor, 10**9)
        rows = []
        for event in events:
            row = self._rows_by_id[event.line_item_id]
            is_win = event.kind is Kind.IMPRESSION
            is_goal = event.kind in GOAL_EVENTS[self._items[row].goal]
            nanos = event.revenue_nanos + event.expected_nanos if is_win else 0
            rows.append(
                (
                    row,
                    (event.bid_at - self._start) // INTERVAL_SECONDS,
                    is_win,
                    nanos / NANOS,
                    is_goal,
                    event.conversion_value_millis / MILLIS * (event.kind < Kind.OTHER_CONVERSION),
                )
            )
            if event.insertion_order_id != NO_ORDER:
                rows.append((self._rows_by_order[event.insertion_order_id], *rows[-1][1:-1], False))
        if rows:
            table = np.array(rows)
            pairs, inverse = np.unique(table[:, :2], axis=0, return_inverse=True)
            sums = [np.bincount(inverse.ravel(), column) for column in table[:, 2:].T]
            self._booked.append(_Booked(*pairs.T.astype(int), *sums))

    def finish(self, end: float) -> History:
        """Record the last quarter hour, and return the history."""
        if self._start + INTERVAL_SECONDS * len(self._intervals) < end:
            self.close_interval(self._start + INTERVAL_SECONDS * (len(self._intervals) + 1))
        self._read_journal()
        intervals = np.stack(self._intervals, axis=1)
        for booked in self._booked:
            where = booked.rows, booked.intervals
            intervals["wins"][where] += booked.wins
            intervals["spend"][where] += booked.spend
            intervals["events"][where] += booked.events
            intervals["conversion_value"][where] += booked.conversion_value
        intervals["delivered"] = np.where(
            self._counts_impressions[:, None], intervals["wins"], intervals["spend"]
        )
        count, orders = len(self._items), None
        if self._orders:
            names = [order.name for order in self._orders]
            orders = History(self._start, list(self._rows_by_order), names, intervals[count:])
        names = [item.name for item in self._items]
        return History(self._start, list(self._rows_by_id), names, intervals[:count], orders)
