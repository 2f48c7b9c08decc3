"""Adds up what may still be charged to each account, and keeps it back from the account's lease."""

import math

import numpy as np

from bidder_core.budget.estimates import add_estimate
from bidder_core.budget.exposure import (
    ADVERTISER_TODAY,
    ALL_DAYS,
    DELAY_MEMORY_BILLS,
    LINE_ITEM_FLIGHT,
    LINE_ITEM_TODAY,
    ORDER_FLIGHT,
    ORDER_TODAY,
    ExposureTables,
)
from bidder_core.budget.holds import PAIR, UNLIMITED
from bidder_core.jit.decorators import NONE, Array, Record, kernel, record, step
from bidder_core.units import MONEY, UNITS

OUTSTANDING = record(
    expected=PAIR,  # of the bids whose holds have ended
    exposure_nanos="i8",  # the cautious estimate, with bids that are held and events that are due
    won_nanos="i8",  # the wins that wait for their bills
    overdue_wins="f8",  # as in a SERIES
    bills="f8",  # this and the next are of a line item's or an order's latest bills
    delay_seconds="f8",
    outside_flight=PAIR,  # booked, but not against the current flight; the leases write these two
    outside_flight_today=PAIR,
)
"""What an account may still be billed for the bids of all days, and what its flight leaves out."""

_DEVIATIONS = 3.0
"""The margin for luck, in standard deviations."""
_TODAY, _FLIGHT, _EVER = range(3)
_MOST_AMOUNT = 2.0**59


@step
def _whole(amount: float) -> int:
    return round(min(amount, _MOST_AMOUNT))


@step
def _cautious(estimate: Record, unit: int) -> int:
    margin = _DEVIATIONS * math.sqrt(estimate.variance[unit])
    return _whole(min(estimate.cautious[unit] + margin, estimate.most[unit]))


@step
def _add_series(tables: ExposureTables, accounts: Array, totals: Array, outstanding: Array) -> None:
    """Add each series' estimates to the totals of its line item and the levels above it."""
    for row in range(len(tables.series)):
        series, estimates = tables.series[row], tables.estimates[row]
        caution = 1.0 if series.account == NONE else accounts[series.account].event_caution
        for account, today, flight in (
            (series.account, LINE_ITEM_TODAY, LINE_ITEM_FLIGHT),
            (series.order_account, ORDER_TODAY, ORDER_FLIGHT),
            (series.advertiser_account, ADVERTISER_TODAY, ALL_DAYS),
        ):
            if account != NONE:
                add_estimate(totals[account, _TODAY], estimates[today], caution)
                add_estimate(totals[account, _FLIGHT], estimates[flight], caution)
                add_estimate(totals[account, _EVER], estimates[ALL_DAYS], caution)
        for account in (series.account, series.order_account):
            if account != NONE:
                shown, weight = outstanding[account], min(series.bills, DELAY_MEMORY_BILLS)
                shown.overdue_wins += series.overdue_wins
                shown.bills += weight
                share = weight / max(shown.bills, 1.0)
                shown.delay_seconds += share * (series.delay_seconds - shown.delay_seconds)


@step
def _set_reserve(account: Record, unit: int, reserve: int) -> None:
    """Take a new reserve. A rise comes out of the lease at once, and a fall waits for the ledger.

    Every worker does this, so together they never hold more than the budget has left.
    """
    rise = reserve - account.reserve[unit]
    account.reserve[unit] = reserve
    if account.left[unit] < UNLIMITED:
        account.left[unit] -= rise
        account.leased[unit] -= max(rise, 0)


@step
def _keep_back(
    account: Record, budget: Record, totals: Array, events: Record, shown: Record
) -> None:
    """Set one account's reserve, from its totals of today, of its flight and of all days."""
    budget.predicted_nanos = _whole(events.predicted_nanos)
    beside_bills = totals[_EVER].held_nanos + events.predicted_nanos + events.margin_nanos
    shown.exposure_nanos = _cautious(totals[_EVER], MONEY) + _whole(beside_bills)
    shown.won_nanos = _whole(totals[_EVER].won_nanos)
    for unit in range(UNITS):
        # A bill counts against the day of its bid, so a daily budget has only today's to bear.
        period = totals[_TODAY if budget.daily[unit] < UNLIMITED else _FLIGHT]
        expected, cautious = _whole(totals[_EVER].expected[unit]), _cautious(totals[_FLIGHT], unit)
        account.unpaced[unit] += expected - shown.expected[unit]
        shown.expected[unit] = expected
        predicted = budget.predicted_nanos if unit == MONEY else 0
        margin = _whole(events.margin_nanos) if unit == MONEY else 0
        exposure = _cautious(period, unit)
        budget.earlier_exposure[unit] = max(cautious - exposure, 0)
        account.awaited[unit] = cautious + margin
        account.expected[unit] = _whole(period.expected[unit]) + predicted
        _set_reserve(account, unit, exposure + predicted + margin)


@kernel
def keep_back(
    tables: ExposureTables, events: Array, budgets: Array, accounts: Array, outstanding: Array
) -> None:
    """Set each account's reserve and its OUTSTANDING record. `events` has its EVENT_RESERVE."""
    totals = np.zeros((len(accounts), _EVER + 1), tables.estimates.dtype)
    own_margins = events["margin_nanos"].copy()
    for row in range(len(accounts)):
        outstanding[row].bills = outstanding[row].delay_seconds = 0.0
        outstanding[row].overdue_wins = 0.0
        for above in (budgets[row].advertiser_row, budgets[row].order_row):
            if above != row and above != NONE:
                events[above].margin_nanos += own_margins[row]
    _add_series(tables, accounts, totals, outstanding)
    for row in range(len(accounts)):
        _keep_back(accounts[row], budgets[row], totals[row], events[row], outstanding[row])
