"""Asks Linux, from a thread, to prepare a worker's large tables so that no bid waits for a page.

A bid reads a few scattered bytes from tables of many megabytes. With small pages, most of those
reads also miss the TLB. On a virtual machine, the first write to a huge page can take tens of
milliseconds. This module never changes a result, and before Linux 6.1 its requests are refused.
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
"""A worker is busy once it makes this many bids between two polls.

Until then, the tables that bids write to take memory only as they are used.
"""

_libc = ctypes.CDLL(None)


def _large_arrays(part: object) -> Iterator[Array]:
    """Yield the arrays in these nested tuples that are large enough to gain from huge pages."""
    if isinstance(part, tuple):
        for member in part:
            yield from _large_arrays(member)
    elif isinstance(part, np.ndarray) and part.nbytes >= _LEAST_BYTES:
        yield part


async def _advise(arrays: tuple[object, ...], advice: int, alignment: int) -> None:
    """Call `madvise` on the large arrays in these nested tuples, one huge page at a time."""
    for array in _large_arrays(arrays):
        first, end = array.ctypes.data, array.ctypes.data + array.nbytes
        for start in range(first - first % alignment, end, _PAGE_BYTES):
            size = ctypes.c_size_t(min(max(end - start, alignment), _PAGE_BYTES))
            await asyncio.to_thread(_libc.madvise, ctypes.c_void_p(start), size, advice)
            await asyncio.sleep(_REST_SECONDS)


async def run_huge_pages(bidder: Bidder) -> None:
    """Move each new catalog's tables to huge pages, and populate the rest once bids are many."""
    state, decision, is_populated = bidder.state, None, False
    while True:
        if bidder.decision is not decision:
            decision = bidder.decision
            hot = bidder.catalog.compiled.tables, decision.scratch.bound_records, state.pacers
            await _advise(hot, _MADV_COLLAPSE, _PAGE_BYTES)
        bids = state.bid_count
        await asyncio.sleep(_POLL_SECONDS)
        if state.bid_count >= bids + _BUSY_BIDS and not is_populated:
            work, is_populated = bidder.driver.workspace, True
            caches = work.fitting_formats, work.templates
            live = caches, state.frequency, state.prices, state.tracked_bids, state.log_buffer
            await _advise(live, _MADV_POPULATE_WRITE, mmap.PAGESIZE)
