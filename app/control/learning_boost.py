"""Raises the bids of line items that are still learning, and that cannot keep up with their plans.

A prior that is too low loses nearly every auction, and so is never corrected. The boost multiplies
the built-in rate itself, so every goal, revenue type and bid bound follows from it. The `Learner`
applies it, and limits it by the events so far.
"""

import math

import numpy as np

from app.catalog.compiler import CompiledCatalog
from app.control.budget_leases import BudgetLeases
from app.engine.worker_state import WorkerState
from bidder_core.budget.holds import UNLIMITED
from bidder_core.jit.decorators import NONE, Array
from bidder_core.pacing.strategy import Strategy

BUDGET_SHARE = 0.5
"""No bid is boosted once a line item has spent this share of the day's budget."""

_GROWTH = math.sqrt(2)
_STEPS_IN_A_PERIOD, _LEAST_STEP_SECONDS, _MOST_STEP_SECONDS = 240, 1.0, 90.0
"""Steps fall on the clock, so that all line items and all workers take them together."""
_BEHIND_SHARE = 0.0025
"""A line item is behind when its spend is short of the plan by this share of its budget."""
_FULL_CONTROL = 0.98


def _can_learn(items: Array, ads: Array) -> Array:
    """Return whether every ad of each line item reports the event that the line item relies on."""
    counts = items["end_ad"] - items["first_ad"]
    owners = np.repeat(np.arange(len(items)), counts)
    rows = np.arange(len(owners)) + (items["first_ad"] - (counts.cumsum() - counts))[owners]
    is_silent = ads["tracked"][rows] >> np.maximum(items["relies_on"], 0)[owners] & 1 == 0
    return np.asarray(np.bincount(owners, is_silent, len(items)) == 0)


class LearningBoost:
    """Decides when each line item's boost grows, and when it ends."""

    def __init__(self, state: WorkerState, budget_leases: BudgetLeases) -> None:
        self._state, self._budget_leases = state, budget_leases
        self._accounts, self._order_accounts = np.zeros(0, int), np.zeros(0, int)
        self._can_learn = np.zeros(0, bool)
        self._steered_seconds = np.zeros(0)
        """Each pacer's age at its last step. It grows only while the line item has traffic."""
        self._reviewed_at = 0.0

    def configure(self, compiled: CompiledCatalog) -> None:
        """Take a catalog that has been bound to the worker's state."""
        items = compiled.tables.line_items
        self._accounts = items["account"].astype(int)
        self._order_accounts = items["order_account"].astype(int)
        self._can_learn = _can_learn(items, compiled.tables.ads)
        accounts = self._planned_accounts(np.arange(len(items)))
        self._steered_seconds = self._state.pacers["age_seconds"][accounts]

    def _planned_accounts(self, rows: Array) -> Array:
        """Return each line item's account, or its order's if only the order has a plan."""
        own, orders = self._accounts[rows], self._order_accounts[rows]
        has_no_plan = np.isnan(self._state.pacers["todays_share"][own]).all(axis=1)
        return np.where(has_no_plan & (orders != NONE), orders, own)

    def review(self, now: float) -> None:
        """End the boosts that have used their share, and raise those whose step is due."""
        before, learner = self._reviewed_at, self._state.learner
        if now // _LEAST_STEP_SECONDS == before // _LEAST_STEP_SECONDS:
            return
        self._reviewed_at = now
        boosted = np.flatnonzero(learner.boosts > 1)
        learner.scale_boosts(boosted[~self._may_boost(boosted)], 0.0)
        rows = self._due(np.flatnonzero(learner.boosts < learner.most_boosts), before, now)
        if len(rows):
            ages = self._state.pacers["age_seconds"][self._planned_accounts(rows)]
            had_traffic, self._steered_seconds[rows] = ages > self._steered_seconds[rows], ages
            is_raised = had_traffic & self._is_starved(rows) & self._may_boost(rows)
            learner.scale_boosts(rows[is_raised], _GROWTH)

    def _due(self, rows: Array, before: float, now: float) -> Array:
        """Return those of the rows whose step falls between two times. Short flights step often."""
        pacers, accounts = self._state.pacers, self._planned_accounts(rows)
        period = pacers["period_end"][accounts] - pacers["period_start"][accounts]
        seconds = np.clip(period // _STEPS_IN_A_PERIOD, _LEAST_STEP_SECONDS, _MOST_STEP_SECONDS)
        return np.asarray(rows[now // seconds > before // seconds])

    def _is_starved(self, rows: Array) -> Array:
        """Return whether each line item is behind its plan, though pacing holds nothing back."""
        pacers = self._state.pacers[self._planned_accounts(rows)]
        is_behind = pacers["debt"] > _BEHIND_SHARE * pacers["budget"]
        is_behind |= np.isnan(pacers["todays_share"])
        orders = self._state.pacers[self._order_accounts[rows]]
        is_held_back = (self._order_accounts[rows] != NONE) & orders["is_paced"]
        is_held_back &= orders["control"] < _FULL_CONTROL
        is_held_back |= pacers["control"] < _FULL_CONTROL
        return np.asarray(is_behind.all(axis=1) & ~is_held_back)

    def _may_boost(self, rows: Array) -> Array:
        """Return whether each line item is paced, can learn, and has some of its share left."""
        pacers, accounts = self._state.pacers, self._planned_accounts(rows)
        budgets = self._budget_leases.budgets[accounts]
        # A plan that was made again during the day has only what was left by then.
        is_daily = (budgets["daily"] < UNLIMITED) & (budgets["lifetime"] == UNLIMITED)
        whole = np.where(is_daily, budgets["daily"], pacers["budget"][accounts])
        left = self._state.accounts["paced_left"][accounts] - pacers["held_back"][accounts]
        is_within = (left > (1 - BUDGET_SHARE) * whole) | np.isnan(pacers["todays_share"][accounts])
        is_able = pacers["is_paced"][accounts] & self._can_learn[rows]
        is_able &= pacers["strategy"][self._accounts[rows]] != Strategy.FIXED
        return np.asarray(is_able & is_within.all(axis=1))
