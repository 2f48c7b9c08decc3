"""Answers the bid requests that one turn of the event loop has read, and sheds what is too much.

Answering them together keeps their code in the CPU's caches, away from the system calls. And the
length of a turn is how long the next requests wait unseen in their sockets, so bounding it bounds
every answer's delay. Notices and the control loop run between turns, and are never shed.
"""

import math
from collections.abc import Callable, Iterator
from typing import TypeVar

from app.engine.wiring import MAX_BATCH
from app.http.replies import Replies, Reply, Sender

STEADY_SECONDS = 0.005
"""The most bidding in a turn that closely follows two longer ones."""
BURST_SECONDS = 0.025
"""The most in any other, so that the backlog after a pause is answered in full."""

Recipient = TypeVar("Recipient")
Queues = dict[Sender, tuple[list[bytes], list[Recipient]]]
"""Each sender's bodies, and where the reply to each goes."""


class Turns:
    def __init__(self, replies: Replies, clock: Callable[[], float]) -> None:
        self._replies, self._clock = replies, clock
        self._was_behind_at, self._turns_behind = -math.inf, 0

    def answer(
        self, queues: Queues[Recipient], received_at: float
    ) -> Iterator[tuple[list[Recipient], list[Reply]]]:
        """A batch at a time. Senders alternate, and the first batch of each is never shed."""
        started = self._clock()
        if not 0 <= started - self._was_behind_at < BURST_SECONDS:
            self._turns_behind = 0
        sheds_at = started + (STEADY_SECONDS if self._turns_behind >= 2 else BURST_SECONDS)
        most = max([len(bodies) for bodies, _ in queues.values()], default=0)
        for start in range(0, most, MAX_BATCH):
            is_shed, end = start > 0 and self._clock() > sheds_at, start + MAX_BATCH
            for sender, (bodies, recipients) in queues.items():
                if batch := bodies[start:end]:
                    replies = self._replies.to(sender, batch, received_at, is_shed=is_shed)
                    yield recipients[start:end], replies
        if most > MAX_BATCH and self._clock() > started + STEADY_SECONDS:
            self._was_behind_at, self._turns_behind = self._clock(), self._turns_behind + 1
