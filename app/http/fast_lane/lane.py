"""The fast lane, which answers ordinary bid requests and notices straight from their sockets.

uvicorn's task, scope and send calls cost more than the bid itself, and even the event loop's
callbacks for a read and a write cost half as much. So a connection that brings an ordinary
request is taken from the loop, and the lane reads and writes it in one pass with all the others.
Kernels read the sockets and the heads and send the answers, and Python runs once for each batch.
At anything else (another route, chunks, `Expect`, pipelining, a slow reader, an error, the end)
the connection goes back to the loop and to uvicorn, with its bytes untouched.
"""

import asyncio
import logging
import select
from array import array
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from typing import Protocol

import numpy as np

from app.catalog.schema.sections import DEFAULT_EXCHANGE
from app.engine.body_batch import MAX_BATCH, Bodies
from app.engine.tokens.layout import ROUTES, Route
from app.http.bid_responses import (
    PLAIN_HEADS,
    Caller,
    Headers,
    Reply,
    ResponseHeaders,
    header_lines,
)
from app.http.connection_limits import KEEP_ALIVE
from app.http.fast_lane.buffers import boxed, new_buffers
from app.http.fast_lane.receiving import add_arrival, next_batch, start_pass
from app.http.fast_lane.request_head import Kind
from app.http.fast_lane.sending import SENT, send_replies
from app.http.load_shedding import LoadShedder
from app.http.routes.notices import NoticeRoute, is_tracker, reply_to
from app.notices import verifier
from app.notices.handler import SETTLED
from app.notices.verify import MOST_NOTICES, VERDICTS
from bidder_core.jit.decorators import NONE

log = logging.getLogger(__name__)

_BATCH_SIZE = min(MAX_BATCH, MOST_NOTICES)
_BID, _NOTICE = Kind.BID.value, Kind.NOTICE.value
_NO_BODIES = Bodies.of([b""] * _BATCH_SIZE)
_FIRST_NOTICE_REPLY = len(PLAIN_HEADS)
_CANNED: dict[int, Reply] = {number: (head, b"") for number, head in enumerate(PLAIN_HEADS)} | {
    _FIRST_NOTICE_REPLY + code: reply_to(result, is_pixel=is_tracker(route))
    for code, (route, result) in SETTLED.items()
}
"""The replies that a kernel sends: those to bid requests, and then one for each settled notice."""
_FAULT = ResponseHeaders(500, (b"content-type", b"text/plain")), b"Internal Server Error"


class Connection(Protocol):
    """What the lane needs of a connection."""

    descriptor: int

    def write(self, data: bytes) -> None:
        """Send the data, now or as soon as the socket takes it."""

    def leave_lane(self, data: bytes = b"") -> None:
        """Go back to uvicorn, and give it these bytes."""

    def end_wait(self) -> None:
        """Go on, now that the answer that was due has been written."""


def warm_up() -> None:
    """Call each of the lane's kernels once, which loads it from the cache or compiles it."""
    box = boxed(new_buffers(0, 0))
    add_arrival(box, 0, b"")
    start_pass(box, NONE)
    next_batch(box)
    send_replies(box, 0, array("q"), _NO_BODIES.data, _NO_BODIES.spans)
    verifier.warm_up()


@lru_cache(maxsize=256)
def caller_of(lines: bytes) -> Caller:
    """Return the caller that `Buffers.caller` describes. A bidder has few exchanges and secrets."""
    name, secret, *values = lines.split(b"\n")
    names = b"authorization", b"accept-encoding", b"content-type", b"sec-gpc"
    headers = list(zip(names, values, strict=True))
    return Caller.of(name.decode() or DEFAULT_EXCHANGE, headers, b"secret=" + secret)


def _ending(reply: Reply) -> bytes:
    """Return the end of a reply's head, with its length, and then its body."""
    head, body = reply
    return b"\r\n" if head.status == 204 else b"content-length: %d\r\n\r\n%b" % (len(body), body)


class Lane:
    """Serves the connections that have been taken from the event loop."""

    def __init__(
        self, shedder: LoadShedder, notices: NoticeRoute, clock: Callable[[], float]
    ) -> None:
        self._shedder, self._notices, self._clock = shedder, notices, clock
        self._poller, self._loop = select.epoll(), asyncio.get_running_loop()
        self._buffers = buffers = new_buffers(_BATCH_SIZE, _FIRST_NOTICE_REPLY + ROUTES * VERDICTS)
        self._box, self._caller = boxed(buffers), buffers.caller.data
        self._is_active, self._is_waiting, self._is_http_10, self._part_bytes = (
            buffers.connections[name]
            for name in ("is_active", "is_waiting", "is_http_10", "part_bytes")
        )
        for number, reply in _CANNED.items():
            canned, text = buffers.canned[number], reply[0].text + _ending(reply)
            canned["head_bytes"], canned["all_bytes"] = len(reply[0].text), len(text)
            canned["text"][: len(text)] = list(text)
        self._connections: dict[int, Connection] = {}
        self._newcomers: dict[int, bytes] = {}
        self._notice_tasks: set[asyncio.Task[None]] = set()
        self._unwatched: set[int] = set()
        """The connections that sent more while they waited. epoll would name them without end."""
        self.default_headers: Callable[[], Headers] = list
        """Gives the server's own headers, as a new list whenever the date has changed."""
        self._dated: Headers | None = None
        self._date = b""
        self._loop.add_reader(self._poller, self._serve)

    def admit(self, connection: Connection, data: bytes) -> None:
        """Take a connection from the event loop, with the bytes that the loop has read from it."""
        if not self._newcomers:
            self._loop.call_soon(self._serve)
        descriptor = connection.descriptor
        self._newcomers[descriptor], self._connections[descriptor] = data, connection
        self._poller.register(descriptor, select.EPOLLIN)

    def dismiss(self, descriptor: int) -> bytes:
        """Forget a connection, and return the bytes from it that have not been answered."""
        buffers, unanswered = self._buffers, self._newcomers.pop(descriptor, b"")
        if size := self._part_bytes.item(descriptor):
            row = buffers.connections["part"][descriptor]
            unanswered = buffers.parts[row, :size].tobytes()
            buffers.free_parts[buffers.progress["free_parts"]] = row
            buffers.progress["free_parts"] += 1
        buffers.connections[descriptor] = 0
        del self._connections[descriptor]
        self._unwatched.discard(descriptor)
        with suppress(OSError):  # It is closed, or it was left unwatched while it waited.
            self._poller.unregister(descriptor)
        return unanswered

    def was_active(self, descriptor: int) -> bool:
        """Return whether a request has begun or ended on a connection since the last call."""
        was_active, self._is_active[descriptor] = self._is_active.item(descriptor), False
        return bool(was_active)

    def has_part(self, descriptor: int) -> bool:
        """Return whether only a part of a connection's request has come."""
        return bool(self._part_bytes.item(descriptor))

    def is_waiting(self, descriptor: int) -> bool:
        """Return whether a connection has a notice whose answer has not been written yet."""
        return bool(self._is_waiting.item(descriptor))

    def _serve(self) -> None:
        """Make one pass over the connections that have sent something."""
        self._shedder.begin(self._clock())
        if self._dated is not self.default_headers():
            self._set_date()
        if self._newcomers:
            newcomers, self._newcomers = self._newcomers, {}
            start_pass(self._box, NONE)
            for descriptor, data in newcomers.items():
                if not add_arrival(self._box, descriptor, data):
                    self._answer_arrivals()
            self._answer_arrivals()
        start_pass(self._box, self._poller.fileno())
        self._answer_arrivals()

    def _set_date(self) -> None:
        """Take up the server's new date."""
        self._dated = self.default_headers()
        self._date = header_lines(self._dated)
        self._buffers.date[: len(self._date)] = np.frombuffer(self._date, np.uint8)
        self._buffers.progress["date_bytes"] = len(self._date)

    def _answer_arrivals(self) -> None:
        """Answer each batch that is left in this pass."""
        kind, count, caller_bytes = next_batch(self._box)
        while count:
            if kind == _BID:
                self._answer_bids(caller_of(self._caller[:caller_bytes].tobytes()), count)
            elif kind == _NOTICE:
                self._answer_notices(count)
            else:
                self._hand_back(count)
            kind, count, caller_bytes = next_batch(self._box)

    def _answer_bids(self, caller: Caller, count: int) -> None:
        """Bid on the batch, or shed it, and send the answers."""
        buffers = self._buffers
        outgoing = self._shedder.answer(caller, Bodies(buffers.inbox, buffers.spans, count))
        responses = outgoing.responses
        if send_replies(
            self._box,
            outgoing.first_head,
            array("q", outgoing.reasons),
            responses.data,
            responses.spans,
        ):
            for at, connection, written in self._unsent(count):
                connection.write(self._text_of(outgoing.reply(at), connection)[written:])

    def _answer_notices(self, count: int) -> None:
        """Answer the notices of the batch that have nothing to book, and start on the others."""
        buffers, nothing = self._buffers, _NO_BODIES
        try:
            codes = self._notices.notice_handler.take_batch(buffers.inbox, buffers.notices[:count])
        except Exception:
            log.exception("a batch of notices failed, so each is taken on its own")
            for at, route in enumerate(buffers.notices["route"][:count].tolist()):
                self._start_notice(
                    self._connections[buffers.descriptors.item(at)], Route(route), at
                )
            return
        numbers = array("q", codes)
        if send_replies(self._box, _FIRST_NOTICE_REPLY, numbers, nothing.data, nothing.spans):
            for at, connection, written in self._unsent(count):
                if reply := _CANNED.get(_FIRST_NOTICE_REPLY + codes[at]):
                    connection.write(self._text_of(reply, connection)[written:])
                else:
                    self._start_notice(connection, Route(codes[at] // VERDICTS), at)

    def _unsent(self, count: int) -> list[tuple[int, Connection, int]]:
        """Return the place, the connection and the bytes sent, of each answer that is not whole."""
        descriptors = self._buffers.descriptors
        return [
            (at, self._connections[descriptors.item(at)], written)
            for at, written in enumerate(self._buffers.written[:count].tolist())
            if written != SENT
        ]

    def _start_notice(self, connection: Connection, route: Route, at: int) -> None:
        """Have a notice booked and answered after this pass. Its connection waits until then."""
        buffers = self._buffers
        heads, row = buffers.arrivals["head"], buffers.members.item(at)
        token, query = (
            buffers.inbox[slice(*heads[part].item(row))].tobytes() for part in ("name", "query")
        )
        self._is_waiting[connection.descriptor] = True
        task = self._loop.create_task(self._finish_notice(connection, route, token.decode(), query))
        self._notice_tasks.add(task)
        task.add_done_callback(self._notice_tasks.discard)

    async def _finish_notice(
        self, connection: Connection, route: Route, token: str, query: bytes
    ) -> None:
        """Take a notice as its route does, and answer it if its connection is still open."""
        try:
            reply = await self._notices.reply(route, token, query)
        except Exception:
            log.exception("a notice was not taken, because of a fault in the bidder")
            reply = _FAULT
        descriptor = connection.descriptor
        if self._connections.get(descriptor) is connection:
            self._is_waiting[descriptor] = False
            if descriptor in self._unwatched:
                self._unwatched.remove(descriptor)
                self._poller.register(descriptor, select.EPOLLIN)
            connection.write(self._text_of(reply, connection))
            connection.end_wait()

    def _hand_back(self, count: int) -> None:
        """Give the batch's connections to uvicorn. One that awaits an answer is left unread."""
        buffers = self._buffers
        arrivals = Bodies(buffers.inbox, buffers.spans, count)
        for descriptor, data in zip(buffers.descriptors[:count].tolist(), arrivals, strict=True):
            if self.is_waiting(descriptor):
                self._unwatched.add(descriptor)
                self._poller.unregister(descriptor)
            else:
                self._connections[descriptor].leave_lane(data)

    def _text_of(self, reply: Reply, connection: Connection) -> bytes:
        """Return the bytes of a reply, exactly as `send_replies` would write them."""
        is_http_10 = self._is_http_10.item(connection.descriptor)
        keep_alive = header_lines([KEEP_ALIVE]) if is_http_10 else b""
        return b"".join((reply[0].text, self._date, keep_alive, _ending(reply)))
