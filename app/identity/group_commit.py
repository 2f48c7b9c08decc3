"""Gathers the records of many callers into one commit, and bounds how many may wait."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

from app.ledger.protocol import LedgerError
from app.ledger.user_records import UserRecord

_MOST_WAITING = 20_000
_RECORDS_IN_A_COMMIT = 1000
_GAP_SECONDS = 0.02
"""Bookings and leases share the ledger's thread, so it is left free this long after a commit."""


class _Waiting(NamedTuple):
    records: Sequence[UserRecord]
    fits: asyncio.Future[list[bool]]


class GroupCommit:
    """Makes one commit at a time. What comes during one makes up the next."""

    def __init__(self, commit: Callable[[list[UserRecord]], Awaitable[list[bool]]]) -> None:
        self._commit = commit
        self._waiting: deque[_Waiting] = deque()
        self._waiting_records, self._free_at = 0, 0.0
        self._task: asyncio.Task[None] | None = None

    async def store(self, records: Sequence[UserRecord]) -> list[bool]:
        """Wait until the records are durable, and return which fitted. Raises LedgerError."""
        if self._waiting_records >= _MOST_WAITING:
            raise LedgerError("too many changes to users are waiting for the ledger")
        waiting = _Waiting(records, asyncio.get_running_loop().create_future())
        self._waiting.append(waiting)
        self._waiting_records += len(records)
        if self._task is None or self._task.done():
            self._task = asyncio.create_task(self._commit_all())
        return await waiting.fits

    async def _commit_all(self) -> None:
        """Commit until nothing waits."""
        loop = asyncio.get_running_loop()
        while self._waiting:
            await asyncio.sleep(max(self._free_at - loop.time(), 0))
            batch, records = [], list[UserRecord]()
            while self._waiting and len(records) < _RECORDS_IN_A_COMMIT:
                batch.append(self._waiting.popleft())
                records += batch[-1].records
            self._waiting_records -= len(records)
            try:
                fits = iter(await self._commit(records))
            except Exception as error:
                for waiting in batch:
                    with suppress(asyncio.InvalidStateError):  # Its request was cancelled.
                        waiting.fits.set_exception(error)
            else:
                for waiting in batch:
                    own = [next(fits) for _ in waiting.records]
                    with suppress(asyncio.InvalidStateError):
                        waiting.fits.set_result(own)
            self._free_at = loop.time() + _GAP_SECONDS
