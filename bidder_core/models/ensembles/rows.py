"""Turns parsed ensembles into the arrays that `tables` describes."""

import math
from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from bidder_core import hashing
from bidder_core.feature_vector import is_per_line_item
from bidder_core.features import Ref
from bidder_core.jit.decorators import CACHE_LINE_BYTES, NONE, Array, aligned_zeros
from bidder_core.models.ensembles import tables
from bidder_core.models.ensembles.bins import Bins, NumberBins, as_flags, bins_of
from bidder_core.models.ensembles.document import DecisionTree, Ensemble, splits_in_order
from bidder_core.models.ensembles.evaluation import linked
from bidder_core.models.ensembles.tables import FIRST_BIN_ROW, EnsembleTables

MOST_MASK_BYTES = 16 * 2**20
"""An ensemble is walked if its masks would take more than this."""
_MOST_MASKED_LEAVES = 256
_MASK_BYTES_FOR_A_STEP = 128
"""One step of a walk takes about as long as the AND of this many bytes."""
_ROUNDING = 1e-6

_DEPENDS_ON = {
    **dict.fromkeys(("user_day", "user_hour"), tables.OF_CLOCK),
    "advertiser_id": tables.OF_ADVERTISER,
    "predicted_iab_view_rate": tables.OF_VIEW_RATE,
}
_DTYPES: dict[str, Any] = {
    "ensembles": tables.ENSEMBLE,
    "columns": tables.COLUMN,
    "thresholds": np.float64,
    "cells": hashing.ENTRY,
    "masks": np.uint8,
    "leaves": np.float64,
    "nodes": tables.NODE,
    "bin_sets": np.uint8,
    "walks": tables.WALK,
}


class EnsembleRows(NamedTuple):
    """One ensemble's rows. Its indexes count from its own first rows."""

    arrays: dict[str, Array]
    refs: list[Ref]
    """The feature of each of its columns."""


def highest_output(model: Ensemble) -> float:
    """Return a number that no output exceeds, from each tree's highest leaf."""
    terms = [model.base, *(max(tree.leaves) for tree in model.trees)]
    total = np.cumsum(terms, dtype=np.float32 if model.is_float32 else np.float64)[-1]
    highest = model.scale * linked(model.link, float(total))
    return highest + abs(highest) * _ROUNDING


def _depends_on(ref: Ref, model: Ensemble) -> int:
    """Return the bit for what a feature depends on, or 0 if that is the impression alone.

    A bound over all the creatives gains too little from the advertiser to be worked out for each.
    """
    if ref.name == "advertiser_id" and Ref("creative") in model.refs:
        return tables.OF_CANDIDATE
    return _DEPENDS_ON.get(ref.name, tables.OF_CANDIDATE) if is_per_line_item(ref) else 0


def lower_ensemble(model: Ensemble) -> EnsembleRows:
    """Return the rows of an ensemble that has no errors."""
    bins, depends_on = bins_of(model), [_depends_on(c.ref, model) for c in model.columns]
    order = sorted(range(len(bins)), key=depends_on.__getitem__)
    *first_rows, row_count = accumulate((each.count for each in bins), initial=FIRST_BIN_ROW)
    tree_bytes = _tree_bytes(model, row_count)
    listed = _column_rows(model, bins, first_rows, order)
    if tree_bytes:
        listed |= _mask_rows(model, bins, [*first_rows, row_count], tree_bytes)
    else:
        listed |= _node_rows(model, bins, np.argsort(order).tolist())
    listed["ensembles"] = header = np.zeros(1, tables.ENSEMBLE)
    header["impression"], header["link"], header["is_float32"] = NONE, model.link, model.is_float32
    header["base"], header["scale"] = model.base, model.scale
    header["first_own_column"], header["end_column"] = depends_on.count(0), len(bins)
    header["tree_count"], header["depends_on"] = len(model.trees), sum(set(depends_on))
    header["tree_bytes"], header["row_bytes"] = tree_bytes, _row_bytes(model, tree_bytes)
    arrays = {name: np.asarray(listed.get(name, []), dtype) for name, dtype in _DTYPES.items()}
    return EnsembleRows(arrays, [model.columns[at].ref for at in order])


def _row_bytes(model: Ensemble, tree_bytes: int) -> int:
    """Return the size of a row of the masks, with room to read a whole word at its last tree."""
    return CACHE_LINE_BYTES * math.ceil((len(model.trees) * tree_bytes + 7) / CACHE_LINE_BYTES)


def _tree_bytes(model: Ensemble, row_count: int) -> int:
    """Return the bytes that each tree takes in a row of the masks, or 0 if walking is better."""
    leaves = max((len(tree.leaves) for tree in model.trees), default=1)
    tree_bytes = math.ceil(leaves / 8)
    is_small = row_count * _row_bytes(model, tree_bytes) <= MOST_MASK_BYTES
    is_faster = len(model.columns) * tree_bytes <= _MASK_BYTES_FOR_A_STEP * math.log2(leaves)
    return tree_bytes if leaves <= _MOST_MASKED_LEAVES and is_small and is_faster else 0


def _column_rows(
    model: Ensemble, bins: list[Bins], first_rows: list[int], order: list[int]
) -> dict[str, Any]:
    """Return the columns in this order, with their thresholds and their hash tables."""
    columns = np.zeros(len(order), tables.COLUMN)
    thresholds: list[float] = []
    cells: list[tuple[int, float]] = []
    for row, at in zip(columns, order, strict=True):
        column, own = model.columns[at], bins[at]
        if isinstance(own, NumberBins):
            row["start"], row["size"] = len(thresholds), len(own.thresholds)
            thresholds += own.thresholds
        else:
            by_key = {code & hashing.MASK_64: float(found) for code, found in own.by_code.items()}
            row["start"], row["size"] = hashing.append_table(cells, by_key)
            row["unknown_bin"] = own.unknown_bin
        row["value"], row["first_row"] = math.nan, first_rows[at]
        row["depends_on"] = _depends_on(column.ref, model)
        row["is_categorical"] = column.codes is not None
        row["truncates"], row["zero_is_missing"] = column.truncates, column.zero_is_missing
    return {"columns": columns, "thresholds": thresholds, "cells": cells}


def _leaves_under(tree: DecisionTree, ranking: list[int]) -> dict[int, int]:
    """Return for each child the bits of the leaves under it, given the leaves in their order."""
    under = {~leaf: 1 << bit for bit, leaf in enumerate(ranking)}
    for split in reversed(splits_in_order(tree.left, tree.right)):
        under[split] = under[tree.left[split]] | under[tree.right[split]]
    return under


def _mask_rows(
    model: Ensemble, bins: list[Bins], row_edges: list[int], tree_bytes: int
) -> dict[str, Any]:
    """Return the masks, and the leaves' values in the order of their bits."""

    def as_bytes(bits: int) -> Array:
        return np.frombuffer(bits.to_bytes(tree_bytes, "little"), np.uint8)[:, None]

    masks = np.zeros((row_edges[-1], _row_bytes(model, tree_bytes)), np.uint8)
    leaves = np.zeros((len(model.trees), 8 * tree_bytes))
    for number, tree in enumerate(model.trees):
        ranking = sorted(range(len(tree.leaves)), key=tree.leaves.__getitem__, reverse=True)
        leaves[number, : len(ranking)] = [tree.leaves[leaf] for leaf in ranking]
        under = _leaves_under(tree, ranking)
        reachable = as_bytes((1 << len(ranking)) - 1).repeat(len(masks), axis=1)
        for split, column in enumerate(tree.columns):
            left_bins = bins[column].left_of(tree.tests[split], tree.missing_left[split])
            reachable[:, row_edges[column] : row_edges[column + 1]] &= ~np.where(
                as_flags(left_bins, bins[column].count),
                as_bytes(under[tree.right[split]]),
                as_bytes(under[tree.left[split]]),
            )
        masks[:, number * tree_bytes : (number + 1) * tree_bytes] = reachable.T
    return {"masks": masks.ravel(), "leaves": leaves.ravel()}


class _BinSets:
    """Collects the distinct sets of bins. The first byte stands for the set of all bins."""

    def __init__(self) -> None:
        self.bits, self._starts = bytearray(b"\xff"), dict[bytes, int]()

    def test_for(self, chosen: range | list[int], count: int) -> tuple[int, int, int]:
        """Return a node's `low`, `high` and `bin_set`, so that only these bins go left."""
        if isinstance(chosen, range) or len(chosen) == 1:
            return chosen[0], chosen[-1], 0
        bits = np.packbits(as_flags(chosen, count), bitorder="little").tobytes()
        if bits not in self._starts:
            self._starts[bits] = len(self.bits)
            self.bits += bits
        return 0, count, self._starts[bits]


def _node_rows(model: Ensemble, bins: list[Bins], places: list[int]) -> dict[str, Any]:
    """Return the nodes and the leaves of all the trees. `places` has each column's row."""
    nodes: list[tuple[int, ...]] = []
    leaves: list[float] = []
    walks, bin_sets = [], _BinSets()
    for tree in model.trees:
        first_node, first_leaf = len(nodes), len(leaves)
        walks.append((first_node if tree.columns else ~first_leaf, 0, 0))
        leaves += tree.leaves
        for split, column in enumerate(tree.columns):
            left_bins = bins[column].left_of(tree.tests[split], tree.missing_left[split])
            children = (
                child + first_node if child >= 0 else child - first_leaf
                for child in (tree.left[split], tree.right[split])
            )
            test = bin_sets.test_for(left_bins, bins[column].count)
            nodes.append((places[column], *test, *children))
    return {"nodes": nodes, "leaves": leaves, "walks": walks, "bin_sets": bin_sets.bits}


def join_ensembles(
    ensembles: Sequence[EnsembleRows], feature_number: Callable[[Ref], int]
) -> EnsembleTables:
    """Join the ensembles' rows into one set of tables, in this order."""
    joined, starts = {}, {}
    for name, dtype in _DTYPES.items():
        parts = [each.arrays[name] for each in ensembles]
        *starts[name], total = accumulate(map(len, parts), initial=0)
        joined[name] = aligned_zeros(total, np.dtype(dtype))
        for start, part in zip(starts[name], parts, strict=True):
            joined[name][start : start + len(part)] = part
    for at, (header, each) in enumerate(zip(joined["ensembles"], ensembles, strict=True)):
        for name in ("first_column", "first_own_column", "end_column"):
            header[name] += starts["columns"][at]
        header["first_mask"], header["first_leaf"] = starts["masks"][at], starts["leaves"][at]
        header["first_node"], header["first_walk"] = starts["nodes"][at], starts["walks"][at]
        header["first_bin_set"] = starts["bin_sets"][at]
        columns = joined["columns"][header["first_column"] : header["end_column"]]
        columns["feature"] = [*map(feature_number, each.refs)]
        columns["start"] += np.where(
            columns["is_categorical"], starts["cells"][at], starts["thresholds"][at]
        )
    return EnsembleTables(**joined, impression=np.zeros(1, np.int64))
