"""Lets a process that shares its core with a worker do long work without holding up the bids.

Linux may leave a task running until its next tick, 4 ms on, however nice it is. Offering the core
far more often than that costs a process nothing of its fair share.
"""

import ctypes
import signal
from collections.abc import Iterator
from contextlib import contextmanager

_GAP_SECONDS = 0.0003


@contextmanager
def giving_way() -> Iterator[None]:
    """It takes over SIGALRM and its timer. That cuts SQLite's waits short, so use none inside."""
    libc = ctypes.CDLL(None)
    libc.signal(signal.SIGALRM, libc.sched_yield)  # Python's handlers would wait for a long call.
    signal.setitimer(signal.ITIMER_REAL, _GAP_SECONDS, _GAP_SECONDS)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
