"""Erases users from the frequency table.

The table's keys mix a user with an object, and the object may have left the catalog. So each key
is unmixed again, which gives `user + n * GOLDEN` for a small n that stands for the object.
"""

from collections.abc import Iterable, Mapping

import numpy as np

from bidder_core.frequency import LIFETIME, FrequencyTable, Owner
from bidder_core.hashing import GOLDEN, MASK_64, U64
from bidder_core.jit.decorators import Array, kernel, record, step
from bidder_core.sliced_work import Work

_KEY_RANGE = record(first="u8", size="u8", until="f8")
"""Some values that a key divided by GOLDEN may have, and the last impression to erase with them."""
_SMALL_IDS = 2**32
"""Objects with an id under this are found without being named. Another user's entry is then taken
for one of them with a chance of 1 in 270 million."""
_CELLS_IN_A_STEP = 4096
_OVER_GOLDEN = pow(GOLDEN, -1, 2**64)
_FIRST_UNMIXER, _SECOND_UNMIXER = (
    pow(multiplier, -1, 2**64) for multiplier in (0xC4CEB9FE1A85EC53, 0xFF51AFD7ED558CCD)
)


@step
def _unmixed(x: U64) -> U64:
    """Return the number that `avalanche` turns into this one."""
    x = (x ^ (x >> U64(33))) * U64(_FIRST_UNMIXER)
    x = (x ^ (x >> U64(33))) * U64(_SECOND_UNMIXER)
    return x ^ (x >> U64(33))


@step
def _is_covered(ranges: Array, value: U64, last_seen: int) -> bool:
    """Return whether a value is in one of the sorted ranges, and the impression is not later."""
    low, high = 0, len(ranges)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if ranges[middle].first <= value else (low, middle)
    nearest = ranges[low - 1]  # The last range may wrap around to the lowest values.
    return bool(value - nearest.first < nearest.size and last_seen <= nearest.until)


@kernel
def _erase(keys: Array, histories: Array, ranges: Array) -> None:
    """Empty each cell that the ranges cover."""
    for cell in range(len(keys)):
        for lost_bits in range(4 if keys[cell] else 0):  # A key lacks the two lowest bits.
            mixed = U64(keys[cell]) >> U64(1) << U64(2) | U64(lost_bits)
            value = _unmixed(mixed) * U64(_OVER_GOLDEN)
            if _is_covered(ranges, value, histories[cell].last_seen):
                keys[cell], histories[cell].last_seen = 0, 0
                for counter in range(LIFETIME + 1):
                    histories[cell].counts[counter] = 0
                break


def erase_histories(
    table: FrequencyTable, users: Mapping[int, float], object_ids: Iterable[int]
) -> Work[None]:
    """Erase each user's entries whose last impression is no later than that user's time.

    `object_ids` are those of the catalog's advertisers, orders, line items and creatives.
    """
    spans = [(0, _SMALL_IDS), *((large, 1) for large in set(object_ids) if large >= _SMALL_IDS)]
    firsts, sizes = np.array(spans, np.uint64).T * np.uint64(len(Owner))
    ranges = np.zeros((len(users), len(spans)), _KEY_RANGE)
    bases = np.array([user * _OVER_GOLDEN & MASK_64 for user in users], np.uint64)
    ranges["first"], ranges["size"] = bases[:, None] + firsts, sizes
    ranges["until"] = np.array([*users.values()])[:, None]
    ranges = ranges.ravel()[np.argsort(ranges["first"].ravel())]
    step_cells = _CELLS_IN_A_STEP // max(len(ranges).bit_length(), 1)  # Searches get longer.
    for start in range(0, len(table.keys) if users else 0, step_cells):
        cells = slice(start, start + step_cells)
        _erase(table.keys[cells], table.histories[cells], ranges)
        yield


def warm_up(table: FrequencyTable) -> None:
    """Call the kernel once, which loads it from the cache or compiles it."""
    _erase(table.keys[:0], table.histories[:0], np.zeros(0, _KEY_RANGE))
