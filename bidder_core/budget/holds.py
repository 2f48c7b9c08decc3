"""A worker's slices of budget, and the holds that its bids take from them.

An account belongs to a line item, an insertion order or an advertiser. Each amount is a pair: money
in nano-units of the account currency, and impressions in millionths.
"""

from typing import NamedTuple

from bidder_core.frequency import FrequencyTable, remove_pending_impression
from bidder_core.jit.decorators import NONE, Array, Record, kernel, record, step
from bidder_core.reasons import Reason
from bidder_core.units import IMPRESSIONS, MONEY, UNITS

UNLIMITED = 2**62

PAIR = ("i8", UNITS)
ACCOUNT = record(
    # Each bid reads these.
    leased=PAIR,  # the most that may be held; UNLIMITED where there is no budget
    held=PAIR,
    refill_below=PAIR,  # with less than this free, a larger lease is wanted at once
    taken=PAIR,  # by bids, since the control loop last looked
    event_caution="f8",  # a bid holds this many times its predicted revenue from clicks or views
    # A bid that does not fit reads these.
    refused=PAIR,  # the largest hold that did not fit, since the control loop last looked
    unspent=PAIR,  # the budget less booked spend, as of the last lease; below 0 is overspend
    left=PAIR,  # the budget less spend and the reserve
    awaited=PAIR,  # the part of the reserve that is freed if bills and events do not come
    # Only the control loop uses these.
    reserve=PAIR,  # a cautious estimate of the charges that are not booked yet
    expected=PAIR,  # the expected amount of those charges
    paced_left=PAIR,  # the budget less spend and that amount
    unpaced=("f8", UNITS),  # the change in expected bills that pacing has not taken in yet
)

_MOST_UNPACED_FALL = 0.1
"""This is a share of an interval's budget. A larger fall only corrects an estimate."""


class Amount(NamedTuple):
    nanos: int
    micros: int


@step
def check_room(account: Record, amount: Amount, wants_refill: Array) -> int:
    """Return Reason.BID if the account can hold the amount, or else why it cannot."""
    reason = Reason.BID.value
    for unit in range(UNITS):
        free = account.leased[unit] - account.held[unit] - amount[unit]
        if free < account.refill_below[unit]:
            wants_refill[0] |= account.refill_below[unit] > 0
        if free < 0:
            account.refused[unit] = max(account.refused[unit], amount[unit])
            left, awaited = account.left[unit], account.awaited[unit]
            if amount[unit] > min(account.unspent[unit], left + awaited):
                return Reason.BUDGET_SPENT.value
            # The holds can have taken at most what is left. The reason names the larger part.
            is_awaiting = amount[unit] > left or awaited > left
            reason = Reason.AWAITING_BILLS.value if is_awaiting else Reason.BUDGET_HELD.value
    return reason


@step
def take_hold(account: Record, amount: Amount) -> None:
    """Hold this amount of the account's lease. `check_room` has said that it fits."""
    for unit in range(UNITS):
        account.held[unit] += amount[unit]
        account.taken[unit] += amount[unit]


@step
def update_for_pacing(account: Record, spent: Array, interval_budget: Array) -> None:
    """Set `paced_left`, and add the change in expected bills to what pacing counts as spent.

    A bill that was expected takes as much from the one as it adds to the other, so pacing sees
    spend when the bid's hold ends, and not when it is billed.
    """
    for unit in range(UNITS):
        margin = account.reserve[unit] - account.expected[unit]
        is_limited = account.left[unit] < UNLIMITED
        account.paced_left[unit] = account.left[unit] + margin if is_limited else UNLIMITED
        change = spent[unit] + account.unpaced[unit]
        spent[unit] = max(change, 0.0)
        account.unpaced[unit] = max(
            change - spent[unit], -_MOST_UNPACED_FALL * interval_budget[unit]
        )


@kernel
def release(accounts: Array, frequency: FrequencyTable, holds: Array) -> None:
    """Give back what these holds took, because their bids were billed, were lost or expired."""
    for hold in holds:
        for row in (hold.account, hold.advertiser_account, hold.order_account):
            if row != NONE:
                accounts[row].held[MONEY] -= hold.nanos
                accounts[row].held[IMPRESSIONS] -= hold.micros
        remove_pending_impression(frequency, hold.order_mark)
        remove_pending_impression(frequency, hold.advertiser_mark)
        remove_pending_impression(frequency, hold.line_item_mark)
        remove_pending_impression(frequency, hold.creative_mark)
