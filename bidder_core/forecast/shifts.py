"""Finds the last step in a market, before which the logs no longer say what will happen."""

import math
from typing import NamedTuple

import numpy as np

from bidder_core.forecast.volume import BUCKETS, sample_size
from bidder_core.jit.decorators import Array

LEAST_FACTOR = 2.0
"""A smaller change is left to the intervals. Following it made the backtests worse."""

_LEAST_SCORE = 8.0
"""A step must be this many standard errors, since neighbouring auctions are not independent."""
_LEAST_ROWS, _MOST_ROWS = sample_size(error=0.05), 200_000
_WIN_SHARES = 0.1, 0.3, 0.6
_LEAST_BUCKETS = BUCKETS // 12
"""A change of volume must have lasted two hours, or it may be a burst or an outage."""


def _step_scores(wins: Array, splits: Array) -> tuple[Array, Array]:
    """Compare the share of wins before each split with that after it.

    Return the difference in standard errors, and as the larger share over the smaller.
    """
    totals, later = wins.cumsum(), len(wins) - splits
    before, after = totals[splits - 1] / splits, (totals[-1] - totals[splits - 1]) / later
    error = np.sqrt(wins.var() * (1 / splits + 1 / later)) + 1e-12
    factors = np.maximum(before, after) / (np.minimum(before, after) + 1e-12)
    return np.abs(before - after) / error, factors


def _clearest_step(controls: Array, splits: Array) -> int:
    """Return the split at which the win rate most clearly steps, or 0 if it steps at none."""
    best_split, best_score = 0, _LEAST_SCORE
    for control in np.quantile(controls, _WIN_SHARES, method="lower"):
        # Many auctions may need the very same control, and then either side of it can move.
        for wins in (controls <= control, controls < control):
            scores, factors = _step_scores(wins, splits)
            at = int(scores.argmax())
            if scores[at] > best_score and factors[at] > LEAST_FACTOR:
                best_split, best_score = int(splits[at]), float(scores[at])
    return best_split


def last_shift(controls: Array) -> int:
    """Return the first row after the last step in the win rate, or 0 if there was none.

    `controls` has the control that wins each auction, in order of time. Prices and event rates
    both move it.
    """
    stride = math.ceil(max(len(controls), 1) / _MOST_ROWS)
    controls, start = controls[::stride], 0
    while len(splits := np.arange(_LEAST_ROWS, len(controls) - start - _LEAST_ROWS + 1)):
        if not (split := _clearest_step(controls[start:], splits)):
            break
        start += split
    return start * stride


def are_alike(some: Array, others: Array) -> bool:
    """Return whether there are enough of two sets of controls to say that they win alike."""
    if min(len(some), len(others)) < _LEAST_ROWS:
        return False
    return not _clearest_step(np.concatenate([some, others]), np.array([len(some)]))


class VolumeShift(NamedTuple):
    buckets: int
    """The number of the latest buckets that came after it."""
    factor: float


def volume_shift(counts: Array, variances: Array, is_seen: Array) -> VolumeShift | None:
    """Find a lasting step in the last day's volume, against the same times of the day before.

    Each array has an entry for each bucket, the latest first. `variances` are those of the counts.
    """
    today, yesterday = slice(BUCKETS), slice(BUCKETS, 2 * BUCKETS)
    is_paired = is_seen[today] & is_seen[yesterday]
    new, old = ((counts[day] * is_paired).cumsum() for day in (today, yesterday))
    spread = np.sqrt(((variances[today] + variances[yesterday]) * is_paired).cumsum()) + 1e-12
    scores = np.abs(new - old) / spread
    last = int(scores.argmax())
    if scores[last] < _LEAST_SCORE or is_paired[: last + 1].sum() < _LEAST_BUCKETS or not old[last]:
        return None
    # The step must still hold in the latest buckets, and be in the same direction there.
    latest = int(np.searchsorted(is_paired.cumsum(), _LEAST_BUCKETS // 2))
    factors = new[[latest, last]] / np.maximum(old[[latest, last]], 1e-12)
    if factors.min() > LEAST_FACTOR or factors.max() < 1 / LEAST_FACTOR:
        return VolumeShift(last + 1, float(factors[1]))
    return None
