"""Sums of bids by age. A cohort is the bids of one line item, on one kind of supply, in some span.

A new cohort covers one second. When there is no room for another, the two neighbours that are
finest for their age are merged, so a cohort's span grows with its age.
"""

import math

from bidder_core.budget.delay_curves import relative_width
from bidder_core.jit.decorators import NONE, Array, Record, record, step
from bidder_core.units import UNITS

COHORTS = 40
"""The most that one line item has on one kind of supply."""

COUNT = UNITS
"""A sum has money and impressions, as every amount does, and then the number of bids."""
SUM = ("f8", UNITS + 1)

COHORT = record(
    first_second="f8",
    last_second="f8",
    hold_until="f8",  # when the first of its holds ends
    ahead_since="f8",  # when the clock was found to be before its bids; 0 if it never was
    line_item_day="u2",
    advertiser_day="u2",
    order_day="u2",
    is_counted="?",  # as exposure; until then, its bids' holds cover it
    bids=SUM,  # those that are not known to have lost, at their highest charge
    wins=SUM,  # those of them that are known to have won, at the same charge
    won_nanos="f8",  # the charge of those wins at their prices
    unbilled=SUM,  # the wins that wait for their bills, at their prices
    awaited="f8",  # the number of wins that have ever been among those
)

_CLOCK_SKEW_SECONDS = 5.0


@step
def is_ahead(cohort: Record, now: float) -> bool:
    """Say whether the clock has gone back since the cohort's bids were made."""
    return bool(cohort.last_second > now + _CLOCK_SKEW_SECONDS)


@step
def least_age(cohort: Record, now: float) -> float:
    """Return the age of the youngest bid. After the clock goes back, it starts again from 0."""
    return float(now - (cohort.ahead_since if is_ahead(cohort, now) else cohort.last_second + 1))


@step
def span_seconds(cohort: Record) -> float:
    """Return how much older the oldest bid can be than the youngest."""
    return float(cohort.last_second + 1 - cohort.first_second)


@step
def _are_of_one_day(one: Record, other: Record) -> bool:
    return bool(
        one.line_item_day == other.line_item_day
        and one.advertiser_day == other.advertiser_day
        and one.order_day == other.order_day
    )


@step
def _may_merge(series: Record, older: Record, newer: Record) -> bool:
    """Say whether two neighbours count against the same budgets."""
    for start in (series.flight_start, series.order_flight_start):
        if older.last_second < start <= newer.last_second:
            return False
    return bool(_are_of_one_day(older, newer) and older.is_counted == newer.is_counted)


@step
def remove_cohort(cohorts: Array, used: int, at: int) -> int:
    """Remove one of the first `used` cohorts, and return how many are left."""
    for later in range(at + 1, used):
        cohorts[later - 1] = cohorts[later]
    return used - 1


@step
def _merge_two(series: Record, cohorts: Array, now: float) -> int:
    """Make room for one cohort, and return how many are left."""
    used, best, least = series.cohorts, 0, math.inf
    for at in range(used - 1):
        one, other = cohorts[at], cohorts[at + 1]
        width = relative_width(one.first_second, other.last_second, now)
        if width < least and _may_merge(series, one, other):
            best, least = at, width
    older, newer = cohorts[best], cohorts[best + 1]
    newer.first_second = older.first_second
    newer.last_second = max(older.last_second, newer.last_second)
    newer.hold_until = min(older.hold_until, newer.hold_until)
    newer.is_counted |= older.is_counted
    newer.won_nanos += older.won_nanos
    newer.awaited += older.awaited
    for part in range(COUNT + 1):
        newer.bids[part] += older.bids[part]
        newer.wins[part] += older.wins[part]
        newer.unbilled[part] += older.unbilled[part]
    return remove_cohort(cohorts, used, best)


@step
def _find(cohorts: Array, used: int, entry: Record) -> int:
    for at in range(used - 1, -1, -1):
        cohort = cohorts[at]
        is_in_span = cohort.first_second <= entry.bid_second <= cohort.last_second
        if is_in_span and _are_of_one_day(cohort, entry):
            return at
    return NONE


@step
def cohort_of(series: Record, cohorts: Array, entry: Record) -> Record:
    """Return the cohort of a report's entry, after making one if there is none.

    `cohorts` are those of the series, oldest first.
    """
    at = _find(cohorts, series.cohorts, entry)
    if at == NONE and series.cohorts == COHORTS:
        series.cohorts = _merge_two(series, cohorts, entry.at)
        at = _find(cohorts, series.cohorts, entry)
    if at != NONE:
        return cohorts[at]
    at = series.cohorts
    while at > 0 and cohorts[at - 1].first_second > entry.bid_second:
        cohorts[at] = cohorts[at - 1]
        at -= 1
    series.cohorts += 1
    cohort = cohorts[at]
    cohort.first_second = cohort.last_second = entry.bid_second
    cohort.hold_until, cohort.is_counted = entry.hold_until, False
    cohort.line_item_day, cohort.advertiser_day = entry.line_item_day, entry.advertiser_day
    cohort.order_day = entry.order_day
    cohort.ahead_since = cohort.won_nanos = cohort.awaited = 0.0
    for part in range(COUNT + 1):
        cohort.bids[part] = cohort.wins[part] = cohort.unbilled[part] = 0.0
    return cohort
