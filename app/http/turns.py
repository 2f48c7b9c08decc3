"""Gathers the bid requests that one turn of the event loop reads, and sheds what is too much.

Answering them together keeps their code in the CPU's caches, away from the system calls. And the
length of a turn is how long the next requests wait unseen in their sockets, so bounding it bounds
every answer's delay. Notices and the control loop run between turns, and are never shed.
"""

import asyncio
from collections.abc import Callable

from app.engine.wiring import MAX_BATCH
from app.http.replies import Head, Replies, Sender

STEADY_SECONDS = 0.005
"""The most bidding in a turn that follows a longer one."""
BURST_SECONDS = 0.025
"""The most in any other, so that the backlog after a pause is answered in full."""

Recipient = Callable[[Head, bytes], None]


class Turns:
    def __init__(self, replies: Replies, clock: Callable[[], float]) -> None:
        self._replies, self._clock = replies, clock
        self._waiting: dict[Sender, tuple[list[bytes], list[Recipient]]] = {}
        self._received_at = 0.0
        self._is_behind = False

    def take(self, sender: Sender, body: bytes, recipient: Recipient) -> None:
        if (queue := self._waiting.get(sender)) is None:
            if not self._waiting:
                self._received_at = self._clock()
                asyncio.get_running_loop().call_soon(self.answer)
            queue = self._waiting[sender] = [], []
        queue[0].append(body)
        queue[1].append(recipient)

    def answer(self) -> None:
        """Senders take it in turns, and the first batch of each is never shed."""
        if not self._waiting:
            return
        waiting, self._waiting = self._waiting, {}
        started, received_at = self._clock(), self._received_at
        allowed = STEADY_SECONDS if self._is_behind else BURST_SECONDS
        most = max([len(bodies) for bodies, _ in waiting.values()])
        for start in range(0, most, MAX_BATCH):
            is_shed = start > 0 and self._clock() - started > allowed
            for sender, (bodies, recipients) in waiting.items():
                if batch := bodies[start : start + MAX_BATCH]:
                    replies = self._replies.to(sender, batch, received_at, is_shed=is_shed)
                    for at, (head, body) in enumerate(replies, start):
                        recipients[at](head, body)
        self._is_behind = most > MAX_BATCH and self._clock() - started > STEADY_SECONDS
