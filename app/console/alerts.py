"""Finds what an operator should look at: overspend, unbilled wins, and line items that stopped."""

from collections.abc import Callable, Iterator, Mapping
from itertools import islice
from typing import NamedTuple

import numpy as np

from app.catalog_service.lowered_budgets import Lowering
from app.console.funnels import LONGEST_SECONDS, BidActivity, read_bid_activity, read_funnel
from app.console.line_item_status import STATES, StatusTable, spent_levels
from app.console.line_item_table import LineItemTable
from app.console.schemas import Alert, Alerts
from app.console.time_series import TimeSeries
from app.control.budget_standing import budget_standing
from app.control.exposure import TELLING_WINS
from app.engine.worker_state import WorkerState
from bidder_core.jit.decorators import NONE, Array

MOST_ALERTS = 20
_QUIET_SECONDS, _TELLING_REQUESTS = 30, 100
"""A line item is not flagged until it has made no bid for this long, on this many requests."""
_MISSED_BIDS = 10
"""One that did bid lately is flagged once its earlier rate would have made this many more."""
_LEVELS = ("Its own", "Its insertion order's", "Its advertiser's")
_CHARGED_EVENTS = {"cpc": "click", "viewable_cpm": "view"}


class _Owner(NamedTuple):
    """A line item, an insertion order or an advertiser, with the row of its account."""

    key: str
    name: str
    row: int
    charged_event: str | None = None


class _Group(NamedTuple):
    """The alerts of one kind. Each is worked out only if it is shown."""

    members: Array
    alert_of: Callable[[int], Alert]


def _line_item(table: LineItemTable, position: int) -> _Owner:
    item = table.items[position]
    name, event = item.name or f"Line item {item.id}", _CHARGED_EVENTS.get(item.revenue_type)
    return _Owner(f"line_items/{item.id}", name, table.rows[position], event)


def _overspent_owners(table: LineItemTable, state: WorkerState) -> Iterator[_Owner]:
    """Yield the advertisers, then the orders, then the line items that have passed a budget."""
    is_over = np.asarray((state.accounts["unspent"] < 0).any(axis=1))

    def overspent_in(column: str) -> Iterator[tuple[int, int]]:
        rows, positions = np.unique(table.columns[column], return_index=True)
        is_found = is_over[rows] & (rows != NONE)
        return zip(rows[is_found].tolist(), positions[is_found].tolist(), strict=True)

    for row, position in overspent_in("advertiser_account"):
        number = table.items[position].advertiser_id
        yield _Owner(f"advertisers/{number}", table.advertisers[number].name, row)
    for row, position in overspent_in("order_account"):
        order = table.orders[table.items[position].insertion_order_id or 0]
        yield _Owner(f"insertion_orders/{order.id}", order.name or f"Order {order.id}", row)
    for _, position in overspent_in("account"):
        yield _line_item(table, position)


def overspent(table: LineItemTable, state: WorkerState) -> list[str]:
    """Return the keys of the overspent objects that will be shown."""
    return [owner.key for owner in islice(_overspent_owners(table, state), MOST_ALERTS)]


def _amount(number: float) -> str:
    """Format a number with two decimals, or with more if it is small."""
    return f"{number:,.2f}" if number >= 0.1 else f"{number:.9f}".rstrip("0").ljust(4, "0")


def _span(seconds: float) -> str:
    return f"{seconds:.0f} seconds" if seconds < 120 else f"{seconds // 60:.0f} minutes"


def _why_overspent(owner: _Owner, lowering: Lowering | None, delay_seconds: float) -> str:
    """Return the likeliest cause of an overspend."""
    if lowering:
        limit = lowering.limit.replace("_", " ") + " budget" * ("_" not in lowering.limit)
        was = "set" if lowering.before is None else f"lowered from {lowering.before:,.15g}"
        author = f" by {lowering.author}" if lowering.author else ""
        when = f"in version {lowering.version}{author}"
        return f"Its {limit} was {was} to {lowering.after:,.15g} {when}."
    if owner.charged_event:
        return f"It is charged by the {owner.charged_event}, and more came than were predicted."
    delay = f" They take {_span(delay_seconds)} on average." if delay_seconds >= 2 else ""
    return f"More bills came for its earlier bids than were expected.{delay}"


class _Finder:
    """Works out each kind of alert from one moment's state."""

    def __init__(
        self, time_series: TimeSeries, statuses: StatusTable, lowered: Mapping[str, Lowering]
    ) -> None:
        self._time_series, self._statuses, self._lowered = time_series, statuses, lowered
        self._table, self._state, self._now = statuses.table, statuses.state, statuses.now
        self._states = statuses.states()

    def _alert(self, kind: str, owner: _Owner, summary: str, cause: str) -> Alert:
        fields = {"object": owner.key, "name": owner.name, "summary": summary, "cause": cause}
        return Alert.model_validate(fields | {"kind": kind})

    def _in_state(self, *states: str) -> Array:
        return np.isin(self._states, [n for n, state in enumerate(STATES) if state in states])

    def _by_spend(self, is_found: Array) -> Array:
        """Return the positions of these line items, today's biggest spender first."""
        found = np.flatnonzero(is_found)
        return found[np.argsort(-self._statuses.figures["spend"][found], kind="stable")]

    def overspend(self) -> _Group:
        owners = [*_overspent_owners(self._table, self._state)]
        standing = budget_standing(self._state, np.array([owner.row for owner in owners], int))

        def alert_of(at: int) -> Alert:
            money, impressions = standing.overspend[at], standing.overspend_impressions[at]
            amount = f"{_amount(money)} {self._table.currency}"
            summary = f"is {amount if money else f'{impressions:,.0f} impressions'} over its budget"
            lowering, delay = self._lowered.get(owners[at].key), standing.billing_delay_seconds[at]
            cause = _why_overspent(owners[at], lowering, delay)
            return self._alert("overspend", owners[at], summary, cause)

        return _Group(np.arange(len(owners)), alert_of)

    def unbilled_wins(self) -> _Group:
        standing = budget_standing(self._state, self._table.rows)

        def alert_of(position: int) -> Alert:
            summary = f"has {standing.overdue_wins[position]:,.0f} wins whose bills are overdue"
            cause = (
                "An exchange reports wins but has stopped billing them, and"
                f" {_amount(standing.unbilled_wins[position])} {self._table.currency} of the budget"
                " is kept for them. Check that it calls the URL that its bill_on names."
            )
            return self._alert("unbilled_wins", _line_item(self._table, position), summary, cause)

        return _Group(self._by_spend(standing.overdue_wins >= TELLING_WINS), alert_of)

    def no_requests(self, activity: BidActivity) -> _Group:
        seconds = min(self._now - activity.last_request_at, LONGEST_SECONDS)
        had_traffic = max(activity.requests, self._statuses.figures["impressions"].sum())
        is_found = seconds >= 2 * _QUIET_SECONDS and had_traffic >= _TELLING_REQUESTS
        alert = Alert(
            kind="no_requests",
            object=None,
            name="Every line item",
            summary=f"has made no bid on this machine for at least {_span(seconds)}",
            cause="No bid request has been accepted. Check the exchanges' URLs and secrets.",
        )
        return _Group(np.arange(int(is_found)), lambda _: alert)

    def out_of_budget(self) -> _Group:
        is_spent = self._in_state("spent")
        spent = spent_levels(self._table, self._statuses.free_after_bills())
        held = spent_levels(self._table, self._state.accounts["left"])

        def alert_of(position: int) -> Alert:
            level = _LEVELS[(spent if is_spent[position] else held)[:, position].argmax()]
            why = "is spent" if is_spent[position] else "is kept for bids that may still be billed"
            owner = _line_item(self._table, position)
            return self._alert("stopped", owner, "has stopped bidding", f"{level} budget {why}.")

        is_over = (self._state.accounts["unspent"][self._table.rows] < 0).any(axis=1)
        return _Group(
            self._by_spend(self._in_state("spent", "awaiting_bills") & ~is_over), alert_of
        )

    def _last_rule(self, position: int, seconds: float) -> str:
        """Name the rule that stopped the requests that got furthest."""
        number = int(self._table.ids[position])
        funnel = read_funnel(self._time_series, number, self._now, max(int(seconds) - 1, 1))
        if not (losses := [loss for loss in funnel.losses if loss.stage != "exchange"]):
            return "No request has reached it."
        return f"The requests that got furthest ended at {losses[-1].rule}: {losses[-1].meaning}."

    def silent(self, activity: BidActivity) -> tuple[_Group, _Group]:
        """Return the running line items that have stopped bidding, and those yet to begin."""
        seconds = self._now - activity.quiet_since
        has_bid = activity.bids > 0
        missed = activity.bids * activity.requests_since / np.maximum(activity.requests_before, 1)
        is_telling = np.where(
            has_bid, missed >= _MISSED_BIDS, activity.requests_since >= _TELLING_REQUESTS
        )
        is_silent = self._in_state("active", "behind") & is_telling & (seconds >= _QUIET_SECONDS)
        has_stopped = has_bid | (self._statuses.figures["impressions"] > 0)

        def alert_of(position: int) -> Alert:
            kind = "stopped" if has_stopped[position] else "no_bids"
            summary = f"has made no bid for {'' if has_bid[position] else 'at least '}"
            summary += _span(seconds[position])
            cause = self._last_rule(position, seconds[position])
            return self._alert(kind, _line_item(self._table, position), summary, cause)

        stopped, unstarted = is_silent & has_stopped, is_silent & ~has_stopped
        return _Group(self._by_spend(stopped), alert_of), _Group(
            np.flatnonzero(unstarted), alert_of
        )


def find_alerts(
    time_series: TimeSeries, statuses: StatusTable, lowered: Mapping[str, Lowering]
) -> Alerts:
    """Return the alerts, the most serious first. `lowered` has recent cuts in budgets, by key."""
    finder = _Finder(time_series, statuses, lowered)
    activity = read_bid_activity(time_series, statuses.table, statuses.now)
    stopped, unstarted = finder.silent(activity)
    groups = (
        *(finder.overspend(), finder.unbilled_wins(), finder.no_requests(activity)),
        *(stopped, finder.out_of_budget(), unstarted),
    )
    alerts = (group.alert_of(member) for group in groups for member in group.members.tolist())
    total = sum(len(group.members) for group in groups)
    return Alerts(total=total, items=[*islice(alerts, MOST_ALERTS)])
