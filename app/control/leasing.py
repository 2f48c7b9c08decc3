"""Renews a worker's right to bid, and with it the slices of budget that the budgeter wants."""

import secrets
from collections.abc import Callable

from app.control.bookkeeper import LedgerClient
from app.control.budgeter import BudgetLeases
from app.engine.state import WorkerState
from app.ledger.leases import Worker
from bidder_core.reserves import owed

GRACE_SECONDS = 0.5
"""A hold outlasts its time by this much, while another worker may be booking its notice."""
_CLOCK_SKEW_SECONDS = 1.0


class LeaseRenewer:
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
        """Of any bid that may be made before the next renewal."""

    async def renew(self, *, is_leaving: bool) -> None:
        """The caller holds the turn. Raises LedgerError."""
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
        asks = budget_leases.asks(now, owed(state.reserves, now), is_leaving=is_leaving)
        grants = await ledger.call(ledger.backend.lease, worker, list(asks.values()), now)
        budget_leases.apply(asks, grants)
        self._worker, state.bids_until = worker, bids_until
