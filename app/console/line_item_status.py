"""Works out each line item's state, such as paused or behind, and searches the line items."""

from typing import Literal, NamedTuple, get_args

import numpy as np

from app.common import calendar
from app.console.line_item_table import LineItemTable
from app.console.schemas import OrderStanding, Standing, State, column
from app.control.budget_standing import budget_standing
from app.engine.worker_state import WorkerState
from app.ledger.records import INSERTION_ORDER, Account
from bidder_core.budget.holds import UNLIMITED
from bidder_core.decision.goals import GOALS_BY_NAME
from bidder_core.jit.decorators import NONE, Array
from bidder_core.units import MICROS, MONEY, NANOS

Order = Literal["spend", "id"]

STATES: tuple[State, ...] = get_args(State)
"""A line item has the first of these states whose condition holds."""

_LEAST_USEFUL = np.array([NANOS // 20, MICROS])
"""Less than this, and than a hundredth of the budget, may be too little for another bid."""
_BEHIND_SHARE, _BEHIND_LEAST = 0.75, {"spend": 0.05, "impressions": 50}


class Search(NamedTuple):
    """Which line items are wanted. A condition that is not set passes all of them."""

    words: str = ""
    advertiser_id: int | None = None
    insertion_order_id: int | None = None


def _money(nanos: int) -> float | None:
    """Convert nanos to currency units, or to None if the amount is unlimited."""
    return max(nanos, 0) / NANOS if nanos < UNLIMITED else None


def _is_spent(left: Array, limits: Array) -> Array:
    """Return whether each budget has too little money or too few impressions left for a bid."""
    return np.asarray((left <= np.minimum(_LEAST_USEFUL - 1, limits // 100)).any(axis=1))


def spent_levels(table: LineItemTable, left: Array) -> Array:
    """Say which line items, then which of their orders, then advertisers, have next to nothing."""
    own = _is_spent(left[table.rows], np.minimum(table.daily, table.lifetime))
    advertisers = _is_spent(left[table.columns["advertiser_account"]], table.advertiser_limits)
    order_rows = table.columns["order_account"]
    orders = _is_spent(left[order_rows], table.order_limits) & (order_rows != NONE)
    return np.array([own, orders, advertisers])


def _is_off_hours(table: LineItemTable, now: float) -> Array:
    """Return whether each line item is outside its dayparts now."""
    offsets = np.array([calendar.local(zone, now).utc_offset_minutes for zone in table.zones])
    days, hours = np.divmod((now // 60 + offsets[table.zone_numbers]).astype(int) // 60, 24)
    open_hours = table.columns["dayparts"][np.arange(len(days)), calendar.weekday_of(days)]
    return np.asarray(open_hours >> hours & 1 == 0)


class StatusTable(NamedTuple):
    """The served line items, with their `delivery_curves.figures` in the catalog's order."""

    table: LineItemTable
    figures: dict[str, Array]
    state: WorkerState
    is_learning: Array
    now: float

    def free_after_bills(self) -> Array:
        """Return what each account would have left if none of the awaited bills came."""
        accounts = self.state.accounts
        return np.asarray(np.minimum(accounts["left"] + accounts["awaited"], accounts["unspent"]))

    def states(self) -> Array:
        """Return each line item's state, as an index into STATES."""
        table, columns, accounts = self.table, self.table.columns, self.state.accounts
        shortfalls = [
            _BEHIND_SHARE * self.figures[f"planned_{name}"] - self.figures[name] > least
            for name, least in _BEHIND_LEAST.items()
        ]
        # With a plan in both units, the tighter one governs and the other lags by design.
        is_unplanned = [np.isnan(self.figures[f"planned_{name}"]) for name in _BEHIND_LEAST]
        conditions = [
            columns["is_paused"],
            self.now < columns["start"],
            self.now >= columns["end"],
            spent_levels(table, self.free_after_bills()).any(axis=0),
            spent_levels(table, accounts["left"]).any(axis=0),
            _is_off_hours(table, self.now),
            np.any(shortfalls, axis=0) & np.logical_or(shortfalls, is_unplanned).all(axis=0),
        ]
        return np.select(conditions, range(len(conditions)), STATES.index("active"))

    def search(self, wanted: Search, order: Order) -> Array:
        """Return the positions of the wanted line items. Each word is in a name, or is the id."""
        table, found = self.table, self.table.by_id
        if wanted.advertiser_id is not None or wanted.insertion_order_id is not None:
            is_owned = [
                wanted.advertiser_id in (None, item.advertiser_id)
                and wanted.insertion_order_id in (None, item.insertion_order_id)
                for item in table.items
            ]
            found = found[np.array(is_owned, bool)[found]]
        if words := wanted.words.casefold().split():
            labels = zip(table.names, map(str, table.ids.tolist()), strict=True)
            is_found = [
                all(word in name or word == number for word in words) for name, number in labels
            ]
            found = found[np.array(is_found, bool)[found]]
        if order == "spend":
            found = found[np.argsort(-self.figures["spend"][found], kind="stable")]
        return found

    def _order_standing(self, order_id: int | None) -> OrderStanding | None:
        """Return the API's description of a line item's insertion order, if it has one."""
        if order_id is None:
            return None
        order, row = (
            self.table.orders[order_id],
            self.state.rows[Account(INSERTION_ORDER, order_id)],
        )
        unspent_nanos = int(self.state.accounts["unspent"][row, MONEY])
        return OrderStanding(
            id=order.id,
            name=order.name,
            paused=order.is_paused,
            daily_budget=_money(order.budget.daily[MONEY]),
            lifetime_budget=_money(order.budget.lifetime[MONEY]),
            budget_left=_money(unspent_nanos),
            overspend=max(-unspent_nanos, 0) / NANOS,
        )

    def standings(self, positions: Array, states: Array) -> list[Standing]:
        """Return the API's description of the line item at each position."""
        rows, pacers = self.table.rows[positions], self.state.pacers
        live = {name: pacers[name][rows] for name in ("multiplier", "bid_rate")}
        limits = pacers["goal_multiplier"][rows]
        live["goal_multiplier"] = np.where(limits > 0, limits, np.nan)
        live |= budget_standing(self.state, rows)._asdict()
        figures = {name: values[positions] for name, values in self.figures.items()} | live
        columns = {name: column(values) for name, values in figures.items()}
        standings = []
        for at, (position, row) in enumerate(zip(positions.tolist(), rows.tolist(), strict=True)):
            item = self.table.items[position]
            fields = {
                "id": item.id,
                "name": item.name,
                "advertiser_id": item.advertiser_id,
                "advertiser_name": self.table.advertisers[item.advertiser_id].name,
                "insertion_order": self._order_standing(item.insertion_order_id),
                "flight": item.budget.position if item.budget.is_flight else None,
                "state": STATES[states[position]],
                "event": GOALS_BY_NAME[item.goal].event.name,
                "daily_budget": _money(item.budget.daily[MONEY]),
                "lifetime_budget": _money(item.budget.lifetime[MONEY]),
                "budget_left": _money(self.state.accounts["unspent"][row, MONEY]),
                "is_learning": self.is_learning[position],
                "is_goal_limited": pacers["is_goal_limited"][row],
                **{name: values[at] for name, values in columns.items()},
            }
            standings.append(Standing.model_validate(fields))
        return standings
