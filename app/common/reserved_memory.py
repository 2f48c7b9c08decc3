"""Large arrays that take memory only as far as they are used."""

import mmap
import random
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

_CACHE_LINE_BYTES = 64


def reserved_zeros(count: int, dtype: DTypeLike) -> NDArray[Any]:
    """Return zeros with room for the worst case, of which the usual case touches a page or two.

    `np.zeros` would ask for huge pages, so the first write would take 2 MB. Each array starts at
    its own place in a page, or the first rows of all of them would compete for one cache set.
    """
    start = random.SystemRandom().randrange(0, mmap.PAGESIZE, _CACHE_LINE_BYTES)
    size = start + count * np.dtype(dtype).itemsize + 1
    memory = mmap.mmap(-1, size, mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS)
    if hasattr(mmap, "MADV_NOHUGEPAGE"):
        with suppress(OSError):  # A kernel without huge pages refuses the advice.
            memory.madvise(mmap.MADV_NOHUGEPAGE)
    return np.frombuffer(memory, dtype, count, start)
