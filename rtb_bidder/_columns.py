"""Reads a table's columns as the numbers that the kernel compares."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np

from app.catalog.ensembles.column_names import ref_named
from app.catalog.vocabulary import Vocabulary
from app.common.normalise import address_number, host_of
from bidder_core.features import FEATURES, Feature, FeatureKind, Ref, Scope, suggestion
from bidder_core.jit.decorators import Array

Reader = Callable[[slice], Array]
"""Gives some rows of one feature."""


class Columns:
    """A user's table, whose columns are found by the features that they stand for."""

    def __init__(self, table: Any, vocabulary: Vocabulary) -> None:
        self._vocabulary = vocabulary
        self._columns = _columns_of(table)
        self._names = {ref_named(name): name for name in self._columns}
        lengths = set(map(len, self._columns.values()))
        if len(lengths) > 1:
            raise ValueError(f"the columns have different lengths: {sorted(lengths)}")
        self.length = lengths.pop() if lengths else len(table)

    def reader(self, ref: Ref) -> Reader:
        """Return the reader of a feature. Raises ValueError if no column gives it."""
        feature = FEATURES[ref.name]
        if ref.name == "deal_id":
            return self._reader_of("deal_id", partial(_lists, ref.key))
        if ref not in self._names and ref.name == "segment" and "segments" in self._columns:
            return self._reader_of("segments", partial(_lists, ref.key))
        encode: Callable[..., float] = partial(_ENCODERS[feature.kind], feature)
        if feature.kind is FeatureKind.CATEGORY:
            encode = lru_cache(2**16)(partial(encode, vocabulary=self._vocabulary))
        is_count = feature.scope is Scope.HISTORY and not ref.name.endswith("recency")
        return self._reader_of(self._names.get(ref, str(ref)), encode, 0 if is_count else math.nan)

    def _reader_of(
        self, name: str, encode: Callable[[Any], float], missing: float = math.nan
    ) -> Reader:
        """Return a reader that encodes each value of the named column."""
        if name not in self._columns:
            raise ValueError(
                f"the model reads {name}, which the table lacks; give a column of None to score"
                f" it as missing{suggestion(name, list(self._columns))}"
            )

        def read(rows: slice) -> Array:
            part = self._columns[name][rows]
            values = part.to_pylist() if hasattr(part, "to_pylist") else part
            try:
                return np.array([missing if _is_missing(v) else encode(v) for v in values], float)
            except (TypeError, ValueError) as error:
                raise ValueError(f"the column {name}: {error}") from None

        return read


def _columns_of(table: Any) -> dict[str, Any]:
    """Return the columns of any supported kind of table, by name."""
    if hasattr(table, "__arrow_c_stream__"):
        import pyarrow as pa

        table = pa.table(table)
        return dict(zip(table.column_names, table.columns, strict=True))
    if isinstance(table, Sequence) and all(isinstance(row, Mapping) for row in table):
        names = dict.fromkeys(name for row in table for name in row)
        return {str(name): [row.get(name) for row in table] for name in names}
    if isinstance(table, Mapping) or hasattr(table, "columns"):
        columns = {str(name): table[name] for name in getattr(table, "columns", table)}
        if all(np.iterable(c) and not isinstance(c, str) for c in columns.values()):
            return {n: c if hasattr(c, "to_pylist") else list(c) for n, c in columns.items()}
    raise TypeError("expected an Arrow table, a data frame, a dict of columns or a list of dicts")


def _is_missing(value: Any) -> bool:
    return value is None or (isinstance(value, float | np.floating) and math.isnan(value))


def _whole(value: Any) -> int:
    """Return a whole number, which a data frame holds as a float once one value is missing."""
    if int(value) != value:
        raise ValueError(f"expected text or a whole number, found {value!r:.40}")
    return int(value)


def _category(feature: Feature, value: Any, vocabulary: Vocabulary) -> float:
    """Return the code of a category's text or id."""
    if not isinstance(value, str):
        return vocabulary.code(feature, _whole(value))
    text = host_of(value) if feature.name == "domain" else value
    try:
        return vocabulary.code(feature, text) if text.strip() else math.nan
    except ValueError:
        return math.nan  # As in a request.


def _number(feature: Feature, value: Any) -> float:
    """Return a number. A negative recency means that it is missing."""
    number = float(value)
    return math.nan if feature.name.endswith("recency") and number < 0 else number


def _address(_: Feature, value: Any) -> float:
    """Return an IP address as a number, or NaN if it is not one."""
    try:
        number = address_number(value if isinstance(value, str) else _whole(value))
    except ValueError:
        return math.nan
    return math.nan if number is None else number


def _membership(_: Feature, value: Any) -> float:
    """Return 1 for a true value, and NaN for a false one."""
    return 1.0 if float(value) else math.nan


def _lists(key: int | str | None, value: Any) -> float:
    """Return 1 if an id or a list of ids has the key (any id, for no key), or else NaN."""
    items = [value] if isinstance(value, str) or not np.iterable(value) else value
    ids = {item if isinstance(item, str) else str(_whole(item)) for item in items} - {""}
    return 1.0 if (ids if key is None else str(key) in ids) else math.nan


_ENCODERS: dict[FeatureKind, Callable[..., float]] = {
    FeatureKind.CATEGORY: _category,
    FeatureKind.NUMBER: _number,
    FeatureKind.ADDRESS: _address,
    FeatureKind.MEMBERSHIP: _membership,
}
