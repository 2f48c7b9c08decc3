"""Asks Linux to back a catalog's tables with huge pages. It never changes a result.

A bid reads a few bytes here and there from tables of many megabytes, and with small pages most of
those reads also miss the TLB. Before Linux 6.1, and elsewhere, the request is simply refused.
"""

import asyncio
import ctypes
import sys
from collections.abc import Iterator

import numpy as np

from app.engine.bidder import Bidder

_PAGE_BYTES = 2 * 2**20
_LEAST_BYTES = 256 * 1024
_MADV_COLLAPSE = 25
_POLL_SECONDS, _REST_SECONDS = 0.5, 0.005


def pages_of(part: object) -> Iterator[int]:
    """The address of each huge page that holds a large array, in these nested tuples."""
    if isinstance(part, tuple):
        for member in part:
            yield from pages_of(member)
    elif isinstance(part, np.ndarray) and part.nbytes >= _LEAST_BYTES:
        start = part.ctypes.data
        yield from range(start - start % _PAGE_BYTES, start + part.nbytes, _PAGE_BYTES)


def collapse(page: int) -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).madvise(
            ctypes.c_void_p(page), ctypes.c_size_t(_PAGE_BYTES), _MADV_COLLAPSE
        )


async def run_huge_pages(bidder: Bidder) -> None:
    """A page at a time, after each new catalog."""
    done = None
    while True:
        if bidder.kernel is not done:
            done, state = bidder.kernel, bidder.state
            hot = bidder.plan.compiled.tables, bidder.kernel.scratch.prospects, state.pacers
            for page in sorted(set(pages_of(hot))):
                await asyncio.to_thread(collapse, page)
                await asyncio.sleep(_REST_SECONDS)
        await asyncio.sleep(_POLL_SECONDS)
