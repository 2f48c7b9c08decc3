"""The flat arrays that hold a catalog's tree ensembles.

A column's values are divided into bins, so that no split tells two values of one bin apart. An
ensemble is then evaluated in one of two ways.

With leaf masks, each bin has a row with one bit for each leaf of each tree, which is set if a value
in that bin can reach the leaf. The AND of one row for each column leaves one bit in each tree. A
tree's leaves are sorted from the highest value down. If some columns are left out, a tree's first
bit is therefore the highest leaf that can still be reached, and the sum is an upper bound.

An ensemble whose masks would be too large is walked from node to node instead.
"""

from enum import IntEnum, auto
from typing import NamedTuple

import numpy as np

from bidder_core.jit.decorators import Array, record


class Link(IntEnum):
    """The function that turns the sum of the trees into the output. None of them ever falls."""

    IDENTITY = 0
    LOGISTIC = auto()
    EXP = auto()
    SOFTPLUS = auto()
    SIGNED_SQUARE = auto()


LIGHTGBM_ZERO = float(np.float32(1e-35))
"""LightGBM takes a value up to this size for zero."""

MISSING_BIN, OTHER_BIN = 0, 1
"""A categorical column's listed categories follow these. A numeric one's ranges start at 1."""

ALL_LEAVES_ROW, IMPRESSION_ROW, LINE_ITEM_ROW, FIRST_BIN_ROW = range(4)
"""The rows of an ensemble's masks. The second and the third hold the results of the AND."""

OF_CLOCK, OF_ADVERTISER, OF_VIEW_RATE, OF_CANDIDATE = 1, 2, 4, 8
"""The bits that say what a column depends on besides the impression.

The first two are known from the line item alone, and the third if the request has a view rate. The
last is known only once the line item is valued, as its creative and its frequency are.
"""

ENSEMBLE = record(
    impression="i8",  # the number of the impression that `output` is for
    output="f8",
    first_column="i4",
    first_own_column="i4",  # from here on, the columns depend on who is bidding
    end_column="i4",
    tree_count="i4",
    tree_bytes="i4",  # in a row of the masks; 0 if it is walked
    row_bytes="i4",
    link="i1",
    is_float32="?",
    depends_on="i1",  # the bits of all its columns
    base="f8",
    scale="f8",
    evaluations="i8",  # how many times its trees have been summed
    first_mask="i8",
    first_leaf="i8",
    first_node="i8",
    first_bin_set="i8",
    first_walk="i8",
)
COLUMN = record(
    value="f8",  # the last value that was seen
    bin="i4",  # that value's bin, or NONE if the value was not known
    feature="i4",
    start="i4",  # in `thresholds`, or in `cells` if it is categorical
    size="i4",  # the number of its thresholds, or the mask of its hash table
    first_row="i4",
    depends_on="i1",
    is_categorical="?",
    truncates="?",
    zero_is_missing="?",
    unknown_bin="i1",  # the bin of a category that is not in its hash table
)
NODE = record(column="i4", low="i4", high="i4", bin_set="i4", left="i4", right="i4")
"""A split. A bin goes left if it is from `low` to `high`, and in the set unless `bin_set` is 0.

A child is the index of a node, or the bitwise complement of the index of a leaf.
"""
WALK = record(root="i4", jump="i4", unfinished="i4")
"""A tree's root and the place that its walk has reached. The third field is room for a list."""


class EnsembleTables(NamedTuple):
    ensembles: Array
    columns: Array
    thresholds: Array
    """Each numeric column's are sorted, and end with infinity."""
    cells: Array
    """Each categorical column's hash table of bins by code."""
    masks: Array
    leaves: Array
    nodes: Array
    bin_sets: Array
    """Each set has a bit for each bin of its column."""
    walks: Array
    impression: Array
    """One number, which `begin_impression` raises so that no earlier result is used."""
