"""Reads an ensemble in the bidder's own JSON, which docs/reference/tree-ensembles.md describes.

Every library's model is converted to this form, and the ledger stores it. Nothing in it is trusted:
the compiled code relies on these checks to stay within its arrays and to end.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from bidder_core.features import (
    Feature,
    FeatureKind,
    Ref,
    Scope,
    Vocabulary,
    find_feature,
    no_source_warning,
    suggestion,
)
from bidder_core.models.ensembles.tables import Link
from bidder_core.models.logit import Path, PathFault

FORMAT, VERSION = "rtb-bidder-trees", 1
MAX_LEAVES = 1_000_000
MAX_COLUMNS = 10_000
MAX_CATEGORY_BITS = 2**31
"""A limit on the sum, over all categorical splits, of the categories that their columns list."""
_LARGEST_NUMBER = 1e30
"""No sum of leaves up to this size overflows a float32."""
_LARGEST_ID = 2**53 - 1

_MODEL_KEYS = ("format", "version", "name", "link", "base", "scale", "float32", "columns", "trees")
_COLUMN_FLAGS = ("truncates", "zero_is_missing", "unknown_is_missing")
_COLUMN_KEYS = ("feature", "id", "categories", *_COLUMN_FLAGS)
_TREE_KEYS = ("columns", "tests", "missing_left", "left", "right", "leaves")
_LINKS = {link.name.lower(): link for link in Link}


class Column(NamedTuple):
    ref: Ref
    codes: list[int | None] | None
    """Each category's code, which is None if no request has it. A numeric column has no list."""
    truncates: bool
    zero_is_missing: bool
    unknown_is_missing: bool


class DecisionTree(NamedTuple):
    """The first five lists have an entry for each split."""

    columns: list[int]
    tests: list[Any]
    """The highest number that goes left, or the indexes of the categories that do."""
    missing_left: list[bool]
    left: list[int]
    """A child is the index of a split, or the bitwise complement of the index of a leaf."""
    right: list[int]
    leaves: list[float]


@dataclass
class Ensemble:
    """A parsed ensemble. It must not be used if any of its faults is an error."""

    link: Link = Link.IDENTITY
    base: float = 0.0
    scale: float = 1.0
    is_float32: bool = False
    columns: list[Column] = field(default_factory=list)
    trees: list[DecisionTree] = field(default_factory=list)
    refs: dict[Ref, Path] = field(default_factory=dict)
    faults: list[PathFault] = field(default_factory=list)


class _FaultError(Exception):
    def __init__(self, path: Path, message: str) -> None:
        self.fault = PathFault(path, message)


def parse_ensemble(document: object, vocabulary: Vocabulary) -> Ensemble:
    """Read an ensemble. A program wrote it, so only its first error is reported."""
    model = Ensemble()
    try:
        _read_model(document, model, vocabulary)
    except _FaultError as error:
        return Ensemble(faults=[error.fault])
    return model


def splits_in_order(left: list[int], right: list[int]) -> list[int]:
    """Return a tree's splits, each after its parent. Raises ValueError if they are not a tree."""
    count = len(left)
    order = [0] if count else []
    if count and sorted([*left, *right, 0]) != [*range(-count - 1, count)]:
        raise ValueError("each leaf and each split but the first must be the child of one split")
    for split in order:
        order += (child for child in (left[split], right[split]) if child >= 0)
    if len(order) != count:
        raise ValueError("some splits cannot be reached from the first")
    return order


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not _is_flag(value) and abs(value) < _LARGEST_NUMBER


def _is_flag(value: object) -> bool:
    return type(value) is bool


def _is_whole(value: object) -> bool:
    return type(value) is int and abs(value) <= _LARGEST_ID


def _is_threshold(value: object) -> bool:
    return _is_whole(value) or (type(value) is float and math.isfinite(value))


class _Object:
    """One JSON object. A getter that meets a fault raises it."""

    def __init__(self, given: object, path: Path, keys: tuple[str, ...]) -> None:
        if not isinstance(given, dict):
            raise _FaultError(path, "expected an object")
        self.members, self.path = given, path
        for key in (str(key) for key in given if key not in keys):
            raise self.error(key, f"unknown key '{key[:80]}'{suggestion(key, keys)}")

    def error(self, key: str, message: str) -> _FaultError:
        """Return the error for a fault at one of the keys."""
        return _FaultError((*self.path, key), message)

    def get(self, key: str, is_valid: Callable[[Any], bool], kind: str, default: Any = None) -> Any:
        """Return the value under a key, which must pass a check."""
        value = self.members.get(key, default)
        if not is_valid(value):
            raise self.error(key, f"'{key}' must be {kind}, found {value!r:.40}")
        return value

    def flag(self, key: str) -> bool:
        """Return whether a key is given as true."""
        return bool(self.get(key, _is_flag, "true or false", False))

    def items(self, key: str, is_valid: Callable[[Any], bool], kind: str) -> list[Any]:
        """Return the list under a key, whose items must all pass a check."""
        items: list[Any] = self.get(key, lambda value: isinstance(value, list), "a list")
        for item in (item for item in items if not is_valid(item)):
            raise self.error(key, f"'{key}' must hold {kind}, found {item!r:.40}")
        return items

    def children(self, key: str, keys: tuple[str, ...], most: int) -> list["_Object"]:
        """Return the objects in the list under a key."""
        items = self.items(key, lambda item: isinstance(item, dict), "objects")
        if len(items) > most:
            raise self.error(key, f"the model has {len(items):,} {key}, over the limit of {most:,}")
        return [_Object(item, (*self.path, key, at), keys) for at, item in enumerate(items)]


def _read_model(document: object, model: Ensemble, vocabulary: Vocabulary) -> None:
    """Fill in the model from its document."""
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise _FaultError((), f"expected a tree ensemble, whose 'format' is '{FORMAT}'")
    if (version := document.get("version")) != VERSION:
        cause = f"this bidder reads version {VERSION} of {FORMAT}, found {version!r:.40}"
        raise _FaultError(("version",), cause)
    top, links = _Object(document, (), _MODEL_KEYS), tuple(_LINKS)
    model.link = _LINKS[top.get("link", links.__contains__, f"one of {', '.join(links)}")]
    model.base = float(top.get("base", _is_number, "a number", 0))
    model.scale = float(top.get("scale", lambda v: _is_number(v) and v > 0, "above 0", 1))
    model.is_float32 = top.flag("float32")
    for column in top.children("columns", _COLUMN_KEYS, MAX_COLUMNS):
        model.columns.append(_read_column(column, model, vocabulary))
    for tree in top.children("trees", _TREE_KEYS, MAX_LEAVES):
        model.trees.append(_read_tree(tree, model.columns))
    if (leaves := sum(len(tree.leaves) for tree in model.trees)) > MAX_LEAVES:
        cause = f"the model has {leaves:,} leaves, over the limit of {MAX_LEAVES:,}"
        raise top.error("trees", cause)
    sizes = [len(column.codes or ()) for column in model.columns]
    if sum(sizes[at] for tree in model.trees for at in tree.columns) > MAX_CATEGORY_BITS:
        cause = "the model has too many splits on too many categories; leave out the rare ones"
        raise top.error("trees", cause)


def _read_feature(column: _Object) -> tuple[Feature, Ref]:
    """Return the feature that a column holds, with its Ref."""
    try:
        feature = find_feature(column.get("feature", lambda v: isinstance(v, str), "a name"))
    except ValueError as error:
        raise column.error("feature", str(error)) from None
    key = column.get("id", lambda v: v is None or (_is_whole(v) and v >= 0), "a whole number")
    if feature.name == "deal_id" or feature.kind is FeatureKind.ADDRESS:
        raise column.error("feature", f"'{feature.name}' cannot be used in a tree ensemble")
    if key is None and feature.keyed and feature.scope is not Scope.HISTORY:
        raise column.error("feature", f"'{feature.name}' needs an id, as in segment_41")
    if key is not None and not feature.keyed:
        raise column.error("id", f"'{feature.name}' takes no id")
    return feature, Ref(feature.name, key)


def _read_column(column: _Object, model: Ensemble, vocabulary: Vocabulary) -> Column:
    """Read a column, and record its feature and its warnings in the model."""
    feature, ref = _read_feature(column)
    model.refs.setdefault(ref, column.path)
    warnings, codes = [no_source_warning(feature)], None
    if "categories" in column.members:
        names = column.items(
            "categories", lambda v: isinstance(v, str) or _is_whole(v), "texts or whole numbers"
        )
        codes, doubts = _codes(feature, names, vocabulary)
        if doubts:
            more = f" (and {len(doubts) - 1:,} more)" if len(doubts) > 1 else ""
            warnings.append(f"a category of {ref}: {doubts[0]}{more}")
        if column.flag("truncates") and feature.kind is FeatureKind.CATEGORY:
            cause = f"the model has numbers for the categories of {ref}, and not their names"
            if names and len(doubts) == len(names):
                advice = "train on a pandas category (with XGBoost, 3.1 or later), or add an id_map"
                raise column.error("categories", f"{cause}; {advice}")
            warnings.append(f"{cause}, so each is read as an id")
    elif feature.kind is FeatureKind.CATEGORY and not (feature.choices and feature.ids):
        cause = f"{ref} is a category, but the model compares it as a number"
        raise column.error("feature", f"{cause}; train with it as a categorical column")
    model.faults += [PathFault(column.path, text, is_error=False) for text in warnings if text]
    return Column(ref, codes, *map(column.flag, _COLUMN_FLAGS))


def _code(feature: Feature, name: str | int, vocabulary: Vocabulary) -> int:
    """Return a category's code. Raises ValueError if no request can have it."""
    if feature.kind is FeatureKind.CATEGORY:
        if math.isnan(code := vocabulary.code(feature, name)):
            raise ValueError(f"{name!r:.40} stands for a missing value")
        return int(code)
    if isinstance(name, str) and not (len(name) < 16 and name.removeprefix("-").isdecimal()):
        raise ValueError(f"expected a whole number, found {name!r:.40}")
    return int(name)


def _codes(
    feature: Feature, names: list[str | int], vocabulary: Vocabulary
) -> tuple[list[int | None], list[str]]:
    """Return each category's code, and the reason for each that may never be met."""
    codes: list[int | None] = []
    doubts: list[str] = []
    name_of: dict[int, str | int] = {}
    for name in names:
        try:
            code = _code(feature, name, vocabulary)
            if code in name_of:
                raise ValueError(
                    f"{name!r:.40} is the same as {name_of[code]!r:.40}, which is used"
                )
        except ValueError as error:
            codes.append(None)
            doubts.append(str(error))
            continue
        name_of[code] = name
        codes.append(code)
        is_id = feature.kind is FeatureKind.CATEGORY and isinstance(name, int)
        if is_id and (warning := vocabulary.warning_for(feature, name)):
            doubts.append(warning)
    return codes, doubts


def _read_tree(given: _Object, columns: list[Column]) -> DecisionTree:
    """Read a tree, and check that it is one."""
    tree = DecisionTree(
        given.items("columns", lambda v: _is_whole(v) and 0 <= v < len(columns), "column indexes"),
        given.items("tests", lambda v: _is_threshold(v) or type(v) is list, "numbers or lists"),
        given.items("missing_left", _is_flag, "true or false"),
        given.items("left", _is_whole, "whole numbers"),
        given.items("right", _is_whole, "whole numbers"),
        given.items("leaves", _is_number, f"numbers below {_LARGEST_NUMBER:g}"),
    )
    for key in _TREE_KEYS:
        found, wanted = len(given.members[key]), len(tree.columns) + (key == "leaves")
        if found != wanted:
            raise given.error(key, f"'{key}' must have {wanted:,} items, found {found:,}")
    try:
        splits_in_order(tree.left, tree.right)
    except ValueError as error:
        raise given.error("left", f"this is not a tree: {error}") from None
    for column, test in zip(tree.columns, tree.tests, strict=True):
        ref, codes = columns[column].ref, columns[column].codes
        if codes is None and type(test) is list:
            raise given.error("tests", f"a split on {ref} must have a number as its test")
        if codes is not None and not (
            type(test) is list and all(type(at) is int and 0 <= at < len(codes) for at in test)
        ):
            raise given.error("tests", f"a split on {ref} must list indexes of its categories")
    return tree
