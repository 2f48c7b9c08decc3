"""What a worker knows that outlives a catalog: accounts, pacers, holds, prices and histories.

What the kernel has taken for each bid in flight. A worker can have a million of them.
"""

import math
import secrets
from array import array
from bisect import bisect_left
from collections import defaultdict, deque
from collections.abc import Iterable

import numpy as np

from app.engine.learner import Learner
from app.ledger.records import Account
from bidder_core.budget import reserves
from bidder_core.budget.holds import ACCOUNT, release
from bidder_core.decision import log_rows, records
from bidder_core.decision.bid_outcomes import (
    OUTCOME_NOTICE,
    Outcome,
    learn_prices,
    new_tracked_bids,
)
from bidder_core.decision.log_buffer import new_log_buffer
from bidder_core.decision.records import HOLD
from bidder_core.frequency import new_frequency_table
from bidder_core.jit.decorators import Array
from bidder_core.learning.cadence import new_cadences
from bidder_core.market.bid_landscape import new_price_model, refit_some
from bidder_core.pacing.schedule import DAY_PLAN
from bidder_core.pacing.state import PACER
from bidder_core.pacing.traffic_stats import TRAFFIC_STATS
from bidder_core.reasons import Reason
from bidder_core.steps import Work

Hold = bytes
"""A `records.HOLD`."""


class _Bucket:
    def __init__(self) -> None:
        self.serials, self.holds = array("q"), bytearray()
        self.taken: set[int] = set()


class Holds:
    """By the second at which they end, and then in the order of their serial numbers."""

    def __init__(self) -> None:
        self._buckets: dict[int, _Bucket] = defaultdict(_Bucket)

    def __len__(self) -> int:
        return sum(len(bucket.serials) - len(bucket.taken) for bucket in self._buckets.values())

    @property
    def last_end(self) -> int:
        return max(self._buckets, default=0)

    def add(self, until: int, serials: list[int], holds: bytes | memoryview) -> None:
        bucket = self._buckets[until]
        bucket.serials.fromlist(serials)
        bucket.holds += holds

    def take(self, until: int, serial: int) -> Hold | None:
        """None if it has been taken, or has ended."""
        if (bucket := self._buckets.get(until)) is None:
            return None
        at = bisect_left(bucket.serials, serial)
        if serial not in bucket.serials[at : at + 1] or at in bucket.taken:
            return None
        bucket.taken.add(at)
        return bytes(bucket.holds[at * HOLD.itemsize : (at + 1) * HOLD.itemsize])

    def take_ended(self, now: float) -> list[Array]:
        ended = []
        for until in [until for until in self._buckets if until <= now]:
            bucket = self._buckets.pop(until)
            # numpy copies plain bytes many times faster than records.
            holds = np.frombuffer(bucket.holds, f"V{HOLD.itemsize}")
            ended.append(np.delete(holds, list(bucket.taken)).view(HOLD))
        return ended


PRICE_CONTEXTS = 4096
"""Snapshots depend on it."""
_CONTEXTS_IN_A_STEP = 32


def _longer(table: Array, extra: int) -> Array:
    more = np.zeros((extra, *table.shape[1:]), table.dtype)
    return np.concatenate([table, more], dtype=table.dtype)


class WorkerState:
    """An account keeps its row for the life of the process, whatever catalogs come and go."""

    def __init__(self, frequency_entries: int) -> None:
        self.rows: dict[Account, int] = {}
        self.accounts: Array = np.zeros(0, ACCOUNT)
        self.pacers: Array = np.zeros(0, PACER)
        self.plans: Array = np.zeros(0, DAY_PLAN)
        self.traffic_stats: Array = np.zeros(0, TRAFFIC_STATS)
        self.reserves = reserves.new_reserves()
        self.days = array("q")
        """The day that each account's bids are booked to."""
        self.frequency = new_frequency_table(frequency_entries)
        self.prices = new_price_model(PRICE_CONTEXTS)
        self.tracked_bids = new_tracked_bids(first_serial=secrets.randbits(47))
        self.learner = Learner()
        self.lifts, self.cadences = self.learner.fit.lifts, new_cadences(0)
        self.funnels: Array = np.zeros((0, log_rows.COLUMNS))
        self.log_buffer = new_log_buffer(keeps_rows=False)
        self.texts: deque[tuple[str, float, str]] = deque(maxlen=0)
        """For the logs: a feature, a code that is new to it, and the text that has that code."""
        self.withdrawn: list[int] = []
        """For the logs: the serial numbers of bids that were not sent after all."""
        self.bids_until = 0.0
        """Bidding stops then, unless the control loop has renewed the leases."""
        self.is_stopped = False
        """Whether the stop switch is on."""
        self.bid_prefix = secrets.token_hex(6)
        """A bid's id is this, and then its serial number in 12 hex digits."""
        self.holds = Holds()
        self._news: list[tuple[int, int, float, float]] = []

    def add_accounts(self, accounts: Iterable[Account]) -> None:
        """New rows may bid nothing until they are leased. The arrays may be replaced."""
        for account in accounts:
            self.rows.setdefault(account, len(self.rows))
        if extra := len(self.rows) - len(self.accounts):
            self.accounts, self.pacers = _longer(self.accounts, extra), _longer(self.pacers, extra)
            self.plans, self.traffic_stats = (
                _longer(self.plans, extra),
                _longer(self.traffic_stats, extra),
            )
            self.funnels = _longer(self.funnels, extra)
            self.cadences = np.concatenate([self.cadences, new_cadences(extra)])
            self.reserves = reserves.grown(self.reserves, len(self.rows))
            self.days.extend([0] * extra)

    @property
    def bids_in_flight(self) -> int:
        return len(self.holds)

    def obstacle(self, now: float) -> Reason | None:
        """Why no request may get a bid."""
        if self.is_stopped:
            return Reason.STOPPED
        return Reason.LEDGER_UNAVAILABLE if now >= self.bids_until else None

    def bid_id(self, serial: int) -> str:
        return f"{self.bid_prefix}{serial:012x}"

    def _serial_of(self, bid_id: str) -> int | None:
        """None for another worker's bid."""
        is_own = bid_id.startswith(self.bid_prefix)
        return int(bid_id[len(self.bid_prefix) :], 16) if is_own else None

    def take_hold(self, bid_id: str, until: int) -> Hold | None:
        """Forget a bid's hold, if this worker has it. The caller must `release` it."""
        serial = self._serial_of(bid_id)
        return None if serial is None else self.holds.take(until, serial)

    def release(self, holds: Iterable[Hold]) -> None:
        table = np.frombuffer(bytearray().join(holds), records.HOLD)
        release(self.accounts, self.frequency, table)

    def expire_holds(self, now: float) -> None:
        for holds in self.holds.take_ended(now):
            release(self.accounts, self.frequency, holds)

    def withdraw(self, bid_ids: list[str], until: int) -> None:
        """Undo bids that were never sent."""
        self.release(filter(None, (self.take_hold(bid_id, until) for bid_id in bid_ids)))
        for bid_id in bid_ids:
            self.tell(bid_id, Outcome.VOID)
        self.withdrawn += filter(None, map(self._serial_of, bid_ids))

    def tell(
        self,
        bid_id: str,
        outcome: Outcome,
        price_cpm: float | None = None,
        min_to_win_cpm: float | None = None,
    ) -> None:
        """Note how a bid fared, if it is this worker's. Prices are in the account currency."""
        if (serial := self._serial_of(bid_id)) is not None:
            price = math.nan if price_cpm is None else price_cpm
            to_win = math.nan if min_to_win_cpm is None else min_to_win_cpm
            self._news.append((serial, outcome, price, to_win))

    def learn_prices(self, now: float, seconds: float) -> Work[None]:
        news, self._news = np.array(self._news, OUTCOME_NOTICE), []
        learn_prices(self.prices, self.tracked_bids, self.traffic_stats, news, now, seconds)
        while refit_some(self.prices, _CONTEXTS_IN_A_STEP, now):
            yield
