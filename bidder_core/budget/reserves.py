"""What must be kept back from each budget for charges that are not booked yet.

Two things are owed: notices that will come after their hold has expired, and the revenue of
clicks and views that recent impressions will bring. Amounts are kept by account and by the age
of the bid, in bins.
"""

import math
from typing import NamedTuple

import numpy as np

from bidder_core.jit.decorators import NONE, Array, Record, kernel, step
from bidder_core.units import IMPRESSIONS, MICROS, MONEY, UNITS

BIN_SECONDS = 15
BINS = 80
"""Nothing is kept back for a bid older than these: 20 minutes."""

_SAFETY = 1.5
_MEMORY = 0.5 ** (BIN_SECONDS / (6 * 3600))
_COSTLY_NOTICE = 6
"""In typical charges."""
_THIN_EXPOSURE = 20.0


class Reserves(NamedTuple):
    """The last axis of each array but `bin` is the age in bins."""

    bin: Array
    """The present one, counted from 1970."""
    prompt: Array
    """By account and unit: the amounts whose notices came within the hold time."""
    expected: Array
    """By account: the expected revenue of clicks and views, less what has come."""
    prompt_notices: Array
    exposure: Array
    """Prompt notices whose bids have been through each age."""
    late_notices: Array
    late_in_this_bin: Array


def new_reserves() -> Reserves:
    overall = (np.zeros(BINS) for _ in range(4))
    return Reserves(
        np.zeros(1, np.int64), np.zeros((0, UNITS, BINS)), np.zeros((0, BINS)), *overall
    )


def grown(reserves: Reserves, accounts: int) -> Reserves:
    extra = accounts - len(reserves.expected)
    return reserves._replace(
        prompt=np.concatenate([reserves.prompt, np.zeros((extra, UNITS, BINS))]),
        expected=np.concatenate([reserves.expected, np.zeros((extra, BINS))]),
    )


@step
def _age(amounts: Array, steps: int) -> None:
    for at in range(BINS - 1, -1, -1):
        amounts[at] = amounts[at - steps] if at >= steps else 0.0


@step
def _advance(reserves: Reserves, now: float) -> None:
    steps = int(now // BIN_SECONDS) - reserves.bin[0]
    if steps <= 0:
        return
    reserves.bin[0] += steps
    for _ in range(min(steps, BINS)):
        for at in range(BINS):
            reserves.late_notices[at] = (
                reserves.late_notices[at] * _MEMORY + reserves.late_in_this_bin[at]
            )
            reserves.exposure[at] = reserves.exposure[at] * _MEMORY + reserves.prompt_notices[at]
            reserves.late_in_this_bin[at] = 0
        _age(reserves.prompt_notices, 1)
    for account in range(len(reserves.expected)):
        _age(reserves.expected[account], steps)
        for unit in range(UNITS):
            _age(reserves.prompt[account, unit], steps)


@step
def note_charge(reserves: Reserves, delivery: Record) -> None:
    """`delivery` is an `upkeep.DELIVERY`."""
    _advance(reserves, delivery.booked_at)
    age = max(reserves.bin[0] - int(delivery.bid_at // BIN_SECONDS), 0)
    if age >= BINS:
        return
    if delivery.is_impression:
        (reserves.late_in_this_bin if delivery.is_late else reserves.prompt_notices)[age] += 1
    for account in (delivery.account, delivery.advertiser_account):
        if account == NONE:
            continue
        owed_nanos = delivery.expected_nanos if delivery.is_impression else -delivery.revenue_nanos
        reserves.expected[account, age] += owed_nanos
        if delivery.is_impression and not delivery.is_late:
            reserves.prompt[account, MONEY, age] += delivery.revenue_nanos + delivery.expected_nanos
            reserves.prompt[account, IMPRESSIONS, age] += delivery.micros


@step
def _late_shares(reserves: Reserves, shares: Array) -> None:
    """For a bid of each age: the late notices still to come, for each prompt one."""
    oldest = BINS
    while oldest > 0 and reserves.exposure[oldest - 1] < 1:
        oldest -= 1
    # Delays too long to have been seen yet are taken to be as common as the longest seen.
    late, exposure = 0.0, 1e-9
    for at in range(oldest // 2, oldest):
        late, exposure = late + reserves.late_notices[at], exposure + reserves.exposure[at]
    to_come = 0.0
    for at in range(BINS - 1, -1, -1):
        to_come += (reserves.late_notices[at] + _THIN_EXPOSURE * late / exposure) / (
            reserves.exposure[at] + _THIN_EXPOSURE
        )
        shares[at] = min(_SAFETY * to_come, 1.0)


@kernel
def owed(reserves: Reserves, now: float) -> Array:
    """The amounts to keep back, by account and unit."""
    _advance(reserves, now)
    shares, amounts = np.empty(BINS), np.empty((len(reserves.expected), UNITS), np.int64)
    _late_shares(reserves, shares)
    ages = BINS if shares[0] else 0  # Without late notices, most of the tables need not be read.
    for account in range(len(amounts)):
        money = impressions = expected = 0.0
        for at in range(ages):
            money += reserves.prompt[account, MONEY, at] * shares[at]
            impressions += reserves.prompt[account, IMPRESSIONS, at] * shares[at]
        for at in range(BINS):
            expected += reserves.expected[account, at]
        # Few late notices are a poor average, and the one that comes may be a costly one.
        count = impressions / MICROS
        chance = 1 + 3 / math.sqrt(count) + _COSTLY_NOTICE / (count + 0.1) if count > 0 else 1.0
        amounts[account, MONEY] = math.ceil(chance * money + max(expected, 0.0))
        amounts[account, IMPRESSIONS] = math.ceil(chance * impressions)
    return amounts
