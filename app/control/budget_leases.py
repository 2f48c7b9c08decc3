"""Decides which leases of budget a worker asks the ledger for, and applies the answers."""

import secrets
from collections.abc import Callable
from itertools import islice

import numpy as np

from app.catalog.load.budgets import BudgetSettings
from app.common import calendar
from app.control.flight_spend import FlightSpend
from app.control.ledger_client import LedgerClient
from app.engine.serving.catalog import ServingCatalog
from app.engine.worker_state import WorkerState
from app.ledger.leases import Grant, LeaseRequest, Worker
from app.ledger.records import ADVERTISER, INSERTION_ORDER, LINE_ITEM, Account
from bidder_core.budget.holds import UNLIMITED
from bidder_core.budget.lease_sizing import BUDGET, review_leases
from bidder_core.budget.reserves import EVENT_TIMINGS
from bidder_core.jit.decorators import NONE, Array
from bidder_core.units import UNITS

_LAST_PARTS_IN_A_TICK = 20


def accounts_of(catalog: ServingCatalog) -> dict[Account, tuple[int, BudgetSettings]]:
    """Return each account of a catalog, with its advertiser's id and its budget."""
    return (
        {
            Account(ADVERTISER, i): (i, settings.budget)
            for i, settings in catalog.advertisers.items()
        }
        | {
            Account(INSERTION_ORDER, i): (order.advertiser_id, order.budget)
            for i, order in catalog.insertion_orders.items()
        }
        | {
            Account(LINE_ITEM, item.id): (item.advertiser_id, item.budget)
            for item in catalog.compiled.line_items
        }
    )


def _is_limited(budgets: Array) -> Array:
    """Return, for each budget and unit, whether there is a daily or a lifetime limit."""
    return np.asarray(np.minimum(budgets["daily"], budgets["lifetime"]) < UNLIMITED)


class BudgetLeases:
    """Sizes one worker's lease on each account's budget."""

    def __init__(self, state: WorkerState) -> None:
        self._state = state
        self._budgets = np.zeros(0, BUDGET)
        self._zones: dict[str, int] = {}
        self._accounts: list[Account] = []
        self._looked_at = 0.0
        self.flight_spend = FlightSpend()
        self._last_parts: dict[int, None] = {}
        """Rows whose lease took all that was free, in turn to be shared with any new worker."""

    def configure(self, catalog: ServingCatalog) -> None:
        """Take a catalog's budgets. Spend and holds stay with their accounts."""
        state, accounts = self._state, accounts_of(catalog)
        state.add_accounts(accounts)
        self._accounts = list(state.rows)
        added = np.zeros(len(state.rows) - len(self._budgets), BUDGET)
        added["order_row"] = NONE
        self._budgets = budgets = np.concatenate([self._budgets, added])
        before = budgets.copy()
        budgets["is_active"] = False
        self.flight_spend.configure(catalog)
        if not accounts:
            return
        rows = [state.rows[account] for account in accounts]
        advertiser_ids, settings = zip(*accounts.values(), strict=True)
        columns = dict(zip(BudgetSettings._fields, zip(*settings, strict=True), strict=True))
        budgets["is_active"][rows], budgets["advertiser_id"][rows] = True, advertiser_ids
        budgets["zone"][rows] = [
            self._zones.setdefault(z, len(self._zones)) for z in columns["zone"]
        ]
        for name in ("daily", "lifetime"):
            budgets[name][rows] = columns[name]
        advertiser_rows = [state.rows[Account(ADVERTISER, i)] for i in advertiser_ids]
        budgets["advertiser_row"][rows], budgets["limits_cost"] = advertiser_rows, False
        budgets["flight_start"][rows] = [max(s.start, 0) if s.is_flight else 0 for s in settings]
        self._link_line_items(catalog)
        # What is left of a lease was granted for the flight before.
        is_new_flight = budgets["flight_start"] != before["flight_start"]
        state.accounts["leased"][is_new_flight] = 0
        for name in ("outside_flight", "outside_flight_today"):
            state.outstanding[name][is_new_flight] = 0
        budgets["is_stale"] |= budgets != before
        is_unlimited = ~_is_limited(budgets)
        for name in ("leased", "left", "unspent"):
            state.accounts[name][is_unlimited] = UNLIMITED
        state.accounts["refill_below"][is_unlimited] = 0

    def _link_line_items(self, catalog: ServingCatalog) -> None:
        """Give each line item its order's row, and limit the media cost where events earn."""
        rows, budgets = self._state.rows, self._budgets
        order_rows = budgets["order_row"]
        for item in catalog.compiled.line_items:
            row, order_id = rows[Account(LINE_ITEM, item.id)], item.insertion_order_id
            order_rows[row] = NONE if order_id is None else rows[Account(INSERTION_ORDER, order_id)]
            if item.revenue_type in EVENT_TIMINGS:
                levels = {row, budgets["advertiser_row"][row], order_rows[row]} - {NONE}
                budgets["limits_cost"][list(levels)] = True

    @property
    def budgets(self) -> Array:
        """The BUDGET record of each account."""
        return self._budgets

    def days_by_zone(self, now: float) -> Array:
        """Return the local day in each of the budgets' zones."""
        return np.array([calendar.local(zone, now).day for zone in self._zones], np.int64)

    def mark_stale(self, rows: list[int] | slice) -> None:
        """Have the next renewal ask for these accounts' leases again."""
        self._budgets["is_stale"][rows] = True

    def prepare_requests(self, now: float, *, is_leaving: bool = False) -> dict[int, LeaseRequest]:
        """Return a request for each lease to replace, by row. One that is too large is cut now."""
        accounts, budgets = self._state.accounts, self._budgets
        for row in list(islice(self._last_parts, _LAST_PARTS_IN_A_TICK)):
            del self._last_parts[row]
            budgets["is_stale"][row] = True
        days = self.days_by_zone(now)
        seconds, self._looked_at = float(now - self._looked_at), now
        is_asked, is_new_day = review_leases(budgets, accounts, days, seconds, is_leaving)
        for row in np.flatnonzero(is_new_day).tolist():
            budgets["day"][row] = self._state.days[row] = int(days[budgets["zone"][row]])

        rows = np.flatnonzero(is_asked)
        asked, held = budgets[rows], accounts["held"][rows]
        leased = np.minimum(accounts["leased"][rows], held + asked["wanted"])
        accounts["leased"][rows] = np.where(_is_limited(asked), leased, UNLIMITED)
        columns = (
            *(asked["advertiser_id"], days[asked["zone"]]),
            *(asked["daily"], asked["lifetime"], accounts["reserve"][rows]),
            *(held, np.maximum(leased, held), asked["wanted"], accounts["refused"][rows]),
            asked["earlier_exposure"],
            np.where(asked["limits_cost"], asked["predicted_nanos"], UNLIMITED),
        )
        accounts["refused"] = 0
        budgets["is_stale"][rows] = True  # Until the answer comes.
        values = zip(rows.tolist(), *(column.tolist() for column in columns), strict=True)
        requests = {row: LeaseRequest(self._accounts[row], *rest) for row, *rest in values}
        for row in rows[asked["flight_start"] > 0].tolist():
            if outside := self.flight_spend.outside(requests[row].account, requests[row].day):
                requests[row] = requests[row]._replace(outside_flight=outside)
                shown = self._state.outstanding[row]
                shown["outside_flight"], shown["outside_flight_today"] = (
                    s[:UNITS] for s in outside
                )
        return requests

    def apply(self, requests: dict[int, LeaseRequest], grants: list[Grant]) -> None:
        """Give the accounts the leases that the ledger has granted for these requests."""
        if not requests:
            return
        accounts, budgets, rows = self._state.accounts, self._budgets, list(requests)
        usable, recorded, left, free_elsewhere, unspent = np.array(grants).transpose(1, 0, 2)
        free = np.maximum(usable - np.array([request.held for request in requests.values()]), 0)
        accounts["leased"][rows], accounts["left"][rows] = usable, left
        accounts["unspent"][rows] = unspent
        accounts["refill_below"][rows] = np.where(free_elsewhere > 0, free // 2 + 1, 0)
        is_last_part = ((free_elsewhere == 0) & (free > 0) & (usable < UNLIMITED)).any(axis=1)
        self._last_parts |= dict.fromkeys(np.array(rows)[is_last_part].tolist())
        # What the ledger has recorded beyond the usable part goes back with the next request.
        budgets["is_stale"][rows] = (recorded > usable).any(axis=1)
        budgets["leased_earlier_exposure"][rows] = [
            request.earlier_reserve for request in requests.values()
        ]
        for row, request in requests.items():
            budgets["day"][row] = self._state.days[row] = request.day


GRACE_SECONDS = 0.5
"""A hold outlasts its time by this much, while another worker may be booking its notice."""
_CLOCK_SKEW_SECONDS = 1.0


class LeaseRenewer:
    """Renews a worker's right to bid, and with it the leases that it needs."""

    def __init__(
        self,
        state: WorkerState,
        ledger: LedgerClient,
        budget_leases: BudgetLeases,
        clock: Callable[[], float],
        lease_seconds: float,
    ) -> None:
        self._state, self._ledger, self._budget_leases, self._clock = (
            state,
            ledger,
            budget_leases,
            clock,
        )
        self._lease_seconds = lease_seconds
        self._worker = Worker("", 0.0, 0.0)
        self.longest_hold_seconds = 0.0
        """The longest hold of any bid that may be made before the next renewal."""

    async def renew(self, *, is_leaving: bool) -> None:
        """Renew the leases. The caller holds the ledger's lock. Raises LedgerError."""
        now, state, ledger, budget_leases = (
            self._clock(),
            self._state,
            self._ledger,
            self._budget_leases,
        )
        worker_id = self._worker.id
        if now >= self._worker.expires - 2 * _CLOCK_SKEW_SECONDS:
            # The other workers may be deleting its leases, so it starts afresh.
            worker_id = secrets.token_hex(8)
            budget_leases.mark_stale(slice(None))
        bids_until = now if is_leaving else now + self._lease_seconds
        last_hold = max(
            state.holds.last_end, now if is_leaving else bids_until + self.longest_hold_seconds + 1
        )
        worker = Worker(worker_id, bids_until, last_hold + GRACE_SECONDS + _CLOCK_SKEW_SECONDS)
        if worker_id != self._worker.id:
            # A call that fails may still store leases. Under the same id, the next replaces them.
            self._worker = worker
        measured = await budget_leases.flight_spend.measure(ledger, now)
        budget_leases.mark_stale([state.rows[account] for account in measured])
        requests = budget_leases.prepare_requests(now, is_leaving=is_leaving)
        grants = await ledger.call(ledger.backend.lease, worker, list(requests.values()), now)
        budget_leases.apply(requests, grants)
        self._worker, state.bids_until = worker, bids_until
