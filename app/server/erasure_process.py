"""Starts a node's erasure job whenever there are new erasures, and reports on users' records."""

import asyncio
import logging
import socket
from collections.abc import Awaitable, Callable
from contextlib import closing

import msgspec

from app.common.child_process import start_module
from app.control.loop import Control
from app.identity.erasure_job import Job
from app.metrics import definitions
from app.settings import Settings

log = logging.getLogger(__name__)

_POLL_SECONDS, _RETRY_SECONDS = 0.5, 60


async def _run_job(job: Job) -> str:
    """Run the job in a process of its own. Return why it failed, or nothing if it did not."""
    ours, theirs = socket.socketpair()
    reader, writer = await asyncio.open_connection(sock=ours)
    with closing(writer):
        with theirs:
            process = start_module("app.identity.erasure_job", (), theirs)
        try:
            writer.write(msgspec.json.encode(job) + b"\n")
            cause = (await reader.read()).decode(errors="replace").strip()
            status = await asyncio.to_thread(process.wait)
        finally:
            process.kill()
            process.wait()
    return (cause or f"it ended with status {status}") if status else ""


class ErasureProcess:
    """The first worker of each node has one."""

    def __init__(
        self, control: Control, settings: Settings, save_snapshot: Callable[[], Awaitable[None]]
    ) -> None:
        self._follower, self._metrics = control.user_follower, control.metrics
        self._save_snapshot, self._erasures_done = save_snapshot, 0
        self._job = Job(
            str(settings.data_dir.absolute()),
            settings.ledger,
            control.bidder.hash_user.key_check,
            settings.log_file_seconds if settings.logs else 0,
        )

    async def run(self) -> None:
        """Erase from the snapshot and run the job, until no erasure is left."""
        while True:
            await asyncio.sleep(_POLL_SECONDS)
            seen = self._follower.erasures_seen
            if seen == self._erasures_done or self._follower.has_histories_to_erase:
                continue
            await self._save_snapshot()
            try:
                cause = await _run_job(self._job)
            except OSError as error:
                cause = str(error)
            if cause:
                log.error(
                    "erasing users from the stored data failed, and will be retried: %s", cause
                )
                await asyncio.sleep(_RETRY_SECONDS)
            else:
                self._erasures_done = seen

    async def run_gauges(self) -> None:
        """Keep the gauges up to date."""
        while True:
            pending = self._follower.erasures_seen - self._erasures_done
            self._metrics.set((definitions.ERASURES_PENDING,), pending)
            for feed, size in self._follower.sizes.items():
                self._metrics.set((definitions.USER_RECORDS, feed.name.lower()), size)
            await asyncio.sleep(_POLL_SECONDS)
