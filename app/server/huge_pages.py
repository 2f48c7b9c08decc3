"""Has Linux prepare a worker's memory on a thread, where no bid waits. It never changes a result.

A bid reads a few bytes here and there from tables of many megabytes, and with small pages most of
those reads also miss the TLB. And on a virtual machine, the first write to a huge page can take
tens of milliseconds. Before Linux 6.1 the requests are simply refused.
"""

import asyncio
import ctypes
import mmap
from collections.abc import Iterator

import numpy as np

from app.engine.bidder import Bidder
from bidder_core.jit.decorators import Array

_PAGE_BYTES = 2 * 2**20
_LEAST_BYTES = 256 * 1024
_MADV_POPULATE_WRITE, _MADV_COLLAPSE = 23, 25
_POLL_SECONDS, _REST_SECONDS = 0.5, 0.005
_BUSY_BIDS = 1000
"""In one poll. Until then, the live tables take memory only as they are written."""

_libc = ctypes.CDLL(None)


def _large_arrays(part: object) -> Iterator[Array]:
    if isinstance(part, tuple):
        for member in part:
            yield from _large_arrays(member)
    elif isinstance(part, np.ndarray) and part.nbytes >= _LEAST_BYTES:
        yield part


async def _advise(arrays: tuple[object, ...], advice: int, alignment: int) -> None:
    """On the large arrays in these nested tuples, a huge page at a time."""
    for array in _large_arrays(arrays):
        first, end = array.ctypes.data, array.ctypes.data + array.nbytes
        for start in range(first - first % alignment, end, _PAGE_BYTES):
            size = ctypes.c_size_t(min(max(end - start, alignment), _PAGE_BYTES))
            await asyncio.to_thread(_libc.madvise, ctypes.c_void_p(start), size, advice)
            await asyncio.sleep(_REST_SECONDS)


async def run_huge_pages(bidder: Bidder) -> None:
    state, kernel, memo = bidder.state, None, None
    while True:
        if bidder.kernel is not kernel:
            kernel = bidder.kernel
            hot = bidder.catalog.compiled.tables, kernel.scratch.bound_records, state.pacers
            await _advise(hot, _MADV_COLLAPSE, _PAGE_BYTES)
        bids = state.tracked_bids.tally[0]["bids"]
        await asyncio.sleep(_POLL_SECONDS)
        if (
            state.tracked_bids.tally[0]["bids"] >= bids + _BUSY_BIDS
            and bidder.express.memo is not memo
        ):
            memo = bidder.express.memo
            live = memo, state.frequency, state.prices, state.tracked_bids, state.log_buffer
            await _advise(live, _MADV_POPULATE_WRITE, mmap.PAGESIZE)
