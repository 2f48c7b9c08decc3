"""Estimates what the bids in the tables of `exposure` may still be billed.

A bid of which nothing has been heard either lost, or won and has a bill on its way. With the win
rate p, and the share g of bills that come later than the bid's age, the chance of a bill is
p g / (1 - p + p g). There are two estimates. Pacing steers on the expected one. The stop at a
budget uses the cautious one, which takes a high p and a high g, and adds a margin for luck.
"""

import math
from typing import NamedTuple

import numpy as np

from bidder_core.budget.cohorts import COUNT, is_ahead, least_age, remove_cohort, span_seconds
from bidder_core.budget.delay_curves import AGE_BINS, fit_curve, least_share_by, likely_share_by
from bidder_core.budget.exposure import (
    ADVERTISER_TODAY,
    ALL_DAYS,
    BILL_OF_WIN,
    FIRST_NOTICE,
    LINE_ITEM_FLIGHT,
    LINE_ITEM_TODAY,
    ORDER_FLIGHT,
    ORDER_TODAY,
    PERIODS,
    ExposureTables,
    count_in_full,
)
from bidder_core.budget.win_rates import WinRates, high_rate, trust_in_curve, win_rates
from bidder_core.jit.decorators import NONE, Array, Record, kernel, step
from bidder_core.units import IMPRESSIONS, MONEY, UNITS

_LEAST_KEPT_SECONDS = 1800.0
"""Cohorts are kept this long, in case bills turn out to come later than any so far."""
_OLD_HALF_LIFE_SECONDS = 6 * 3600.0
_LEAST_LAPSES, _MOST_ENDED_WINS = 50.0, 5000.0
_LEAST_BILLED_SHARE = 0.25
"""If fewer wins than this are billed, the set-up is taken to be broken, and all wins count."""
_SERIES_A_SECOND, _FEW_SERIES = 1000.0, 64
"""A large catalog's estimates are worked out in turn, at this rate."""


class Moment(NamedTuple):
    """When the estimates are worked out."""

    now: float
    lag_seconds: float
    """Notices that came this recently may not have been reported yet."""
    may_forget: bool
    """The clock has run steadily for long enough that what looks old surely is."""


@step
def _chance(rate: float, share_to_come: float, wins: float) -> float:
    """Return the chance that a bid which has not been billed yet still will be."""
    doubted = min(rate, 1 - 0.05 / (wins + 1))  # However many have won, some bills never come.
    given_silence = doubted * share_to_come / (1 - doubted + doubted * share_to_come)
    return max(given_silence, rate * share_to_come)


@step
def _add(estimate: Record, unit: int, amount: float, count: float, chance: float) -> None:
    """Add `count` bids, worth `amount` in all, that are each billed with a cautious chance."""
    estimate.cautious[unit] += amount * chance
    estimate.variance[unit] += amount * amount / count * chance * (1 - chance)
    estimate.most[unit] += amount


@step
def _add_silent_bids(
    estimate: Record,
    supply: Record,
    curve: Record,
    cohort: Record,
    moment: Moment,
    rates: tuple[WinRates, WinRates],
) -> None:
    """Add a cohort's bids of which nothing has been heard. `rates` are cautious, then expected."""
    count, (high, likely) = cohort.bids[COUNT] - cohort.wins[COUNT], rates
    age = least_age(cohort, moment.now)
    least_come = least_share_by(curve, age - moment.lag_seconds)
    likely_come = likely_share_by(curve, age + span_seconds(cohort) / 2)
    if age - moment.lag_seconds < supply.wait_seconds:
        least_come *= trust_in_curve(supply, curve, True)
        likely_come *= trust_in_curve(supply, curve, False)
    for unit in range(UNITS):
        amount = max(cohort.bids[unit] - cohort.wins[unit], 0.0)
        high_share, share = (high.price_share, likely.price_share) if unit == MONEY else (1.0, 1.0)
        _add(
            estimate,
            unit,
            amount * high_share,
            count,
            _chance(high[unit], 1 - least_come, high.wins),
        )
        estimate.expected[unit] += (
            amount * share * _chance(likely[unit], 1 - likely_come, likely.wins)
        )


@step
def _add_unbilled_wins(
    estimate: Record, supply: Record, curve: Record, cohort: Record, age: float
) -> None:
    """Add a cohort's wins that wait for their bills. They count in full until many have lapsed."""
    cautious = expected = 1.0
    billed_share = 1 - supply.wins_lapsed / max(supply.wins_ended, 1.0)
    if supply.wins_lapsed >= _LEAST_LAPSES and billed_share >= _LEAST_BILLED_SHARE:
        billed = billed_share * supply.wins_ended
        most_to_come = 1 - least_share_by(curve, age) * billed / (billed + 2)
        cautious = _chance(high_rate(billed_share, billed, supply.wins_ended), most_to_come, billed)
        to_come = 1 - likely_share_by(curve, age + span_seconds(cohort) / 2)
        expected = _chance(billed_share, to_come, billed)
    estimate.won_nanos += max(cohort.unbilled[MONEY], 0.0)
    for unit in range(UNITS):
        amount = max(cohort.unbilled[unit], 0.0)
        _add(estimate, unit, amount, cohort.unbilled[COUNT], cautious)
        estimate.expected[unit] += amount * expected


@step
def _lapse_seconds(tables: ExposureTables, supply_row: int) -> float:
    """Return how long a win waits for its bill. An exchange may be seen to exceed its `imp.exp`."""
    supply, curve = tables.supplies[supply_row], tables.curves[supply_row, BILL_OF_WIN]
    return float(min(max(supply.lapse_seconds, curve.horizon_seconds), supply.notice_seconds))


@step
def _end_wins(supply: Record, cohort: Record) -> None:
    """Stop waiting for a cohort's bills, and count how many never came."""
    kept = min(_MOST_ENDED_WINS / (supply.wins_ended + cohort.awaited), 1.0)
    supply.wins_ended = kept * (supply.wins_ended + cohort.awaited)
    supply.wins_lapsed = kept * (supply.wins_lapsed + max(cohort.unbilled[COUNT], 0.0))
    cohort.awaited = 0.0
    for part in range(COUNT + 1):
        cohort.unbilled[part] = 0.0


@step
def _forget_old_cohorts(tables: ExposureTables, row: int, moment: Moment) -> None:
    """End the wait of lapsed wins, and move cohorts that cannot be billed into the old sums."""
    series, cohorts = tables.series[row], tables.cohorts[row]
    supply, curve = tables.supplies[series.supply], tables.curves[series.supply, FIRST_NOTICE]
    faded = 0.5 ** (max(moment.now - series.estimated_at, 0.0) / _OLD_HALF_LIFE_SECONDS)
    series.old_won_nanos *= faded
    for part in range(COUNT + 1):
        series.old_bids[part] *= faded
        series.old_wins[part] *= faded
    kept_seconds = max(_LEAST_KEPT_SECONDS, supply.wait_seconds, curve.horizon_seconds)
    for at in range(series.cohorts - 1, -1, -1):
        cohort = cohorts[at]
        age = least_age(cohort, moment.now) - moment.lag_seconds
        is_over = age > supply.notice_seconds or (age > kept_seconds and cohort.unbilled[COUNT] < 1)
        if cohort.awaited > 0 and (is_over or age > _lapse_seconds(tables, series.supply)):
            _end_wins(supply, cohort)
        if is_over:
            series.old_won_nanos += cohort.won_nanos
            for part in range(COUNT + 1):
                series.old_bids[part] += max(cohort.bids[part], 0.0)
                series.old_wins[part] += cohort.wins[part]
            series.cohorts = remove_cohort(cohorts, series.cohorts, at)


@step
def _unsettled(cohort: Record, unit: int) -> float:
    """Return the amount of a cohort's bids that have neither been billed nor lost."""
    return float(cohort.bids[unit] - cohort.wins[unit] + cohort.unbilled[unit])


@step
def _start_counting(tables: ExposureTables, row: int, now: float) -> None:
    """Count the cohorts whose holds are ending. Their workers give the holds up a little later."""
    series = tables.series[row]
    series.next_hold_end = math.inf
    for at in range(series.cohorts):
        cohort = tables.cohorts[row, at]
        if is_ahead(cohort, now) and not 0 < cohort.ahead_since <= now:
            cohort.ahead_since = now
        if cohort.is_counted:
            continue
        if now >= cohort.hold_until or is_ahead(cohort, now):
            cohort.is_counted = True
            nanos, micros = _unsettled(cohort, MONEY), _unsettled(cohort, IMPRESSIONS)
            count_in_full(tables.estimates[row], nanos, micros)
        else:
            series.next_hold_end = min(series.next_hold_end, cohort.hold_until)


@step
def _clear(estimate: Record) -> None:
    estimate.held_nanos = estimate.won_nanos = 0.0
    for unit in range(UNITS):
        estimate.cautious[unit] = estimate.variance[unit] = 0.0
        estimate.most[unit] = estimate.expected[unit] = 0.0


@step
def add_estimate(total: Record, part: Record, money_factor: float) -> None:
    """Add one ESTIMATE to another. The factor is on all the money but the expected."""
    total.held_nanos += part.held_nanos
    total.won_nanos += part.won_nanos
    for unit in range(UNITS):
        factor = money_factor if unit == MONEY else 1.0
        total.cautious[unit] += factor * part.cautious[unit]
        total.variance[unit] += factor * factor * part.variance[unit]
        total.most[unit] += factor * part.most[unit]
        total.expected[unit] += part.expected[unit]


@step
def _add_to_periods(
    estimates: Array, series: Record, cohort: Record, days: Array, part: Record
) -> None:
    """Add a cohort's estimate to each period that its bids count against."""
    add_estimate(estimates[ALL_DAYS], part, 1.0)
    advertiser, order = series.advertiser_account, series.order_account
    if advertiser != NONE and cohort.advertiser_day == days[advertiser]:
        add_estimate(estimates[ADVERTISER_TODAY], part, 1.0)
    if series.account != NONE and cohort.last_second >= series.flight_start:
        add_estimate(estimates[LINE_ITEM_FLIGHT], part, 1.0)
        if cohort.line_item_day == days[series.account]:
            add_estimate(estimates[LINE_ITEM_TODAY], part, 1.0)
    if order != NONE and cohort.last_second >= series.order_flight_start:
        add_estimate(estimates[ORDER_FLIGHT], part, 1.0)
        if cohort.order_day == days[order]:
            add_estimate(estimates[ORDER_TODAY], part, 1.0)


@step
def _estimate_series(
    tables: ExposureTables, row: int, days: Array, moment: Moment, sums: Array, part: Record
) -> None:
    """Work out a series' estimates. `sums` and `part` are room to work in."""
    series, estimates, now = tables.series[row], tables.estimates[row], moment.now
    supply, curves = tables.supplies[series.supply], tables.curves[series.supply]
    rates = (
        win_rates(tables, row, now, moment.lag_seconds, True, sums),
        win_rates(tables, row, now, moment.lag_seconds, False, sums),
    )
    series.estimated_at, series.overdue_wins = now, 0.0
    for period in range(PERIODS):
        _clear(estimates[period])
    for at in range(series.cohorts):
        cohort = tables.cohorts[row, at]
        age = least_age(cohort, now) - moment.lag_seconds
        if not cohort.is_counted:
            estimates[ALL_DAYS].held_nanos += max(_unsettled(cohort, MONEY), 0.0)
            estimates[ALL_DAYS].won_nanos += max(cohort.unbilled[MONEY], 0.0)
        if not cohort.is_counted or age > supply.notice_seconds:
            continue
        _clear(part)
        if cohort.bids[COUNT] > cohort.wins[COUNT]:
            _add_silent_bids(part, supply, curves[FIRST_NOTICE], cohort, moment, rates)
        if cohort.unbilled[COUNT] > 0 and age <= _lapse_seconds(tables, series.supply):
            _add_unbilled_wins(part, supply, curves[BILL_OF_WIN], cohort, age)
        if age > supply.wait_seconds and supply.last_bill_at < cohort.first_second:
            series.overdue_wins += cohort.unbilled[COUNT]
        _add_to_periods(estimates, series, cohort, days, part)


@kernel
def update_estimates(tables: ExposureTables, days: Array, moment: Moment, is_all_due: bool) -> None:
    """Work out the estimates of the series whose turn it is. `days` has each account's day."""
    count, now = len(tables.series), moment.now
    is_all_due = is_all_due or count <= _FEW_SERIES
    scratch, sums = np.empty((3, AGE_BINS)), np.empty((2, COUNT + 1))
    part = np.empty(1, tables.estimates.dtype)
    for row in range(len(tables.supplies)):
        supply = tables.supplies[row]
        if is_all_due or not 0 <= now - supply.fitted_at < 1:
            supply.fitted_at = now
            for curve in tables.curves[row]:
                fit_curve(curve, scratch, now, moment.lag_seconds)
    for row in range(count):
        series = tables.series[row]
        # Series that began together must not all come due in one tick.
        gap_seconds = count / _SERIES_A_SECOND * (0.5 + row % 16 / 16)
        is_due = is_all_due or not 0 <= now - series.estimated_at < gap_seconds
        if is_due or now >= series.next_hold_end:
            _start_counting(tables, row, now)
        if is_due:
            if moment.may_forget:
                _forget_old_cohorts(tables, row, moment)
            _estimate_series(tables, row, days, moment, sums, part[0])
