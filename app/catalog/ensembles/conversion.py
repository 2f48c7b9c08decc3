"""Writes a library's trees as the bidder's own JSON, whose splits test the features themselves."""

import math
import sys
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from app.catalog.ensembles.columns import (
    Column,
    Encoded,
    Plain,
    UnsupportedModelError,
    is_membership,
    usable,
)
from app.common.types import Json
from bidder_core.features import Ref
from bidder_core.jit.decorators import Array
from bidder_core.models.ensembles.document import FORMAT, MAX_CATEGORY_BITS, MAX_LEAVES, VERSION
from bidder_core.models.ensembles.tables import LIGHTGBM_ZERO, Link

_MOST_LISTED = 20_000_000
"""A limit on the categories that all the splits together list."""
_LARGEST_FLOAT_BITS = int(np.float64(sys.float_info.max).view(np.int64))


class Split(NamedTuple):
    """A library's split, which tests what a column holds."""

    column: int
    test: float | list[int]
    """The highest float64 that goes left, or the whole numbers that do."""
    is_missing_left: bool
    left: int
    """A child is the index of a split, or the bitwise complement of the index of a leaf."""
    right: int
    zero_is_missing: bool = False

    def sends_left(self, values: Array) -> Array:
        """Return for each of the column's values whether it goes left."""
        is_missing = np.isnan(values) | (self.zero_is_missing & (abs(values) <= LIGHTGBM_ZERO))
        if isinstance(self.test, list):
            return np.where(is_missing, self.is_missing_left, np.isin(np.trunc(values), self.test))
        return np.where(is_missing, self.is_missing_left, values <= self.test)


class LibraryTree(NamedTuple):
    splits: list[Split]
    leaves: list[float]


class LibraryModel(NamedTuple):
    """A library's model, whose output is `link` of the sum of `base` and a leaf of each tree."""

    columns: Sequence[Column]
    trees: list[LibraryTree]
    link: Link
    base: float = 0.0
    is_float32: bool = False


def tree_of_nodes(split_at: Callable[[int], Split | None], values: Sequence[float]) -> LibraryTree:
    """Return the tree of a library that numbers its splits and its leaves together, from the root.

    `split_at` gives a node's split with the library's numbers for its children, or None for a leaf.
    """
    tree, seen = LibraryTree([], []), set[int]()

    def add(node: int) -> int:
        if node in seen or not 0 <= node < len(values):
            raise ValueError(f"node {node} does not exist, or has two parents")
        seen.add(node)
        if (split := split_at(node)) is None:
            tree.leaves.append(float(values[node]))
            return -len(tree.leaves)
        tree.splits.append(split)
        return len(tree.splits) - 1

    add(0)
    for at, split in enumerate(tree.splits):
        tree.splits[at] = split._replace(left=add(split.left), right=add(split.right))
    return tree


def highest_as_float32(thresholds: Array, *, is_strict: bool = False) -> list[float]:
    """Return for each threshold the highest float64 that is at most it, or below it, as a float32.

    XGBoost and scikit-learn's trees round a value to float32 before they compare it.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        below = thresholds.astype(np.float32)
        is_too_high = below >= thresholds if is_strict else below > thresholds
        below = np.where(is_too_high, np.nextafter(below, np.float32(-np.inf)), below)
        halfway = (below.astype(float) + np.nextafter(below, np.float32(np.inf))) / 2
        is_rounded_down = halfway.astype(np.float32) == below
        highest = np.where(is_rounded_down, halfway, np.nextafter(halfway, -np.inf))
    return list(highest.tolist())


def _unscaled(column: Plain, thresholds: list[float]) -> dict[float, float]:
    """Return for each threshold the highest value of the feature that is scaled to no more.

    It bisects the floats in their order, since the inverse of the scaling would round differently.
    """

    def as_floats(ranks: Array) -> Array:
        return np.asarray(np.copysign(abs(ranks).view(np.float64), ranks))

    limits, high = np.array(thresholds), np.full(len(thresholds), _LARGEST_FLOAT_BITS)
    low = -high
    with np.errstate(over="ignore"):
        for _ in range(64):
            middle = (low >> 1) + (high >> 1) + (low & high & 1)
            is_left = column.scaled(as_floats(middle)) <= limits
            low, high = np.where(is_left, middle, low), np.where(is_left, high, middle)
    return dict(zip(thresholds, as_floats(low).tolist(), strict=True))


def as_document(model: LibraryModel, scale: float = 1.0) -> Json:
    """Return the model as the bidder's own JSON. Raises UnsupportedModelError."""
    if (leaves := sum(len(tree.leaves) for tree in model.trees)) > MAX_LEAVES:
        raise UnsupportedModelError(
            f"the model has {leaves:,} leaves, over the limit of {MAX_LEAVES:,}"
        )
    writer = _SplitWriter(model)
    trees = [writer.tree(tree) for tree in model.trees]
    header = {"format": FORMAT, "version": VERSION, "link": model.link.name.lower()}
    header |= {"base": model.base, "scale": scale, "float32": model.is_float32}
    return header | {"columns": writer.columns(), "trees": trees}


class _SplitWriter:
    """Rewrites splits of a library's columns as splits of features, and collects those features."""

    def __init__(self, model: LibraryModel) -> None:
        self._given = model.columns
        self._columns: list[Json] = []
        self._places: dict[Hashable, int] = {}
        self._categories: dict[int, dict[str | int, int]] = {}
        self._compared = self._listed = 0
        tests = defaultdict[int, list[Any]](list)
        for split in (split for tree in model.trees for split in tree.splits):
            if not 0 <= split.column < len(model.columns):
                raise ValueError(f"a split reads column {split.column}, which does not exist")
            tests[split.column].append(split.test)
        self._unscaled = {
            at: _unscaled(column, own)
            for at, own in tests.items()
            if isinstance(column := model.columns[at], Plain) and column.scalings
        }

    def columns(self) -> list[Json]:
        """Return the columns that the splits so far have read."""
        return [
            column | ({"categories": [*self._categories[at]]} if at in self._categories else {})
            for at, column in enumerate(self._columns)
        ]

    def tree(self, tree: LibraryTree) -> Json:
        """Return one tree's JSON."""
        splits = [*map(self._split, tree.splits)]
        return {
            "columns": [split.column for split in splits],
            "tests": [split.test for split in splits],
            "missing_left": [bool(split.is_missing_left) for split in splits],
            "left": [split.left for split in splits],
            "right": [split.right for split in splits],
            "leaves": tree.leaves,
        }

    def _place(self, ref: Ref, kind: Hashable, **flags: bool) -> int:
        """Return the index of a feature's column of this kind, adding it if it is new."""
        if (key := (ref, kind, *flags.items())) not in self._places:
            self._places[key] = len(self._columns)
            named = {"feature": ref.name} | ({} if ref.key is None else {"id": ref.key})
            self._columns.append(named | {name: True for name, is_on in flags.items() if is_on})
        return self._places[key]

    def _indexes(self, place: int, categories: Sequence[str | int]) -> list[int]:
        """Return the indexes of some categories in a column's list, adding those that are new."""
        self._listed += len(categories)
        if self._listed > _MOST_LISTED or self._compared > MAX_CATEGORY_BITS:
            raise UnsupportedModelError(
                "the model has too many splits on too many categories; leave out the rare ones"
            )
        listed = self._categories.setdefault(place, {})
        return [listed.setdefault(category, len(listed)) for category in categories]

    def _split(self, split: Split) -> Split:
        """Return a split with the column and the test that the document has for it."""
        column = usable(self._given[split.column])
        if isinstance(column, Encoded):
            return self._split_of_encoded(split, column)
        if is_membership(column.ref):
            return self._split_of_membership(split, column)
        if not math.isnan(column.missing):
            split = split._replace(is_missing_left=split.sends_left(np.array([column.missing]))[0])
        if isinstance(split.test, list):
            place = self._place(column.ref, "numbered", truncates=True)
            return split._replace(column=place, test=self._indexes(place, split.test))
        highest = self._unscaled[split.column][split.test] if column.scalings else split.test
        place = self._place(column.ref, "number", zero_is_missing=split.zero_is_missing)
        finite = min(max(highest, -sys.float_info.max), sys.float_info.max)
        return split._replace(column=place, test=finite)

    def _split_of_membership(self, split: Split, column: Plain) -> Split:
        """Rewrite the split of a segment. In training, its absence may have been 0 or NaN."""
        held = np.array([column.scaled(1.0), column.scaled(0.0), column.missing])
        is_one_left, is_zero_left, is_nan_left = split.sends_left(held)
        return split._replace(
            column=self._place(column.ref, "number", zero_is_missing=False),
            test=1.0 if is_one_left else 0.0,
            is_missing_left=is_nan_left if is_zero_left == is_one_left else is_zero_left,
        )

    def _split_of_encoded(self, split: Split, column: Encoded) -> Split:
        """Rewrite a split as the list of the categories that it sends left."""
        self._compared += len(column.categories)
        is_left = split.sends_left(column.numbers)
        if np.isnan(column.numbers[-2:]).all():
            place = self._place(column.ref, split.column, unknown_is_missing=True)
            if place not in self._categories:
                self._indexes(place, column.categories)
        else:
            place = self._place(column.ref, "category")
            if is_left[-2]:  # In the document, a category that is not listed goes right.
                is_left, split = ~is_left, split._replace(left=split.right, right=split.left)
        chosen = [column.categories[at] for at in np.flatnonzero(is_left[:-2]).tolist()]
        test = self._indexes(place, chosen)
        return split._replace(column=place, test=test, is_missing_left=is_left[-1])
