"""A worker's slices of budget, and the holds that its bids take from them.

An account belongs to a line item or an advertiser. Each amount is a pair: money in nano-units
of the account currency, and impressions in millionths.
"""

from typing import NamedTuple

from bidder_core.frequency import FrequencyTable, remove_pending_impression
from bidder_core.jit.decorators import Array, Record, kernel, record, step
from bidder_core.reasons import Reason
from bidder_core.units import IMPRESSIONS, MONEY, UNITS

UNLIMITED = 2**62

PAIR = ("i8", UNITS)
ACCOUNT = record(
    leased=PAIR,  # the most that may be held; UNLIMITED where there is no budget
    held=PAIR,
    left=PAIR,  # the budget less spend and reserves, as of the last lease
    refill_below=PAIR,  # with less than this free, a larger lease is wanted at once
    taken=PAIR,  # by bids, since the control loop last looked
    refused=PAIR,  # the largest hold that did not fit, since then
)


class Amount(NamedTuple):
    nanos: int
    micros: int


@step
def check_room(account: Record, amount: Amount, wants_refill: Array) -> int:
    """Reason.BID if the account can hold the amount, else why it cannot."""
    reason = Reason.BID.value
    for unit in range(UNITS):
        free = account.leased[unit] - account.held[unit] - amount[unit]
        if free < account.refill_below[unit]:
            wants_refill[0] |= account.refill_below[unit] > 0
        if free < 0:
            account.refused[unit] = max(account.refused[unit], amount[unit])
            if amount[unit] > account.left[unit]:
                return Reason.BUDGET_SPENT.value
            reason = Reason.BUDGET_HELD.value
    return reason


@step
def authorise(account: Record, amount: Amount) -> None:
    for unit in range(UNITS):
        account.held[unit] += amount[unit]
        account.taken[unit] += amount[unit]


@kernel
def release(accounts: Array, frequency: FrequencyTable, holds: Array) -> None:
    """Give back what these holds took, because their bids were billed, were lost or expired."""
    for hold in holds:
        for row in (hold.account, hold.advertiser_account):
            accounts[row].held[MONEY] -= hold.nanos
            accounts[row].held[IMPRESSIONS] -= hold.micros
        remove_pending_impression(frequency, hold.advertiser_mark)
        remove_pending_impression(frequency, hold.line_item_mark)
        remove_pending_impression(frequency, hold.creative_mark)
