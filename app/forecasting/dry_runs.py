"""Puts sampled requests to the real engine again, to see what one line item makes of each.

The engine is a worker's, with what the server has learned but with a ledger of its own, so every
targeting key and model works as it would on live traffic and nothing is spent.
"""

import asyncio
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from app.control import snapshots
from app.control.build import assemble
from app.control.journal_follower import BATCH_EVENTS, JournalFollower
from app.control.log_batcher import log_dictionary_of
from app.engine.bidder import Bidder
from app.engine.segments.store import MEMBERSHIP, SegmentStore
from app.engine.serving.catalog import ServingCatalog
from app.engine.tokens import keyring
from app.engine.traces import Trace
from app.forecasting.traffic_sample import TrafficSample
from app.ledger.protocol import Ledger
from app.ledger.sqlite import SqliteLedger
from app.ledger.user_records import Feed
from app.logs.batches import Rows
from app.logs.columns import Columns, available_columns
from app.logs.stored_requests import stand_in_id
from app.openrtb.repair import MalformedError
from bidder_core.decision.log_buffer import AVAILABLE
from bidder_core.decision.records import CANDIDATE
from bidder_core.jit.decorators import Array
from bidder_core.reasons import Reason
from bidder_core.targeting import failed_dimensions

MATCHED = "matched"

_PAGE_RECORDS = 1000
_MOST_JOURNAL_BATCHES = 4000
"""The snapshot is at most five minutes old, so only a missing one leaves more events than this."""


class Node(NamedTuple):
    """Where a server keeps what it has learned. Without a ledger, the catalog's priors stand."""

    data_dir: Path
    ledger: Ledger | None
    learns: bool = True


class DryRuns(NamedTuple):
    """What one line item made of each sampled impression."""

    outcomes: list[str]
    """MATCHED, or what stopped it: a no-bid reason, or `targeting:` and a feature."""
    targeted: Array
    """The numbers of the impressions that its targeting took. The rest describe only those."""
    candidates: Array
    sales: Array
    """AVAILABLE records, with only what the request itself says."""
    columns: Columns
    """Both, as the table `available` would have them."""


def _learn(bidder: Bidder, node: Node, ledger: Ledger, key_check: int) -> None:
    """Give a new worker the server's snapshot, and the events that were booked after it."""
    follower = JournalFollower(bidder.state)
    follower.configure(bidder.catalog)
    snapshots.restore_snapshot(node.data_dir, bidder.state, follower, key_check)
    for _ in range(_MOST_JOURNAL_BATCHES):
        events, follower.cursor = ledger.journal(follower.cursor, BATCH_EVENTS)
        follower.follow(events)
        if len(events) < BATCH_EVENTS:
            return


def _with_live_memberships(
    store: SegmentStore, ledger: Ledger, sample: TrafficSample
) -> SegmentStore:
    """Return the sampled users' loaded memberships, as pixels and the API have changed them."""
    sampled = {each for hashes in sample.users for each in hashes}
    is_sampled = np.isin(store.users, np.array([*sampled], np.int64))
    pairs = zip(
        store.users[is_sampled].tolist(), store.memberships[is_sampled].tolist(), strict=True
    )
    rows, cursor = {(user, row[0]): row for user, row in pairs}, 0
    while (page := ledger.users.changed_records(Feed.MEMBERSHIPS, cursor, _PAGE_RECORDS)).records:
        cursor = page.cursor
        for live in (r for r in page.records if r.user in sampled and r.expires > sample.until):
            value = math.nan if live.value is None else live.value
            rows[live.user, live.subject] = live.subject, value, live.changed_at
            if live.is_removal:
                del rows[live.user, live.subject]
    users = np.array([user for user, _ in rows], np.int64)
    return SegmentStore().merged(users, np.array([*rows.values()], MEMBERSHIP))


def _stand_in_segments(store: SegmentStore, sample: TrafficSample, bidder: Bidder) -> SegmentStore:
    """Return the sampled users' segments, under the ids that stand in for theirs."""
    pairs = {(hashes[0], each) for hashes in sample.users if len(store) for each in hashes}
    owners: list[int] = []
    rows: list[int] = []
    for first, each in pairs:
        found = range(store.users.searchsorted(each), store.users.searchsorted(each, "right"))
        owners += [bidder.hash_user(stand_in_id(first))] * len(found)
        rows += found
    return SegmentStore().merged(np.array(owners, np.int64), store.memberships[rows])


class _Runner:
    """A worker on a virtual clock, which watches one line item."""

    def __init__(
        self, catalog: ServingCatalog, row: int, sample: TrafficSample, node: Node
    ) -> None:
        self._row, self._now = row, sample.until
        control = assemble(
            catalog,
            SqliteLedger(),
            public_url="https://bidder.example",
            clock=lambda: self._now,
            seed=0,
        )
        self.bidder = bidder = control.bidder
        bidder.state.learner.is_on = node.learns
        if node.ledger and (stored := node.ledger.read(keyring.DOCUMENT).text):
            key_check = keyring.UserHasher(keyring.parse_keyring(stored)).key_check
            _learn(bidder, node, node.ledger, key_check)
            store = SegmentStore.load(node.data_dir, key_check)
            store = _with_live_memberships(store, node.ledger, sample)
            bidder.use_segments(_stand_in_segments(store, sample, bidder))
        asyncio.run(control.install(catalog))
        control.ledger.close()
        item = bidder.catalog.compiled.tables.line_items[row]
        item["is_paused"], item["start"], item["end"] = False, -math.inf, math.inf
        self.candidates = np.zeros(len(sample.rows), CANDIDATE)
        self.sales = np.zeros(len(sample.rows), AVAILABLE)
        self._number, self._outcome = 0, ""

    def run(self, number: int, exchange: str, request: str, seconds: float) -> str:
        """Put one request to the engine, and return the line item's outcome."""
        if not (endpoint := self.bidder.endpoints.get(exchange)):
            return "unknown_exchange"
        self._number, self._now, self._outcome = number, seconds, ""
        try:
            answer = self.bidder.answer(request.encode(), endpoint, seconds, self._observe)
        except MalformedError:
            return "malformed"
        return self._outcome or answer.reason.label

    def _observe(self, trace: Trace) -> None:
        """Keep the line item's candidate, if the impression in hand gave it one."""
        if trace.candidates is None:
            return
        scratch, compiled = self.bidder.decision.scratch, self.bidder.catalog.compiled
        found = np.flatnonzero(scratch.candidates["line_item"][: trace.candidates] == self._row)
        if not len(found):
            failed = failed_dimensions(compiled.tables.targeting, self._row)
            names = [compiled.targeted[dimension] for dimension, _ in failed]
            self._outcome = ":".join([Reason.TARGETING.label, *names[:1]])
            return
        self.candidates[self._number] = candidate = scratch.candidates[found[0]]
        reason, impression = Reason(int(candidate["reason"])), scratch.impression[0]
        is_matched = reason >= Reason.MODEL_NO_BID
        offer, sale = scratch.offers[candidate["offer"] * is_matched], self.sales[self._number]
        sale["now"], sale["exchange"] = self._now, impression["exchange"]
        sale["auction"], sale["quantity"] = offer["auction"], impression["quantity"]
        sale["floor_cpm"] = offer["floor_cpm"] * impression["currency_rate"]
        self._outcome = MATCHED if is_matched else reason.label


def dry_runs(catalog: ServingCatalog, row: int, sample: TrafficSample, node: Node) -> DryRuns:
    """Run the sample past the line item in this row, as if it were running and in its flight.

    It may write to the catalog's tables. Raises LedgerError and StoredFormatError.
    """
    runner = _Runner(catalog, row, sample, node)
    numbers, seconds = range(len(sample.rows)), sample.rows["seconds"].tolist()
    outcomes = list(map(runner.run, numbers, sample.exchanges, sample.requests, seconds))
    targeted = np.flatnonzero(runner.sales["now"])
    rows = Rows(runner.sales[targeted], runner.candidates[targeted])
    columns = available_columns(rows, log_dictionary_of(runner.bidder))
    return DryRuns(outcomes, targeted, rows.candidates, rows.sales, columns)
