"""Writes a scikit-learn logistic regression as a logit model."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from app.catalog.ensembles.columns import (
    Column,
    Encoded,
    Plain,
    UnsupportedModelError,
    is_membership,
    usable,
)
from app.catalog.vocabulary import Vocabulary
from app.common.types import Json
from bidder_core.features import FEATURES, FeatureKind, Ref
from bidder_core.models.logit import ENVELOPE

_MISSING = -1
"""The key of a missing value in a lookup."""
_SEGMENT_KEYWORDS = {
    "segment": "segment_presence",
    "segment.age": "segment_age",
    "segment.value": "segment_value",
}
_COUNTER_KEYWORDS = {
    "lifetime_frequency": "frequency_life",
    "day_frequency": "frequency_daily",
    "recency": "recency",
}


def logit_document(
    columns: Sequence[Column], coefficients: Sequence[float], intercept: float, scale: float
) -> Json:
    """Return the logit model that has a coefficient for each column."""
    predictors, weights = [], defaultdict[Ref, dict[str | int, float]](dict)
    for given, coefficient in zip(columns, coefficients, strict=True):
        if not coefficient:
            continue
        column = usable(given)
        if isinstance(column, Plain):
            intercept += coefficient * column.scaled(0.0)
            predictors.append(_scalar(column, coefficient))
        else:
            intercept += _add_weights(weights[column.ref], column, coefficient)
    predictors += [_lookup(ref, own) for ref, own in weights.items()]
    return {ENVELOPE: {"beta0": intercept, "scale": scale, "predictors": predictors}}


def _descriptor(ref: Ref, kind: str) -> Json:
    """Return the descriptor of a feature. `kind` is its type if the feature has no id."""
    owner, _, counter = ref.name.partition(".")
    if ref.key is None:
        return {"type": f"{kind}_descriptor", "feature_keyword": ref.name}
    if ref.name in _SEGMENT_KEYWORDS:
        keyword = _SEGMENT_KEYWORDS[ref.name]
        return {"type": "segment_descriptor", "feature_keyword": keyword, "segment_id": ref.key}
    if counter not in _COUNTER_KEYWORDS:
        raise UnsupportedModelError(f"a logistic regression cannot read {ref}")
    named = {"feature_keyword": _COUNTER_KEYWORDS[counter], "object_type": owner}
    return {"type": "frequency_recency_descriptor", **named, "object_id": ref.key}


def _scalar(column: Plain, coefficient: float) -> Json:
    """Return the predictor of a number. Without an imputer, a missing one's column holds 0."""
    if FEATURES[column.ref.name].kind in (FeatureKind.CATEGORY, FeatureKind.ADDRESS):
        raise UnsupportedModelError(f"{column.ref} is not a number; encode it as a category")
    at_zero = column.scaled(0.0)
    far = 2.0**40  # A long step keeps the slope's digits, however large `at_zero` is.
    slope = (column.scaled(far) - at_zero) / far
    missing = 0.0 if math.isnan(column.missing) else column.missing
    descriptor = _descriptor(column.ref, "scalar") | {"default_value": (missing - at_zero) / slope}
    return {"type": "scalar", "coefficient": coefficient * slope, "feature_descriptor": descriptor}


def _add_weights(weights: dict[str | int, float], column: Encoded, coefficient: float) -> float:
    """Add to each category's weight, and return the term of a category that is not listed."""
    *listed, other, missing = (coefficient * np.nan_to_num(column.numbers)).tolist()
    terms = dict(zip(column.categories, listed, strict=True))
    terms[0 if is_membership(column.ref) else _MISSING] = missing
    for category, term in terms.items():
        weights[category] = weights.get(category, 0.0) + term - other
    return float(other)


def _lookup(ref: Ref, weights: dict[str | int, float]) -> Json:
    """Return the predictor of a feature's categories, without those that no request can have."""
    feature, vocabulary = FEATURES[ref.name], Vocabulary()
    rows: dict[object, Json] = {}
    for category, weight in weights.items():
        try:
            is_coded = feature.kind is FeatureKind.CATEGORY and category != _MISSING
            code = vocabulary.code(feature, category) if is_coded else int(category)
        except ValueError:
            continue
        if not math.isnan(code):
            rows.setdefault(code, {"key": [category], "weight": weight})
    features = [_descriptor(ref, "categorical")]
    return {"type": "lookup", "features": features, "coefficients": [*rows.values()]}
