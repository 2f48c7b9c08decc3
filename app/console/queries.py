"""Answers the console's queries from the recorded samples, the worker's state and the ledger."""

import asyncio
import socket
from collections.abc import Awaitable, Callable
from contextlib import closing
from pathlib import Path
from typing import TypeVar

import numpy as np

from app.catalog_service.lowered_budgets import Lowering
from app.common import calendar
from app.console import delivery_curves
from app.console.alerts import find_alerts, overspent
from app.console.funnels import read_funnel
from app.console.line_item_status import STATES, Order, Search, StatusTable
from app.console.line_item_table import SHARDS, LineItemTable, LineItemTables
from app.console.overview import read_overview
from app.console.schemas import (
    Alerts,
    Day,
    Days,
    Funnel,
    Overview,
    PlanAhead,
    Standings,
    State,
    Today,
    column,
)
from app.console.time_series import TimeSeries
from app.control.loop import Control
from app.control.pacing_progress import due_by
from app.ledger.records import LINE_ITEM, Account
from bidder_core.jit.decorators import Array
from bidder_core.pacing.state import INTERVAL_SECONDS
from bidder_core.units import MICROS, NANOS

Result = TypeVar("Result")


class UnknownLineItemError(LookupError):
    """The served catalog has no line item with that id."""


class ConsoleQueries:
    """The queries. They raise StoredFormatError, UnknownLineItemError and LedgerError."""

    def __init__(self, control: Control, data_dir: Path, workers: int) -> None:
        self._control, self._bidder = control, control.bidder
        self._data_dir, self._workers = data_dir, workers
        self._tables, self._lock = LineItemTables(control.bidder), asyncio.Lock()

    async def _read(self, read: Callable[[TimeSeries], Result]) -> Result:
        """Run a read on a thread. Only one runs at a time, as each takes the GIL from bids."""

        def job() -> Result:
            with closing(TimeSeries(self._data_dir)) as time_series:
                return read(time_series)

        async with self._lock:
            return await asyncio.to_thread(job)

    async def _find(self, line_item_id: int) -> tuple[LineItemTable, int]:
        """Return the current table and the line item's position in it."""
        table = await self._tables.current()
        if line_item_id not in table.positions:
            raise UnknownLineItemError(f"there is no line item {line_item_id}")
        return table, table.positions[line_item_id]

    async def overview(self, seconds: int) -> Overview:
        """Return the node's traffic over the last `seconds`."""
        now = self._bidder.clock()
        live = {
            "machine": socket.gethostname(),
            "workers": self._workers,
            "currency": self._bidder.catalog.header.currency,
            "now": now,
            "problem": self._control.unready_reason(),
        }
        return await self._read(
            lambda time_series: Overview.model_validate(
                live | read_overview(time_series, now, seconds)
            )
        )

    async def standings(
        self, wanted: Search, state: State | None, order: Order, page: slice
    ) -> Standings:
        """Return a page of the line items that match the search and the state."""
        table, now = await self._tables.current(), self._bidder.clock()
        is_learning = self._bidder.state.learner.learning()

        def read(time_series: TimeSeries) -> Standings:
            figures = delivery_curves.read_latest(time_series, table, now, range(SHARDS))
            statuses = StatusTable(table, figures, self._bidder.state, is_learning, now)
            states, found = statuses.states(), statuses.search(wanted, order)
            counts = np.bincount(states[found], minlength=len(STATES)).tolist()
            if state:
                found = found[states[found] == STATES.index(state)]
            return Standings(
                currency=table.currency,
                recorded_at=delivery_curves.recorded_at(time_series, table),
                spend=round(figures["spend"].sum(), 9),
                states=dict(zip(STATES, counts, strict=True)),
                total=len(found),
                items=statuses.standings(found[page], states),
            )

        return await self._read(read)

    async def alerts(
        self, lowerings: Callable[[list[str]], Awaitable[dict[str, Lowering]]]
    ) -> Alerts:
        """Return what needs attention. `lowerings` finds recent cuts in some objects' budgets."""
        keys = overspent(await self._tables.current(), self._bidder.state)
        lowered = await lowerings(keys) if keys else {}
        table, now = await self._tables.current(), self._bidder.clock()
        is_learning = self._bidder.state.learner.learning()

        def read(time_series: TimeSeries) -> Alerts:
            figures = delivery_curves.read_latest(time_series, table, now, range(SHARDS))
            statuses = StatusTable(table, figures, self._bidder.state, is_learning, now)
            return find_alerts(time_series, statuses, lowered)

        return await self._read(read)

    async def today(self, line_item_id: int) -> Today:
        """Return a line item's delivery since its midnight, and the rest of its plan."""
        (table, position), state = await self._find(line_item_id), self._bidder.state
        now, shard, rows = self._bidder.clock(), line_item_id % SHARDS, table.rows[[position]]
        pacer, plan = state.pacers[rows], state.plans[rows]
        zone, is_learning = table.items[position].budget.zone, state.learner.learning()
        local = calendar.local(zone, now)

        def read(time_series: TimeSeries) -> Today:
            figures = delivery_curves.read_latest(time_series, table, now, range(shard, shard + 1))
            statuses = StatusTable(table, figures, state, is_learning, now)
            times, points = delivery_curves.read_curve(time_series, line_item_id, local.day_start)
            return Today(
                currency=table.currency,
                timezone=zone,
                now=now,
                day_start=local.day_start,
                day_end=local.day_end,
                standing=statuses.standings(np.array([position]), statuses.states())[0],
                times=times.round(3).tolist(),
                series={
                    name: column(values) for name, values in delivery_curves.figures(points).items()
                },
                plan_ahead=_plan_ahead(pacer, plan, times, points),
            )

        return await self._read(read)

    async def days(self, line_item_id: int, count: int) -> Days:
        """Return the ledger's totals for each of a line item's last `count` days."""
        (table, position), ledger = await self._find(line_item_id), self._control.ledger
        item, days = table.items[position], []
        today = calendar.local(item.budget.zone, self._bidder.clock()).day
        for day in range(today - count + 1, today + 1):  # Notices are booked between the reads.
            totals = await ledger.call(ledger.backend.totals, Account(LINE_ITEM, item.id), day)
            spend, events = (
                totals.revenue_nanos / NANOS,
                delivery_curves.goal_events(item.goal, totals),
            )
            days.append(
                Day(
                    date=calendar.date_of(day).isoformat(),
                    impressions=totals.impression_micros / MICROS,
                    events=events,
                    media_cost=totals.media_cost_nanos / NANOS,
                    spend=spend,
                    cost_per_event=spend / events if events else None,
                )
            )
        return Days(currency=table.currency, timezone=item.budget.zone, days=days)

    async def funnel(self, line_item_id: int, seconds: int) -> Funnel:
        """Return where a line item lost requests over the last `seconds`."""
        await self._find(line_item_id)
        now = self._bidder.clock()
        return await self._read(
            lambda time_series: read_funnel(time_series, line_item_id, now, seconds)
        )


def _plan_ahead(pacer: Array, plan: Array, times: Array, points: Array) -> PlanAhead:
    """Return the plan from the last point to its end, at the start of each pacing interval."""
    end = pacer["period_end"][0]
    if not len(times) or times[-1] >= end:
        return PlanAhead(times=[], planned_spend=[], planned_impressions=[])
    boundaries = np.arange(
        (times[-1] // INTERVAL_SECONDS + 1) * INTERVAL_SECONDS, end, INTERVAL_SECONDS
    )
    ahead = np.array([times[-1], *boundaries, end])
    due = due_by(pacer, plan, np.zeros(len(ahead), int), ahead)
    planned = {
        name: column(points[name][-1] + (due[:, unit] - due[0, unit]) / scale)
        for name, unit, scale in delivery_curves.PLANS
    }
    return PlanAhead(times=ahead.round(3).tolist(), **planned)
