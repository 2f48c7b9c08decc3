"""How many impressions will be available, and how many rows it takes to know their auctions."""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from bidder_core.jit.decorators import Array
from bidder_core.units import DAY_SECONDS

BUCKET_SECONDS, BUCKETS = 300, 288

_LEAST_LEVEL = 0.05
_STIFFNESS = 4.0


def sample_size(error: float = 0.01, failure: float = 0.05) -> int:
    """Return the rows that put a win rate within `error`, except with a chance of `failure`."""
    return math.ceil((NormalDist().inv_cdf(1 - failure / 2) / (2 * error)) ** 2)


def win_rate_error(rows: float) -> float:
    """Return the error of a win rate from so many rows. It inverts `sample_size`."""
    return 0.01 * math.sqrt(sample_size() / rows)


class TimeOfDay(NamedTuple):
    """1 + beta1 sin(2 pi t / 24 + phi1) + beta2 sin(4 pi t / 24 + phi2), t being hours in UTC."""

    beta1: float = 0.0
    phi1: float = 0.0
    beta2: float = 0.0
    phi2: float = 0.0

    def at(self, seconds: Array | float) -> Array:
        """Return the traffic at these times, over the day's mean."""
        angles = 2 * np.pi * np.asarray(seconds) / DAY_SECONDS
        waves = self.beta1 * np.sin(angles + self.phi1) + self.beta2 * np.sin(
            2 * angles + self.phi2
        )
        return np.asarray(np.maximum(1 + waves, _LEAST_LEVEL))


def fit_time_of_day(seconds: Array, counts: Array) -> TimeOfDay:
    """Fit the daily curve to buckets' middles and counts. Less coverage gives a flatter one."""
    angles = 2 * np.pi * seconds / DAY_SECONDS
    waves = [wave(turns * angles) for turns in (1, 2) for wave in (np.sin, np.cos)]
    terms = np.array([np.ones(len(angles)), *waves])
    unseen = 1 - len(np.unique(seconds % DAY_SECONDS // BUCKET_SECONDS)) / BUCKETS
    penalty = np.diag([0.0, *[_STIFFNESS * unseen**2] * len(waves)])
    level, *parts = np.linalg.solve(terms @ terms.T + penalty, terms @ counts)
    if not level > 0:
        return TimeOfDay()
    first, second = complex(*parts[:2]) / level, complex(*parts[2:]) / level
    return TimeOfDay(*(float(f(wave)) for wave in (first, second) for f in (abs, np.angle)))


def daily_volume(
    seconds: Array, counts: Array, bid_rates: Array, curve: TimeOfDay, exponent: float = 1.0
) -> float:
    """Estimate a day's available impressions from buckets' middles and counts.

    Each count is already divided by the sampling rate. A row survives throttling with the chance
    `bid_rates`, and the curve fills in where that is 0.
    """
    is_seen = bid_rates > 0
    available = counts[is_seen] / bid_rates[is_seen] ** exponent
    return BUCKETS * float(available.sum() / curve.at(seconds[is_seen]).sum())
