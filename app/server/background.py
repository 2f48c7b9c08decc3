"""A worker's background tasks: refits, snapshots, pruning, segments, console data and forecasts."""

import asyncio
import itertools
import logging
import time
from collections.abc import Sequence
from pathlib import Path

from app.catalog.load.context import Stamp, stamp_of
from app.common.atomic_files import NewerFormatError, StoredFormatError, saving_arrays
from app.common.clock import SteadyClock
from app.common.thread_work import NO_RESTS, Rests, finish_in_thread
from app.console.recorder import ConsoleRecorder
from app.control import exposure_reports, snapshots
from app.control.loop import TICK_SECONDS, Control
from app.control.pruning import Pruner
from app.engine.segments.store import FILE_NAME, SegmentStore
from app.forecasting.pacing_warm_start import WarmStart
from app.ledger.continuity.guard import open_guarded
from app.ledger.protocol import Ledger, LedgerError
from app.metrics.shared_counters import SharedCounters
from app.settings import Settings

log = logging.getLogger(__name__)

SNAPSHOT_SECONDS = 300
_COPYING_RESTS = Rests(each_seconds=0.0005, for_seconds=0.2)
"""Bookings and ticks wait while a snapshot is copied, so a large one soon stops resting."""
_SAVING_RESTS = Rests(each_seconds=0.003, for_seconds=60.0)
_REFIT_SECONDS, _LEARNING_POLL_SECONDS = 2.0, 0.25
_MOST_LEARNING_SHARE = 0.02
"""The share of a worker's time that refits may take. A slower fit is made less often."""


class Housekeeping:
    """The periodic tasks that keep a worker's models, segments, snapshot and journal up to date."""

    def __init__(self, control: Control, data_dir: Path, journal_days: float) -> None:
        self._control, self._bidder, self._data_dir = control, control.bidder, data_dir
        self.pruner = Pruner(control, journal_days)
        self._key_check = control.bidder.hash_user.key_check
        self._segments_stamp: Stamp = None
        self._saving = asyncio.Lock()

    def restore(self) -> None:
        """Load the snapshot. Without a readable one, the whole journal is replayed instead."""
        try:
            snapshots.restore_snapshot(
                self._data_dir, self._bidder.state, self._control.follower, self._key_check
            )
        except NewerFormatError:
            raise
        except StoredFormatError as error:
            log.warning("%s; rebuilding it from the journal", error)

    async def load_segments(self) -> None:
        """Load the segment file if it has changed, and give it to the bidder."""
        stamp = stamp_of(self._data_dir / FILE_NAME)
        if stamp != self._segments_stamp:
            self._segments_stamp = stamp
            store = await asyncio.to_thread(SegmentStore.load, self._data_dir, self._key_check)
            self._bidder.use_segments(store)
            log.info("loaded %d segment memberships", len(store))

    async def save_snapshot(self, *, is_serving: bool = False) -> None:
        """Write the worker's state to disk, so that a restart replays less of the journal."""
        async with self._saving:  # An older copy must not replace one that lacks an erased user.
            await self._save_snapshot(is_serving=is_serving)

    async def _save_snapshot(self, *, is_serving: bool) -> None:
        state, path = self._bidder.state, self._data_dir / snapshots.FILE_NAME
        async with self._control.ledger.lock:
            copying = snapshots.take_snapshot(state, self._control.follower, self._key_check)
            arrays = await finish_in_thread(copying, _COPYING_RESTS if is_serving else NO_RESTS)
        try:
            saving = saving_arrays(path, snapshots.FORMAT, arrays)
            await finish_in_thread(saving, _SAVING_RESTS if is_serving else NO_RESTS)
        except OSError as error:
            log.error("cannot save %s: %s", snapshots.FILE_NAME, error)

    async def summarise_exposure(self) -> None:
        """Store a summary of exposure in the ledger, so that its older reports can be deleted."""
        ledger = self._control.ledger
        async with ledger.lock:
            summary = await asyncio.to_thread(self._control.exposure.summary)
        text = await asyncio.to_thread(exposure_reports.encode_summary, summary)
        try:
            await ledger.call(exposure_reports.store_summary, ledger.backend, text)
        except LedgerError as error:
            log.warning("cannot store the summary of exposure: %s", error)

    async def run_segments(self) -> None:
        """Pick up newly imported segments within half a second."""
        while True:
            await asyncio.sleep(0.5)
            try:
                await self.load_segments()
            except StoredFormatError as error:
                log.error("%s", error)

    async def run_learning(self) -> None:
        """Refit the predictions whenever that is due, in short steps between bids."""
        learner, clock, seconds = self._bidder.state.learner, self._bidder.clock, 0.0
        while True:
            await asyncio.sleep(max(_LEARNING_POLL_SECONDS, seconds / _MOST_LEARNING_SHARE))
            seconds = 0.0
            if learner.is_due(clock(), _REFIT_SECONDS):
                seconds = -time.thread_time()
                try:
                    for _ in learner.refit(clock()):
                        seconds += time.thread_time()
                        await asyncio.sleep(0)
                        seconds -= time.thread_time()
                except Exception:
                    log.exception("fitting the predictions failed; the last fit stands")
                seconds += time.thread_time()

    async def run_snapshots(self) -> None:
        """Save a snapshot every SNAPSHOT_SECONDS."""
        while True:
            await asyncio.sleep(SNAPSHOT_SECONDS)
            await self.save_snapshot(is_serving=True)
            await self.summarise_exposure()


async def run_clock_checks(clock: SteadyClock) -> None:
    """Keep the worker's clock in step with the system's."""
    while True:
        clock.check()
        await asyncio.sleep(TICK_SECONDS)


async def run_console(
    control: Control,
    worker_counters: Sequence[SharedCounters],
    settings: Settings,
    worker_number: int,
) -> None:
    """Record this worker's data for the console."""

    def own_ledger() -> Ledger:
        return open_guarded(settings.ledger, settings.data_dir).as_ledger()

    await ConsoleRecorder(
        control.bidder, worker_counters, worker_number, settings.data_dir, own_ledger
    ).run()


_CATALOG_CHECK_SECONDS = TICK_SECONDS / 2
_CHECKS_BETWEEN_READS = 240


async def run_forecasts(control: Control) -> None:
    """Keep the pacers' warm start in step with the stored forecasts and the catalog.

    Pacing works without forecasts, so no failure ends this task.
    """
    warm_start = WarmStart(control)
    for check in itertools.count():
        try:
            if check % _CHECKS_BETWEEN_READS:
                warm_start.follow_catalog()
            else:
                await warm_start.read_forecasts()
        except LedgerError:
            pass  # The control loop reports it.
        except StoredFormatError as error:
            log.warning("pacing goes on without the stored forecasts: %s", error)
        except Exception:
            log.exception("pacing could not take up the stored forecasts")
        await asyncio.sleep(_CATALOG_CHECK_SECONDS)
