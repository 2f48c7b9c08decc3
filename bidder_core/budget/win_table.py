"""Remembers which recent bids are known to have won, and which of those have been billed.

A win can be told by a win notice, an impression tracker and a bill, in any order, each perhaps
twice, and to different workers. This table lets it count once. It has a fixed size, and the oldest
win of a bucket gives way to a new one.
"""

import numpy as np

from bidder_core.hashing import GOLDEN, U64, avalanche
from bidder_core.jit.decorators import Array, Record, kernel, record, step

WIN = record(
    key="u8",  # 0 for an empty place
    unbilled_nanos="f8",  # what the win was counted as; BILLED once its bill has come
    bid_second="f8",
)
BILLED = -1.0

_BUCKETS, _PLACES_IN_A_BUCKET = 2**16, 8


def new_win_table() -> Array:
    """Return an empty table. Its pages take memory only once they are written."""
    return np.zeros((_BUCKETS, _PLACES_IN_A_BUCKET), WIN)


@step
def key_of(worker: int, serial: int) -> U64:
    """Return the key of a bid, from the two halves of its id."""
    return avalanche(U64(worker) * U64(GOLDEN) + U64(serial)) | U64(1)


@step
def place_for(table: Array, key: U64) -> Record:
    """Return the place that has this key, or else the one that a new win should take."""
    bucket = table[np.int64(key >> U64(32)) % _BUCKETS]
    oldest = 0
    for at in range(_PLACES_IN_A_BUCKET):
        if bucket[at].key == key:
            return bucket[at]
        if bucket[at].bid_second < bucket[oldest].bid_second:
            oldest = at
    return bucket[oldest]


@kernel
def restore_wins(table: Array, wins: Array) -> None:
    """Put stored WIN records into a table."""
    for win in wins:
        place = place_for(table, win.key)
        place.key, place.bid_second = win.key, win.bid_second
        place.unbilled_nanos = win.unbilled_nanos
