"""Puts a worker's parts together. The server, `explain` and the simulator all start from here."""

from collections.abc import Callable

import numpy as np

from app.control.budget_leases import BudgetLeases, accounts_of
from app.control.exposure import Exposure
from app.control.journal_follower import JournalFollower
from app.control.ledger_client import LedgerClient
from app.control.loop import TICK_SECONDS, Control
from app.engine import holds
from app.engine.bidder import Bidder
from app.engine.driver import BatchOptions
from app.engine.serving.catalog import ServingCatalog
from app.engine.tokens.keyring import Keyring, SigningKey, load_keyring
from app.engine.users import histories
from app.engine.users import table as user_table
from app.engine.worker_state import WorkerState
from app.ledger.connect import claim_currency
from app.ledger.protocol import Ledger
from app.metrics.shared_counters import Recorder, SharedCounters
from bidder_core import frequency
from bidder_core.decision.records import HOLD
from bidder_core.learning import feature_lifts
from bidder_core.learning.examples import numbered
from bidder_core.sliced_work import finish


def assemble(
    catalog: ServingCatalog,
    ledger: Ledger,
    *,
    public_url: str,
    clock: Callable[[], float],
    counters: SharedCounters | None = None,
    frequency_entries: int = 2**12,
    seed: int | None = None,
    virtual_tick_seconds: float | None = None,
) -> Control:
    """Build a worker, which bids once `install(catalog)` has been awaited. Raises LedgerError."""
    claim_currency(ledger, catalog.header.currency)
    state = WorkerState(frequency_entries)
    state.add_accounts(accounts_of(catalog))
    bidder = Bidder(catalog, state, load_keyring(ledger), public_url, clock, seed)
    metrics = Recorder(counters or SharedCounters())
    control = Control(
        bidder,
        LedgerClient(ledger, metrics, has_thread=virtual_tick_seconds is None),
        metrics,
        virtual_tick_seconds or TICK_SECONDS,
    )
    control.samples_funnels = virtual_tick_seconds is None
    control.configure(catalog)
    return control


def warm_up(catalog: ServingCatalog) -> None:
    """Call every kernel once, which loads it from the cache or compiles it."""
    state = WorkerState(0)
    state.add_accounts(accounts_of(catalog))
    keyring = Keyring(0, bytes(32), (SigningKey(0, b"", 0.0),))
    bidder = Bidder(catalog, state, keyring, "", lambda: 0.0)
    endpoint, options = next(iter(bidder.endpoints.values())), BatchOptions(fills_no_bids=True)
    bidder.answer(b'{"id":"0","imp":[{"id":"0"}]}', endpoint, 0.0, options=options)
    finish(bidder.decision.tick(0.0, 0.0))
    state.release(np.zeros(0, HOLD))
    holds.warm_up()
    user_table.warm_up()
    histories.warm_up(state.frequency)
    numbered(np.zeros(0, np.int64))
    feature_lifts.warm_up()
    finish(state.learn_prices(0.0, 0.0))
    leases = BudgetLeases(state)
    leases.configure(catalog)
    Exposure(state, TICK_SECONDS).warm_up(leases)
    leases.prepare_requests(0.0)
    JournalFollower(state).warm_up()
    frequency.restore(state.frequency, np.zeros(0, np.int64), np.zeros(0, frequency.HISTORY))
