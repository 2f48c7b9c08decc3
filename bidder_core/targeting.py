"""An inverted index from feature values to bitsets of line items."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from bidder_core import hashing
from bidder_core.hashing import find
from bidder_core.jit.decorators import NONE, Array, record, step, subroutine
from bidder_core.jit.intrinsics import lowest_bit

DIMENSION = record(table_start="i8", table_mask="i8", by_feature="?", has_excludes="?")
POSTING = record(included="i4", excluded="i4")
REQUIREMENT = record(feature="i4", dimension="i4")
"""A feature that must be present, because a rule lists it under `all`."""


class Dimension(NamedTuple):
    """One targeted feature. `feature` is NONE if each value is a feature, as a segment is."""

    feature: int
    includes: dict[int, Iterable[int]]
    """The codes, or feature numbers, that each line item includes, by its index."""
    excludes: dict[int, Iterable[int]]
    requires: dict[int, Iterable[int]]
    """The feature numbers that must all be present for each line item."""


class TargetingIndex(NamedTuple):
    dimension_of_feature: Array
    dimensions: Array
    cells: Array
    postings: Array
    bitsets: Array
    """Rows of uint64 words. Equal bitsets are stored once."""
    unrestricted: Array
    """For each dimension, the line items that have no `include`."""
    everyone: Array
    requiring: Array
    """The line items that have requirements."""
    requirements: Array
    requirement_starts: Array
    """Where each line item's requirements start. They end where the next one's start."""
    included: Array
    """This and the next two are written by `match`."""
    excluded: Array
    matched: Array


def _line_items_by_key(keys_by_line_item: dict[int, Iterable[int]]) -> dict[int, int]:
    """Invert the mapping: return a bitset of line items for each key."""
    bits: dict[int, int] = defaultdict(int)
    for line_item, keys in keys_by_line_item.items():
        bit = 1 << line_item
        for key in keys:
            bits[key] |= bit
    return bits


def build_index(
    dimensions: Sequence[Dimension], line_items: int, feature_total: int
) -> TargetingIndex:
    """Build the index for so many line items and features."""
    words = line_items // 64 + 1

    def packed(bitsets: Iterable[int]) -> Array:
        data = bytearray().join(bits.to_bytes(8 * words, "little") for bits in bitsets)
        return np.frombuffer(data, np.uint64).reshape(-1, words).copy()

    everyone = (1 << line_items) - 1
    dimension_of_feature = np.full(feature_total, NONE, np.int32)
    bitset_rows: dict[int, int] = {}
    posting_rows: dict[tuple[int, ...], int] = {}
    cells: list[tuple[int, float]] = []
    records = []
    for number, dimension in enumerate(dimensions):
        sides = _line_items_by_key(dimension.includes), _line_items_by_key(dimension.excludes)
        table = {}
        for key in sides[0].keys() | sides[1].keys():
            posting = tuple(bitset_rows.setdefault(s.get(key, 0), len(bitset_rows)) for s in sides)
            table[key] = float(posting_rows.setdefault(posting, len(posting_rows)))
        by_feature = dimension.feature == NONE
        dimension_of_feature[list(table) if by_feature else dimension.feature] = number
        records.append((*hashing.append_table(cells, table), by_feature, bool(sides[1])))
    unrestricted = packed(everyone - sum(1 << i for i in d.includes) for d in dimensions)
    required = sorted(
        (line_item, feature, number)
        for number, dimension in enumerate(dimensions)
        for line_item, features in dimension.requires.items()
        for feature in features
    )
    owners = [line_item for line_item, _, _ in required]
    return TargetingIndex(
        dimension_of_feature=dimension_of_feature,
        dimensions=np.array(records, DIMENSION),
        cells=np.array(cells, hashing.ENTRY),
        postings=np.array(list(posting_rows), POSTING),
        bitsets=packed(bitset_rows),
        unrestricted=unrestricted,
        everyone=packed([everyone])[0],
        requiring=packed([sum(1 << line_item for line_item in set(owners))])[0],
        requirements=np.array([requirement[1:] for requirement in required], REQUIREMENT),
        requirement_starts=np.searchsorted(owners, np.arange(line_items + 1)),
        included=np.zeros_like(unrestricted),
        excluded=np.zeros_like(unrestricted),
        matched=np.zeros(words, np.uint64),
    )


@step
def match(index: TargetingIndex, feature_values: Array, feature_count: int) -> None:
    """Leave in `index.matched` the line items whose targeting these feature values satisfy."""
    words = len(index.matched)
    for number in range(len(index.dimensions)):
        for word in range(words):
            index.included[number, word] = index.unrestricted[number, word]
        for word in range(words if index.dimensions[number].has_excludes else 0):
            index.excluded[number, word] = 0
    for at in range(feature_count):
        feature_value = feature_values[at]
        number = index.dimension_of_feature[feature_value.feature]
        if number == NONE:
            continue
        dimension = index.dimensions[number]
        key = feature_value.feature if dimension.by_feature else np.int64(feature_value.value)
        found = find(index.cells, dimension.table_start, dimension.table_mask, np.uint64(key))
        if not math.isnan(found):
            posting = index.postings[int(found)]
            included, excluded = posting.included, posting.excluded
            for word in range(words):
                index.included[number, word] |= index.bitsets[included, word]
            for word in range(words if dimension.has_excludes else 0):
                index.excluded[number, word] |= index.bitsets[excluded, word]
    for word in range(words):
        index.matched[word] = index.everyone[word]
    for number in range(len(index.dimensions)):
        for word in range(words):
            index.matched[word] &= index.included[number, word]
        for word in range(words if index.dimensions[number].has_excludes else 0):
            index.matched[word] &= ~index.excluded[number, word]


@subroutine
def drop_unmet(index: TargetingIndex, values: Array) -> None:
    """Take out of `index.matched` each line item that lacks a feature that it requires."""
    for word in range(len(index.matched)):
        waiting = index.matched[word] & index.requiring[word]
        while waiting:
            bit, line_item = waiting & ~(waiting - np.uint64(1)), 64 * word + lowest_bit(waiting)
            waiting ^= bit
            starts = index.requirement_starts
            for at in range(starts[line_item], starts[line_item + 1]):
                if math.isnan(values[index.requirements[at].feature]):
                    index.included[index.requirements[at].dimension, word] &= ~bit
                    index.matched[word] &= ~bit


def failed_dimensions(index: TargetingIndex, line_item: int) -> list[tuple[int, bool]]:
    """List the dimensions that stopped a line item in `match`, and whether by an `exclude`."""
    word, bit = divmod(line_item, 64)
    included = index.included[:, word] >> np.uint64(bit) & np.uint64(1)
    excluded = index.excluded[:, word] >> np.uint64(bit) & np.uint64(1)
    return [(int(n), bool(excluded[n])) for n in np.flatnonzero((included == 0) | (excluded == 1))]
