"""Fits boosted trees to the logs, with scikit-learn's histogram boosting."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special
from sklearn.ensemble import HistGradientBoostingClassifier
from threadpoolctl import threadpool_limits

from app.analysis.logit_predictors import LOG_COLUMNS, Table
from app.analysis.sklearn_trees import read_histogram_boosting
from app.catalog.ensembles.columns import Column, Plain, encode
from app.catalog.ensembles.conversion import as_document
from app.catalog.vocabulary import Vocabulary
from app.common.types import Json
from bidder_core.decision.log_buffer import MAX_LOGGED_TEXT
from bidder_core.features import FEATURES, FeatureKind, Ref
from bidder_core.jit.decorators import Array

_MOST_CATEGORIES = 254
"""Histogram boosting takes 255, and the rarer values share the last."""
_MOST_TREES = 300
_MOST_SEGMENTS = 50
_LEAST_ROWS = 20
"""A rarer value or segment is not told apart from the others."""
_EVENTS_IN_A_LEAF = 5
"""A leaf has at least the rows that would have this many events at the mean rate."""
_IDS = ("creative", "advertiser_id")
"""These features are numbers whose order means nothing."""


def _one_thread() -> Any:
    """Keep OpenMP to one thread. Its threads wait for each other, which is slow beside a server."""
    return threadpool_limits(1, "openmp")


def _commonest(counts: Counter[Any], most: int) -> list[Any]:
    """Return up to `most` of the commonest values, leaving out the rare ones."""
    return [value for value, count in counts.most_common(most) if count >= _LEAST_ROWS]


class _Number:
    is_categorical = False

    def __init__(self, name: str) -> None:
        self.name = name
        self.column: Column = Plain(Ref(name))

    def values(self, table: Table) -> Array:
        return np.asarray(table[LOG_COLUMNS[self.name]].cast("float64"))


class _Segment:
    name, is_categorical = "segment", False

    def __init__(self, segment: int) -> None:
        self._segment = segment
        self.column: Column = Plain(Ref("segment", segment))

    def values(self, table: Table) -> Array:
        lists, values = table["segments"].combine_chunks(), np.zeros(len(table))
        is_wanted = lists.flatten().to_numpy() == self._segment
        values[lists.value_parent_indices().to_numpy()[is_wanted]] = 1
        return values


class _Category:
    """Numbers a feature's common values by the codes that the server will compare."""

    is_categorical = True

    def __init__(self, name: str, table: Table, vocabulary: Vocabulary) -> None:
        self.name, self._vocabulary = name, vocabulary
        counts, values = Counter[float | None](), {}
        for entry in table[LOG_COLUMNS[name]].value_counts().to_pylist():
            if (code := self._code(entry["values"])) is not None and not math.isnan(code):
                counts[code] += entry["counts"]
                values[code] = entry["values"]
        self._numbers = {code: at for at, code in enumerate(_commonest(counts, _MOST_CATEGORIES))}
        numbers = {values[code]: float(at) for code, at in self._numbers.items()}
        self.column = encode(Plain(Ref(name)), numbers | {None: math.nan}, _MOST_CATEGORIES)

    def _code(self, value: str | int | None) -> float | None:
        """Return a logged value's code, NaN if it is missing, or None if the logs cut it short."""
        if value is None or value == "":
            return math.nan
        if FEATURES[self.name].kind is not FeatureKind.CATEGORY:
            return float(value)
        try:
            is_whole = len(str(value)) < MAX_LOGGED_TEXT
            return self._vocabulary.code(FEATURES[self.name], value) if is_whole else None
        except ValueError:
            return math.nan

    def values(self, table: Table) -> Array:
        column = table[LOG_COLUMNS[self.name]].combine_chunks().dictionary_encode("encode")
        numbers = [
            code if code and math.isnan(code) else self._numbers.get(code, _MOST_CATEGORIES)
            for code in map(self._code, column.dictionary.to_pylist())
        ]
        return np.asarray(np.array(numbers, float)[column.indices.to_numpy()])


def _inputs(
    name: str, table: Table, vocabulary: Vocabulary
) -> list[_Number | _Segment | _Category]:
    """Return the columns that one feature adds."""
    if name == "segment":
        counts = Counter(table["segments"].combine_chunks().flatten().to_pylist())
        return [*map(_Segment, _commonest(counts, _MOST_SEGMENTS))]
    if FEATURES[name].kind is FeatureKind.CATEGORY or name in _IDS:
        return [_Category(name, table, vocabulary)]
    return [_Number(name)]


class TreesFit:
    """Small trees, which are added until a fifth of the training rows stops improving."""

    def __init__(
        self, table: Table, features: Sequence[tuple[str, ...]], vocabulary: Vocabulary
    ) -> None:
        names = dict.fromkeys(name for group in features for name in group)
        inputs = (each for name in names for each in _inputs(name, table, vocabulary))
        self._inputs = [each for each in inputs if len(np.unique(each.values(table))) > 1]
        labels, weights = table["label"].to_numpy(), table["weight"].to_numpy()
        rarer = min(labels.sum(), len(labels) - labels.sum())
        self._booster = HistGradientBoostingClassifier(
            learning_rate=0.05,
            max_iter=_MOST_TREES,
            max_leaf_nodes=int(np.clip(math.sqrt(rarer) / 4, 3, 31)),
            min_samples_leaf=max(round(_EVENTS_IN_A_LEAF * len(labels) / rarer), _LEAST_ROWS),
            l2_regularization=20,
            max_features=0.5,
            categorical_features=[each.is_categorical for each in self._inputs] or None,
            early_stopping=bool(rarer >= _EVENTS_IN_A_LEAF),
            validation_fraction=0.2,
            random_state=0,
        )
        with _one_thread():
            self._booster.fit(self._design(table), labels)
        # Sampling by outcome moves only the intercept.
        self._shift = float(np.log(weights[labels][0] / weights[~labels][0]))
        columns = [each.column for each in self._inputs]
        model = read_histogram_boosting(self._booster, columns, 1)
        self._model = model._replace(base=model.base + self._shift)
        used = {column["feature"] for column in as_document(self._model)["columns"]}
        self.features = [name for name in names if name in used]
        """The names of the features that the trees split on."""

    def _design(self, table: Table) -> Array:
        """Return the columns of some rows, or one of zeros if no feature varies."""
        design = np.zeros((len(table), max(len(self._inputs), 1)))
        for at, each in enumerate(self._inputs):
            design[:, at] = each.values(table)
        return design

    def predict(self, table: Table) -> Array:
        """Return the model's chance of the event for each row."""
        with _one_thread():
            sums = self._booster.decision_function(self._design(table))
        return np.asarray(special.expit(sums + self._shift))

    def document(self, name: str, scale: float = 1) -> Json:
        """Return the model as the JSON that a catalog loads."""
        return as_document(self._model, scale) | {"name": name}
