"""Ratios of events seen to events expected, shrunk toward 1 as far as the data warrants.

Each is the mean of a gamma posterior. The prior's variance is estimated from the cells themselves,
so a feature that tells nothing ends with lifts of nearly 1.
"""

from typing import NamedTuple

import numpy as np

from bidder_core.jit import Array
from bidder_core.learning import cadence

_LEAST_VARIANCE, _MOST_VARIANCE = 0.001, 4.0
_LINE_ITEM_VARIANCE, _ADVERTISER_VARIANCE = 0.25, 0.4
_CATALOG_PRIOR_EVENTS = 1.5
"""How firmly the catalog's priors are held."""
_CADENCE_VARIANCE = 0.02
_TELLING_GAIN = 4.0
"""In log likelihood. Under it a table stays at exactly 1: a line item that is worth just its
fixed price would stop bidding wherever noise put a cell at 0.999."""
_ROUNDS = 10


def prior_events(seen: Array, expected: Array, usual_variance: float) -> float:
    """The strength of the prior, by moments. `usual_variance` counts as one well-known cell."""
    weights = (expected + 1 / usual_variance) ** -2.0
    excess = np.vdot((seen - expected) ** 2 - seen, weights) + usual_variance
    variance = excess / (np.vdot(expected**2, weights) + 1)
    return float(1 / min(max(variance, _LEAST_VARIANCE), _MOST_VARIANCE))


def lifts(seen: Array, expected: Array, usual_variance: float) -> Array:
    """Each cell's rate over that of its row: the last axis."""
    level = seen.sum(axis=-1, keepdims=True) / (expected.sum(axis=-1, keepdims=True) + 1e-12)
    expected = expected * level
    strength = prior_events(seen, expected, usual_variance)
    return np.asarray((seen + strength) / (expected + strength))


class Levels(NamedTuple):
    """Rates, over the catalog's priors."""

    overall: float
    by_advertiser: Array
    by_line_item: Array


def levels(seen: Array, expected: Array, advertisers: Array, advertiser_count: int) -> Levels:
    """Shrinks each line item toward its advertiser, and each advertiser toward all traffic.

    A child's say in its parent is capped, so that one large line item does not speak for all.
    """
    overall = (seen.sum() + _CATALOG_PRIOR_EVENTS) / (expected.sum() + _CATALOG_PRIOR_EVENTS)
    parents = np.full(advertiser_count, overall)
    for _ in range(_ROUNDS):
        inherited = expected * parents[advertisers]
        firmness = prior_events(seen, inherited, _LINE_ITEM_VARIANCE)
        say = firmness / (firmness + inherited)
        pooled_seen = np.bincount(advertisers, say * seen, advertiser_count)
        pooled = np.bincount(advertisers, say * expected, advertiser_count)
        strength = prior_events(pooled_seen, pooled * overall, _ADVERTISER_VARIANCE)
        say = strength / (strength + pooled * overall)
        overall = (say @ pooled_seen + _CATALOG_PRIOR_EVENTS) / (
            say @ pooled + _CATALOG_PRIOR_EVENTS
        )
        parents = overall * (pooled_seen + strength) / (pooled * overall + strength)
    inherited = parents[advertisers]
    own = inherited * (seen + firmness) / (expected * inherited + firmness)
    return Levels(float(overall), parents, own)


def cadence_tables(seen: Array, expected: Array) -> Array:
    """By advertiser and cell. A thin cell takes after its row and its column."""
    shape = len(seen), cadence.ROWS, cadence.COLUMNS
    grid_seen, grid = seen.reshape(shape), expected.reshape(shape)
    by_row = lifts(grid_seen.sum(axis=2), grid.sum(axis=2), _CADENCE_VARIANCE)[:, :, None]
    by_column = lifts(grid_seen.sum(axis=1), (grid * by_row).sum(axis=1), _CADENCE_VARIANCE)
    tables = (by_row * by_column[:, None, :]).reshape(seen.shape)
    tables *= lifts(seen, expected * tables, _CADENCE_VARIANCE / 4)
    total = expected.sum(axis=1, keepdims=True)
    tables *= (total + 1e-12) / ((expected * tables).sum(axis=1, keepdims=True) + 1e-12)
    gains = (seen * np.log(tables)).sum(axis=1, keepdims=True)
    return np.where(gains > _TELLING_GAIN, tables, 1.0)
