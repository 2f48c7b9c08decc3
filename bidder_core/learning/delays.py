"""How long events take to come, learned from those that have.

An impression that is an hour old has had only an hour's chance to convert, and counts for that
share of one. Long delays are seen only on old impressions, so each bin of delay has its own
rate: its events, over the impressions that have lived through it.
"""

import math

import numpy as np

from bidder_core.jit.decorators import Array

BINS = 24
"""Bin 0 is the first second, and each one after it doubles the time."""
_PRIOR_EVENTS, _PRIOR_EVENTS_OF_AN_ADVERTISER = 5.0, 30.0
_PRIOR_SPREAD = 1.5
_TAIL_RATIO = 0.55
"""A bin that nothing has lived through yet is taken to hold this much of the one before."""
_TAIL_WEIGHT = 0.02
"""The weight of that guess, as a share of all the impressions."""


def bins_of(seconds: Array) -> tuple[Array, Array]:
    """Return the bin of each time, and how far through that bin the time is."""
    seconds = np.clip(seconds, 0, 2.0 ** (BINS - 1) - 1)
    mantissas, exponents = np.frexp(seconds)
    return np.maximum(exponents, 0), np.where(exponents > 0, 2 * mantissas - 1, seconds)


def prior_shares(median_seconds: float) -> Array:
    """Return the share of a log-normal delay that falls in each bin."""
    ends = (math.log(2.0**at / median_seconds) / _PRIOR_SPREAD for at in range(BINS))
    return np.diff([0, *(math.erfc(-z / math.sqrt(2)) / 2 for z in ends)])


def _shares(events: Array, at_risk: Array, prior: Array, prior_events: float) -> Array:
    """Return each group's share of events by bin of delay, leaning on `prior` while few."""
    rates, guess = np.zeros_like(events), np.zeros(len(events))
    guess_weight = _TAIL_WEIGHT * at_risk[:, 0] + 1e-300
    for at in range(BINS):
        unseen = np.maximum(guess_weight - at_risk[:, at], 0)
        rates[:, at] = (events[:, at] + unseen * guess) / (at_risk[:, at] + unseen)
        guess = _TAIL_RATIO * rates[:, at]
    rates = np.minimum(rates, 1e200)
    seen = events.sum(axis=1, keepdims=True)
    learned = rates / (rates.sum(axis=1, keepdims=True) + 1e-300)
    return np.asarray((seen * learned + prior_events * prior) / (seen + prior_events))


def maturities(ages: Array, progress: Array, expected: Array, events: Array, prior: Array) -> Array:
    """Return for each impression the share of its events that should have come by now.

    `ages` is its advertiser's number times BINS, plus its age's bin; `progress` is how far through
    that bin it is. `events` are by advertiser and bin of delay.
    """
    entered = np.bincount(ages, expected, events.size).reshape(events.shape)
    at_risk = np.bincount(ages, expected * progress, events.size).reshape(events.shape)
    at_risk += entered[:, ::-1].cumsum(axis=1)[:, ::-1] - entered
    overall = _shares(events.sum(axis=0)[None], at_risk.sum(axis=0)[None], prior, _PRIOR_EVENTS)
    shares = _shares(events, at_risk, overall, _PRIOR_EVENTS_OF_AN_ADVERTISER)
    before = shares.cumsum(axis=1) - shares
    # A few early events may be all that there are, so they are not multiplied far.
    seen = events.sum(axis=1, keepdims=True)
    overall_share = (shares * at_risk).sum(axis=1, keepdims=True) / (
        entered.sum(axis=1, keepdims=True) + 1e-300
    )
    least = np.where(seen > 0, 1 / (1 + np.sqrt(seen) / 2), 0)
    added = np.maximum(least - overall_share, 0) / (1 - overall_share + 1e-12)
    before, shares = added + (1 - added) * before, (1 - added) * shares
    return np.asarray(before.ravel()[ages] + progress * shares.ravel()[ages])
