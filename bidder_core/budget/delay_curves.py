"""Learns how long after a bid its bill comes.

Recent bids have not had time to show their long delays, so a plain histogram would always make
bills look prompt. Each age is therefore learned only from bids that have reached it: of their
bills up to that age, what share came at that age? Those shares, multiplied from the oldest age
down, give the whole curve, and they do not depend on the win rate. Insurers estimate late claims
in the same way, and call it the chain ladder.
"""

import math

from bidder_core.jit.decorators import Array, Record, record, step

AGE_BINS = 72
"""Bin 0 is the hold time. Any other bin k ends at the age 2 ** (k / 4) seconds."""

_BINS_IN_A_DOUBLING = 4
_SPANS = 48
_ENOUGH_BILLS = 2000.0
"""An age is learned from this many of the latest bills, so that the curve follows a change."""
_TAIL_DECAY = 0.8
"""An age that no bid has reached yet is given this much of the share of the age before it."""
_NEGLIGIBLE_SHARE = 2e-4
_YOUNGEST_SECONDS = 20.0

DELAY_CURVE = record(
    # The bills, by the span of time in which their bids were made (oldest first) and by age.
    spans="i8",
    first_second=("f8", _SPANS),
    last_second=("f8", _SPANS),
    bills=("f4", (_SPANS, AGE_BINS)),
    # What `fit_curve` makes of them.
    share_by=("f8", AGE_BINS),  # of all bills, those that have come by the end of each bin
    evidence=("f8", AGE_BINS),  # the bills of bids that have been through each bin
    horizon_seconds="f8",  # next to no bill comes later
)


@step
def _position(age_seconds: float) -> float:
    """Return an age on the scale of the bins."""
    return min(_BINS_IN_A_DOUBLING * math.log2(max(age_seconds, 1.0)), AGE_BINS - 1.0)


@step
def relative_width(first_second: float, last_second: float, now: float) -> float:
    """Return how coarse a span of bids is for its age. The finest neighbours are merged first."""
    return (last_second - first_second + 1) / max(abs(now - last_second), _YOUNGEST_SECONDS)


@step
def _move_span(curve: Record, source: int, target: int) -> None:
    curve.first_second[target] = curve.first_second[source]
    curve.last_second[target] = curve.last_second[source]
    for age_bin in range(AGE_BINS):
        curve.bills[target, age_bin] = curve.bills[source, age_bin]


@step
def _merge_two_spans(curve: Record, now: float) -> None:
    best, least = 0, math.inf
    for at in range(curve.spans - 1):
        width = relative_width(curve.first_second[at], curve.last_second[at + 1], now)
        if width < least:
            best, least = at, width
    curve.last_second[best] = curve.last_second[best + 1]
    for age_bin in range(AGE_BINS):
        curve.bills[best, age_bin] += curve.bills[best + 1, age_bin]
    curve.spans -= 1
    for at in range(best + 1, curve.spans):
        _move_span(curve, at + 1, at)


@step
def _span_of(curve: Record, bid_second: float, now: float) -> int:
    """Return the span that has this second, after making one if there is none."""
    if curve.spans == _SPANS:
        _merge_two_spans(curve, now)
    at = int(curve.spans)
    while at > 0 and curve.first_second[at - 1] > bid_second:
        at -= 1
    if at > 0 and curve.last_second[at - 1] >= bid_second:
        return at - 1
    for later in range(curve.spans, at, -1):
        _move_span(curve, later - 1, later)
    curve.spans += 1
    curve.first_second[at] = curve.last_second[at] = bid_second
    for age_bin in range(AGE_BINS):
        curve.bills[at, age_bin] = 0
    return at


@step
def count_notice(curve: Record, entry: Record) -> None:
    """Count the delay of a notice, which is an entry of a report."""
    second = float(entry.bid_second)
    age_bin = 0 if entry.at < entry.hold_until else max(math.ceil(_position(entry.at - second)), 1)
    curve.bills[_span_of(curve, second, entry.at), age_bin] += 1


@step
def _is_surprising(bills: float, bills_so_far: float, share: float) -> bool:
    """Say whether these bills at one age are far more than its share would bring."""
    usual = share * bills_so_far
    return bills > usual + 3 * math.sqrt(usual) + 2


@step
def fit_curve(curve: Record, scratch: Array, now: float, lag_seconds: float) -> None:
    """Work out the curve from the bills. `scratch` has three rows of AGE_BINS numbers."""
    at_age, pending_at_age, pending_so_far = scratch[0], scratch[1], scratch[2]
    for age_bin in range(AGE_BINS):
        curve.evidence[age_bin] = at_age[age_bin] = 0.0
        pending_at_age[age_bin] = pending_so_far[age_bin] = 0.0
    for span in range(curve.spans - 1, -1, -1):
        passed = math.floor(_position(now - lag_seconds - curve.last_second[span] - 1))
        so_far = float(curve.bills[span, 0])
        for age_bin in range(1, math.ceil(_position(now - curve.first_second[span])) + 1):
            bills = curve.bills[span, age_bin]
            so_far += bills
            if age_bin > passed:
                pending_at_age[age_bin] += bills
                pending_so_far[age_bin] += so_far
            elif curve.evidence[age_bin] < _ENOUGH_BILLS:
                at_age[age_bin] += bills
                curve.evidence[age_bin] += so_far

    share = 0.0
    for age_bin in range(1, AGE_BINS):
        share = (at_age[age_bin] + _TAIL_DECAY * share) / (curve.evidence[age_bin] + 1)
        # Bids that are still passing through a bin can show that it has many bills, but not few.
        bills, so_far = pending_at_age[age_bin], pending_so_far[age_bin]
        is_all_there_is = curve.evidence[age_bin] == 0 and 0 < so_far <= 2 * bills
        if is_all_there_is or _is_surprising(bills, so_far, share):
            share = max(share, bills / so_far)
        at_age[age_bin] = share

    share_by, curve.horizon_seconds = 1.0, 0.0
    for age_bin in range(AGE_BINS - 1, -1, -1):
        is_complete = share_by > 1 - _NEGLIGIBLE_SHARE
        curve.share_by[age_bin] = 1.0 if is_complete else share_by
        if is_complete:
            curve.horizon_seconds = 2.0 ** (age_bin / _BINS_IN_A_DOUBLING)
        share_by *= 1 - at_age[age_bin]


@step
def least_share_by(curve: Record, age_seconds: float) -> float:
    """Return the share of bills that have surely come by this age."""
    return float(curve.share_by[math.floor(_position(age_seconds))])


@step
def most_share_by(curve: Record, age_seconds: float) -> float:
    """Return the share of bills that may have come by this age."""
    return float(curve.share_by[math.ceil(_position(age_seconds))])


@step
def likely_share_by(curve: Record, age_seconds: float) -> float:
    """Return the share of bills that have come by this age, if they are even within a bin."""
    position = _position(age_seconds)
    before, after = curve.share_by[math.floor(position)], curve.share_by[math.ceil(position)]
    return float(before + (after - before) * (position % 1))


@step
def evidence_at(curve: Record, age_seconds: float) -> float:
    """Return how many bills the curve rests on at this age."""
    return float(curve.evidence[max(math.floor(_position(age_seconds)), 1)])
