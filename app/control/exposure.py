"""Keeps back from each budget what may still be charged, as the whole fleet knows it.

A bid's notices can come to any worker, long after it. So at each tick a worker stores a report in
the ledger, and reads those of the others. All workers then have the same tables, and a new worker
starts from a stored summary and the reports since.
"""

import asyncio
import logging

import numpy as np

from app.control import exposure_reports as reports
from app.control.budget_leases import BudgetLeases
from app.control.exposure_index import ExposureIndex
from app.control.ledger_client import LedgerClient
from app.engine.outcomes import BID_OUTCOME
from app.engine.serving.catalog import ServingCatalog
from app.engine.worker_state import WorkerState
from app.ledger.records import LINE_ITEM, Account
from bidder_core.budget.account_reserves import keep_back
from bidder_core.budget.estimates import Moment, update_estimates
from bidder_core.budget.report_entries import ENTRY, sum_bids
from bidder_core.budget.reserves import EVENT_TIMINGS, event_reserves
from bidder_core.decision.bid_outcomes import Outcome
from bidder_core.decision.records import HOLD

log = logging.getLogger(__name__)

_SETTLING_SECONDS = 900.0
"""After a start or a step of the clock, nothing old is deleted until it has run this long."""
_LONGEST_STEADY_STEP_SECONDS = 120.0
_CLOCK_SKEW_SECONDS = 1.0
TELLING_WINS = 10
"""Fewer overdue wins than this may just be ads that were never shown."""


class Exposure:
    """One worker's copy of the fleet's exposure, and its own report to the others."""

    def __init__(self, state: WorkerState, tick_seconds: float) -> None:
        self._state, self._index = state, ExposureIndex(state.rows)
        self._usual_lag_seconds = tick_seconds + _CLOCK_SKEW_SECONDS
        self._ids, self._is_line_item = np.zeros(0, np.int64), np.zeros(0, np.bool_)
        self._unsent = b""
        self._report_number = 0
        """Of the last report that the tables have."""
        self._updated_at = self._caught_up_at = self._steady_seconds = 0.0
        self._is_new = self._is_all_due = True
        self._overdue_rows: set[int] = set()

    def configure(self, catalog: ServingCatalog, leases: BudgetLeases) -> None:
        """Take a catalog's exchanges, flights and revenue types, after the leases have."""
        state = self._state
        if len(self._ids) != len(state.rows):
            self._ids = np.array([account.id for account in state.rows], np.int64)
            self._is_line_item = np.array([a.owner == LINE_ITEM for a in state.rows], np.bool_)
            self._is_all_due = True
        starts = leases.budgets["flight_start"].copy()
        self._is_all_due |= not np.array_equal(starts, self._index.flight_starts)
        self._index.flight_starts = starts
        self._index.configure(list(catalog.exchanges.values()))
        rates = state.reserves.event_rates
        rates["event_nanos"] = 0
        for item in catalog.compiled.line_items:
            if timing := EVENT_TIMINGS.get(item.revenue_type):
                rate = rates[state.rows[Account(LINE_ITEM, item.id)]]
                rate["event_nanos"] = item.event_nanos
                rate["bin_seconds"], rate["first_caution"] = timing

    def close_report(self, now: float) -> None:
        """Make a report of all that has happened since the last, unless that is still unsent.

        Share it only once the bookings that wait now are durable. Otherwise a bill would stop
        counting as exposure before it counts as spend.
        """
        if not self._unsent:
            days = np.array(self._state.days, np.int64)
            self._unsent = reports.take_report(self._state.unreported, self._ids, days, float(now))

    async def share(self, ledger: LedgerClient) -> None:
        """Store this worker's report, and take in all that are new. Raises LedgerError."""
        if self._is_new:
            await self._skip_to(ledger, 1)
            self._is_new = False
        while True:
            sent = self._unsent
            latest, new = await ledger.call(ledger.backend.share_report, sent, self._report_number)
            self._unsent = b""
            if latest < self._report_number:
                await self._put_back(ledger, sent, latest)
            elif latest > self._report_number and self._report_number + 1 not in new:
                await self._skip_to(ledger, min(new, default=latest + 1))
            elif new:
                self._take(reports.read_reports(list(new.values())))
                self._report_number = max(new)
            if self._report_number >= latest:
                return
            await asyncio.sleep(0)

    async def _put_back(self, ledger: LedgerClient, sent: bytes, latest: int) -> None:
        """Store the tables in a ledger that has lost their reports, for workers that start later.

        `sent` is the report that it has just been given, and `latest` the number of its last.
        """
        if sent:
            self._take(reports.read_reports([sent]))
        self._report_number = latest
        await ledger.call(reports.put_summary_back, ledger.backend, self.summary())

    async def _skip_to(self, ledger: LedgerClient, first_kept: int) -> None:
        """Take the stored summary, and go on from it or from the first report that is kept."""
        stored = await ledger.call(ledger.backend.read, reports.SUMMARY_DOCUMENT)
        if stored.text:
            summary = reports.decode_summary(stored.text)
            self._index.replace_tables(reports.tables_of(summary))
            self._report_number, self._is_all_due = summary.report_number, True
        self._report_number = max(self._report_number, first_kept - 1)

    def _take(self, report: reports.Report) -> None:
        """Add reports to the tables, and take the outcomes of our bids that others were told."""
        if len(report.entries):
            self._index.take(report.entries)
        own = report.forwarded[report.forwarded["worker"] == int(self._state.bid_prefix, 16)]
        if len(own):
            outcomes = np.zeros(len(own), BID_OUTCOME)
            for name in ("serial", "hold_until", "outcome", "price_cpm", "min_to_win_cpm"):
                outcomes[name] = own[name]
            outcomes["ends_hold"] = own["outcome"] != Outcome.WON
            self._state.take_outcomes(outcomes)

    def update(self, leases: BudgetLeases, now: float, *, is_catching_up: bool = False) -> None:
        """Work out each account's reserve.

        While the fleet catches up after an outage, bills that came during it may be unreported.
        """
        state, tables, seconds = self._state, self._index.tables, now - self._updated_at
        is_steady = 0 <= seconds <= _LONGEST_STEADY_STEP_SECONDS
        self._steady_seconds = self._steady_seconds + seconds if is_steady else 0.0
        self._updated_at = now
        if not is_catching_up or not 0 < self._caught_up_at <= now:
            self._caught_up_at = now
        lag_seconds = self._usual_lag_seconds + now - self._caught_up_at
        moment = Moment(float(now), lag_seconds, self._steady_seconds >= _SETTLING_SECONDS)
        update_estimates(
            tables, leases.days_by_zone(now)[leases.budgets["zone"]], moment, self._is_all_due
        )
        self._is_all_due = False
        events = event_reserves(state.reserves, state.accounts, float(now))
        keep_back(tables, events, leases.budgets, state.accounts, state.outstanding)
        self._warn_of_overdue_wins()

    def _warn_of_overdue_wins(self) -> None:
        """Log the line items whose wins have newly stopped being billed."""
        is_overdue = self._state.outstanding["overdue_wins"] >= TELLING_WINS
        rows = set(np.flatnonzero(is_overdue & self._is_line_item).tolist())
        if new := rows - self._overdue_rows:
            log.warning(
                "wins are not being billed, and count against the budgets of line items %s;"
                " check that the exchange calls the URL that its bill_on names",
                ", ".join(map(str, sorted(self._ids[list(new)].tolist())[:10])),
            )
        self._overdue_rows = rows

    def summary(self) -> reports.Summary:
        """Return a copy of the tables, for `store_summary`. No tick may run meanwhile."""
        return reports.summarise(self._index.tables, self._report_number)

    def warm_up(self, leases: BudgetLeases) -> None:
        """Call each kernel, which loads it from the cache or compiles it."""
        self._is_line_item = np.zeros(len(self._state.rows), np.bool_)
        holds, numbers = np.zeros(0, HOLD), np.zeros(0, np.int64)
        sum_bids(holds, holds, numbers, numbers, 0.0, np.zeros(0, ENTRY))
        self._index.replace_tables(reports.tables_of(self.summary()))
        self._index.take(reports.read_reports([]).entries)
        self.update(leases, 0.0)
