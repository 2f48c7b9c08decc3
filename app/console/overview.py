"""Records running totals of the node's traffic, and reads rates over time from them."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import orjson

from app.console.counters import CounterSums, growth
from app.console.schemas import NoBids, Rates, column, ratio
from app.console.time_series import FINE, TIERS, Sample, TimeSeries, tier_of
from app.metrics.definitions import LATENCY_BUCKETS
from app.metrics.shared_counters import SharedCounters
from bidder_core.jit.decorators import Array
from bidder_core.reasons import MEANINGS
from bidder_core.sliced_work import Work

_TOPIC = "overview"
_SECONDS = "seconds"
"""The total of time recorded. Rates are over this, so downtime does not dilute them."""
_FINE_STEPS_IN_A_RATE = 5
_MEANINGS = {f"no_bid.{reason.label}": meaning for reason, meaning in MEANINGS.items()} | {
    "outcome.malformed": "the request is not valid OpenRTB",
    "outcome.too_large": "the request's body is too large",
    "outcome.unauthorized": "the exchange's secret is missing or wrong",
    "outcome.unknown_exchange": "the catalog has no such exchange",
}


class OverviewRecorder:
    """Stores running totals of all the workers' counters."""

    def __init__(self, worker_counters: Sequence[SharedCounters]) -> None:
        self._counters = [CounterSums(counters) for counters in worker_counters]
        self._before: dict[str, float] | None = None

    def _read(self, now: float) -> dict[str, float]:
        """Return the counters summed over the workers, with the time."""
        totals: Counter[str] = Counter()
        for counters in self._counters:
            totals.update(counters.totals())
        return {**totals, _SECONDS: now}

    def record(self, time_series: TimeSeries, now: float) -> Work[None]:
        """Store a sample whose totals go on from the last one's, also after a restart."""
        after, last = self._read(now), time_series.latest(_TOPIC, 0) or Sample(0, b"{}")
        totals = Counter(orjson.loads(last.data))
        totals.update(growth(self._before or after, after))
        yield from time_series.add(
            _TOPIC, now, tier_of(last.at, now).keep_seconds, {0: orjson.dumps(totals)}
        )
        self._before = after


def _percentile(buckets: Array, share: float) -> Array:
    """Estimate a latency percentile for each column of histogram counts.

    Like Prometheus, it interpolates within a bucket, and stops at the last finite bound.
    """
    bounds = np.array([0, *LATENCY_BUCKETS[:-1], LATENCY_BUCKETS[-2]])
    below = buckets.cumsum(axis=0)
    rank, points = share * below[-1], np.arange(buckets.shape[1])
    at = (below < rank).sum(axis=0)
    inside = 1 - ratio(below[at, points] - rank, buckets[at, points])
    seconds: Array = bounds[at] + inside * (bounds[at + 1] - bounds[at])
    return seconds


class _Spans:
    """What was counted between pairs of samples."""

    def __init__(self, totals: dict[str, Array], starts: Array, ends: Array) -> None:
        self.counts = {name: sums[ends] - sums[starts] for name, sums in totals.items()}
        self._nothing = np.zeros(len(ends))
        outcomes = (n for name, n in self.counts.items() if name.startswith("outcome."))
        self.counts["requests"] = sum(outcomes, self._nothing)

    def __getitem__(self, name: str) -> Array:
        return self.counts.get(name, self._nothing)

    def per_second(self, name: str) -> Array:
        """Return a count's rate in each span."""
        return self[name] / np.maximum(self[_SECONDS], 1e-3)

    def rates(self) -> dict[str, list[float | None]]:
        """Return each field of `Rates` for each span."""
        buckets = np.array([self[f"latency.{n}"] for n in range(len(LATENCY_BUCKETS))])
        rates = {
            **{
                f"{name}_per_second": self.per_second(name) for name in ("requests", "bids", "wins")
            },
            "bid_rate": ratio(self["outcome.bid"], self["requests"]),
            "win_rate": np.minimum(ratio(self["wins"], self["bids"]), 1),
            "spend_per_minute": 60 * self.per_second("spend"),
            **{f"latency_p{n}": _percentile(buckets, n / 100) for n in (50, 90, 99)},
        }
        return {name: column(values) for name, values in rates.items()}


def _totals(found: list[Sample]) -> dict[str, Array]:
    """Decode samples into an array for each running total."""
    rows = [orjson.loads(sample.data) for sample in found]
    names = rows[-1] if rows else ()
    return {name: np.array([row.get(name, 0) for row in rows], float) for name in names}


def _last_minute(time_series: TimeSeries, now: float) -> Rates | None:
    """Return the rates over the last minute, or None if it has fewer than two samples."""
    found = time_series.since(_TOPIC, 0, now - 60 - FINE.step_seconds)
    if len(found) < 2:
        return None
    span = _Spans(_totals([found[0], found[-1]]), np.array([0]), np.array([1]))
    return Rates.model_validate({name: value for name, (value,) in span.rates().items()})


def read_overview(time_series: TimeSeries, now: float, seconds: int) -> dict[str, Any]:
    """Return the recorded fields of an `Overview` of the last `seconds`."""
    tier = next(tier for tier in TIERS if tier.keep_seconds > seconds)
    found = time_series.since(_TOPIC, 0, now - seconds - tier.step_seconds, tier.keep_seconds)
    if found and (last := time_series.latest(_TOPIC, 0)) and last.at > found[-1].at:
        found.append(last)
    totals, ends = _totals(found), np.arange(1, len(found))
    width = _FINE_STEPS_IN_A_RATE if tier is FINE else 1
    steps = _Spans(totals, np.maximum(ends - width, 0), ends)
    whole = _Spans(totals, np.array([0]), np.array([-1]))
    no_bids = [
        NoBids(
            reason=name.partition(".")[2],
            meaning=meaning,
            requests=round(whole[name][0]),
            per_second=steps.per_second(name).round(3).tolist(),
        )
        for name, meaning in _MEANINGS.items()
        if whole[name][0]
    ]
    return {
        "last_minute": _last_minute(time_series, now),
        **{name: round(whole[name][0]) for name in ("requests", "bids", "wins")},
        **{name: round(whole[name][0], 9) for name in ("spend", "media_cost")},
        "step_seconds": tier.step_seconds,
        "times": [round(sample.at, 3) for sample in found[1:]],
        "series": steps.rates(),
        "no_bids": sorted(no_bids, key=lambda no_bid: -no_bid.requests),
    }
