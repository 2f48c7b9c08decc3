"""Deletes from the ledger what has expired, without trusting a clock that has jumped ahead."""

import asyncio
import logging

import msgspec

from app.common.clock import PruningClock
from app.control.loop import Control
from app.ledger.protocol import LedgerError, refuse_newer_document
from bidder_core.units import DAY_SECONDS

log = logging.getLogger(__name__)

DOCUMENT = "pruning"
FORMAT = 1

_SECONDS_BETWEEN_ROUNDS = 60
_SECONDS_BETWEEN_BATCHES = 0.05


class _Progress(msgspec.Struct):
    """The time of the last pruning, so that a start on a wrong clock does not prune by it."""

    pruned_at: float
    format: int = FORMAT


class Pruner:
    """Prunes the ledger for one node."""

    def __init__(self, control: Control, journal_days: float) -> None:
        self._ledger, self._clock = control.ledger, control.bidder.clock
        self._journal_seconds = journal_days * DAY_SECONDS
        self._started_at = self._clock()
        self._pruning_clock: PruningClock | None = None

    async def run(self) -> None:
        """Prune at the start and then once a minute, or once a second while the ledger is full."""
        while True:
            try:
                await self.prune()
            except LedgerError as error:
                if not self._ledger.problem:  # Otherwise the control loop has reported it.
                    log.warning("cannot prune the ledger: %s", error)
            for _ in range(_SECONDS_BETWEEN_ROUNDS):
                await asyncio.sleep(1)
                if self._is_full():
                    break

    async def prune(self) -> None:
        """Prune all that is due, in small batches. Raises LedgerError."""
        ledger, backend = self._ledger, self._ledger.backend
        stored = await ledger.call(backend.read, DOCUMENT)
        if self._pruning_clock is None:
            self._pruning_clock = PruningClock(self._last_pruned_at(stored.text))
        now = self._pruning_clock.advance(self._clock())
        # Archiving an event early keeps its money in the totals, so a full ledger does not wait.
        booked_before = (self._clock() if self._is_full() else now) - self._journal_seconds
        while True:
            if not await ledger.call(backend.prune, booked_before, now):
                break
            await asyncio.sleep(_SECONDS_BETWEEN_BATCHES)
        while True:
            if not await ledger.call(backend.users.prune_records, now):
                break
            await asyncio.sleep(_SECONDS_BETWEEN_BATCHES)
        text = msgspec.json.encode(_Progress(now)).decode()
        await ledger.call(backend.write, DOCUMENT, text, stored.version)

    def _last_pruned_at(self, stored: str) -> float:
        """Return the time of the last pruning, or that of the start if none is stored."""
        if not stored:
            return self._started_at
        progress = msgspec.json.decode(stored, type=_Progress)
        refuse_newer_document("record of pruning is", progress.format, FORMAT)
        return progress.pruned_at

    def _is_full(self) -> bool:
        """Return whether the ledger is failing for want of room."""
        return self._ledger.problem is not None and self._ledger.problem.cause == "full"
