"""Divides the values of an ensemble's columns into bins, and says which bins a split sends left."""

from typing import Any

import numpy as np

from bidder_core.jit.decorators import Array
from bidder_core.models.ensembles.document import Column, Ensemble
from bidder_core.models.ensembles.tables import MISSING_BIN, OTHER_BIN


class NumberBins:
    """After the bin for a missing value, there is one that ends at each threshold."""

    def __init__(self, tests: list[float]) -> None:
        self.thresholds = [*sorted(set(tests)), np.inf]
        self.count = len(self.thresholds) + 1
        self._bin_of = {threshold: at for at, threshold in enumerate(self.thresholds, 1)}

    def left_of(self, test: float, is_missing_left: bool) -> range:
        """Return the bins that a split sends left."""
        return range(MISSING_BIN + (not is_missing_left), self._bin_of[test] + 1)


class CategoryBins:
    """After the bins for a missing value and for any other, each tested category has one."""

    def __init__(self, column: Column, tests: list[list[int]], has_missing_left: bool) -> None:
        codes = {at: code for at, code in enumerate(column.codes or ()) if code is not None}
        tested = sorted(codes.keys() & set[int]().union(*tests))
        self._bin_of = {at: number for number, at in enumerate(tested, OTHER_BIN + 1)}
        self.count = OTHER_BIN + 1 + len(tested)
        # If no split sends a missing value left, the untested categories need not be looked up.
        keeps_all = column.unknown_is_missing and has_missing_left
        self.unknown_bin = MISSING_BIN if keeps_all else OTHER_BIN
        kept = codes if keeps_all else tested
        self.by_code = {codes[at]: self._bin_of.get(at, OTHER_BIN) for at in kept}

    def left_of(self, test: list[int], is_missing_left: bool) -> list[int]:
        """Return the bins that a split sends left."""
        listed = [self._bin_of[at] for at in test if at in self._bin_of]
        return [MISSING_BIN, *listed] if is_missing_left else listed


Bins = NumberBins | CategoryBins


def bins_of(model: Ensemble) -> list[Bins]:
    """Return the bins of each column."""
    tests: list[list[Any]] = [[] for _ in model.columns]
    has_missing_left = [False] * len(model.columns)
    for tree in model.trees:
        for split, column in enumerate(tree.columns):
            tests[column].append(tree.tests[split])
            has_missing_left[column] |= tree.missing_left[split]
    return [
        NumberBins(own) if column.codes is None else CategoryBins(column, own, is_any_left)
        for column, own, is_any_left in zip(model.columns, tests, has_missing_left, strict=True)
    ]


def as_flags(chosen: range | list[int], count: int) -> Array:
    """Return for each of `count` bins whether it is among the chosen ones."""
    flags = np.zeros(count, np.bool_)
    flags[slice(chosen.start, chosen.stop) if isinstance(chosen, range) else chosen] = True
    return flags
