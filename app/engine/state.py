"""What a worker knows that outlives a catalog: accounts, pacers, holds and users' histories."""

import itertools
import secrets
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from app.ledger.records import Account
from bidder_core import budgets, records
from bidder_core.frequency import new_frequency_table
from bidder_core.pacing.pacer import PACER

Hold = tuple[int, ...]
"""The fields of a `records.HOLD`."""


class LiveState:
    """An account keeps its row for the life of the process, whatever catalogs come and go."""

    def __init__(self, frequency_entries: int) -> None:
        self.rows: dict[Account, int] = {}
        self.accounts = np.zeros(0, budgets.ACCOUNT)
        self.pacers = np.zeros(0, PACER)
        self.days: list[int] = []
        """The day that each account's bids are booked to."""
        self.frequency = new_frequency_table(frequency_entries)
        self.bids_until = 0.0
        """Bidding stops then, unless the control loop has renewed the leases."""
        self.bid_prefix = secrets.token_hex(6)
        """The ids of this worker's bids start with it."""
        self._serials = itertools.count(secrets.randbits(47))
        self._holds: dict[int, dict[str, Hold]] = defaultdict(dict)

    def add_accounts(self, accounts: Iterable[Account]) -> None:
        """New rows may bid nothing until they are leased. The arrays may be replaced."""
        for account in accounts:
            self.rows.setdefault(account, len(self.rows))
        if extra := len(self.rows) - len(self.accounts):
            self.accounts = np.concatenate([self.accounts, np.zeros(extra, budgets.ACCOUNT)])
            self.pacers = np.concatenate([self.pacers, np.zeros(extra, PACER)])
            self.days += [0] * extra

    @property
    def last_hold_ends(self) -> float:
        return max(self._holds, default=0)

    @property
    def bids_in_flight(self) -> int:
        return sum(map(len, self._holds.values()))

    def hold(self, until: int, hold: Hold) -> str:
        """Remember what the kernel has taken for a bid, and return the bid's id."""
        bid_id = f"{self.bid_prefix}{next(self._serials):012x}"
        self._holds[until][bid_id] = hold
        return bid_id

    def take_hold(self, bid_id: str, until: int) -> Hold | None:
        """Forget a bid's hold, if this worker has it. The caller must `release` it."""
        bucket = self._holds.get(until)
        return bucket.pop(bid_id, None) if bucket else None

    def release(self, holds: list[Hold]) -> None:
        budgets.release(self.accounts, self.frequency, np.array(holds, records.HOLD))

    def expire_holds(self, now: float) -> None:
        for until in [until for until in self._holds if until <= now]:
            self.release(list(self._holds.pop(until).values()))
