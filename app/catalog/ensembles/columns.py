"""The columns that a library's model reads, each as a function of one feature."""

import math
import re
from collections.abc import Callable, Container, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from app.catalog.ensembles.column_names import MISSING_CATEGORIES, meaning_of
from bidder_core.features import FEATURES, FeatureKind, Ref
from bidder_core.jit.decorators import Array

Category = str | int | None
"""None is the category of a missing value."""
Scaling = Callable[[Any], Any]
"""A rising linear function of a number or an array."""

_UNNAMED = re.compile(r"(Column_|f|x)?\d+")


class UnsupportedModelError(ValueError):
    """The bidder cannot serve a model. The message says why."""


class Plain(NamedTuple):
    """A column that holds its feature's own value, perhaps scaled."""

    ref: Ref
    missing: Any = math.nan
    """What it holds when the feature is missing."""
    scalings: tuple[Scaling, ...] = ()

    def scaled(self, values: Any) -> Any:
        """Return what the column holds for these values of its feature."""
        for scaling in self.scalings:
            values = scaling(values)
        return values


class Encoded(NamedTuple):
    """A column that holds a number for each category of its feature."""

    ref: Ref
    categories: list[str | int]
    numbers: Array
    """One for each category, then one for any other value, then one for a missing value."""

    def mapped(self, function: Callable[[float], float]) -> "Encoded":
        """Return the column that holds a function of this one."""
        return self._replace(numbers=np.array([*map(function, self.numbers.tolist())], float))


class Unusable(NamedTuple):
    """A column that the bidder cannot supply. That matters only if the model uses it."""

    cause: str


Column = Plain | Encoded | Unusable


def usable(column: Column) -> Plain | Encoded:
    """Return the column. Raises UnsupportedModelError if the bidder cannot supply it."""
    if isinstance(column, Unusable):
        raise UnsupportedModelError(column.cause)
    return column


def is_membership(ref: Ref) -> bool:
    """Return whether a feature is 1 or missing, as a segment is."""
    return FEATURES[ref.name].kind is FeatureKind.MEMBERSHIP


def column_named(name: str) -> Column:
    """Return the column that a name stands for: a feature, or one value of it as 1 or 0."""
    if _UNNAMED.fullmatch(name):
        return Unusable("the model's columns have no names; train it with the features' names")
    try:
        ref, category = meaning_of(name)
    except ValueError as error:
        return Unusable(str(error))
    if category is None:
        return Plain(ref)
    if category in MISSING_CATEGORIES:
        return Encoded(ref, [], np.array([0.0, 1.0]))
    if category == "infrequent_sklearn":
        return Unusable(f"'{name}' does not say which values it holds; save the whole pipeline")
    if FEATURES[ref.name].kind is not FeatureKind.CATEGORY:
        if not (whole := re.fullmatch(r"(-?\d{1,15})(\.0)?", category)):
            return Unusable(f"the column '{name[:200]}' names no feature")
        return Encoded(ref, [int(whole[1])], np.array([1.0, 0.0, 0.0]))
    return Encoded(ref, [category], np.array([1.0, 0.0, 0.0]))


def as_category(value: Any) -> Category:
    """Return a library's category as a text or a whole number, or None if it means missing."""
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, str):
        return value
    if value is None or str(value) in MISSING_CATEGORIES:
        return None
    if not (isinstance(value, int | float) and math.isfinite(value) and int(value) == value):
        raise UnsupportedModelError(f"a category must be a text or whole, found {value!r:.40}")
    return int(value)


def _stand_in(column: Plain, known: Container[Category]) -> Category:
    """Return the category that a missing feature had in training."""
    usual = (0, None) if is_membership(column.ref) else (None,)
    imputed = as_category(column.missing)
    return next((each for each in (*usual, imputed, "") if each in known), None)


def encode(
    column: Column,
    numbers: Mapping[Category, float],
    other: float,
    known: Container[Category] | None = None,
) -> Column:
    """Return the column that gives each of another's categories a number, and the rest `other`.

    `known` has all the categories of the training data, if `numbers` has only some.
    """
    if isinstance(column, Unusable):
        return column
    if isinstance(column, Encoded):
        return column.mapped(lambda value: numbers.get(as_category(value), other))
    if column.scalings:
        return Unusable(f"{column.ref} is scaled before it is encoded as a category")
    stand_in = _stand_in(column, numbers if known is None else known)
    categories = [each for each in numbers if each is not None and each != ""]
    listed = [*map(numbers.__getitem__, categories), other, numbers.get(stand_in, other)]
    return Encoded(column.ref, categories, np.array(listed, float))


def with_pandas_codes(column: Column, categories: Sequence[Any]) -> Column:
    """Return the column that holds each category's position, and NaN for any other value."""
    return encode(column, {as_category(each): at for at, each in enumerate(categories)}, math.nan)
