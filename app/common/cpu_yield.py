"""Lets a process that shares its core with a worker do long work without holding up the bids.

Linux may leave a task running until its next tick, 4 ms on, however nice it is. So a timer has the
process offer its core far more often. Each offer can cost it the rest of its time slice, which on
a busy core would be all that it gets, so it asks for the shortest slice there is.
"""

import ctypes
import os
import platform
import signal
import struct
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_BACKGROUND_NICENESS = 5
_GAP_SECONDS = 0.0003
_SHORTEST_SLICE_NANOS, _USUAL_SLICE = 100_000, 0
_SCHED_SETATTR = {"x86_64": 314, "aarch64": 274}.get(platform.machine())
"""Few C libraries have a function for this system call."""
_ATTRIBUTES = struct.Struct("IIQiIQQQ")

_libc = ctypes.CDLL(None)


def become_background_process() -> None:
    """Lower the priority of a worker's child process, and leave stop signals to the worker."""
    for stopping in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(stopping, signal.SIG_IGN)
    os.nice(_BACKGROUND_NICENESS)
    with suppress(OSError):  # When it wakes, it must not interrupt its worker.
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


def _set_slice(nanos: int) -> bool:
    """Ask the scheduler for a time slice of this length, and return whether it agreed."""
    policy, niceness = os.sched_getscheduler(0), os.nice(0)
    attributes = _ATTRIBUTES.pack(_ATTRIBUTES.size, policy, 0, niceness, 0, nanos, 0, 0)
    return bool(_SCHED_SETATTR and _libc.syscall(_SCHED_SETATTR, 0, attributes, 0) == 0)


def stop_yielding() -> None:
    """End the offers of a `yielding_cpu` block early. Any thread may call it."""
    signal.setitimer(signal.ITIMER_REAL, 0)


@contextmanager
def yielding_cpu() -> Iterator[None]:
    """Offer this process's core to others several times a millisecond, during a block.

    It takes over SIGALRM and its timer. That cuts SQLite's waits short, so use no SQLite inside.
    """
    if _set_slice(_SHORTEST_SLICE_NANOS):
        _libc.signal(signal.SIGALRM, _libc.sched_yield)  # Python's would wait for a long call.
        signal.setitimer(signal.ITIMER_REAL, _GAP_SECONDS, _GAP_SECONDS)
    try:
        yield
    finally:
        stop_yielding()
        _set_slice(_USUAL_SLICE)
