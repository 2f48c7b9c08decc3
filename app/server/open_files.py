"""Keeps a worker from running out of open files, of which each connection takes one.

At the limit, the event loop resets every new connection and reports nothing.
"""

import asyncio
import heapq
import logging
import os
import resource
import time
from collections.abc import Collection
from contextlib import suppress

from app.http.connection_limits import LimitedProtocol
from app.metrics import definitions
from app.metrics.shared_counters import Recorder

log = logging.getLogger(__name__)

_MOST_OPEN_FILES = 2**20
"""Linux's usual ceiling. It stands in for a hard limit that is higher, or unlimited."""
_SPARE_SHARE = 0.1
"""The share of the limit that is kept free, for new connections and for the worker's files."""
_CHECK_SECONDS = 0.25
_WARNING_GAP_SECONDS = 60.0


def raise_limit() -> None:
    """Raise the soft limit on open files to the hard limit. Child processes inherit it."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = _MOST_OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, _MOST_OPEN_FILES)
    if 0 <= soft < wanted:
        with suppress(OSError, ValueError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


async def run_open_file_checks(connections: Collection[object], metrics: Recorder) -> None:
    """Near the limit, log an error and close the connections that have been idle the longest."""
    other_files, warn_at = len(os.listdir("/dev/fd")) - len(connections), 0.0  # noqa: PTH208
    metrics.add((definitions.CONNECTIONS_CUT, "open_files"), 0)
    while True:
        await asyncio.sleep(_CHECK_SECONDS)
        limit = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
        excess = len(connections) + other_files - int(limit * (1 - _SPARE_SHARE))
        if limit == resource.RLIM_INFINITY or excess <= 0:
            continue
        if time.monotonic() >= warn_at:
            warn_at = time.monotonic() + _WARNING_GAP_SECONDS
            log.error(
                "%d connections are using up the limit of %d open files. Idle ones are being"
                " closed, and new ones may be reset; raise the hard limit",
                len(connections),
                limit,
            )
        idle = [c for c in connections if isinstance(c, LimitedProtocol) and c.is_idle()]
        for connection in heapq.nlargest(excess, idle, key=lambda c: c.sweeps):
            metrics.add((definitions.CONNECTIONS_CUT, "open_files"))
            connection.transport.close()
