"""Answers the console's questions, from the recorded frames, the live state and the ledger."""

import asyncio
import socket
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import TypeVar

import numpy as np

from app.common import calendar
from app.console import delivery_curves
from app.console.funnels import read_funnel
from app.console.line_item_status import STATES, Order, StatusTable
from app.console.line_item_table import SHARDS, LineItemTable, LineItemTables
from app.console.overview import read_overview
from app.console.schemas import (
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
from app.console.time_series import Frames
from app.control.loop import Control
from app.control.pacing_progress import due_by
from app.ledger.records import LINE_ITEM, Account
from bidder_core.jit.decorators import Array
from bidder_core.pacing.state import SLOT_SECONDS
from bidder_core.units import MICROS, NANOS

Answer = TypeVar("Answer")


class UnknownLineItemError(LookupError):
    pass


class Reader:
    """Its methods raise StoredFormatError, UnknownLineItemError and LedgerError."""

    def __init__(self, control: Control, data_dir: Path, workers: int) -> None:
        self._control, self._bidder = control, control.bidder
        self._data_dir, self._workers = data_dir, workers
        self._rosters, self._turn = LineItemTables(control.bidder), asyncio.Lock()

    async def _read(self, read: Callable[[Frames], Answer]) -> Answer:
        """One at a time: each thread would take its own turns from the bids."""

        def job() -> Answer:
            with closing(Frames(self._data_dir)) as frames:
                return read(frames)

        async with self._turn:
            return await asyncio.to_thread(job)

    async def _find(self, line_item_id: int) -> tuple[LineItemTable, int]:
        roster = await self._rosters.current()
        if line_item_id not in roster.positions:
            raise UnknownLineItemError(f"there is no line item {line_item_id}")
        return roster, roster.positions[line_item_id]

    async def overview(self, seconds: int) -> Overview:
        now = self._bidder.clock()
        live = {
            "machine": socket.gethostname(),
            "workers": self._workers,
            "currency": self._bidder.catalog.header.currency,
            "now": now,
            "problem": self._control.unready_reason(),
        }
        return await self._read(
            lambda frames: Overview.model_validate(live | read_overview(frames, now, seconds))
        )

    async def standings(
        self, text: str, state: State | None, order: Order, page: slice
    ) -> Standings:
        roster, now = await self._rosters.current(), self._bidder.clock()
        is_learning = self._bidder.state.learner.learning()

        def read(frames: Frames) -> Standings:
            figures = delivery_curves.read_latest(frames, roster, now, range(SHARDS))
            board = StatusTable(roster, figures, self._bidder.state, is_learning, now)
            states, found = board.states(), board.search(text, order)
            counts = np.bincount(states[found], minlength=len(STATES)).tolist()
            if state:
                found = found[states[found] == STATES.index(state)]
            return Standings(
                currency=roster.currency,
                recorded_at=delivery_curves.recorded_at(frames, roster),
                spend=round(figures["spend"].sum(), 9),
                states=dict(zip(STATES, counts, strict=True)),
                total=len(found),
                items=board.standings(found[page], states),
            )

        return await self._read(read)

    async def today(self, line_item_id: int) -> Today:
        (roster, position), state = await self._find(line_item_id), self._bidder.state
        now, shard, rows = self._bidder.clock(), line_item_id % SHARDS, roster.rows[[position]]
        pacer, plan = state.pacers[rows], state.plans[rows]
        zone, is_learning = roster.items[position].budget.zone, state.learner.learning()
        local = calendar.local(zone, now)

        def read(frames: Frames) -> Today:
            figures = delivery_curves.read_latest(frames, roster, now, range(shard, shard + 1))
            board = StatusTable(roster, figures, state, is_learning, now)
            times, points = delivery_curves.read_trail(frames, line_item_id, local.day_start)
            return Today(
                currency=roster.currency,
                timezone=zone,
                now=now,
                day_start=local.day_start,
                day_end=local.day_end,
                standing=board.standings(np.array([position]), board.states())[0],
                times=times.round(3).tolist(),
                series={
                    name: column(values) for name, values in delivery_curves.figures(points).items()
                },
                plan_ahead=_plan_ahead(pacer, plan, times, points),
            )

        return await self._read(read)

    async def days(self, line_item_id: int, count: int) -> Days:
        (roster, position), ledger = await self._find(line_item_id), self._control.ledger
        item, days = roster.items[position], []
        today = calendar.local(item.budget.zone, self._bidder.clock()).day
        for day in range(today - count + 1, today + 1):  # Bookings get their turns in between.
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
        return Days(currency=roster.currency, timezone=item.budget.zone, days=days)

    async def funnel(self, line_item_id: int, seconds: int) -> Funnel:
        await self._find(line_item_id)
        now = self._bidder.clock()
        return await self._read(lambda frames: read_funnel(frames, line_item_id, now, seconds))


def _plan_ahead(pacer: Array, plan: Array, times: Array, points: Array) -> PlanAhead:
    """From the last point to the end of today's plan, through each slot's start."""
    end = pacer["period_end"][0]
    if not len(times) or times[-1] >= end:
        return PlanAhead(times=[], planned_spend=[], planned_impressions=[])
    slots = np.arange((times[-1] // SLOT_SECONDS + 1) * SLOT_SECONDS, end, SLOT_SECONDS)
    ahead = np.array([times[-1], *slots, end])
    due = due_by(pacer, plan, np.zeros(len(ahead), int), ahead)
    planned = {
        name: column(points[name][-1] + (due[:, unit] - due[0, unit]) / scale)
        for name, unit, scale in delivery_curves.PLANS
    }
    return PlanAhead(times=ahead.round(3).tolist(), **planned)
