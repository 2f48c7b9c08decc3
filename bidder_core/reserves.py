"""What must be kept back from each budget for charges that are not booked yet.

Two things are owed: notices that will come after their hold has expired, and the revenue of
clicks and views that recent impressions will bring. Amounts are kept by account and by the
time of the bid, in a ring of bins.
"""

import numpy as np

from bidder_core.budgets import MONEY, UNITS
from bidder_core.jit import Array

BIN_SECONDS = 15
BINS = 80
HORIZON_SECONDS = BIN_SECONDS * BINS
"""Nothing is kept back for a bid older than this."""

_SAFETY = 1.5
_MEMORY = 0.5 ** (BIN_SECONDS / (6 * 3600))
_THIN_EXPOSURE = 20.0


class Reserves:
    """Its arrays are its whole state. The last axis of each is the age in bins."""

    def __init__(self) -> None:
        self.bin = 0
        self.prompt = np.zeros((0, UNITS, BINS))
        """Amounts whose notices came within the hold time."""
        self.expected = np.zeros((0, BINS))
        """Expected revenue of clicks and views, less what has come."""
        self.prompt_notices = np.zeros(BINS)
        self.late_notices = np.zeros(BINS)
        self.exposure = np.zeros(BINS)
        """Prompt notices whose bids have been through each age."""
        self._late_in_this_bin = np.zeros(BINS)

    def grow(self, accounts: int) -> None:
        extra = accounts - len(self.expected)
        self.prompt = np.concatenate([self.prompt, np.zeros((extra, UNITS, BINS))])
        self.expected = np.concatenate([self.expected, np.zeros((extra, BINS))])

    def advance(self, now: float) -> None:
        steps = int(now // BIN_SECONDS) - self.bin
        if steps <= 0:
            return
        self.bin += steps
        for _ in range(min(steps, BINS)):
            self.late_notices = self.late_notices * _MEMORY + self._late_in_this_bin
            self.exposure = self.exposure * _MEMORY + self.prompt_notices
            self._late_in_this_bin[:] = 0
            _age(self.prompt_notices, 1)
        _age(self.prompt, steps)
        _age(self.expected, steps)

    def add_impression(
        self, accounts: list[int], bid_at: float, amount: tuple[int, int], is_late: bool
    ) -> None:
        age = self._age_of(bid_at)
        if age >= BINS:
            return
        if is_late:
            self._late_in_this_bin[age] += 1
            return
        self.prompt_notices[age] += 1
        for account in accounts:
            for unit in range(UNITS):
                self.prompt[account, unit, age] += amount[unit]

    def add_expected(self, accounts: list[int], bid_at: float, nanos: int) -> None:
        """Positive for what an impression should earn, negative for what a click or view did."""
        age = self._age_of(bid_at)
        if age < BINS:
            for account in accounts:
                self.expected[account, age] += nanos

    def owed(self) -> Array:
        """The amounts to keep back, by account and unit."""
        owed = self.prompt @ self._late_share_by_age()
        owed[:, MONEY] += np.maximum(self.expected.sum(axis=1), 0)
        return np.ceil(owed).astype(np.int64)

    def _age_of(self, bid_at: float) -> int:
        return max(self.bin - int(bid_at // BIN_SECONDS), 0)

    def _late_share_by_age(self) -> Array:
        """For a bid of each age: late notices still to come, for each prompt one."""
        seen = np.flatnonzero(self.exposure >= 1)
        if not len(seen):
            return np.zeros(BINS)
        # Delays too long to have been seen yet are taken to be as common as the longest seen.
        oldest = seen[len(seen) // 2 :]
        tail = self.late_notices[oldest].sum() / self.exposure[oldest].sum()
        rate = (self.late_notices + _THIN_EXPOSURE * tail) / (self.exposure + _THIN_EXPOSURE)
        share: Array = np.minimum(_SAFETY * np.cumsum(rate[::-1])[::-1], 1.0)
        return share


def _age(amounts: Array, steps: int) -> None:
    kept = max(BINS - steps, 0)
    amounts[..., BINS - kept :] = amounts[..., :kept]
    amounts[..., : BINS - kept] = 0
