"""Sheds the bid requests that are too many for one turn of the event loop.

The length of a turn is how long the next requests wait unseen in their sockets, so bounding it
bounds every answer's delay. It does not lessen the bids that an overloaded worker makes: those get
whatever time the shedding leaves. Notices and the control loop run between turns, never shed.
"""

import math
from collections.abc import Callable, Iterator
from typing import TypeVar

from app.engine.bodies import Bodies
from app.engine.wiring import MAX_BATCH
from app.http.replies import Outgoing, Replies, Sender

STEADY_SECONDS = 0.005
"""The bidding in a turn that closely follows two longer ones."""
BURST_SECONDS = 0.025
"""That in any other, so that the backlog after a pause is answered in full."""


Recipient = TypeVar("Recipient")
Queues = dict[Sender, tuple[list[bytes], list[Recipient]]]
"""Each sender's bodies, and where the reply to each goes."""


def batches_of(queues: Queues[Recipient]) -> Iterator[tuple[Sender, Bodies, list[Recipient]]]:
    for sender, (bodies, recipients) in queues.items():
        for start in range(0, len(bodies), MAX_BATCH):
            batch = slice(start, start + MAX_BATCH)
            yield sender, Bodies.of(bodies[batch]), recipients[batch]


class Turns:
    def __init__(self, replies: Replies, clock: Callable[[], float]) -> None:
        self._replies, self._clock = replies, clock
        self._was_behind_at, self._turns_behind = -math.inf, 0
        self._received_at = self._seconds = 0.0
        self._seconds_by_exchange: dict[str, float] = {}

    def begin(self, received_at: float) -> None:
        self._turns_behind += self._seconds > STEADY_SECONDS
        if not 0 <= self._clock() - self._was_behind_at < BURST_SECONDS:
            self._turns_behind = 0
        self._received_at, self._seconds, self._seconds_by_exchange = received_at, 0.0, {}

    def answer(self, sender: Sender, bodies: Bodies) -> Outgoing:
        """One batch. However late in the turn it comes, an exchange gets its share of the time."""
        started, used = self._clock(), self._seconds_by_exchange
        own_seconds = used.setdefault(sender.name, 0.0)
        most = STEADY_SECONDS if self._turns_behind >= 2 else BURST_SECONDS
        is_shed = self._seconds > most and own_seconds > most / len(used)
        outgoing = self._replies.to(sender, bodies, self._received_at, is_shed=is_shed)
        now = self._clock()
        self._seconds, used[sender.name] = (
            self._seconds + now - started,
            own_seconds + now - started,
        )
        if self._seconds > STEADY_SECONDS:
            self._was_behind_at = now
        return outgoing
