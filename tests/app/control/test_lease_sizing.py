"""A daily budget of 1,000, of which a worker holds 2 and has 10 more on lease."""

import math

import numpy as np
import pytest

from bidder_core.budget.holds import ACCOUNT, UNLIMITED
from bidder_core.budget.lease_sizing import BUDGET, review_leases
from bidder_core.units import MONEY, NANOS

SETTLED = {"daily": 1000, "held": 2, "leased": 12, "left": 500}


def review(*, seconds=0.0, is_leaving=False, day=0, is_active=True, **amounts):
    budgets, accounts = np.zeros(1, BUDGET), np.zeros(1, ACCOUNT)
    budgets["daily"] = budgets["lifetime"] = UNLIMITED
    budgets["is_active"] = is_active
    for name, amount in (SETTLED | amounts).items():
        table = budgets if name in BUDGET.names else accounts
        table[name][0, MONEY] = min(amount * NANOS, UNLIMITED)
    flags = review_leases(budgets, accounts, np.array([day]), seconds, is_leaving)
    assert not accounts["taken"].any()
    return budgets["wanted"][0, MONEY] / NANOS, *(flag.item() for flag in flags)


@pytest.mark.parametrize(
    ("changes", "wanted", "is_asked"),
    [
        ({}, 10, False),
        ({"daily": 20, "leased": 3}, 1, False),
        ({"taken": 8}, 16, False),
        ({"taken": 15}, 30, True),
        ({"taken": 15, "left": 12}, 30, False),
        ({"refused": 2}, 32, True),
        ({"need": 20, "seconds": 2.0}, 40 / math.e, False),
        ({"need": 20, "seconds": -2.0}, 40, True),
        ({"leased": 50}, 10, True),
        ({"lifetime": 5000, "earlier_exposure": 1}, 10, True),
        ({"lifetime": 5000, "earlier_exposure": 19, "leased_earlier_exposure": 20}, 10, False),
        ({"lifetime": 5000, "earlier_exposure": 17, "leased_earlier_exposure": 20}, 10, True),
        ({"earlier_exposure": 1}, 10, False),
        ({"day": 1}, 10, True),
        ({"is_leaving": True}, 0, True),
        ({"is_active": False}, 0, True),
    ],
    ids=str,
)
def test_a_lease_is_replaced_only_when_it_no_longer_fits(changes, wanted, is_asked):
    assert review(**changes) == (pytest.approx(wanted), is_asked, False)


@pytest.mark.parametrize("day", [0, 1])
def test_an_account_without_a_limit_needs_no_lease_but_follows_the_day(day):
    assert review(daily=math.inf, taken=100, day=day) == (0, False, day == 1)
