"""What a worker knows that outlives a catalog: accounts, pacers, holds, prices and histories."""

import math
import secrets
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from app.ledger.records import Account
from bidder_core import budgets, records, reserves
from bidder_core.frequency import new_frequency_table
from bidder_core.jit import Array
from bidder_core.market.prices import new_price_model
from bidder_core.market.studies import NEWS, Outcome, learn_prices, new_studies
from bidder_core.pacing.learning import LEARNING
from bidder_core.pacing.records import PACER
from bidder_core.pacing.schedule import DAY_PLAN

PRICE_CONTEXTS = 4096
"""Snapshots depend on it."""

Hold = bytes
"""A `records.HOLD`."""


def _longer(array: Array, extra: int) -> Array:
    return np.concatenate([array, np.zeros(extra, array.dtype)], dtype=array.dtype)


class LiveState:
    """An account keeps its row for the life of the process, whatever catalogs come and go."""

    def __init__(self, frequency_entries: int) -> None:
        self.rows: dict[Account, int] = {}
        self.accounts: Array = np.zeros(0, budgets.ACCOUNT)
        self.pacers: Array = np.zeros(0, PACER)
        self.plans: Array = np.zeros(0, DAY_PLAN)
        self.learning: Array = np.zeros(0, LEARNING)
        self.reserves = reserves.new_reserves()
        self.days: list[int] = []
        """The day that each account's bids are booked to."""
        self.frequency = new_frequency_table(frequency_entries)
        self.prices = new_price_model(PRICE_CONTEXTS)
        self.studies = new_studies(first_serial=secrets.randbits(47))
        self.bids_until = 0.0
        """Bidding stops then, unless the control loop has renewed the leases."""
        self.is_stopped = False
        """Whether the stop switch is on."""
        self.bid_prefix = secrets.token_hex(6)
        """A bid's id is this, and then its serial number in 12 hex digits."""
        self.holds: dict[int, dict[str, Hold]] = defaultdict(dict)
        """What the kernel has taken for each bid, by the time that its hold ends and its id."""
        self._news: list[tuple[int, int, float, float]] = []

    def add_accounts(self, accounts: Iterable[Account]) -> None:
        """New rows may bid nothing until they are leased. The arrays may be replaced."""
        for account in accounts:
            self.rows.setdefault(account, len(self.rows))
        if extra := len(self.rows) - len(self.accounts):
            self.accounts, self.pacers = _longer(self.accounts, extra), _longer(self.pacers, extra)
            self.plans, self.learning = _longer(self.plans, extra), _longer(self.learning, extra)
            self.reserves = reserves.grown(self.reserves, len(self.rows))
            self.days += [0] * extra

    @property
    def last_hold_ends(self) -> float:
        return max(self.holds, default=0)

    @property
    def bids_in_flight(self) -> int:
        return sum(map(len, self.holds.values()))

    def take_hold(self, bid_id: str, until: int) -> Hold | None:
        """Forget a bid's hold, if this worker has it. The caller must `release` it."""
        bucket = self.holds.get(until)
        return bucket.pop(bid_id, None) if bucket else None

    def release(self, holds: Iterable[Hold]) -> None:
        budgets.release(self.accounts, self.frequency, np.frombuffer(b"".join(holds), records.HOLD))

    def expire_holds(self, now: float) -> None:
        for until in [until for until in self.holds if until <= now]:
            self.release(self.holds.pop(until).values())

    def tell(
        self,
        bid_id: str,
        outcome: Outcome,
        price_cpm: float | None = None,
        min_to_win_cpm: float | None = None,
    ) -> None:
        """Note how a bid fared, if it is this worker's. Prices are in the account currency."""
        if bid_id.startswith(self.bid_prefix):
            price = math.nan if price_cpm is None else price_cpm
            to_win = math.nan if min_to_win_cpm is None else min_to_win_cpm
            self._news.append((int(bid_id[len(self.bid_prefix) :], 16), outcome, price, to_win))

    def learn_prices(self, now: float, seconds: float) -> None:
        news, self._news = np.array(self._news, NEWS), []
        learn_prices(self.prices, self.studies, self.learning, news, now, seconds)
