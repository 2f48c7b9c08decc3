"""Follows columns through fitted scikit-learn transformers, as functions of the features.

scikit-learn is imported where it is used, because `rtb_bidder` imports this module without it.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from app.catalog.ensembles.columns import (
    Column,
    Encoded,
    Plain,
    Scaling,
    UnsupportedModelError,
    as_category,
    encode,
)


def transformed(transformer: Any, columns: Sequence[Column]) -> list[Column]:
    """Return the columns that a transformer makes of these. Raises UnsupportedModelError."""
    from sklearn.preprocessing import FunctionTransformer

    is_identity = type(transformer) is FunctionTransformer and not transformer.func
    if is_identity or transformer in (None, "passthrough"):
        return [*columns]
    readers = _readers()
    if type(transformer) not in readers:
        name, supported = type(transformer).__name__, ", ".join(k.__name__ for k in readers)
        raise UnsupportedModelError(f"the step {name} is not supported; use only {supported}")
    return [*readers[type(transformer)](transformer, columns)]


def _pipeline(pipeline: Any, columns: Sequence[Column]) -> Iterator[Column]:
    """Yield the columns that come out of the last step."""
    for _, step in pipeline.steps:
        columns = transformed(step, columns)
    yield from columns


def _column_transformer(transformer: Any, columns: Sequence[Column]) -> Iterator[Column]:
    """Yield the columns of each part in turn."""
    if transformer.transformer_weights:
        raise UnsupportedModelError("a ColumnTransformer's transformer_weights are not supported")
    for name, part, _ in transformer.transformers_:
        chosen = [columns[at] for at in transformer._transformer_to_input_indices[name]]
        if chosen and part != "drop":
            yield from transformed(part, chosen)


def _groups(encoder: Any, at: int) -> tuple[list[list[Any]], list[Any]]:
    """Return an input's categories as the encoder tells them apart, and the last group if rare."""
    infrequent = getattr(encoder, "infrequent_categories_", None)
    rare = [] if infrequent is None or infrequent[at] is None else [*infrequent[at]]
    is_rare = set(map(as_category, rare)).__contains__
    groups = [[each] for each in encoder.categories_[at] if not is_rare(as_category(each))]
    return [*groups, rare] if rare else groups, rare


def _one_hot(encoder: Any, columns: Sequence[Column]) -> Iterator[Column]:
    """Yield a column for each group of categories that the encoder did not drop."""
    for at, column in enumerate(columns):
        (groups, rare), categories = _groups(encoder, at), encoder.categories_[at]
        known = dict.fromkeys(map(as_category, categories), 0.0)
        dropped = None if encoder.drop_idx_ is None else encoder.drop_idx_[at]
        takes_unknown = encoder.handle_unknown in ("infrequent_if_exist", "warn")
        for group in groups:
            ones = dict.fromkeys(map(as_category, group), 1.0)
            if dropped is not None and as_category(categories[dropped]) in ones:
                continue
            if group is rare and takes_unknown:
                yield encode(column, known | ones, 1.0)
            else:
                yield encode(column, ones, 0.0, known)


def _ordinal(encoder: Any, columns: Sequence[Column]) -> Iterator[Column]:
    """Yield a column for each input, which holds the number of its group of categories."""
    other = encoder.unknown_value if encoder.handle_unknown == "use_encoded_value" else math.nan
    for at, column in enumerate(columns):
        last = encoder.categories_[at][-1]
        has_nan = isinstance(last, float | np.floating) and math.isnan(last)
        groups = [
            categories
            for group in _groups(encoder, at)[0]
            if (categories := [c for c in map(as_category, group) if not (has_nan and c is None)])
        ]
        numbers = {each: float(number) for number, group in enumerate(groups) for each in group}
        if has_nan:
            numbers[None] = encoder.encoded_missing_value
        yield encode(column, numbers, other)


def _target(encoder: Any, columns: Sequence[Column]) -> Iterator[Column]:
    """Yield a column for each input, which holds its category's mean of the target."""
    if encoder.target_type_ == "multiclass":
        raise UnsupportedModelError("a TargetEncoder of several classes is not supported")
    for column, known, means in zip(columns, encoder.categories_, encoder.encodings_, strict=True):
        numbers = dict(zip(map(as_category, known), means, strict=True))
        yield encode(column, numbers, encoder.target_mean_)


def _filled(column: Column, fill: Any) -> Column:
    """Return the column with a value in place of NaN."""
    if isinstance(column, Encoded):
        return column.mapped(lambda value: fill if math.isnan(value) else value)
    is_open = isinstance(column, Plain) and str(column.missing) == "nan"
    return column._replace(missing=fill) if isinstance(column, Plain) and is_open else column


def _missing_indicator(column: Column) -> Column:
    """Return the column that is 1 where this one is NaN."""
    if isinstance(column, Encoded):
        return column.mapped(math.isnan)
    return Encoded(column.ref, [], np.array([0.0, 1.0])) if isinstance(column, Plain) else column


def _imputer(imputer: Any, columns: Sequence[Column]) -> Iterator[Column]:
    """Yield the filled columns but those that were empty in training, and then the indicators."""
    if as_category(imputer.missing_values) is not None:
        raise UnsupportedModelError("a SimpleImputer's missing_values must be NaN or None")
    for column, fill in zip(columns, imputer.statistics_.tolist(), strict=True):
        if not (isinstance(fill, float) and math.isnan(fill)):
            yield _filled(column, fill)
    if imputer.add_indicator:
        yield from (_missing_indicator(columns[at]) for at in imputer.indicator_.features_)


def _scaling(scaler: Any, at: int) -> Scaling:
    """Return a scaler's function for one input, with the scaler's own order of operations."""
    from sklearn.preprocessing import MinMaxScaler

    if getattr(scaler, "clip", False):
        raise UnsupportedModelError("a scaler that clips is not supported")
    scale = 1.0 if scaler.scale_ is None else float(scaler.scale_[at])
    if isinstance(scaler, MinMaxScaler):
        return lambda values: values * scale + float(scaler.min_[at])
    centres = scaler.mean_ if getattr(scaler, "with_mean", False) else None
    centres = getattr(scaler, "center_", centres)
    return lambda values: (values - (0.0 if centres is None else float(centres[at]))) / scale


def _scaler(scaler: Any, columns: Sequence[Column]) -> Iterator[Column]:
    """Yield each column, scaled."""
    for at, column in enumerate(columns):
        scaling = _scaling(scaler, at)
        if isinstance(column, Plain):
            yield Plain(column.ref, scaling(column.missing), (*column.scalings, scaling))
        else:
            yield column.mapped(scaling) if isinstance(column, Encoded) else column


def _readers() -> dict[type, Callable[[Any, Sequence[Column]], Iterator[Column]]]:
    """Return the function that follows columns through each supported class of transformer."""
    from sklearn import preprocessing
    from sklearn.compose import ColumnTransformer
    from sklearn.impute import SimpleImputer
    from sklearn.pipeline import Pipeline

    return {
        Pipeline: _pipeline,
        ColumnTransformer: _column_transformer,
        SimpleImputer: _imputer,
        preprocessing.OneHotEncoder: _one_hot,
        preprocessing.OrdinalEncoder: _ordinal,
        preprocessing.TargetEncoder: _target,
        preprocessing.StandardScaler: _scaler,
        preprocessing.MinMaxScaler: _scaler,
        preprocessing.MaxAbsScaler: _scaler,
        preprocessing.RobustScaler: _scaler,
    }
