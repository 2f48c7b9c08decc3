"""The bins of the price model. Bin b holds the prices above edge b - 1, up to edge b.

Real prices pile up on round numbers, so the edges are round, and no bin is over 10% wide.
"""

import numpy as np

from bidder_core.jit import step

_STEPS = (*range(100, 300, 10), *range(300, 1000, 25))
EDGES = np.array([float(f"{digits}e{power}") for power in range(-4, 3) for digits in _STEPS])
"""CPMs from 0.01 to 97,500 in the account currency. Stored models depend on them."""
BINS = len(EDGES)


@step
def bin_of(cpm: float) -> int:
    """The first bin whose edge is at least this price, or the last bin."""
    low, count = 0, BINS
    while count > 1:
        half = count >> 1
        low += half if EDGES[low + half - 1] < cpm else 0
        count -= half
    return low


@step
def last_bin_within(cpm: float) -> int:
    """The last bin that a bid of this price wins whole; -1 if there is none."""
    at = bin_of(cpm)
    return at if EDGES[at] <= cpm else at - 1
