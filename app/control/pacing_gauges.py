"""The metrics of the owners of budgets, which are read from a worker's state at each scrape.

Workers agree on them, so the one that is scraped speaks for all.
"""

import weakref
from collections.abc import Generator, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from app.catalog.load.budgets import BudgetSettings
from app.control.budget_standing import budget_standing
from app.control.loop import Control
from app.control.pacing_progress import weight_before
from app.engine.serving.catalog import ServingCatalog
from app.engine.worker_state import WorkerState
from app.ledger.records import ADVERTISER, INSERTION_ORDER, LINE_ITEM, Account
from app.metrics import definitions
from app.metrics.messages import Reading
from bidder_core.budget.holds import UNLIMITED
from bidder_core.jit.decorators import Array, record
from bidder_core.units import MONEY, NANOS

_OWNER = record(id="i8", row="i8", budget_nanos="i8")
_OWNERS_AT_ONCE = 250
_ROWS_AT_ONCE = 1000
_COUNTERS = (definitions.BIDS, definitions.WINS, definitions.SPEND, definitions.MEDIA_COST)
"""They start at 0, or Prometheus would miss their first rise."""


class _Owners(NamedTuple):
    """A catalog's line items, advertisers and insertion orders, as arrays of _OWNER."""

    catalog: "weakref.ref[ServingCatalog]"
    line_items: Array
    advertisers: Array
    insertion_orders: Array


class Gauges:
    """Reads the gauges in short steps, so that bids can run between them."""

    def __init__(self, control: Control) -> None:
        self._bidder = control.bidder
        self._owners: _Owners | None = None

    def read(self) -> Iterator[list[Reading]]:
        """Yield the readings of each step. Some steps have none."""
        catalog, state, now = self._bidder.catalog, self._bidder.state, self._bidder.clock()
        is_learning = state.learner.learning()  # Now, while it is still of this catalog.
        listed = self._owners
        if listed is None or listed.catalog() is not catalog:
            listed = self._owners = yield from self._list_owners(catalog)
        _, line_items, advertisers, orders = listed
        is_paused = catalog.compiled.tables.line_items["is_paused"]
        for some in _slices(line_items):
            owners = line_items[some]
            left = self._left(owners)
            found = {
                definitions.MULTIPLIER: state.pacers["multiplier"][owners["row"]],
                definitions.PREDICTION_LEARNING: is_learning[some],
                **_budgets(owners, left, definitions.BUDGET, definitions.BUDGET_LEFT),
                **_line_item_exposure(state, owners),
                **_plans(state, owners["row"], left, is_paused[some], now),
                **dict.fromkeys(_COUNTERS, np.zeros(len(owners))),
            }
            yield _readings(owners, found)
        for some in _slices(advertisers):
            names = definitions.ADVERTISER_BUDGET, definitions.ADVERTISER_BUDGET_LEFT
            owners = advertisers[some]
            found = _budgets(owners, self._left(owners), *names)
            yield _readings(owners, found | _advertiser_exposure(state, owners))
        is_paused = np.array([order.is_paused for order in catalog.insertion_orders.values()])
        for some in _slices(orders):
            owners = orders[some]
            yield _readings(owners, _order_gauges(state, owners, is_paused[some], now))

    def _left(self, owners: Array) -> Array:
        """Return the budgets less booked spend alone, since exposure is not overspend."""
        left: Array = self._bidder.state.accounts["unspent"][owners["row"]]
        return left

    def _list_owners(self, catalog: ServingCatalog) -> Generator[list[Reading], None, _Owners]:
        """List a catalog's owners of budgets in short steps, which yield no readings."""
        rows = self._bidder.state.rows
        line_items = ((item.id, item.budget) for item in catalog.compiled.line_items)
        advertisers = ((number, each.budget) for number, each in catalog.advertisers.items())
        orders = ((number, each.budget) for number, each in catalog.insertion_orders.items())
        tables = []
        for owner, budgets in (
            (LINE_ITEM, line_items),
            (ADVERTISER, advertisers),
            (INSERTION_ORDER, orders),
        ):
            parts = [np.zeros(0, _OWNER)]
            while some := [
                (number, rows[Account(owner, number)], _tighter_limit_nanos(budget))
                for number, budget in islice(budgets, _OWNERS_AT_ONCE)
            ]:
                parts.append(np.array(some, _OWNER))
                yield []
            tables.append(np.concatenate(parts))
        return _Owners(weakref.ref(catalog), *tables)


def _readings(owners: Array, values_by_metric: dict[str, Array]) -> list[Reading]:
    """Pack each metric's values for the collector. A NaN means that the owner has no series."""
    readings = []
    for metric, values in values_by_metric.items():
        exists = np.isfinite(values)
        ids, numbers = owners["id"][exists], values[exists].astype(np.float64)
        readings.append(Reading(metric, ids.tobytes(), numbers.tobytes()))
    return readings


def _slices(owners: Array) -> Sequence[slice]:
    """Cut a table into parts that are read in one step each."""
    return [slice(at, at + _ROWS_AT_ONCE) for at in range(0, len(owners), _ROWS_AT_ONCE)]


def _tighter_limit_nanos(budget: BudgetSettings) -> int:
    """Return the smaller of a budget's daily and lifetime amounts of money."""
    return min(budget.daily[MONEY], budget.lifetime[MONEY])


def _budgets(owners: Array, left: Array, size_name: str, left_name: str) -> dict[str, Array]:
    """Return the size of each budget and what it has left, under these metrics' names."""
    amounts = {size_name: owners["budget_nanos"], left_name: left[:, MONEY]}
    return {name: np.where(n < UNLIMITED, n / NANOS, np.nan) for name, n in amounts.items()}


def _if_budgeted(owners: Array, values: Array) -> Array:
    """Return the values, with NaN for each owner that has no budget of money."""
    return np.where(owners["budget_nanos"] < UNLIMITED, values, np.nan)


def _line_item_exposure(state: WorkerState, owners: Array) -> dict[str, Array]:
    """Return the line items' gauges of overspend, exposure and unbilled wins."""
    standing = budget_standing(state, owners["row"])
    return {
        definitions.OVERSPEND: _if_budgeted(owners, standing.overspend),
        definitions.EXPOSURE: standing.exposure,
        definitions.UNBILLED_WINS: standing.unbilled_wins,
        definitions.OVERDUE_WINS: standing.overdue_wins,
        definitions.BILLING_DELAY: standing.billing_delay_seconds,
    }


def _advertiser_exposure(state: WorkerState, owners: Array) -> dict[str, Array]:
    """Return the advertisers' gauges of overspend and exposure."""
    standing = budget_standing(state, owners["row"])
    return {
        definitions.ADVERTISER_OVERSPEND: _if_budgeted(owners, standing.overspend),
        definitions.ADVERTISER_EXPOSURE: standing.exposure,
    }


def _order_gauges(
    state: WorkerState, owners: Array, is_paused: Array, now: float
) -> dict[str, Array]:
    """Return the insertion orders' gauges of budget, exposure and pacing."""
    rows = owners["row"]
    left, standing = state.accounts["unspent"][rows], budget_standing(state, rows)
    plans = _plans(state, rows, left, is_paused, now)
    return _budgets(owners, left, definitions.ORDER_BUDGET, definitions.ORDER_BUDGET_LEFT) | {
        definitions.ORDER_OVERSPEND: _if_budgeted(owners, standing.overspend),
        definitions.ORDER_EXPOSURE: standing.exposure,
        definitions.ORDER_MULTIPLIER: state.pacers["multiplier"][rows],
        definitions.ORDER_PLAN_DUE: plans[definitions.PLAN_DUE],
        definitions.ORDER_PLAN_DELIVERED: plans[definitions.PLAN_DELIVERED],
    }


def _plans(
    state: WorkerState, rows: Array, left: Array, is_paused: Array, now: float
) -> dict[str, Array]:
    """Return the gauges of today's plan, with NaN for a line item that follows none now."""
    pacers = state.pacers
    start, end = pacers["period_start"][rows], pacers["period_end"][rows]
    first, so_far, last = (weight_before(pacers, state.plans, rows, t) for t in (start, now, end))
    budget = pacers["budget"][rows]
    delivered = budget + pacers["held_back"][rows] - left
    with np.errstate(divide="ignore", invalid="ignore"):
        due = (so_far - first) / (last - first)
        # The first of money and impressions to run out ends the day, so the fuller one counts.
        done = np.fmax(*np.where(budget > 0, delivered / budget, np.nan).T)
    is_on = pacers["is_paced"][rows] & ~is_paused & (start <= now) & (now < end)
    is_on &= np.isfinite(due + done) & ~(budget == 0).any(axis=1)
    plans = {
        definitions.PLAN_BUDGET: budget[:, MONEY] / NANOS,
        definitions.PLAN_DUE: due,
        definitions.PLAN_DELIVERED: np.maximum(done, 0),
    }
    return {name: np.where(is_on, values, np.nan) for name, values in plans.items()}
