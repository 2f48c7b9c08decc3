"""Exposure is what may still be billed. Every worker builds these tables from the same reports.

This module takes in the reports' entries, and `estimates` turns the tables into amounts.
"""

from typing import NamedTuple

import numpy as np

from bidder_core.budget.cohorts import COHORT, COHORTS, COUNT, SUM, cohort_of
from bidder_core.budget.delay_curves import DELAY_CURVE, count_notice
from bidder_core.budget.report_entries import EntryKind
from bidder_core.budget.win_table import BILLED, key_of, new_win_table, place_for
from bidder_core.jit.decorators import Array, Record, kernel, record, step
from bidder_core.units import IMPRESSIONS, MONEY, UNITS

SUPPLY = record(
    exchange="i8",
    billing_code="i8",
    # These three follow from the catalog and the code.
    wait_seconds="f8",  # a bid is taken to have won for this long, until there is evidence
    lapse_seconds="f8",  # a win is not billed later than this
    notice_seconds="f8",  # a notice is refused after this
    win_rate="f8",  # of its line items in general; 0 until it is known
    wins_ended="f8",  # wins that waited for their bills, and have since been billed or lapsed
    wins_lapsed="f8",
    last_bill_at="f8",
    fitted_at="f8",
)
"""One kind of supply: an exchange, a medium and an `imp.exp`. Delays are learned for each."""

FIRST_NOTICE, BILL_OF_WIN = 0, 1
"""A supply's two curves: until a win is first heard of, and until a known win is billed."""

SERIES = record(
    key="u8",  # as `series_keys` gives it
    line_item_id="i8",
    advertiser_id="i8",
    order_id="i8",  # NONE without an insertion order
    supply="i8",
    account="i8",  # rows, or NONE for an owner that this worker has never served
    advertiser_account="i8",
    order_account="i8",
    flight_start="f8",  # this and the next are as in the BUDGET of the line item and of its order
    order_flight_start="f8",
    cohorts="i8",
    next_hold_end="f8",  # of the cohorts that are not counted yet
    # Cohorts too old to be billed still tell the win rate. These sums fade.
    old_bids=SUM,
    old_wins=SUM,
    old_won_nanos="f8",
    overdue_wins="f8",  # those past the wait, since which the supply has sent no bill at all
    bills="f8",
    delay_seconds="f8",  # the mean of the latest bills
    estimated_at="f8",
)
"""The bids of one line item on one kind of supply. The win rate is learned for each."""

_PAIR = ("f8", UNITS)
ESTIMATE = record(
    cautious=_PAIR,
    variance=_PAIR,
    most=_PAIR,
    expected=_PAIR,
    # These two are only shown.
    held_nanos="f8",  # the bids that holds still cover, which the fields above leave out
    won_nanos="f8",  # the wins that wait for their bills, held or not
)
"""What some bids may still be billed."""
PERIODS = 6
ALL_DAYS, ADVERTISER_TODAY, LINE_ITEM_FLIGHT, LINE_ITEM_TODAY, ORDER_FLIGHT, ORDER_TODAY = range(
    PERIODS
)
"""An owner's flight is all its time if it has no flights. Its today is within its flight."""

DELAY_MEMORY_BILLS = 200.0


class ExposureTables(NamedTuple):
    supplies: Array
    curves: Array
    """By supply, and then FIRST_NOTICE or BILL_OF_WIN."""
    series: Array
    cohorts: Array
    """This and the next are by series."""
    estimates: Array
    wins: Array


def new_exposure_tables() -> ExposureTables:
    """Return tables that know of no bid."""
    return ExposureTables(
        supplies=np.zeros(0, SUPPLY),
        curves=np.zeros((0, 2), DELAY_CURVE),
        series=np.zeros(0, SERIES),
        cohorts=np.zeros((0, COHORTS), COHORT),
        estimates=np.zeros((0, PERIODS), ESTIMATE),
        wins=new_win_table(),
    )


@step
def _add(total: Array, nanos: float, micros: float, count: float) -> None:
    total[MONEY] += nanos
    total[IMPRESSIONS] += micros
    total[COUNT] += count


@step
def count_in_full(estimates: Array, nanos: float, micros: float) -> None:
    """Keep a series' estimates safe until they are next worked out, which may be seconds away."""
    for period in range(PERIODS):
        for total in (estimates[period].cautious, estimates[period].most):
            total[MONEY] += max(nanos, 0)
            total[IMPRESSIONS] += max(micros, 0)


@step
def _count_win(curve: Record, cohort: Record, entry: Record) -> None:
    """Count the first that is heard of a win."""
    _add(cohort.wins, entry.most_nanos, entry.micros, 1)
    cohort.won_nanos += entry.won_nanos
    count_notice(curve, entry)


@step
def _take_win(tables: ExposureTables, row: int, cohort: Record, entry: Record) -> None:
    """Count a win as unbilled, unless it is known already."""
    key = key_of(entry.worker, entry.serial)
    place = place_for(tables.wins, key)
    # A win that is too old for the table may have been billed, so it is left to the estimate.
    if place.key == key or entry.bid_second < place.bid_second <= entry.at:
        return
    _count_win(tables.curves[tables.series[row].supply, FIRST_NOTICE], cohort, entry)
    _add(cohort.unbilled, entry.won_nanos, entry.micros, 1)
    cohort.awaited += 1
    place.key, place.bid_second, place.unbilled_nanos = key, entry.bid_second, entry.won_nanos
    if cohort.is_counted:
        count_in_full(tables.estimates[row], entry.won_nanos, entry.micros)


@step
def _take_bill(tables: ExposureTables, row: int, cohort: Record, entry: Record) -> None:
    """End a win's wait, or count a win that was not known, and learn the bill's delay."""
    series, key = tables.series[row], key_of(entry.worker, entry.serial)
    place, curves = place_for(tables.wins, key), tables.curves[series.supply]
    is_known, waiting = place.key == key, cohort.unbilled[COUNT]
    is_too_old = not is_known and entry.bid_second <= place.bid_second <= entry.at
    if is_known and place.unbilled_nanos == BILLED:
        return
    if is_known or (is_too_old and waiting > 0):
        if waiting > 0:  # Otherwise the win has lapsed.
            nanos = place.unbilled_nanos if is_known else cohort.unbilled[MONEY] / waiting
            _add(cohort.unbilled, -nanos, -entry.micros, -1)
        count_notice(curves[BILL_OF_WIN], entry)
    else:
        _count_win(curves[FIRST_NOTICE], cohort, entry)
    if not is_too_old:
        place.key, place.bid_second, place.unbilled_nanos = key, entry.bid_second, BILLED
    tables.supplies[series.supply].last_bill_at = entry.at
    series.bills += 1
    delay_seconds = max(entry.at - entry.bid_second - 0.5, 0.0)
    weight = 1 / min(series.bills, DELAY_MEMORY_BILLS)
    series.delay_seconds += weight * (delay_seconds - series.delay_seconds)


@kernel
def take_entries(tables: ExposureTables, entries: Array, rows: Array) -> None:
    """Take in entries of bids, wins and bills. `rows` has the series of each."""
    for at in range(len(entries)):
        entry, row = entries[at], rows[at]
        series = tables.series[row]
        cohort = cohort_of(series, tables.cohorts[row], entry)
        if not cohort.is_counted:
            cohort.hold_until = min(cohort.hold_until, entry.hold_until)
            series.next_hold_end = min(series.next_hold_end, cohort.hold_until)
        if entry.kind == EntryKind.BIDS:
            _add(cohort.bids, entry.most_nanos, entry.micros, entry.count)
            if cohort.is_counted:
                count_in_full(tables.estimates[row], entry.most_nanos, entry.micros)
        elif entry.kind == EntryKind.WIN:
            _take_win(tables, row, cohort, entry)
        else:
            _take_bill(tables, row, cohort, entry)
