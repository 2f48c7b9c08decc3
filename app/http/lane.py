"""The fast lane: answers a plain `POST /bid` straight from the socket.

uvicorn's task, scope and send calls cost more than the bid itself, and even the event loop's
callbacks for a read and a write cost half as much. So a connection that brings an ordinary
request, and has nothing else in hand, is taken from the loop, and the lane reads and writes it in
one pass with all the others. At anything else (another route, chunks, `Expect`, pipelining, a slow
reader, an error, the end) it goes back to the loop and uvicorn, with its bytes untouched.
"""

import asyncio
import os
import selectors
from collections.abc import Callable
from typing import ClassVar

from app.http.connections import LimitedProtocol
from app.http.heads import MAX_HEAD_BYTES, known_head, read_head
from app.http.replies import Headers, Reply, header_lines
from app.http.turns import Queues, Turns

_READ_BYTES = 64 * 1024
_MOST_BEGUN_BYTES = 16 * 1024
"""The parts of a request are joined again as each comes, so a long one is left to uvicorn."""


class Lane:
    def __init__(self, turns: Turns, clock: Callable[[], float]) -> None:
        self._turns, self._clock = turns, clock
        self._selector, self._loop = selectors.DefaultSelector(), asyncio.get_running_loop()
        self._newcomers: dict[LaneProtocol, bytes] = {}
        self._dated: Headers | None = None
        self._date = b""
        self._loop.add_reader(self._selector, self._read)

    def admit(self, connection: "LaneProtocol", data: bytes) -> None:
        """What the loop has read from it joins the next turn."""
        if not self._newcomers:
            self._loop.call_soon(self._read)
        self._newcomers[connection] = data
        self._selector.register(connection.descriptor, selectors.EVENT_READ, connection)

    def dismiss(self, connection: "LaneProtocol") -> bytes:
        """Returns what it was admitted with, if that has not had its turn."""
        self._selector.unregister(connection.descriptor)
        return self._newcomers.pop(connection, b"")

    def _read(self) -> None:
        received_at, arrivals, self._newcomers = self._clock(), self._newcomers, {}
        for (_, descriptor, _, connection), _ in self._selector.select(0):
            if connection not in arrivals:
                try:
                    arrivals[connection] = os.read(descriptor, _READ_BYTES)
                except OSError:
                    arrivals[connection] = b""
        self._serve(arrivals, received_at)

    def _serve(self, arrivals: dict["LaneProtocol", bytes], received_at: float) -> None:
        """Every whole request is answered before this returns, so the answers keep their order."""
        queues: Queues[LaneProtocol] = {}
        for connection, news in arrivals.items():
            data = connection.begun + news
            body_start = data.find(b"\r\n\r\n", 0, MAX_HEAD_BYTES) + 4
            head = data[:body_start]
            sender, length = known_head(head) or read_head(head)
            if sender is not None and len(data) == length:
                connection.begun, connection.sweeps = b"", 0
                bodies, connections = queues.get(sender) or queues.setdefault(sender, ([], []))
                bodies.append(data[body_start:])
                connections.append(connection)
            elif news and len(data) < length <= _MOST_BEGUN_BYTES:
                connection.sweeps = connection.sweeps if connection.begun else 0
                connection.begun = data
            else:
                connection.leave_lane(news)
        for connections, replies in self._turns.answer(queues, received_at):
            self._write(connections, replies)

    def _write(self, connections: list["LaneProtocol"], replies: list[Reply]) -> None:
        if self._dated is not (dated := connections[0].server_state.default_headers):
            self._dated, self._date = dated, header_lines(dated)
        for connection, (head, body) in zip(connections, replies, strict=True):
            if body:
                parts = head.text, self._date, len(body), body
                data = b"%b%bcontent-length: %d\r\n\r\n%b" % parts
            else:
                data = b"%b%b\r\n" % (head.text, self._date)
            try:
                written = os.write(connection.descriptor, data)
            except OSError:
                written = 0
            if written < len(data):
                connection.leave_lane()
                connection.transport.write(data[written:])


class LaneProtocol(LimitedProtocol):
    __slots__ = ("begun", "descriptor")
    lane: ClassVar[Lane]
    _is_in_lane = False

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self.descriptor: int = transport.get_extra_info("socket").fileno()
        self.begun = b""
        """The start of a request in the lane, whose body has not all come."""

    def data_received(self, data: bytes) -> None:
        is_busy = self._is_reading or not (self.cycle is None or self.cycle.response_complete)
        if is_busy or not data.startswith(b"POST /bid") or self.transport.get_write_buffer_size():
            super().data_received(data)
            return
        self._unset_keepalive_if_required()
        self.transport.pause_reading()
        self._is_in_lane = True
        self.lane.admit(self, data)

    def leave_lane(self, news: bytes = b"") -> None:
        """uvicorn gets what has come of a request. The time that it has had still counts."""
        begun, sweeps, self.begun, self._is_in_lane = self.begun, self.sweeps, b"", False
        data = begun + self.lane.dismiss(self) + news
        self.transport.resume_reading()
        if data:
            super().data_received(data)
        if begun:
            self.sweeps = sweeps

    def is_stalled(self) -> bool:
        return bool(self.begun) or super().is_stalled()

    def connection_lost(self, exc: Exception | None) -> None:
        if self._is_in_lane:
            self._is_in_lane = False
            self.lane.dismiss(self)
        super().connection_lost(exc)

    def shutdown(self) -> None:
        if self._is_in_lane:
            self.leave_lane()
        super().shutdown()
