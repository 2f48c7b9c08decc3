"""Evaluates the rows of each kind of model on a vector of feature values."""

import math

import numpy as np

from bidder_core.hashing import find, fold_keys, home_of, murmur3
from bidder_core.jit.decorators import NONE, Array, Record, step, subroutine
from bidder_core.jit.intrinsics import prefetch, prefetch_rows
from bidder_core.models.ensembles.evaluation import ensemble_output
from bidder_core.models.logit import MISSING_KEY
from bidder_core.models.tables import ModelTables, PredictorType, filter_bit

_LARGEST_KEY = 2.0**62
_filter_bit = step(filter_bit)


@step
def _case_jump(tables: ModelTables, test: Record, value: float) -> int:
    """Search a test's cases for a value, and return that case's jump or the test's `no`."""
    low, count = np.int64(test.yes), np.int64(tables.cases[test.yes].count)
    while count > 1:
        half = count >> 1
        low += half if tables.cases[low + half].low <= value else 0
        count -= half
    jump: int = tables.cases[low].jump if value <= tables.cases[low].high else test.no
    return jump


@step
def needs_cases(test: Record, value: float) -> bool:
    """Return whether a value passes the test's filter, so that its cases must be searched."""
    inside = (test.low <= value) & (value <= test.high)
    return bool(inside & (test.case_filter & _filter_bit(value if inside else 0.0) != 0))


@step
def next_jump(tables: ModelTables, test: Record, values: Array) -> int:
    """Apply one test, and return the jump to the next test or to a leaf."""
    value = values[test.feature]
    if needs_cases(test, value):
        return _case_jump(tables, test, value)
    is_yes = (test.low <= value) & (value <= test.high) & (test.case_filter == 0)
    return int(test.no + is_yes * (np.int64(test.yes) - test.no))  # No branch to guess.


@step
def _find_leaf(tables: ModelTables, jump: int, values: Array) -> int:
    """Follow the tests from a jump, and return the leaf that they lead to."""
    while jump >= 0:
        jump = next_jump(tables, tables.tests[jump], values)
    return ~jump


@subroutine
def leaf_of(tables: ModelTables, index: int, values: Array) -> int:
    """Return the leaf that a tree reaches."""
    return _find_leaf(tables, tables.models[index].root, values)


@step
def _leaf_value(tables: ModelTables, leaf: Record, values: Array) -> float:
    """Return a leaf's number, or the result of its `compute`. NaN is no bid."""
    value: float = leaf.value
    if leaf.compute != NONE:
        compute = tables.computes[leaf.compute]
        value = values[compute.feature] * compute.factor + compute.offset
        if not math.isnan(value):
            value = max(compute.low, min(compute.high, value))
    return value


@step
def _linear_log_bucket(value: float, range_log: int, bucket_log: int) -> float:
    """Return a value's bucket: evenly spaced at first, then so many for each doubling."""
    whole = np.int64(min(max(value, 0.0), _LARGEST_KEY))
    magnitude = np.int64(range_log)
    while whole >> (magnitude + 1):
        magnitude += 1
    return float(((magnitude - range_log) << bucket_log) + (whole >> (magnitude - bucket_log)))


@step
def _described(descriptor: Record, values: Array) -> float:
    """Return a descriptor's value, or NaN if its feature is missing and it has no default."""
    value: float = values[descriptor.feature]
    if math.isnan(value):
        return float(descriptor.default)
    if descriptor.categorical:
        value = float(np.int64(value) & MISSING_KEY)
    if descriptor.range_log != NONE:
        value = _linear_log_bucket(value, descriptor.range_log, descriptor.bucket_log)
    return value


@step
def _table_key(tables: ModelTables, predictor: Record, values: Array) -> np.uint64:
    """Return the key of a lookup or hashed predictor's weight for these feature values."""
    count = predictor.descriptor_count
    for at in range(count):
        value = _described(tables.descriptors[predictor.first_descriptor + at], values)
        tables.keys[at] = math.floor(value) if abs(value) < _LARGEST_KEY else MISSING_KEY
    if predictor.predictor_type == PredictorType.HASHED:
        return np.uint64(murmur3(tables.keys, count, predictor.seed) & predictor.bucket_mask)
    return fold_keys(tables.keys, count)


@step
def _contribution(tables: ModelTables, predictor: Record, key: np.uint64, values: Array) -> float:
    """Return one predictor's term of the logit's sum."""
    weight: float = predictor.weight
    if predictor.predictor_type == PredictorType.SCALAR:
        value = _described(tables.descriptors[predictor.first_descriptor], values)
        return 0.0 if math.isnan(value) else weight * value
    found = find(tables.cells, predictor.table_start, predictor.table_mask, key)
    return weight if math.isnan(found) else found


@step
def _logit_value(tables: ModelTables, model: Record, values: Array) -> float:
    """Return a logit model's scaled and clamped probability."""
    z, wanted = model.beta0, tables.wanted
    prefetch_rows(tables.predictors, model.first_predictor, model.end_predictor)
    prefetch_rows(tables.descriptors, model.first_descriptor, model.end_descriptor)
    # The keys of a run of predictors are worked out first, so that their cache misses overlap.
    for first in range(model.first_predictor, model.end_predictor, len(wanted)):
        count = min(model.end_predictor - first, len(wanted))
        for at in range(count):
            predictor = tables.predictors[first + at]
            if predictor.predictor_type != PredictorType.SCALAR:
                wanted[at] = _table_key(tables, predictor, values)
                prefetch(
                    tables.cells, predictor.table_start + home_of(wanted[at], predictor.table_mask)
                )
        for at in range(count):
            z += _contribution(tables, tables.predictors[first + at], wanted[at], values)
    if math.isnan(z):
        return math.nan
    probability = 1.0 / (1.0 + math.exp(min(-z, 700.0)))
    value: float = min(max(model.low, model.scale * probability + model.offset), model.high)
    return value


@step
def evaluate_tree(tables: ModelTables, model: Record, values: Array) -> tuple[float, int]:
    """Return a tree's output, and the leaf that gave it."""
    leaf = _find_leaf(tables, model.root, values)
    return _leaf_value(tables, tables.leaves[leaf], values), leaf


@step
def evaluate_logit(tables: ModelTables, model: Record, values: Array) -> tuple[float, int]:
    """Return a logit model's output, and NONE for its leaf."""
    return _logit_value(tables, model, values), NONE


@step
def evaluate_ensemble(tables: ModelTables, model: Record, values: Array) -> tuple[float, int]:
    """Return a tree ensemble's output, and NONE for its leaf."""
    return ensemble_output(tables.ensembles, model.ensemble, values, 0), NONE
