"""What the kernel has taken for each bid in flight. A worker can have a million of them."""

from array import array
from bisect import bisect_left
from collections import defaultdict

import numpy as np

from bidder_core.jit import Array
from bidder_core.records import HOLD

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
