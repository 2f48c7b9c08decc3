"""Puts a worker's parts together. The server, `explain` and the simulator all start from here."""

from collections.abc import Callable

import numpy as np

from app.control.bookkeeper import Bookkeeper
from app.control.budgeter import Budgeter, accounts_of
from app.control.loop import TICK_SECONDS, Control
from app.engine.bidder import Bidder
from app.engine.keyring import Keyring, SigningKey, load_keyring
from app.engine.plan import Plan
from app.engine.state import LiveState
from app.ledger.opening import claim_currency
from app.ledger.protocol import Ledger
from app.metrics.cells import Sheet
from app.metrics.recorder import Recorder
from bidder_core import frequency, reserves, upkeep
from bidder_core.learning.examples import finish, numbered


def assemble(
    plan: Plan,
    ledger: Ledger,
    *,
    public_url: str,
    clock: Callable[[], float],
    sheet: Sheet | None = None,
    frequency_entries: int = 2**12,
    seed: int | None = None,
    virtual_tick_seconds: float | None = None,
) -> Control:
    """A worker that bids once `install(plan)` has been awaited. Raises LedgerError."""
    claim_currency(ledger, plan.header.currency)
    state = LiveState(frequency_entries)
    state.add_accounts(accounts_of(plan))
    bidder = Bidder(plan, state, load_keyring(ledger), public_url, clock, seed)
    metrics = Recorder(sheet or Sheet())
    control = Control(
        bidder,
        Bookkeeper(ledger, metrics, has_thread=virtual_tick_seconds is None),
        metrics,
        virtual_tick_seconds or TICK_SECONDS,
    )
    control.takes_census = virtual_tick_seconds is None
    control.configure(plan)
    return control


def warm_up(plan: Plan) -> None:
    """Call every kernel once, which loads it from the cache or compiles it."""
    state = LiveState(0)
    state.add_accounts(accounts_of(plan))
    keyring = Keyring(0, bytes(32), (SigningKey(0, b"", 0.0),))
    bidder = Bidder(plan, state, keyring, "", lambda: 0.0)
    bidder.answer(b'{"id":"0","imp":[{"id":"0"}]}', next(iter(bidder.outlets.values())), 0.0)
    bidder.kernel.tick(0.0, 0.0)
    state.release([])
    numbered(np.zeros(0, np.int64))
    finish(state.learn_prices(0.0, 0.0))
    Budgeter(state).asks(0.0, reserves.owed(state.reserves, 0.0))
    nothing = np.zeros(0, upkeep.DELIVERY)
    upkeep.take_deliveries(state.accounts, state.pacers, state.learning, state.reserves, nothing)
    frequency.record_sightings(state.frequency, np.zeros(0, frequency.SIGHTING))
    frequency.restore(state.frequency, np.zeros(0, np.int64), np.zeros(0, frequency.HISTORY))
