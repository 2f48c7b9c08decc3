"""What must be kept back from a budget for the clicks and views that impressions will bring.

Each impression's predicted revenue is kept back until its events come. A prediction can be far too
low, so a line item starts cautiously: its latest impressions count several times over, until the
events of earlier ones have shown how good the prediction is.

Amounts are kept in bins that carry their own time, and a bin is cleared only when it is needed for
another. So a clock that is wrong for a while loses nothing.
"""

import math
from typing import NamedTuple

import numpy as np

from bidder_core.jit.decorators import NONE, Array, Record, kernel, record, step
from bidder_core.units import MICROS

BIN_SECONDS = 15
KEPT_BINS = 80
"""Nothing is kept back for a bid older than these: 20 minutes."""
BINS = KEPT_BINS + 16
_RECENT_BINS = 8
_MOST_AHEAD_SECONDS = 7200
"""After the clock goes back by up to this much, the bins that are ahead of it still count."""

_MOST_CAUTION = 30.0
_UNSEEN_EVENTS = 3.0
_REMEMBERED_EVENTS = 1000.0


class EventTiming(NamedTuple):
    """What is assumed of one kind of event. These are fields of an EVENT_RATE."""

    bin_seconds: float
    """Most events come within eight of these after their impression."""
    first_caution: float
    """Before any evidence, events are taken to be this many times as common as predicted."""


EVENT_TIMINGS = {"cpc": EventTiming(10.0, 10.0), "viewable_cpm": EventTiming(1.0, 2.0)}
"""By revenue type."""

EVENT_RATE = record(
    # These three follow from the catalog, and are 0 where impressions earn the revenue.
    event_nanos="f8",
    bin_seconds="f8",
    first_caution="f8",
    recent_bins=("i8", _RECENT_BINS),  # the time of each bin of the next two, counted from 1970
    recent_nanos=("f8", _RECENT_BINS),  # the predicted revenue of the impressions booked then
    recent_impressions=("f8", _RECENT_BINS),
    predicted_nanos="f8",  # of all its impressions; this and the next fade together
    earned_nanos="f8",
)
"""How a line item's clicks or views compare with their prediction."""

EVENT_RESERVE = record(predicted_nanos="f8", margin_nanos="f8")
"""The predicted revenue that has not come, and the cautious margin on top of it."""


class Reserves(NamedTuple):
    bins: Array
    """The time of the bids in each bin, counted in bins from 1970."""
    expected: Array
    """By account and bin: the predicted revenue, less what has come."""
    event_rates: Array
    """By account."""


def new_reserves() -> Reserves:
    """Return reserves without accounts."""
    return Reserves(np.zeros(BINS, np.int64), np.zeros((0, BINS)), np.zeros(0, EVENT_RATE))


def grown(reserves: Reserves, accounts: int) -> Reserves:
    """Return the reserves with rows for this many accounts."""
    extra = accounts - len(reserves.expected)
    return reserves._replace(
        expected=np.concatenate([reserves.expected, np.zeros((extra, BINS))]),
        event_rates=np.concatenate([reserves.event_rates, np.zeros(extra, EVENT_RATE)]),
    )


@step
def _bin_for(reserves: Reserves, delivery: Record) -> int:
    """Return the bin of a delivery's bid. If there is none, the most distant is cleared for it."""
    time, now = int(delivery.bid_at // BIN_SECONDS), int(delivery.booked_at // BIN_SECONDS)
    furthest = 0
    for at in range(BINS):
        if reserves.bins[at] == time:
            return at
        if abs(reserves.bins[at] - now) > abs(reserves.bins[furthest] - now):
            furthest = at
    reserves.bins[furthest] = time
    for account in range(len(reserves.expected)):
        reserves.expected[account, furthest] = 0.0
    return furthest


@step
def _note_rate(rate: Record, delivery: Record) -> None:
    if not delivery.is_impression:
        rate.earned_nanos += delivery.revenue_nanos
        return
    time = int(delivery.booked_at // rate.bin_seconds)
    at = time % _RECENT_BINS
    if rate.recent_bins[at] != time:
        rate.recent_bins[at], rate.recent_nanos[at], rate.recent_impressions[at] = time, 0.0, 0.0
    rate.recent_nanos[at] += delivery.expected_nanos
    rate.recent_impressions[at] += delivery.micros / MICROS
    rate.predicted_nanos += delivery.expected_nanos


@step
def note_charge(reserves: Reserves, delivery: Record) -> None:
    """Count an event of the journal, which is a `tick.DELIVERY`."""
    owed_nanos = delivery.expected_nanos if delivery.is_impression else -delivery.revenue_nanos
    if owed_nanos == 0:
        if delivery.account != NONE and reserves.event_rates[delivery.account].event_nanos > 0:
            # An impression that is billed on its view has earned just what was held for it.
            reserves.event_rates[delivery.account].predicted_nanos += delivery.revenue_nanos
            reserves.event_rates[delivery.account].earned_nanos += delivery.revenue_nanos
        return
    if delivery.booked_at - delivery.bid_at < KEPT_BINS * BIN_SECONDS:
        at = _bin_for(reserves, delivery)
        for account in (delivery.account, delivery.advertiser_account, delivery.order_account):
            if account != NONE:
                reserves.expected[account, at] += owed_nanos
    if delivery.account != NONE and reserves.event_rates[delivery.account].event_nanos > 0:
        _note_rate(reserves.event_rates[delivery.account], delivery)


@step
def _recent(rate: Record, now: float) -> tuple[float, float]:
    """Return the predicted revenue of the latest impressions, and the most that they can earn."""
    time, nanos, most_nanos = int(now // rate.bin_seconds), 0.0, 0.0
    for at in range(_RECENT_BINS):
        if -_MOST_AHEAD_SECONDS / rate.bin_seconds < time - rate.recent_bins[at] < _RECENT_BINS:
            nanos += rate.recent_nanos[at]
            most_nanos += rate.recent_impressions[at] * rate.event_nanos
    return nanos, most_nanos


@step
def _caution(rate: Record, recent_nanos: float) -> float:
    """Return a high estimate of the true rate of events over the predicted one."""
    remembered = max(_REMEMBERED_EVENTS * rate.event_nanos, 10 * recent_nanos)
    if rate.predicted_nanos > remembered:
        rate.earned_nanos *= remembered / rate.predicted_nanos
        rate.predicted_nanos = remembered
    prior, earned = _UNSEEN_EVENTS / rate.first_caution, rate.earned_nanos / rate.event_nanos
    # The latest impressions have not had time for their events, so they are not yet a fair test.
    tested = max(rate.predicted_nanos - recent_nanos, 0.0) / rate.event_nanos
    high = (earned + 2 * math.sqrt(earned) + _UNSEEN_EVENTS) / (tested + prior)
    least = earned / (rate.predicted_nanos / rate.event_nanos + prior)
    return float(min(max(min(high, rate.first_caution), least, 1.0), _MOST_CAUTION))


@kernel
def event_reserves(reserves: Reserves, accounts: Array, now: float) -> Array:
    """Set each account's `event_caution`, and return its EVENT_RESERVE.

    Only line items have a margin here.
    """
    time, weights = int(now // BIN_SECONDS), np.zeros(BINS)
    for at in range(BINS):
        weights[at] = -_MOST_AHEAD_SECONDS / BIN_SECONDS < time - reserves.bins[at] < KEPT_BINS
    bins = BINS if weights.any() else 0
    amounts = np.zeros(len(accounts), EVENT_RESERVE)
    for row in range(len(accounts)):
        rate, amount, predicted = reserves.event_rates[row], amounts[row], 0.0
        for at in range(bins):
            predicted += weights[at] * reserves.expected[row, at]
        amount.predicted_nanos, accounts[row].event_caution = max(predicted, 0.0), 1.0
        if rate.event_nanos > 0:
            recent_nanos, most_nanos = _recent(rate, now)
            caution = accounts[row].event_caution = _caution(rate, recent_nanos)
            covered = min(recent_nanos, amount.predicted_nanos)
            amount.margin_nanos = max(min(caution * recent_nanos, most_nanos) - covered, 0.0)
    return amounts
