"""How large a lease of each budget a worker wants, and which leases it must replace to have it."""

import math

import numpy as np

from bidder_core.budget.holds import PAIR, UNLIMITED
from bidder_core.jit.decorators import Array, Record, kernel, record, step
from bidder_core.units import MICROS, NANOS, UNITS

BUDGET = record(
    advertiser_id="i8",
    advertiser_row="i8",  # an advertiser's own row, for an advertiser
    order_row="i8",  # that of a line item's insertion order, or NONE
    zone="i8",
    flight_start="f8",  # the bids before this do not count against it; 0 if all do
    daily=PAIR,
    lifetime=PAIR,
    limits_cost="?",  # revenue comes from clicks or views, so media cost needs the limit too
    is_active="?",
    is_stale="?",  # the ledger has news for it, or it has news for the ledger
    predicted_nanos="i8",  # the part of the reserve that is for clicks and views
    earlier_exposure=PAIR,  # that of bids before today, where there is a daily budget
    day="i8",  # this and the next are as of the last lease
    leased_earlier_exposure=PAIR,
    need=("f8", UNITS),  # what bids took in about the last _NEED_SECONDS
    wanted=PAIR,  # on top of what is held
)

_NEED_SECONDS = 2.0
_LEAST_LEASE = NANOS, 200 * MICROS
_LEASES_IN_A_BUDGET = 100


@step
def _wanted(need: float, limit: int, unit: int) -> int:
    """Return a few seconds' need, and enough that a burst from idle has something to bid with."""
    return max(int(min(2 * need, UNLIMITED / 2)), limit // _LEASES_IN_A_BUDGET, _LEAST_LEASE[unit])


@step
def _is_ill_sized(account: Record, wanted: int, unit: int) -> bool:
    free = account.leased[unit] - account.held[unit]
    is_short = free < wanted // 2 and account.left[unit] > account.leased[unit]
    return bool(is_short or free // 4 > wanted)


@step
def _has_lifetime_moved(budget: Record, unit: int) -> bool:
    """Say whether earlier days' exposure has risen, or has fallen by a tenth, since the lease."""
    before = budget.leased_earlier_exposure[unit]
    is_near = before - before // 10 <= budget.earlier_exposure[unit] <= before
    return bool(budget.lifetime[unit] < UNLIMITED and not is_near)


@kernel
def review_leases(
    budgets: Array, accounts: Array, days: Array, seconds: float, is_leaving: bool
) -> tuple[Array, Array]:
    """Set what each budget wants, `seconds` after the last review. `days` is by zone.

    Return, by row: whether its lease is to be replaced, and whether a day began without a limit.
    """
    memory = math.exp(-max(seconds, 0) / _NEED_SECONDS)
    is_asked, is_new_day = np.zeros(len(budgets), np.bool_), np.zeros(len(budgets), np.bool_)
    for row in range(len(budgets)):
        budget, account = budgets[row], accounts[row]
        has_day_turned, is_limited = days[budget.zone] != budget.day, False
        is_due = budget.is_stale or has_day_turned or is_leaving
        for unit in range(UNITS):
            need = max(memory * budget.need[unit] + account.taken[unit], 8 * account.refused[unit])
            budget.need[unit], budget.wanted[unit], account.taken[unit] = need, 0, 0
            limit = min(budget.daily[unit], budget.lifetime[unit])
            if limit < UNLIMITED:
                if budget.is_active and not is_leaving:
                    budget.wanted[unit] = _wanted(need, limit, unit)
                is_due |= _has_lifetime_moved(budget, unit)
                is_asked[row] |= is_due or _is_ill_sized(account, budget.wanted[unit], unit)
                is_limited = True
        is_new_day[row] = has_day_turned and not is_limited
    return is_asked, is_new_day
