"""Evaluates tree ensembles, and keeps the work that line items can share."""

import math
from typing import Any

import numpy as np

from bidder_core.hashing import find
from bidder_core.jit.decorators import CACHE_LINE_BYTES, NONE, Array, Record, step, subroutine
from bidder_core.jit.intrinsics import and_line, lowest_bit, word_at
from bidder_core.models.ensembles.tables import (
    ALL_LEAVES_ROW,
    IMPRESSION_ROW,
    LIGHTGBM_ZERO,
    LINE_ITEM_ROW,
    MISSING_BIN,
    EnsembleTables,
    Link,
)

_LARGEST_CODE = 2.0**62
_LARGEST_EXPONENT = 700.0


def linked(link: int, total: float) -> float:
    """Apply a link function to the sum of the trees. Both Python and compiled code call it."""
    if link == Link.LOGISTIC:
        return 1.0 / (1.0 + math.exp(min(-total, _LARGEST_EXPONENT)))
    if link == Link.EXP:
        return math.exp(min(total, _LARGEST_EXPONENT))
    if link == Link.SOFTPLUS:
        return max(total, 0.0) + math.log1p(math.exp(-abs(total)))
    return total * abs(total) if link == Link.SIGNED_SQUARE else total


_linked = step(linked)


@step
def begin_impression(tables: EnsembleTables) -> None:
    """Make the ensembles read the impression's features again."""
    tables.impression[0] += 1


@step
def _category_bin(tables: EnsembleTables, column: Record, value: float) -> int:
    """Return the bin of a category's code."""
    if abs(value) >= _LARGEST_CODE or not (column.truncates or np.int64(value) == value):
        return int(column.unknown_bin)
    found = find(tables.cells, column.start, column.size, np.uint64(np.int64(value)))
    return int(column.unknown_bin) if math.isnan(found) else int(found)


@step
def _number_bin(tables: EnsembleTables, column: Record, value: float) -> int:
    """Return the bin of a number, which is one more than the count of thresholds below it."""
    below, count = 0, np.int64(column.size)
    while count > 1:
        half = count >> 1
        below += half * (tables.thresholds[np.uint64(column.start + below + half - 1)] < value)
        count -= half
    return 1 + below


@step
def _bin_of(tables: EnsembleTables, column: Record, value: float) -> int:
    """Return the bin of a column's value."""
    if math.isnan(value) or (column.zero_is_missing and abs(value) <= LIGHTGBM_ZERO):
        return MISSING_BIN
    if column.is_categorical:
        return _category_bin(tables, column, value)
    return _number_bin(tables, column, value)


@step
def _update_bins(tables: EnsembleTables, first: int, end: int, values: Array, unknown: int) -> bool:
    """Find the bins of some columns, and return whether any of them has changed."""
    has_changed = False
    for at in range(first, end):
        column = tables.columns[at]
        before, value = column.bin, values[column.feature]
        if column.depends_on & unknown:
            column.value, column.bin = math.nan, NONE
        elif value != column.value:
            column.value, column.bin = value, _bin_of(tables, column, value)
        has_changed |= column.bin != before
    return has_changed


@step
def _intersect(
    tables: EnsembleTables, ensemble: Record, columns: tuple[int, int], row: int, into: int
) -> None:
    """Write the AND of one row of the masks with the rows of some columns' bins."""
    masks, start, size = tables.masks, ensemble.first_mask, np.int64(ensemble.row_bytes)
    source, target = start + row * size, start + into * size
    for line in range(0, size, CACHE_LINE_BYTES):
        and_line(masks, target + line, masks, source + line, masks, source + line)
    for at in range(columns[0], columns[1]):
        column = tables.columns[at]
        if column.bin != NONE:
            source = start + (column.first_row + column.bin) * size
            for line in range(0, size, CACHE_LINE_BYTES):
                and_line(masks, target + line, masks, target + line, masks, source + line)


@step
def _walk_trees(tables: EnsembleTables, ensemble: Record) -> None:
    """Walk every tree to its leaf. They take their steps in turn, so their cache misses overlap."""
    walks = tables.walks[ensemble.first_walk : ensemble.first_walk + ensemble.tree_count]
    nodes, bin_sets = tables.nodes[ensemble.first_node :], tables.bin_sets[ensemble.first_bin_set :]
    columns, count = tables.columns[ensemble.first_column :], 0
    for tree in range(len(walks)):
        walks[tree].jump, walks[count].unfinished = walks[tree].root, tree
        count += walks[tree].root >= 0
    while count:
        before, count = count, 0
        for position in range(before):
            tree = walks[np.uint64(count)].unfinished = walks[position].unfinished
            walk = walks[np.uint64(tree)]
            node = nodes[np.uint64(walk.jump)]
            found = columns[np.uint64(node.column)].bin
            byte = bin_sets[np.uint64(node.bin_set + (node.bin_set != 0) * (found >> 3))]
            is_left = (node.low <= found) & (found <= node.high) & (byte >> (found & 7) & 1)
            walk.jump = node.right + is_left * (np.int64(node.left) - node.right)
            count += walk.jump >= 0


@step
def _first_leaf(masks: Array, row: int, at: int) -> int:
    """Return the first bit that is set in a row, from the byte at which a tree starts.

    The search stays within that tree, since any values at all reach one of its leaves.
    """
    word = word_at(masks, row + at)
    while word == 0:
        at += 8
        word = word_at(masks, row + at)
    return int(8 * at + lowest_bit(word))


@step
def _add_leaves(tables: EnsembleTables, ensemble: Record, total: Any) -> float:
    """Add each tree's leaf to the total, in order and at the total's own precision."""
    leaves, tree_bytes = tables.leaves[ensemble.first_leaf :], int(np.int64(ensemble.tree_bytes))
    if tree_bytes:
        row = ensemble.first_mask + LINE_ITEM_ROW * ensemble.row_bytes
        for tree in range(ensemble.tree_count):
            leaf = _first_leaf(tables.masks, row, tree * tree_bytes)
            total += type(total)(leaves[np.uint64(leaf)])
    else:
        for tree in range(ensemble.first_walk, ensemble.first_walk + ensemble.tree_count):
            total += type(total)(leaves[~tables.walks[tree].jump])
    return float(total)


@subroutine
def _sum_trees(tables: EnsembleTables, ensemble: Record) -> None:
    """Work out the ensemble's output from its columns' bins."""
    if ensemble.tree_bytes:
        own_columns = ensemble.first_own_column, ensemble.end_column
        _intersect(tables, ensemble, own_columns, IMPRESSION_ROW, LINE_ITEM_ROW)
    else:
        _walk_trees(tables, ensemble)
    if ensemble.is_float32:
        total = _add_leaves(tables, ensemble, np.float32(ensemble.base))
        output = np.float64(np.float32(_linked(ensemble.link, np.float64(total))))
    else:
        output = np.float64(_linked(ensemble.link, _add_leaves(tables, ensemble, ensemble.base)))
    ensemble.output = ensemble.scale * output
    ensemble.evaluations += 1


@subroutine
def _read_impression(tables: EnsembleTables, ensemble: Record, values: Array) -> None:
    """Do the part of the work that is the same for every line item."""
    ensemble.impression = tables.impression[0]
    _update_bins(tables, ensemble.first_column, ensemble.first_own_column, values, 0)
    if ensemble.tree_bytes:
        shared_columns = ensemble.first_column, ensemble.first_own_column
        _intersect(tables, ensemble, shared_columns, ALL_LEAVES_ROW, IMPRESSION_ROW)


@subroutine
def ensemble_output(tables: EnsembleTables, index: int, values: Array, unknown: int) -> float:
    """Return an ensemble's output, or an upper bound on it if some of its columns are not known.

    `unknown` has the bits of what is not known. Within an impression, the trees are summed again
    only if a feature of the line item falls in another bin than the last line item's did.
    """
    ensemble = tables.ensembles[index]
    if unknown & ensemble.depends_on and not ensemble.tree_bytes:
        return math.inf
    is_new = ensemble.impression != tables.impression[0]
    if is_new:
        _read_impression(tables, ensemble, values)
    first, end = ensemble.first_own_column, ensemble.end_column
    if _update_bins(tables, first, end, values, unknown) or is_new:
        _sum_trees(tables, ensemble)
    return float(ensemble.output)
