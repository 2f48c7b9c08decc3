"""Keeps what each bid in flight has taken from budgets and caps. There can be a million of them."""

from array import array
from collections import defaultdict

import numpy as np

from app.engine.outcomes import BID_OUTCOME, take_holds
from app.engine.unreported import Unreported
from bidder_core.decision.records import HOLD
from bidder_core.jit.decorators import Array

_HOLD_BYTES = np.dtype(f"V{HOLD.itemsize}")
"""numpy copies plain bytes many times faster than records."""


class _Bucket:
    """The holds that end in one second, in the order of their serial numbers."""

    def __init__(self) -> None:
        self.serials, self.holds, self.is_taken = array("q"), bytearray(), bytearray()
        self.taken_count = 0


class Holds:
    """Finds a bid's hold by the second at which it ends and by the bid's serial number."""

    def __init__(self, unreported: Unreported) -> None:
        self._unreported = unreported
        self._buckets: dict[int, _Bucket] = defaultdict(_Bucket)

    def __len__(self) -> int:
        return sum(len(bucket.serials) - bucket.taken_count for bucket in self._buckets.values())

    @property
    def last_end(self) -> int:
        """The second at which the last hold ends, or 0 if there is none."""
        return max(self._buckets, default=0)

    def add(self, until: int, serials: list[int], holds: bytes | memoryview) -> None:
        """Keep a HOLD record for each of these bids, which are later than all those before."""
        bucket = self._buckets[until]
        bucket.serials.fromlist(serials)
        bucket.holds += holds
        bucket.is_taken += bytes(len(serials))
        self._unreported.bids += holds

    def take(self, outcomes: Array) -> Array:
        """Remove and return the holds that these BID_OUTCOME records end, if they are left."""
        taken, count = np.empty(len(outcomes), HOLD), 0
        for until in self._buckets.keys() & outcomes["hold_until"].tolist():
            bucket = self._buckets[until]
            found = take_holds(
                outcomes, until, bucket.serials, bucket.holds, bucket.is_taken, taken[count:]
            )
            bucket.taken_count += found
            count += found
        return taken[:count]

    def take_ended(self, now: float) -> list[Array]:
        """Remove and return the holds whose time is up, as one array for each second."""
        ended = []
        for until in [until for until in self._buckets if until <= now]:
            bucket = self._buckets.pop(until)
            is_kept = ~np.frombuffer(bucket.is_taken, np.bool_)
            ended.append(np.frombuffer(bucket.holds, _HOLD_BYTES)[is_kept].view(HOLD))
        return ended


def warm_up() -> None:
    """Call the kernel that finds holds, which loads it from the cache or compiles it."""
    holds = Holds(Unreported())
    holds.add(0, [], b"")
    holds.take(np.zeros(1, BID_OUTCOME))
