"""Sheds the bid requests that are too many for one pass of the event loop.

The length of a pass is how long the next requests wait unseen in their sockets, so bounding it
bounds every answer's delay. It does not lessen the bids that an overloaded worker makes: those get
whatever time the shedding leaves. Notices and the control loop are never shed. Nor is a pass of so
few requests that they fit in one batch: if that is slow, the machine has stalled.
"""

import math
from collections.abc import Callable, Iterator
from typing import TypeVar

from app.engine.body_batch import MAX_BATCH, Bodies
from app.http.bid_responses import Caller, Outgoing, Replies

STEADY_SECONDS = 0.005
"""The time for bidding in a pass that closely follows two longer ones."""
BURST_SECONDS = 0.025
"""The time for bidding in any other pass, so that the backlog after a pause is answered."""

_PASS_SECONDS, _LEAST_SECONDS = 0.012, 0.0005
"""An overloaded worker aims for passes of the first length, but always bids for the second."""
_SHED_MEMORY_SECONDS = 0.08
"""For this long after shedding with no rest, a backlog is taken for more of the overload."""

Recipient = TypeVar("Recipient")
Queues = dict[Caller, tuple[list[bytes], list[Recipient]]]
"""Each caller's bodies, and where the reply to each goes."""


def batches_of(queues: Queues[Recipient]) -> Iterator[tuple[Caller, Bodies, list[Recipient]]]:
    """Yield each caller's bodies in batches, with their recipients."""
    for caller, (bodies, recipients) in queues.items():
        for start in range(0, len(bodies), MAX_BATCH):
            batch = slice(start, start + MAX_BATCH)
            yield caller, Bodies.of(bodies[batch]), recipients[batch]


class LoadShedder:
    """Keeps account of the time spent bidding in a pass, and sheds batches beyond its limit."""

    def __init__(self, replies: Replies, clock: Callable[[], float]) -> None:
        self._replies, self._clock = replies, clock
        self._is_behind_until, self._passes_behind = -math.inf, 0
        self._received_at = self._began_at = self._ended_at = self._seconds = 0.0
        self._had_no_rest, self._requests = False, 0
        self._most_seconds = BURST_SECONDS
        self._seconds_by_exchange: dict[str, float] = {}

    def begin(self, received_at: float) -> None:
        """Start a pass, and set its time for bidding by how far behind the last ones were."""
        now = self._clock()
        self._passes_behind += self._seconds > min(self._most_seconds, STEADY_SECONDS)
        if not self._began_at <= now < self._is_behind_until:
            self._passes_behind = 0
        self._most_seconds = BURST_SECONDS
        if self._passes_behind >= 2:
            other_work_seconds = now - self._began_at - self._seconds
            room_seconds = max(_PASS_SECONDS - other_work_seconds, _LEAST_SECONDS)
            self._most_seconds = min(room_seconds, STEADY_SECONDS)
        self._began_at, self._had_no_rest = now, now - self._ended_at < STEADY_SECONDS
        self._received_at, self._requests = received_at, 0
        self._seconds, self._seconds_by_exchange = 0.0, {}

    def answer(self, caller: Caller, bodies: Bodies) -> Outgoing:
        """Bid on one batch or shed it. An exchange gets its share of time however late it comes."""
        started, used, most = self._clock(), self._seconds_by_exchange, self._most_seconds
        own_seconds = used.setdefault(caller.name, 0.0)
        self._requests += bodies.count
        is_full = self._seconds > most and self._requests > MAX_BATCH
        is_shed = is_full and own_seconds > most / len(used)
        outgoing = self._replies.to(caller, bodies, self._received_at, is_shed=is_shed)
        now = self._ended_at = self._clock()
        self._seconds += now - started
        used[caller.name] += now - started
        if is_shed and self._had_no_rest:
            self._is_behind_until = now + _SHED_MEMORY_SECONDS
        elif self._seconds > STEADY_SECONDS:
            self._is_behind_until = now + BURST_SECONDS
        return outgoing
