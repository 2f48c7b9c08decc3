"""Ratios of events seen to events expected, shrunk toward 1 as far as the data warrants.

Each is the mean of a gamma posterior. The prior's variance is estimated from the cells themselves,
so a feature that tells nothing ends with lifts of nearly 1.
"""

import math
from typing import NamedTuple

import numpy as np

from bidder_core.jit.decorators import Array
from bidder_core.learning import cadence

_LEAST_VARIANCE, _MOST_VARIANCE = 0.001, 4.0
_LINE_ITEM_VARIANCE, _ADVERTISER_VARIANCE = 0.25, 0.4
_CATALOG_VARIANCE = 1.0
"""The variance of the log of a true rate over the catalog's prior, which may be far out."""
_CADENCE_VARIANCE = 0.02
_SIGNIFICANT_SCORE = 5.0
"""A cadence table stays at exactly 1 until it differs by this many standard errors.

Otherwise a line item that is worth just its fixed price would stop bidding wherever noise put a
cell at 0.999.
"""
_ROUNDS = 10


def prior_events(seen: Array, expected: Array, usual_variance: float) -> float:
    """Estimate the prior's strength, in events. `usual_variance` counts as one well-known cell."""
    weights = (expected + 1 / usual_variance) ** -2.0
    excess = np.vdot((seen - expected) ** 2 - seen, weights) + usual_variance
    variance = excess / (np.vdot(expected**2, weights) + 1)
    return float(1 / min(max(variance, _LEAST_VARIANCE), _MOST_VARIANCE))


def _levelled(seen: Array, expected: Array) -> Array:
    """Scale each row of `expected` to the events that it had. A row is the last axis."""
    level = seen.sum(axis=-1, keepdims=True) / (expected.sum(axis=-1, keepdims=True) + 1e-12)
    return np.asarray(expected * level)


def lifts(seen: Array, expected: Array, usual_variance: float) -> Array:
    """Return each cell's rate over that of its row, shrunk toward 1."""
    expected = _levelled(seen, expected)
    strength = prior_events(seen, expected, usual_variance)
    return np.asarray((seen + strength) / (expected + strength))


def _differs(seen: Array, expected: Array) -> Array:
    """Return for each row whether its cells differ by more than chance."""
    expected = _levelled(seen, expected)
    weights = 1 / (expected + 5)
    excess = (((seen - expected) ** 2 - seen) * weights).sum(axis=-1)
    error = np.sqrt(2 * ((expected * weights) ** 2).sum(axis=-1) + 0.5)
    return np.asarray(excess > _SIGNIFICANT_SCORE * error)


def _overall(seen: float, expected: float) -> float:
    """Return the likeliest level under a log-normal prior, by Newton's method from above."""
    log_level = max(math.log((seen + 1) / (expected + 1e-9)), 0.0)
    for _ in range(40):
        fitted = expected * math.exp(log_level)
        slope = seen - fitted - log_level / _CATALOG_VARIANCE
        log_level += (change := slope / (fitted + 1 / _CATALOG_VARIANCE))
        if abs(change) < 1e-9:
            break
    return math.exp(log_level)


class Levels(NamedTuple):
    """Rates, over the catalog's priors."""

    overall: float
    by_advertiser: Array
    by_line_item: Array


def levels(seen: Array, expected: Array, advertisers: Array, advertiser_count: int) -> Levels:
    """Shrink each line item's rate toward its advertiser's, and that toward the overall one.

    A child's influence in its parent is capped, so that one large line item does not speak for all.
    """
    overall = _overall(seen.sum(), expected.sum())
    parents = np.full(advertiser_count, overall)
    for _ in range(_ROUNDS):
        inherited = expected * parents[advertisers]
        item_strength = prior_events(seen, inherited, _LINE_ITEM_VARIANCE)
        influence = item_strength / (item_strength + inherited)
        pooled_seen = np.bincount(advertisers, influence * seen, advertiser_count)
        pooled = np.bincount(advertisers, influence * expected, advertiser_count)
        strength = prior_events(pooled_seen, pooled * overall, _ADVERTISER_VARIANCE)
        influence = strength / (strength + pooled * overall)
        scale = expected.sum() / (influence @ pooled + 1e-300)
        overall = _overall(scale * influence @ pooled_seen, expected.sum())
        parents = overall * (pooled_seen + strength) / (pooled * overall + strength)
    inherited = parents[advertisers]
    own = inherited * (seen + item_strength) / (expected * inherited + item_strength)
    return Levels(float(overall), parents, own)


def cadence_tables(seen: Array, expected: Array) -> Array:
    """Return each advertiser's table. A cell with little data follows its row and column."""
    shape = len(seen), cadence.ROWS, cadence.COLUMNS
    grid_seen, grid = seen.reshape(shape), expected.reshape(shape)
    by_row = lifts(grid_seen.sum(axis=2), grid.sum(axis=2), _CADENCE_VARIANCE)[:, :, None]
    by_column = lifts(grid_seen.sum(axis=1), (grid * by_row).sum(axis=1), _CADENCE_VARIANCE)
    tables = (by_row * by_column[:, None, :]).reshape(seen.shape)
    tables *= lifts(seen, expected * tables, _CADENCE_VARIANCE / 4)
    total = expected.sum(axis=1, keepdims=True)
    tables *= (total + 1e-12) / ((expected * tables).sum(axis=1, keepdims=True) + 1e-12)
    is_significant = _differs(seen, expected)
    for axis in (1, 2):
        is_significant |= _differs(grid_seen.sum(axis=axis), grid.sum(axis=axis))
    return np.where(is_significant[:, None], tables, 1.0)
