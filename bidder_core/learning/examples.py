"""The booked events that predictions are fitted to, thinned so that their number is bounded.

They are all that the learner keeps: a fit depends on nothing else, nor on the order of events.
"""

from collections.abc import Sequence
from enum import IntEnum, auto
from typing import NamedTuple

import numpy as np

from bidder_core.hashing import home_of
from bidder_core.jit.decorators import NONE, Array, kernel
from bidder_core.learning.impression_features import IMPRESSION_FEATURES
from bidder_core.sliced_work import Work
from bidder_core.units import DAY_SECONDS

MOST_EXAMPLES = 2**17
MOST_RARE_EVENTS = 50_000
"""Clicks and conversions are thinned only beyond this many. They leave as many rows to the rest."""
HALF_LIFE_SECONDS = 7 * DAY_SECONDS
_FORGOTTEN = 1e-3


class Signal(IntEnum):
    """The kinds of event that are learned from. These numbers are stored."""

    IMPRESSION = 0
    CLICK = auto()
    POST_CLICK_CONVERSION = auto()
    POST_VIEW_CONVERSION = auto()
    VIEW = auto()
    COMPLETION = auto()


_IS_RARE = np.isin(
    np.arange(len(Signal)),
    (Signal.CLICK, Signal.POST_CLICK_CONVERSION, Signal.POST_VIEW_CONVERSION),
)


class Examples(NamedTuple):
    """A table of booked events, as one array for each column."""

    signal: Array
    line_item_id: Array
    advertiser_id: Array
    creative_id: Array
    bid_at: Array
    delay_seconds: Array
    weight: Array
    """The number of events that the example stands for."""
    impression_features: Array
    """The bytes of an IMPRESSION_FEATURES record."""

    @property
    def size(self) -> int:
        return len(self.signal)

    def feature(self, name: str) -> Array:
        """Return one field of the impression features, as a column."""
        return self.impression_features.view(IMPRESSION_FEATURES)[name]

    def kept_share(self, now: float) -> Array:
        """Return the share of its weight that each example still has.

        An event fades with its bid, so that a late one weighs what its impression does.
        """
        return np.asarray(np.exp2(np.minimum(self.bid_at - now, 0) / HALF_LIFE_SECONDS))


_TYPES = "i1", "i8", "i8", "i8", "f8", "f4", "f8", f"S{IMPRESSION_FEATURES.itemsize}"


def examples_of(rows: Sequence[tuple[object, ...]]) -> Examples:
    """Turn rows into a table of examples."""
    table = np.array(rows, list(zip(Examples._fields, _TYPES, strict=True)))
    return Examples(*(table[name].copy() for name in Examples._fields))


@kernel
def numbered(keys: Array) -> tuple[Array, Array]:
    """Number the distinct keys from 0. Return each row's number, and each key's first row.

    It does what `np.unique` does, in a tenth of the time.
    """
    mask = 15
    while mask < 2 * len(keys):
        mask = 2 * mask + 1
    table, count = np.full(mask + 1, NONE, np.int32), 0
    numbers, firsts = np.empty(len(keys), np.int64), np.empty(len(keys), np.int64)
    for row in range(len(keys)):
        at = home_of(np.uint64(keys[row]), mask)
        while table[at] != NONE and keys[firsts[table[at]]] != keys[row]:
            at = (at + 1) & mask
        if table[at] == NONE:
            table[at], firsts[count] = count, row
            count += 1
        numbers[row] = table[at]
    return numbers, firsts[:count]


def _chances(weights: Array, strata: Array, most: int) -> Array:
    """Return each row's chance of being kept, so that about `most` rows are.

    Rows are shared out by the root of each stratum's weight, so a small line item keeps all.
    """
    totals = np.bincount(strata, weights) + 1e-300
    roots = np.sqrt(totals)
    quotas = np.maximum(most * roots / roots.sum(), 1.001) * (totals > _FORGOTTEN)
    return np.asarray(np.minimum(weights * (quotas / totals)[strata], 1))


def _survivors(examples: Examples, now: float) -> Work[tuple[Array, Array]]:
    """Choose the rows to keep, and weights that preserve each line item's totals.

    Clicks and conversions carry nearly all the information, so they are all kept while there is
    room. Of the rest, a systematic sample keeps each line item's spread over time.
    """
    kept_share = examples.kept_share(now)
    weights = examples.weight * kept_share
    yield
    strata, _ = numbered(examples.line_item_id * len(Signal) + examples.signal)
    totals, is_rare = np.bincount(strata, weights), _IS_RARE[examples.signal]
    rare = np.flatnonzero(is_rare & (weights > _FORGOTTEN))
    yield
    room = max(MOST_EXAMPLES // 2 - len(rare), MOST_RARE_EVENTS)
    chances = _chances(np.where(is_rare, 0, weights), strata, room)
    is_crowded = len(rare) > MOST_RARE_EVENTS
    chances[rare] = _chances(weights[rare], strata[rare], MOST_RARE_EVENTS) if is_crowded else 1
    yield
    order = np.argsort(strata.astype(np.uint16), kind="stable")
    yield
    is_kept = np.zeros(examples.size, bool)
    is_kept[order] = np.diff(np.floor(np.cumsum(chances[order]) + 0.5), prepend=0) > 0
    is_kept |= chances == 1  # Rounding in the sum must not lose one of these.
    rows = np.flatnonzero(is_kept & (chances > 0))[-MOST_EXAMPLES:]
    yield
    strata, weights = strata[rows], weights[rows] / chances[rows]
    weights *= totals[strata] / np.bincount(strata, weights)[strata]
    return rows, weights / kept_share[rows]


def merged(parts: Sequence[Examples], now: float) -> Work[Examples]:
    """Join tables of examples, and thin them if they have more rows than MOST_EXAMPLES."""
    columns = []
    for pieces in zip(*parts, strict=True):
        columns.append(np.concatenate(pieces))
        yield
    examples = Examples(*columns)
    if examples.size <= MOST_EXAMPLES:
        return examples
    rows, weights = yield from _survivors(examples, now)
    for at, column in enumerate(columns):
        columns[at] = column[rows]
        yield
    return Examples(*columns)._replace(weight=weights)
