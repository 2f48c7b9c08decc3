"""How many impressions a line item's targeting matches, by the time of day and on the next day."""

from typing import NamedTuple

import numpy as np

from app.forecasting.build import NoForecastError
from app.forecasting.line_item_inputs import LineItemInputs
from app.forecasting.log_samples import DAYS, LogSample
from app.forecasting.text_report import time_of
from bidder_core.forecast.estimates import drift
from bidder_core.forecast.shifts import volume_shift
from bidder_core.forecast.volume import (
    BUCKET_SECONDS,
    BUCKETS,
    TimeOfDay,
    daily_volume,
    fit_time_of_day,
)
from bidder_core.jit.decorators import Array

_UNCERTAINTY_OF_UNSEEN = 0.5
"""The uncertainty of the log of the volume, if the logs covered none of the day."""


class Supply(NamedTuple):
    """The impressions that a line item can expect to match in the next 24 hours."""

    time_of_day: TimeOfDay
    open_buckets: float
    """The five-minute buckets in which it may run, weighted by the time of day."""
    available: float
    """The impressions expected in those buckets."""
    uncertainty: float
    notes: list[str]
    shifted_at: float = 0.0
    """When the volume last stepped, or 0."""


def buckets_of(sample: LogSample, seconds: Array) -> Array:
    """Return the five-minute bucket of each time, counted back from the end of the logs."""
    return np.minimum((sample.until - seconds) // BUCKET_SECONDS, DAYS * BUCKETS - 1).astype(int)


def middles_of(sample: LogSample, buckets: Array) -> Array:
    """Return the time at the middle of each bucket."""
    return np.asarray(sample.until - (buckets + 0.5) * BUCKET_SECONDS)


def _seen_shares(sample: LogSample) -> Array:
    """Return the share of each bucket that the logs cover.

    The bucket in which the line item's rows begin counts only if there is no other.
    """
    shares, first = sample.is_running.astype(float), sample.rows["seconds"].min()
    oldest = int(buckets_of(sample, first))
    shares[oldest:] = 0
    if not shares.any():
        shares[oldest] = max(sample.until - first, 1) / BUCKET_SECONDS - oldest
    return shares


def supply_of(sample: LogSample, inputs: LineItemInputs) -> Supply:
    """Estimate the next day's supply from a sample. Raises NoForecastError."""
    rows, seen, notes = sample.rows, _seen_shares(sample), [*inputs.budget_notes]
    counts = np.bincount(buckets_of(sample, rows["seconds"]), rows["weight"], len(seen))
    middles, is_seen = middles_of(sample, np.arange(len(seen))), seen > 0
    variances = np.bincount(buckets_of(sample, rows["seconds"]), rows["weight"] ** 2, len(seen))
    shifted_at, as_logged = 0.0, counts
    if shift := volume_shift(counts, variances, is_seen):
        counts = counts * np.where(np.arange(len(counts)) < shift.buckets, 1, shift.factor)
        shifted_at = sample.until - shift.buckets * BUCKET_SECONDS
        notes.append(
            f"Since {time_of(shifted_at)} it has had {shift.factor:.2g} times the impressions of"
            " the day before, so the earlier volume is scaled to that."
        )
    curve = fit_time_of_day(middles[is_seen], counts[is_seen] / seen[is_seen])
    days = [day for day in np.split(np.arange(len(seen)), DAYS) if counts[day] @ seen[day]]
    if not days or days[0][0] > 0:
        raise NoForecastError("no impression matched its targeting in the logs' last 24 hours")
    volumes = np.array([daily_volume(middles[d], as_logged[d], seen[d], curve) for d in days])
    is_whole = np.array([seen[day].mean() > 0.5 for day in days])
    if (unseen := 1 - seen[:BUCKETS].mean()) > 0.1:
        notes.append(
            f"The logs cover {1 - unseen:.1%} of the last 24 hours; the volume of the rest is"
            " filled in from the time-of-day curve."
        )

    ahead, record = middles_of(sample, -1 - np.arange(BUCKETS)), inputs.record
    is_open = inputs.is_open(ahead)
    is_in_flight = (record["start"] <= ahead) & (ahead < record["end"])
    if not is_open.any():
        raise NoForecastError("its dayparts are closed for the next 24 hours")
    if (is_open & is_in_flight).any():
        is_open &= is_in_flight
    if inputs.record["is_paused"] or not (is_open & is_in_flight).any():
        notes.append("It is paused or outside its flight, so this is what it would do if it ran.")
    open_buckets = float(curve.at(ahead[is_open]).sum())
    uncertainty = float(np.hypot(drift(np.log(volumes[is_whole])), _UNCERTAINTY_OF_UNSEEN * unseen))
    volume = daily_volume(middles[days[0]], counts[days[0]], seen[days[0]], curve)
    available = volume * open_buckets / BUCKETS
    return Supply(curve, open_buckets, available, uncertainty, notes, shifted_at)
