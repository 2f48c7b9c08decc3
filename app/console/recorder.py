"""Records the console's samples for as long as a worker runs, on a thread so that bids go on."""

import asyncio
import logging
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from functools import cached_property
from pathlib import Path

from app.common.atomic_files import StoredFormatError
from app.console.delivery_curves import DeliveryCurveRecorder
from app.console.funnels import FunnelRecorder
from app.console.line_item_table import LineItemTable, LineItemTables
from app.console.overview import OverviewRecorder
from app.console.time_series import FINE, TimeSeries
from app.control.pacing_progress import PacerColumns, copy_pacers
from app.engine.bidder import Bidder
from app.ledger.protocol import Ledger, LedgerError
from app.metrics.shared_counters import SharedCounters
from bidder_core.sliced_work import Work

log = logging.getLogger(__name__)

_LINE_ITEMS_A_SECOND = 400
_LONGEST_STEP_SECONDS = 30
_AFTER_THE_TICK_SECONDS = 0.2
_REST_SECONDS = 0.002
"""The pause between the steps of a recording, in case bids are waiting for this core."""


def step_seconds(line_items: int) -> int:
    """Return the time between recordings. It grows with the catalog, to keep the cost level."""
    steps = max(line_items // (_LINE_ITEMS_A_SECOND * FINE.step_seconds), 1)
    return min(steps * FINE.step_seconds, _LONGEST_STEP_SECONDS)


class ConsoleRecorder:
    """Records a worker's funnels. The first worker also records the overview and delivery."""

    def __init__(
        self,
        bidder: Bidder,
        worker_counters: Sequence[SharedCounters],
        worker_number: int,
        data_dir: Path,
        open_ledger: Callable[[], Ledger],
    ) -> None:
        """Prepare to record. It opens its own ledger, so its long reads never delay a booking."""
        self._bidder, self._is_first = bidder, worker_number == 0
        self._data_dir, self._open_ledger, self._opened = data_dir, open_ledger, ExitStack()
        self._tables = LineItemTables(bidder)
        self._overview, self._delivery_curves = (
            OverviewRecorder(worker_counters),
            DeliveryCurveRecorder(),
        )
        self._funnels = FunnelRecorder(worker_counters[worker_number])
        self._thread = ThreadPoolExecutor(1, "console")
        self._round, self._problem = -1.0, ""

    @cached_property
    def _time_series(self) -> TimeSeries:
        return self._opened.enter_context(closing(TimeSeries(self._data_dir)))

    @cached_property
    def _ledger(self) -> Ledger:
        return self._opened.enter_context(closing(self._open_ledger()))

    async def run(self) -> None:
        """Record at every step until cancelled."""
        try:
            while True:
                await self.record()
                since = self._bidder.clock() - _AFTER_THE_TICK_SECONDS
                await asyncio.sleep(FINE.step_seconds - since % FINE.step_seconds)
        finally:
            self.close()

    async def record(self) -> None:
        """Record whatever is due. A failure is logged once, and never stops the worker."""
        problem = ""
        try:
            table, now = await self._tables.current(), self._bidder.clock()
            this_round = now // step_seconds(len(table.items))
            is_due, self._round = this_round != self._round, this_round
            pacers = copy_pacers(self._bidder.state) if is_due and self._is_first else None
            job = self._thread.submit(self._write, table if is_due else None, pacers, now)
            await asyncio.wrap_future(job)
        except Exception as error:
            problem = str(error)
            if problem != self._problem:
                is_fault = not isinstance(error, LedgerError | StoredFormatError)
                log.warning("the console's charts will have a gap: %s", error, exc_info=is_fault)
        self._problem = problem

    def _write(self, table: LineItemTable | None, pacers: PacerColumns | None, now: float) -> None:
        """Run a recording on the recorder's thread, resting between its steps."""
        for _ in self._steps(table, pacers, now):
            time.sleep(_REST_SECONDS)

    def _steps(
        self, table: LineItemTable | None, pacers: PacerColumns | None, now: float
    ) -> Work[None]:
        """Record the overview, then the funnels given a table, and delivery given pacers."""
        state, time_series = self._bidder.state, self._time_series
        if self._is_first:
            yield from self._overview.record(time_series, now)
        if table:
            yield from self._funnels.record(time_series, table, state.funnels, now)
        if table and pacers:
            yield from self._delivery_curves.record(
                time_series, self._ledger, table, pacers, state.plans, now
            )

    def close(self) -> None:
        """Close the file and the ledger on the thread that opened them."""
        self._thread.submit(self._opened.close)
        self._thread.shutdown()
