"""A logit model's predictors: as columns for a fit, and then as the JSON that the server reads.

Values are grouped by the 32-bit key that the server will look up, not by their text, so that two
texts that share a key share a weight here too.
"""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from app.catalog.vocabulary import Vocabulary
from app.common.types import Json
from app.logs.schema import TEXT_FEATURES
from bidder_core.decision.log_buffer import MAX_LOGGED_TEXT
from bidder_core.features import FEATURES, Feature, FeatureKind, Scope, find_feature
from bidder_core.jit.decorators import Array
from bidder_core.models.logit import MAX_LOOKUP_KEYS, MISSING_KEY

Table = Any
"""A pyarrow table, with the columns of the log of bids."""

_VIEW_RATE, _SEGMENT = "predicted_iab_view_rate", "segment"
LOG_COLUMNS = {
    **{name: name for name in TEXT_FEATURES},
    **{name: name for name in ("user_day", "user_hour", "media_type", "creative_size")},
    "exchange": "exchange",
    "advertiser_id": "advertiser_id",
    "creative": "creative_id",
    _VIEW_RATE: "view_rate",
    "advertiser.day_frequency": "advertiser_day_frequency",
    "advertiser.lifetime_frequency": "advertiser_lifetime_frequency",
    "advertiser.recency": "advertiser_recency",
}
"""Each feature that the log of bids has a column for."""
_TRAINABLE = LOG_COLUMNS | {_SEGMENT: "segments"}

_LEAST_ROWS = 5
"""A rarer value gets no weight of its own."""
_MOST_VALUES = 20_000
_MOST_SEGMENTS = 200
_CUT_SHORT = -1
"""This stands in for the key of a text that the logs have cut short, which is not known."""
_BUCKETS = {"initial_range_log": 1, "bucket_count_log_per_range": 1}
"""Frequency and recency are bucketed as 0, 1, 2, 3, 4 to 5, 6 to 7, 8 to 11 and so on."""


def is_history(feature: str) -> bool:
    """Return whether a feature comes from the user's past impressions, as frequency does."""
    return FEATURES[feature].scope is Scope.HISTORY


def read_features(words: Sequence[str]) -> list[tuple[str, ...]]:
    """Parse the words of `--feature` into groups of features. Raises ValueError.

    `a+b` crosses two features, and `default` is every feature but frequency and recency.
    """
    groups: list[tuple[str, ...]] = []
    for word in words or ["default"]:
        if word == "default":
            groups += [(name,) for name in _TRAINABLE if not is_history(name)]
            continue
        names = tuple(dict.fromkeys(find_feature(part.strip()).name for part in word.split("+")))
        if unlogged := [name for name in names if name not in _TRAINABLE]:
            raise ValueError(f"the logs have {', '.join(_TRAINABLE)}; but not '{unlogged[0]}'")
        if len(names) > MAX_LOOKUP_KEYS or (len(names) > 1 and {_VIEW_RATE, _SEGMENT} & {*names}):
            raise ValueError(
                f"cross up to {MAX_LOOKUP_KEYS} features, other than {_VIEW_RATE} and {_SEGMENT}"
            )
        groups.append(names)
    return list(dict.fromkeys(groups))


def columns_for(groups: Sequence[tuple[str, ...]]) -> list[str]:
    """Return the logs' columns that these groups of features need."""
    return list(dict.fromkeys(_TRAINABLE[name] for names in groups for name in names))


class PredictorColumns(Protocol):
    """The columns that one feature, or one cross, adds to the design matrix."""

    width: int

    def entries(self, table: Table) -> tuple[Array, Array, Array]:
        """Return the row, the column and the value of each entry that is not 0."""

    def predictors(self, weights: list[float]) -> list[Json]:
        """Return the model file's predictors, given a weight for each column."""


def predictor_columns(
    names: tuple[str, ...], table: Table, vocabulary: Vocabulary
) -> PredictorColumns:
    """Return a group's columns. The training rows in `table` decide which values get a weight."""
    if names == (_VIEW_RATE,):
        return _ViewRate()
    return _Segments(table) if names == (_SEGMENT,) else _Lookup(names, table, vocabulary)


def _scalar(weight: float, kind: str, keyword: str, **more: int) -> Json:
    descriptor = {"type": f"{kind}_descriptor", "feature_keyword": keyword, **more}
    return {"type": "scalar", "coefficient": weight, "feature_descriptor": descriptor}


class _ViewRate:
    """One column, which holds the predicted view rate."""

    width = 1

    def entries(self, table: Table) -> tuple[Array, Array, Array]:
        rates = table[LOG_COLUMNS[_VIEW_RATE]].to_numpy()
        rows = np.flatnonzero(np.isfinite(rates))
        return rows, np.zeros_like(rows), rates[rows]

    def predictors(self, weights: list[float]) -> list[Json]:
        return [_scalar(weights[0], "scalar", _VIEW_RATE)]


class _Segments:
    """A column for each common segment, which is 1 if the user is in it."""

    def __init__(self, table: Table) -> None:
        ids, counts = np.unique(self._memberships(table)[1], return_counts=True)
        self._ids = ids[_commonest(counts, _MOST_SEGMENTS)]
        self.width = len(self._ids)

    @staticmethod
    def _memberships(table: Table) -> Array:
        """Return the distinct pairs of a row and a segment id, as two arrays."""
        lists = table["segments"].combine_chunks()
        pairs = lists.value_parent_indices().to_numpy(), lists.flatten().to_numpy()
        return np.unique(np.array(pairs, np.int64), axis=1)

    def entries(self, table: Table) -> tuple[Array, Array, Array]:
        rows, ids = self._memberships(table)
        known = np.isin(ids, self._ids)
        return rows[known], np.searchsorted(self._ids, ids[known]), np.ones(known.sum())

    def predictors(self, weights: list[float]) -> list[Json]:
        return [
            _scalar(weight, "segment", "segment_presence", segment_id=segment)
            for segment, weight in zip(self._ids.tolist(), weights, strict=True)
        ]


def _commonest(counts: Array, most: int) -> Array:
    """Return the positions of up to `most` of the highest counts, leaving out rare values."""
    chosen = np.argsort(-counts, kind="stable")[:most]
    return np.sort(chosen[counts[chosen] >= _LEAST_ROWS])


def _bucket(count: int) -> int:
    """Return the number of a count's bucket, as the server works it out from _BUCKETS."""
    shift = max(count.bit_length() - 2, 0)
    return 2 * shift + (count >> shift)


class _Lookup:
    """A column for each common value of a feature, or combination of values of a cross."""

    def __init__(self, names: tuple[str, ...], table: Table, vocabulary: Vocabulary) -> None:
        self._features, self._vocabulary = [FEATURES[name] for name in names], vocabulary
        self._texts: dict[tuple[str, int], str] = {}
        counts = Counter(self._keys(table))
        keys = sorted(key for key in counts if _CUT_SHORT not in key)
        kept = _commonest(np.array([counts[key] for key in keys]), _MOST_VALUES)
        self._columns = {keys[at]: column for column, at in enumerate(kept.tolist())}
        self.width = len(self._columns)

    def _key(self, feature: Feature, value: Any) -> int:
        """Return the key under which the server will look a logged value up."""
        if value is None:
            return MISSING_KEY
        if feature.kind is not FeatureKind.CATEGORY:
            return _bucket(value) if is_history(feature.name) else int(value) & MISSING_KEY
        if len(value) >= MAX_LOGGED_TEXT:
            return _CUT_SHORT
        try:
            code = self._vocabulary.code(feature, value)
        except ValueError:
            code = math.nan
        key = MISSING_KEY if math.isnan(code) else int(code) & MISSING_KEY
        self._texts.setdefault((feature.name, key), value)
        return key

    def _keys(self, table: Table) -> list[tuple[int, ...]]:
        """Return the keys of each row, one for each feature."""
        parts = []
        for feature in self._features:
            column = table[LOG_COLUMNS[feature.name]].combine_chunks().dictionary_encode("encode")
            keys = np.array([self._key(feature, v) for v in column.dictionary.to_pylist()])
            parts.append(keys[column.indices.to_numpy()].tolist())
        return list(zip(*parts, strict=True))

    def entries(self, table: Table) -> tuple[Array, Array, Array]:
        columns = np.array([self._columns.get(key, -1) for key in self._keys(table)])
        rows = np.flatnonzero(columns >= 0)
        return rows, columns[rows], np.ones(len(rows))

    def predictors(self, weights: list[float]) -> list[Json]:
        descriptors = [
            {"type": "categorical_descriptor", "feature_keyword": feature.name}
            | (_BUCKETS if is_history(feature.name) else {})
            for feature in self._features
        ]
        rows: list[Json] = [
            {"key": list(map(self._literal, self._features, key)), "weight": weight}
            for key, weight in zip(self._columns, weights, strict=True)
        ]
        rows.sort(key=lambda row: row["weight"], reverse=True)
        return [
            {"type": "lookup", "features": descriptors, "default_value": 0, "coefficients": rows}
        ]

    def _literal(self, feature: Feature, key: int) -> str | int:
        """Return a key as the model file writes it: its text if it has one, and -1 if missing."""
        return -1 if key == MISSING_KEY else self._texts.get((feature.name, key), key)
