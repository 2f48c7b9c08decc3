"""What a worker knows that outlives a catalog: accounts, pacers, holds, prices and histories."""

import math
import secrets
from array import array
from collections.abc import Callable, Iterable

import numpy as np

from app.engine.holds import Holds
from app.engine.learner import Learner
from app.engine.outcomes import BID_OUTCOME
from app.engine.traffic_sampler import TrafficSampler
from app.engine.unreported import Unreported
from app.ledger.records import Account
from bidder_core.budget import reserves
from bidder_core.budget.account_reserves import OUTSTANDING
from bidder_core.budget.billing_codes import FIRST_CODED_SERIAL
from bidder_core.budget.holds import ACCOUNT, release
from bidder_core.decision import log_rows
from bidder_core.decision.bid_outcomes import Outcome, learn_prices, new_tracked_bids
from bidder_core.decision.log_buffer import new_log_buffer
from bidder_core.frequency import new_frequency_table
from bidder_core.jit.decorators import Array
from bidder_core.learning.cadence import new_cadences
from bidder_core.market.bid_landscape import new_price_model, refit_some
from bidder_core.pacing.schedule import DAY_PLAN
from bidder_core.pacing.state import PACER
from bidder_core.pacing.traffic_stats import TRAFFIC_STATS
from bidder_core.reasons import Reason
from bidder_core.sliced_work import Work

PRICE_CONTEXTS = 4096
"""The rows of the price model. Snapshots store rows by number, so it must not change."""
_CONTEXTS_IN_A_STEP = 32
"""The price contexts that are refitted before bids get the event loop again."""


def _longer(table: Array, extra: int) -> Array:
    """Return a copy of the table with this many rows of zeros added."""
    more = np.zeros((extra, *table.shape[1:]), table.dtype)
    return np.concatenate([table, more], dtype=table.dtype)


class WorkerState:
    """The arrays of one worker. An account keeps its row whatever catalogs come and go.

    Only this class replaces an array. The table of owners in docs/development/architecture.md says
    who writes to each.
    """

    def __init__(self, frequency_entries: int) -> None:
        self.rows: dict[Account, int] = {}
        self.accounts: Array = np.zeros(0, ACCOUNT)
        self.pacers: Array = np.zeros(0, PACER)
        self.plans: Array = np.zeros(0, DAY_PLAN)
        self.traffic_stats: Array = np.zeros(0, TRAFFIC_STATS)
        self.reserves = reserves.new_reserves()
        self.outstanding: Array = np.zeros(0, OUTSTANDING)
        self.days = array("q")
        """The day that each account's bids are booked to."""
        self.frequency = new_frequency_table(frequency_entries)
        self.prices = new_price_model(PRICE_CONTEXTS)
        self.tracked_bids = new_tracked_bids(first_serial=FIRST_CODED_SERIAL + secrets.randbits(46))
        self.learner = Learner()
        self.lifts, self.cadences = self.learner.fit.lifts, new_cadences(0)
        self.funnels: Array = np.zeros((0, log_rows.COLUMNS))
        self.log_buffer = new_log_buffer(keeps_rows=False)
        self.traffic_sampler = TrafficSampler()
        self.withdrawn: list[int] = []
        """For the logs: the serial numbers of bids that were not sent after all."""
        self.bids_until = 0.0
        """Bidding stops then, unless the control loop has renewed the leases."""
        self.is_stopped = False
        """Whether the stop switch is on."""
        self.bid_prefix = secrets.token_hex(6)
        """A bid's id is this, and then its serial number in 12 hex digits."""
        self.unreported = Unreported()
        self.holds = Holds(self.unreported)
        self.on_arrays_replaced: Callable[[], None] = lambda: None
        """Rebinds the kernel's context, which refers to the arrays themselves."""
        self._outcomes = bytearray()
        """The BID_OUTCOME records that the price model has yet to learn from."""

    def add_accounts(self, accounts: Iterable[Account]) -> None:
        """Give each new account a row. It can bid nothing until it has a lease."""
        for account in accounts:
            self.rows.setdefault(account, len(self.rows))
        if extra := len(self.rows) - len(self.accounts):
            self.accounts, self.pacers = _longer(self.accounts, extra), _longer(self.pacers, extra)
            self.plans, self.traffic_stats = (
                _longer(self.plans, extra),
                _longer(self.traffic_stats, extra),
            )
            self.funnels = _longer(self.funnels, extra)
            self.outstanding = _longer(self.outstanding, extra)
            self.cadences = np.concatenate([self.cadences, new_cadences(extra)])
            self.reserves = reserves.grown(self.reserves, len(self.rows))
            self.days.extend([0] * extra)
            self.on_arrays_replaced()

    def keep_log_rows(self) -> None:
        """Give the log buffer room for rows. Without it, decisions only count the funnels."""
        funnel_sample = self.log_buffer.funnel_sample
        self.log_buffer = new_log_buffer(keeps_rows=True)._replace(funnel_sample=funnel_sample)
        self.traffic_sampler.start()
        self.on_arrays_replaced()

    def publish_predictions(self) -> None:
        """Make bids use the learner's latest fit."""
        self.learner.publish(self.cadences)
        self.lifts = self.learner.fit.lifts
        self.on_arrays_replaced()

    @property
    def bid_count(self) -> int:
        """A number that rises by one with each bid. It starts at random, as serial numbers do."""
        return int(self.tracked_bids.tally["bids"][0])

    @property
    def bids_in_flight(self) -> int:
        """The number of bids that still hold budget."""
        return len(self.holds)

    def obstacle(self, now: float) -> Reason | None:
        """Return the reason why no request may get a bid now, if there is one."""
        if self.is_stopped:
            return Reason.STOPPED
        return Reason.LEDGER_UNAVAILABLE if now >= self.bids_until else None

    def bid_id(self, serial: int) -> str:
        """Return the id of this worker's bid with this serial number."""
        return f"{self.bid_prefix}{serial:012x}"

    def serial_of(self, bid_id: str) -> int | None:
        """Return the serial number in a bid's id, or None if another worker made the bid."""
        is_own = bid_id.startswith(self.bid_prefix)
        return int(bid_id[len(self.bid_prefix) :], 16) if is_own else None

    def take_outcomes(self, outcomes: Array, *, are_billed: bool = False) -> None:
        """Take BID_OUTCOME records of this worker's bids, and release the holds that they end.

        The price model learns from them at the next tick. A hold that ends without a bill is taken
        back from the exposure.
        """
        self._outcomes += outcomes.tobytes()
        if len(holds := self.holds.take(outcomes)):
            self.release(holds)
            if not are_billed:
                self.unreported.lost += holds.tobytes()

    def release(self, holds: Array) -> None:
        """Give back the budget and the pending impressions that these HOLD records took."""
        release(self.accounts, self.frequency, holds)

    def expire_holds(self, now: float) -> None:
        """Release the holds whose time is up."""
        for holds in self.holds.take_ended(now):
            release(self.accounts, self.frequency, holds)

    def withdraw(self, bid_ids: list[str], until: int) -> None:
        """Undo bids that were never sent."""
        serials = [*filter(None, map(self.serial_of, bid_ids))]
        void = [(serial, until, Outcome.VOID, math.nan, math.nan, True) for serial in serials]
        self.take_outcomes(np.array(void, BID_OUTCOME))
        self.withdrawn += serials

    def learn_prices(self, now: float, seconds: float) -> Work[None]:
        """Update the price model from the outcomes since the last call, in short steps."""
        outcomes, self._outcomes = np.frombuffer(self._outcomes, BID_OUTCOME), bytearray()
        learn_prices(self.prices, self.tracked_bids, self.traffic_stats, outcomes, now, seconds)
        while refit_some(self.prices, _CONTEXTS_IN_A_STEP, now):
            yield
