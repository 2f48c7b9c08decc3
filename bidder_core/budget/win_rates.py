"""Learns the share of a line item's bids that win, while many of their bills are still to come."""

import math
from typing import NamedTuple

from bidder_core.budget.cohorts import COUNT, is_ahead, least_age, span_seconds
from bidder_core.budget.delay_curves import (
    evidence_at,
    least_share_by,
    likely_share_by,
    most_share_by,
)
from bidder_core.budget.exposure import FIRST_NOTICE, ExposureTables
from bidder_core.jit.decorators import Array, Record, step, subroutine
from bidder_core.units import IMPRESSIONS, MONEY

_ENOUGH_WINS = 200.0
"""A win rate is that of this many of the latest wins, so that it follows a change."""
_DEVIATIONS = 2.5
"""The cautious win rate is this many standard deviations above the one that was seen."""
_UNSEEN_WINS = 3.0
"""So many more wins could be hidden by luck among bids that showed none."""
_UNSEEN_LATE_BILLS = 2.0
"""So many bills are taken to have come at the very end of the wait, beside those that were seen."""
_TELLING_WINS = 5


class WinRates(NamedTuple):
    """The shares of bids that win. The first two can be indexed by unit."""

    by_money: float
    by_impressions: float
    price_share: float
    """What a win is charged, over the most that it could be."""
    wins: float
    """The number that the rates rest on."""


@step
def trust_in_curve(supply: Record, curve: Record, is_cautious: bool) -> float:
    """Return the factor on the curve's share of bills that have come, for bids within the wait.

    Until bids have been through the whole wait, most bills could still come at its end.
    """
    if not is_cautious:
        return 1.0 if curve.spans else 0.0
    seen = evidence_at(curve, supply.wait_seconds)
    return seen / (seen + _UNSEEN_LATE_BILLS)


@step
def high_rate(rate: float, wins: float, bids: float) -> float:
    """Return a rate that the true one is very unlikely to exceed."""
    spread = math.sqrt(max(1 - rate, 0.0) / max(wins, 1.0))
    return min(rate * (1 + _DEVIATIONS * spread) + _UNSEEN_WINS / bids, 1.0)


@step
def _sum_latest(
    tables: ExposureTables, row: int, now: float, lag_seconds: float, trust: float, sums: Array
) -> tuple[float, float]:
    """Add up the bids behind the latest wins, each by the share of bills that its age has shown.

    `sums` gets the bids and the wins. Return the wins' charge, and a floor on the win rate.
    """
    series, bids, wins = tables.series[row], sums[0], sums[1]
    supply, curve = tables.supplies[series.supply], tables.curves[series.supply, FIRST_NOTICE]
    won_nanos = least_rate = 0.0
    for at in range(series.cohorts - 1, -1, -1):
        cohort = tables.cohorts[row, at]
        age = least_age(cohort, now) - lag_seconds
        is_held = age < cohort.hold_until - cohort.first_second - 1
        if wins[COUNT] >= _ENOUGH_WINS or is_held or is_ahead(cohort, now):
            continue
        oldest = age + lag_seconds + span_seconds(cohort)
        if least_share_by(curve, age) < most_share_by(curve, oldest) / 2:
            # Its bills are coming in just now, so it can show a high rate, but not a low one.
            sure_wins = cohort.wins[COUNT] - _DEVIATIONS * math.sqrt(cohort.wins[COUNT])
            least_rate = max(least_rate, min(sure_wins / max(cohort.bids[COUNT], 1.0), 1.0))
            continue
        shown = likely_share_by(curve, (age + oldest) / 2)
        shown *= trust if age < supply.wait_seconds else 1.0
        won_nanos += cohort.won_nanos
        for part in range(COUNT + 1):
            bids[part] += shown * max(cohort.bids[part], 0.0)
            wins[part] += cohort.wins[part]
    if series.old_bids[COUNT] > 0 and wins[COUNT] < _ENOUGH_WINS:
        weight = min((_ENOUGH_WINS - wins[COUNT]) / max(series.old_wins[COUNT], 1.0), 1.0)
        won_nanos += weight * series.old_won_nanos
        for part in range(COUNT + 1):
            bids[part] += weight * series.old_bids[part]
            wins[part] += weight * series.old_wins[part]
    return won_nanos, least_rate


@subroutine
def win_rates(
    tables: ExposureTables, row: int, now: float, lag_seconds: float, is_cautious: bool, sums: Array
) -> WinRates:
    """Return a series' cautious or expected win rates. `sums` is room for two SUMs."""
    at, bids, wins = tables.series[row].supply, sums[0], sums[1]
    supply = tables.supplies[at]
    for part in range(COUNT + 1):
        bids[part], wins[part] = 1e-9, 0.0
    trust = trust_in_curve(supply, tables.curves[at, FIRST_NOTICE], is_cautious)
    won_nanos, least_rate = _sum_latest(tables, row, now, lag_seconds, trust, sums)
    count = wins[COUNT]
    by_money = min(max(wins[MONEY] / bids[MONEY], least_rate), 1.0)
    by_impressions = min(max(wins[IMPRESSIONS] / bids[IMPRESSIONS], least_rate), 1.0)
    price_share = min(won_nanos / wins[MONEY], 1.0) if wins[MONEY] > 0 else 1.0
    if is_cautious:
        return WinRates(
            high_rate(by_money, count, bids[COUNT]),
            high_rate(by_impressions, count, bids[COUNT]),
            min(price_share + 1 / math.sqrt(count + 1e-9), 1.0),
            count,
        )
    # A line item with few bids of its own is expected to win as the supply's others do.
    usual = supply.win_rate if supply.win_rate > 0 else 1.0
    own = 1.0 if least_rate > 0 else bids[COUNT] / (bids[COUNT] + 1 / usual)
    if count >= _TELLING_WINS:
        supply.win_rate = usual + (0.1 if supply.win_rate > 0 else 1.0) * (by_impressions - usual)
    return WinRates(
        usual + own * (by_money - usual), usual + own * (by_impressions - usual), price_share, count
    )
