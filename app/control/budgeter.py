"""Decides which slices of budget a worker asks the ledger for, and applies the answers."""

import math

import numpy as np

from app.catalog.terms import BudgetTerms
from app.control import calendar
from app.engine.plan import Plan
from app.engine.state import LiveState
from app.ledger.leases import Ask, Grant
from app.ledger.records import ADVERTISER, LINE_ITEM, Account
from bidder_core.budgets import MICROS, NANOS, UNITS, UNLIMITED
from bidder_core.jit import Array, record

_PAIR = ("i8", UNITS)
_BUDGET = record(
    advertiser_id="i8",
    zone="i8",
    daily=_PAIR,
    lifetime=_PAIR,
    is_active="?",
    is_stale="?",  # the ledger has news for it, or it has news for the ledger
    day="i8",  # this and the next are as of the last lease
    reserve=_PAIR,
    need=("f8", UNITS),  # what bids took in about the last _NEED_SECONDS
)

_NEED_SECONDS = 2.0
_LEAST_SLICE = np.array([NANOS, 200 * MICROS])
_SLICES_IN_A_BUDGET = 100


def accounts_of(plan: Plan) -> dict[Account, tuple[int, BudgetTerms]]:
    """Each account, with its advertiser's id and its budget."""
    return {Account(ADVERTISER, i): (i, terms.budget) for i, terms in plan.advertisers.items()} | {
        Account(LINE_ITEM, item.id): (item.advertiser_id, item.budget)
        for item in plan.compiled.line_items
    }


class Budgeter:
    def __init__(self, state: LiveState) -> None:
        self._state = state
        self._budgets = np.zeros(0, _BUDGET)
        self._zones: dict[str, int] = {}
        self._accounts: list[Account] = []
        self._looked_at = 0.0

    def configure(self, plan: Plan) -> None:
        """Take a plan's budgets. Spend and holds stay with their ids."""
        state, accounts = self._state, accounts_of(plan)
        state.add_accounts(accounts)
        self._accounts = list(state.rows)
        added = np.zeros(len(state.rows) - len(self._budgets), _BUDGET)
        self._budgets = budgets = np.concatenate([self._budgets, added])
        before = budgets.copy()
        budgets["is_active"] = False
        if not accounts:
            return
        rows = [state.rows[account] for account in accounts]
        advertiser_ids, terms = zip(*accounts.values(), strict=True)
        columns = dict(zip(BudgetTerms._fields, zip(*terms, strict=True), strict=True))
        budgets["is_active"][rows], budgets["advertiser_id"][rows] = True, advertiser_ids
        budgets["zone"][rows] = [
            self._zones.setdefault(z, len(self._zones)) for z in columns["zone"]
        ]
        for name in ("daily", "lifetime"):
            budgets[name][rows] = columns[name]
        budgets["is_stale"] |= budgets != before
        for name in ("leased", "left"):
            state.accounts[name][self._limits() == UNLIMITED] = UNLIMITED
        state.accounts["refill_below"][self._limits() == UNLIMITED] = 0

    @property
    def kept_back(self) -> Array:
        """By row and unit: the reserve that `left` is net of."""
        return self._budgets["reserve"]

    def mark_stale(self, rows: list[int] | slice) -> None:
        self._budgets["is_stale"][rows] = True

    def asks(self, now: float, reserve: Array, *, is_leaving: bool = False) -> dict[int, Ask]:
        """The leases to replace, by row. A slice that is too large is cut here, before asking."""
        accounts, budgets = self._state.accounts, self._budgets
        days = np.array([calendar.local(zone, now).day for zone in self._zones], int)[
            budgets["zone"]
        ]
        limited = self._limits() < UNLIMITED
        wanted = self._wanted(now) * (budgets["is_active"] & (not is_leaving))[:, None]
        free = accounts["leased"] - accounts["held"]
        is_short = (free < wanted // 2) & (accounts["left"] > accounts["leased"])
        is_off = limited & (is_short | (free // 4 > wanted) | (reserve != budgets["reserve"]))
        is_due = budgets["is_stale"] | (days != budgets["day"]) | is_leaving
        rows = np.flatnonzero(is_off.any(axis=1) | (is_due & limited.any(axis=1)))
        for row in np.flatnonzero((days != budgets["day"]) & ~limited.any(axis=1)).tolist():
            budgets["day"][row] = self._state.days[row] = int(days[row])

        held, limited = accounts["held"][rows], limited[rows]
        leased = np.minimum(accounts["leased"][rows], held + wanted[rows])
        accounts["leased"][rows] = np.where(limited, leased, UNLIMITED)
        columns = (
            *(budgets["advertiser_id"][rows], days[rows]),
            *(budgets["daily"][rows], budgets["lifetime"][rows], reserve[rows]),
            *(held, np.maximum(leased, held), wanted[rows], accounts["refused"][rows]),
        )
        accounts["refused"] = 0
        budgets["is_stale"][rows] = True  # Until the answer comes.
        values = zip(rows.tolist(), *(column.tolist() for column in columns), strict=True)
        return {row: Ask(self._accounts[row], *rest) for row, *rest in values}

    def apply(self, asks: dict[int, Ask], grants: list[Grant]) -> None:
        if not asks:
            return
        accounts, budgets, rows = self._state.accounts, self._budgets, list(asks)
        usable, recorded, left, free_elsewhere = np.array(grants).transpose(1, 0, 2)
        free = np.maximum(usable - np.array([ask.held for ask in asks.values()]), 0)
        accounts["leased"][rows], accounts["left"][rows] = usable, left
        accounts["refill_below"][rows] = np.where(free_elsewhere > 0, free // 2 + 1, 0)
        # What the ledger has recorded beyond the usable part goes back with the next ask.
        budgets["is_stale"][rows] = (recorded > usable).any(axis=1)
        budgets["reserve"][rows] = [ask.reserve for ask in asks.values()]
        for row, ask in asks.items():
            budgets["day"][row] = self._state.days[row] = ask.day

    def _limits(self) -> Array:
        limits: Array = np.minimum(self._budgets["daily"], self._budgets["lifetime"])
        return limits

    def _wanted(self, now: float) -> Array:
        """A few seconds' need, and enough that a burst from idle finds something to bid with."""
        accounts, need = self._state.accounts, self._budgets["need"]
        need *= math.exp(min(self._looked_at - now, 0) / _NEED_SECONDS)
        need += accounts["taken"]
        np.maximum(need, 8 * accounts["refused"], out=need)
        accounts["taken"], self._looked_at = 0, now
        limits = self._limits()
        least = np.maximum(limits // _SLICES_IN_A_BUDGET, _LEAST_SLICE)
        wanted = np.maximum(np.minimum(2 * need, UNLIMITED / 2).astype(np.int64), least)
        return np.where(limits < UNLIMITED, wanted, 0)
