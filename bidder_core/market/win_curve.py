"""The chance that a bid wins, learned from wins and losses alone by Bayesian logistic regression.

A histogram that is fitted to bounds alone piles up on the prices that were bid, and so keeps the
bidder at them. Here the log odds are a smooth function of the log of the bid. They are a common
slope, plus a correction from each level of the context. A correction has a constant, a term for
bidding just the floor, and two piecewise linear parts, one coarse and one fine.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bidder_core.jit.decorators import Array, step

_SLOPE = 2.0
_LOWEST_CPM, _HIGHEST_CPM = 0.01, 100_000.0
_COARSE_WIDTH, _FINE_WIDTH = 1.4, 0.35
"""The distances between knots, in the log of the price. Stored models depend on them."""
_SPAN = math.log(_HIGHEST_CPM / _LOWEST_CPM)
_CONSTANT, _AT_FLOOR, _FIRST_COARSE = 0, 1, 2
_FIRST_FINE = _FIRST_COARSE + int(_SPAN / _COARSE_WIDTH) + 2
WEIGHTS = _FIRST_FINE + int(_SPAN / _FINE_WIDTH) + 2

MEAN, EVIDENCE = range(2)
"""A context keeps each weight's mean, and the precision that outcomes have added to its prior's."""
_PRIOR_VARIANCES = 0.3, 0.35, 0.3, 0.3, 0.2, 0.2
"""One for each of a bid's terms."""
_EXCHANGE_VARIANCE = 6.0
"""That of an exchange's constant, which has to find the level of prices from the first bid's."""
_EVIDENCE_SHARE = 0.7
"""The weights are correlated, so each knows less than an outcome would tell it alone."""


class Terms(NamedTuple):
    """The weights that bear on one bid, and the factor on each."""

    places: tuple[Any, ...]
    factors: tuple[float, ...]
    base: float
    """The log odds before any correction."""


@step
def terms_of(cpm: float, is_floor: bool, centre_cpm: float) -> Terms:
    """Return the terms of a bid. Before any correction, a bid of `centre_cpm` wins half."""
    position = math.log(min(max(cpm, _LOWEST_CPM), _HIGHEST_CPM) / _LOWEST_CPM)
    coarse, fine = int(position / _COARSE_WIDTH), int(position / _FINE_WIDTH)
    past_coarse, past_fine = position / _COARSE_WIDTH - coarse, position / _FINE_WIDTH - fine
    coarse, fine = coarse + _FIRST_COARSE, fine + _FIRST_FINE
    return Terms(
        (np.int64(_CONSTANT), np.int64(_AT_FLOOR), coarse, coarse + 1, fine, fine + 1),
        (1.0, 1.0 if is_floor else 0.0, 1 - past_coarse, past_coarse, 1 - past_fine, past_fine),
        _SLOPE * (position - math.log(max(centre_cpm, _LOWEST_CPM) / _LOWEST_CPM)),
    )


@step
def correction(means: Array, terms: Terms) -> float:
    """Return what these weights add to a bid's log odds."""
    total = 0.0
    for term in range(len(terms.places)):
        total += means[terms.places[term]] * terms.factors[term]
    return total


@step
def _variance(curve: Array, level: int, terms: Terms, term: int) -> float:
    """Return the variance of one of a bid's weights, in the curve of its context at this level."""
    prior = _EXCHANGE_VARIANCE if level == 0 and term == 0 else _PRIOR_VARIANCES[term]
    return float(1 / (1 / prior + curve[EVIDENCE, terms.places[term]]))


@step
def learn_outcome(curves: Array, rows: Array, terms: Terms, is_won: bool, weight: float) -> None:
    """Move the curves of a bid's contexts toward its outcome. A weight of -1 takes one back."""
    log_odds, variance = terms.base, 0.0
    for level, row in enumerate(rows):
        log_odds += correction(curves[row, MEAN], terms)
        for term in range(len(terms.places)):
            variance += terms.factors[term] ** 2 * _variance(curves[row], level, terms, term)
    # Uncertain log odds are worth less. This is MacKay's approximation.
    damping = 1 / math.sqrt(1 + math.pi / 8 * variance)
    chance = 1 / (1 + math.exp(-damping * log_odds))
    error = weight * damping * ((1.0 if is_won else 0.0) - chance)
    evidence = max(weight, 0.0) * _EVIDENCE_SHARE * damping**2 * chance * (1 - chance)
    for level, row in enumerate(rows):
        for term in range(len(terms.places)):
            place, factor = terms.places[term], terms.factors[term]
            curves[row, MEAN, place] += error * factor * _variance(curves[row], level, terms, term)
            curves[row, EVIDENCE, place] += evidence * factor**2
