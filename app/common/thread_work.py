"""Runs long work in a thread that rests between steps, so that it can share a core with bids.

Linux gives a busy thread half of the core, several milliseconds at a time. That is enough to make
a worker at half of its capacity shed requests.
"""

import asyncio
import threading
import time
from contextlib import closing
from typing import NamedTuple

from bidder_core.sliced_work import Result, Work


class Rests(NamedTuple):
    """How long a thread rests after each step, and for how long after its start it does so."""

    each_seconds: float
    for_seconds: float


NO_RESTS = Rests(0.0, 0.0)


def _finish(work: Work[Result], rests: Rests, is_cancelled: threading.Event) -> Result:
    """Run the work to its end, or close it once it is cancelled."""
    rests_until = time.monotonic() + rests.for_seconds
    with closing(work):
        while not is_cancelled.is_set():
            try:
                next(work)
            except StopIteration as end:
                result: Result = end.value
                return result
            if time.monotonic() < rests_until:
                time.sleep(rests.each_seconds)
    raise asyncio.CancelledError


async def finish_in_thread(work: Work[Result], rests: Rests) -> Result:
    """Return the result of the work. If the caller is cancelled, it ends after the next step."""
    is_cancelled = threading.Event()
    try:
        return await asyncio.to_thread(_finish, work, rests, is_cancelled)
    finally:
        is_cancelled.set()
