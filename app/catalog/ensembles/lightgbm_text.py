"""Reads the text that LightGBM's `save_model` writes."""

import json
import re
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

from app.catalog.ensembles.columns import (
    Column,
    Encoded,
    Plain,
    UnsupportedModelError,
    column_named,
    with_pandas_codes,
)
from app.catalog.ensembles.conversion import LibraryModel, LibraryTree, Split
from bidder_core.features import FEATURES, FeatureKind
from bidder_core.models.ensembles.tables import Link

_LINKS = {
    **dict.fromkeys(("regression", "regression_l1", "huber", "fair"), Link.IDENTITY),
    **dict.fromkeys(("quantile", "mape", "lambdarank", "rank_xendcg", "custom"), Link.IDENTITY),
    **dict.fromkeys(("binary", "cross_entropy"), Link.LOGISTIC),
    **dict.fromkeys(("poisson", "gamma", "tweedie"), Link.EXP),
    "cross_entropy_lambda": Link.SOFTPLUS,
}
_IS_CATEGORICAL, _IS_DEFAULT_LEFT = 1, 2
"""The low bits of a split's `decision_type`. The next two say what counts as missing."""
_NOTHING_IS_MISSING, _ZERO_IS_MISSING = 0, 1

_WITH_SPACES = ("device_type", "device_model", "os_family", "os_extended", "browser")
"""The values of these features have spaces, and no underscores."""

_DECLARED = re.compile(r"^\[categorical_feature: ([\d,]+)\]$", re.MULTILINE)
_PANDAS_CATEGORIES = re.compile(r"^pandas_categorical:(.*)", re.MULTILINE)


def is_lightgbm(text: str) -> bool:
    """Return whether a text starts as a LightGBM model does."""
    return re.match(r"\s*tree\s+version=", text) is not None


def _members(block: str) -> dict[str, str]:
    """Return the `key=value` lines of one part of the file."""
    return {key: value for key, _, value in (line.partition("=") for line in block.splitlines())}


def read_lightgbm(text: str) -> LibraryModel:
    """Read a model. LightGBM itself leaves the trees after the best iteration out of the file."""
    text = "\n".join(line.rstrip() for line in re.split(r"\r\n?|\n", text))
    body, _, trailer = text.partition("\nend of trees")
    if "\nend of parameters" not in trailer:
        raise ValueError("it is cut short")
    header, *trees = map(_members, re.split(r"\nTree=\d+\n", body))
    if (outputs := int(header["num_tree_per_iteration"])) != 1:
        raise UnsupportedModelError(f"the model has {outputs} classes, and a slot takes one number")
    if "tree_sizes" in header and len(header["tree_sizes"].split()) != len(trees):
        raise ValueError("some of its trees are missing")
    objective, *options = header.get("objective", "custom").split()
    if objective not in _LINKS:
        raise UnsupportedModelError(f"LightGBM's objective '{objective[:40]}' is not supported")
    factor = float(dict(option.partition(":")[::2] for option in options).get("sigmoid", 1))
    if "average_output" in header:
        factor /= max(len(trees), 1)
    link = Link.SIGNED_SQUARE if "sqrt" in options else _LINKS[objective]
    return LibraryModel(_columns(header, trailer), [_tree(tree, factor) for tree in trees], link)


def _tree(members: dict[str, str], factor: float) -> LibraryTree:
    """Read one tree, and multiply its leaves by a factor."""
    if members.get("is_linear", "0") != "0":
        raise UnsupportedModelError("linear trees are not supported; train without linear_tree")

    def numbers(key: str, kind: type = int) -> list[Any]:
        return [kind(word) for word in members.get(key, "").split()]

    edges, words = numbers("cat_boundaries"), np.array(numbers("cat_threshold"), "<u4")
    if edges != sorted(edges) or (edges and (edges[0], edges[-1]) != (0, len(words))):
        raise ValueError("a tree's cat_boundaries do not fit its cat_threshold")

    @cache
    def codes_in(number: int) -> list[int]:
        own = words[edges[number] : edges[number + 1]].view(np.uint8)
        return list(np.flatnonzero(np.unpackbits(own, bitorder="little")).tolist())

    def split(column: int, threshold: float, kind: int, left: int, right: int) -> Split:
        if kind & _IS_CATEGORICAL:
            return Split(column, codes_in(int(threshold)), False, left, right)
        missing = kind >> 2 & 3
        is_default_left = bool(kind & _IS_DEFAULT_LEFT)
        # A column that had no missing value in training reads one as 0.
        is_missing_left = threshold >= 0 if missing == _NOTHING_IS_MISSING else is_default_left
        return Split(column, threshold, is_missing_left, left, right, missing == _ZERO_IS_MISSING)

    lists = numbers("split_feature"), numbers("threshold", float), numbers("decision_type")
    rows = zip(*lists, numbers("left_child"), numbers("right_child"), strict=True)
    leaves = [factor * leaf for leaf in numbers("leaf_value", float)]
    return LibraryTree([split(*row) for row in rows], leaves)


def _with_spaces(column: Column) -> Column:
    """Put back the spaces in a one-hot column's value, which LightGBM saves as underscores."""
    if isinstance(column, Encoded) and column.ref.name in _WITH_SPACES:
        return column._replace(categories=[str(c).replace("_", " ") for c in column.categories])
    return column


def _columns(header: dict[str, str], trailer: str) -> list[Column]:
    """Return the model's columns, with the pandas categories of those that had them."""
    columns = [_with_spaces(column_named(name)) for name in header["feature_names"].split(" ")]
    stored = _PANDAS_CATEGORIES.search(trailer)
    if not (lists := stored and json.loads(stored[1])):
        return columns
    ranges = header["feature_infos"].split()
    for places in map(sorted, _likely_pandas_columns(columns, ranges, trailer)):
        pairs = [*zip(places, lists, strict=False)]
        is_fit = (_fits(columns[at], ranges[at], own) for at, own in pairs)
        if len(places) == len(lists) and all(is_fit):
            for at, categories in pairs:
                columns[at] = with_pandas_codes(columns[at], categories)
            return columns
    raise UnsupportedModelError(
        "the file does not say which columns its pandas categories belong to; give the dtype"
        " 'category', unordered, to every categorical column and to no other"
    )


def _likely_pandas_columns(
    columns: list[Column], ranges: list[str], trailer: str
) -> Iterator[set[int]]:
    """Yield the sets of columns that may have been pandas categories, the likeliest first.

    The file lists the categories in the order of their columns, but does not name the columns. They
    are usually the categorical ones. An ordered category counts as a number, though, and a column
    of integers can be declared categorical.
    """
    listed = _DECLARED.search(trailer)
    declared = {int(word) for word in listed[1].split(",")} if listed else set()
    declared |= {at for at, held in enumerate(ranges) if held[0] not in "[n"}
    of_texts = {at for at, column in enumerate(columns) if _holds_texts(column)}
    yield from (declared, of_texts, declared | of_texts)


def _holds_texts(column: Column) -> bool:
    """Return whether a column is named after a feature whose values are texts."""
    return isinstance(column, Plain) and FEATURES[column.ref.name].kind is FeatureKind.CATEGORY


def _fits(column: Column, held: str, categories: list[Any]) -> bool:
    """Return whether these can be a column's categories, given the codes that it held."""
    words = [each for each in categories if isinstance(each, str) and not each.isdecimal()]
    is_number = isinstance(column, Plain) and not _holds_texts(column)
    if is_number and 0 < len(words) == len(categories):
        return False
    values = [] if held == "none" else [float(word) for word in held.strip("[]").split(":")]
    return all(value.is_integer() and -1 <= value < len(categories) for value in values)
