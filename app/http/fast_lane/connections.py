"""The fast lane: answers a plain `POST /bid` or loss notice straight from the socket.

uvicorn's task, scope and send calls cost more than the bid itself, and even the event loop's
callbacks for a read and a write cost half as much. So a connection that brings an ordinary
request, and has nothing else in hand, is taken from the loop, and the lane reads and writes it in
one pass with all the others. At anything else (another route, chunks, `Expect`, pipelining, a slow
reader, an error, the end) it goes back to the loop and uvicorn, with its bytes untouched.

Loss notices, for the lane. They are nearly as many as bids, and need not wait for the ledger.
"""

import asyncio
import os
import re
import secrets
import select
import struct
from array import array
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import ClassVar

from uvicorn.server import ServerState

from app.engine.body_batch import Bodies
from app.engine.fastpath.wiring import MAX_BATCH
from app.http.bid_responses import (
    PLAIN_HEADS,
    Caller,
    Headers,
    Outgoing,
    Reply,
    ResponseHeaders,
    header_lines,
)
from app.http.connection_limits import LimitedProtocol
from app.http.fast_lane.request_headers import ends_request, read_head
from app.http.fast_lane.socket_io import (
    MAX_DESCRIPTORS,
    MOST_KNOWN_HEAD_BYTES,
    SENT,
    UNSORTED,
    boxed,
    new_sockets,
    next_batch,
    send_replies,
    teach,
)
from app.http.load_shedding import LoadShedder, Queues, batches_of
from app.http.routes.notices import read_query, respond
from app.notices.handler import NoticeHandler
from app.notices.verify import Result
from bidder_core.jit.decorators import NONE

STARTS = b"GET /notice/loss/", b"POST /notice/loss/"

_REQUEST_LINE = re.compile(rb'(?:GET|POST) /notice/loss/([\w-]+)(?:\?([!"$-~]*))? HTTP/1\.1\r\n')


def _reply(result: Result) -> Reply:
    response = respond(result, is_pixel=False)
    headers = [pair for pair in response.raw_headers if pair[0] != b"content-length"]
    return ResponseHeaders(response.status_code, *headers), bytes(response.body)


_REPLIES = {result: _reply(result) for result in Result}


def take_loss(notice_handler: NoticeHandler, head: bytes) -> Reply | None:
    """None if the head is not all of a plain loss notice."""
    line = _REQUEST_LINE.match(head)
    if line and ends_request(head[line.end() :]):
        with suppress(Exception):  # uvicorn's path meets the same fault, and reports it.
            return _REPLIES[notice_handler.loss(line[1].decode(), read_query(line[2] or b""))]
    return None


_MOST_BEGUN_BYTES = 16 * 1024
"""The parts of a request are joined again as each comes, so a long one is left to uvicorn."""
_MOST_SENDERS = 1024
_STARTS = b"POST /bid", *STARTS


def warm_up() -> None:
    """Call each of the lane's kernels once, which loads it from the cache or compiles it."""
    box, nothing = boxed(new_sockets(0, 0, 0)), Bodies.of([b""])
    teach(box, nothing.data, 0, b"")
    next_batch(box, NONE)
    send_replies(box, array("q"), nothing.data, nothing.spans)


class Lane:
    def __init__(
        self,
        turns: LoadShedder,
        notice_handler: NoticeHandler,
        clock: Callable[[], float],
        server: ServerState,
    ) -> None:
        self._turns, self._notice_handler, self._clock, self._server = (
            turns,
            notice_handler,
            clock,
            server,
        )
        self._poller, self._loop = select.epoll(), asyncio.get_running_loop()
        self.sockets = new_sockets(MAX_BATCH, len(PLAIN_HEADS), secrets.randbits(63))
        self._box = boxed(self.sockets)
        self._connections: dict[int, LaneProtocol] = {}
        self._newcomers: dict[LaneProtocol, bytes] = {}
        self._callers: list[Caller] = []
        self._numbers: dict[Caller, int] = {}
        self._dated: Headers | None = None
        self._date = b""
        self._loop.add_reader(self._poller, self._take_turn)

    def admit(self, connection: "LaneProtocol", data: bytes) -> None:
        """What the loop has read from it joins the next turn."""
        if not self._newcomers:
            self._loop.call_soon(self._take_turn)
        self._newcomers[connection], self._connections[connection.descriptor] = data, connection
        self._poller.register(connection.descriptor, select.EPOLLIN)

    def dismiss(self, connection: "LaneProtocol") -> bytes:
        """Returns what it was admitted with, if that has not had its turn."""
        del self._connections[connection.descriptor]
        self.sockets.is_begun[connection.descriptor] = False
        with suppress(OSError):  # It is closed.
            self._poller.unregister(connection.descriptor)
        return self._newcomers.pop(connection, b"")

    def _take_turn(self) -> None:
        """Every whole request is answered before this returns, so the answers keep their order."""
        self._turns.begin(self._clock())
        if self._dated is not self._server.default_headers:
            self._date_heads()
        if len(self._callers) > _MOST_SENDERS:
            self.sockets.memo.buckets[:], self._callers, self._numbers = 0, [], {}
        if self._newcomers:
            newcomers, self._newcomers = self._newcomers, {}
            self._sort(newcomers.items())
        sockets, box = self.sockets, self._box
        caller, count = next_batch(box, self._poller.fileno())
        while count:
            bodies = Bodies(sockets.inbox, sockets.spans, count)
            if caller == UNSORTED:
                connections = [
                    self._connections[each] for each in sockets.descriptors[:count].tolist()
                ]
                self._sort(zip(connections, bodies, strict=True))
            else:
                self._send(self._turns.answer(self._callers[caller], bodies))
            caller, count = next_batch(box, NONE)

    def _sort(self, arrivals: Iterable[tuple["LaneProtocol", bytes]]) -> None:
        """What compiled code could not: a new head, a loss, a part, or something unusual."""
        queues: Queues[int] = {}
        for connection, news in arrivals:
            data = connection.begun + news
            body_start = data.find(b"\r\n\r\n", 0, MOST_KNOWN_HEAD_BYTES) + 4
            caller, length = read_head(data[:body_start])
            if caller is not None and len(data) == length:
                if not connection.begun:
                    self._teach(data[:body_start], caller, length)
                connection.begun, connection.sweeps = b"", 0
                bodies, descriptors = queues.setdefault(caller, ([], []))
                bodies.append(data[body_start:])
                descriptors.append(connection.descriptor)
            elif len(data) == body_start and (reply := take_loss(self._notice_handler, data)):
                connection.sweeps = 0
                connection.write(self._text_of(reply))
            elif news and len(data) < length <= _MOST_BEGUN_BYTES:
                connection.sweeps = connection.sweeps if connection.begun else 0
                connection.begun = data
            else:
                connection.leave_lane(news)
            self.sockets.is_begun[connection.descriptor] = bool(connection.begun)
        for caller, batch, descriptors in batches_of(queues):
            self.sockets.descriptors[: batch.count] = descriptors
            self._send(self._turns.answer(caller, batch))

    def _teach(self, head: bytes, caller: Caller, length: int) -> None:
        number = self._numbers.setdefault(caller, len(self._callers))
        self._callers[number : number + 1] = [caller]
        teach(self._box, Bodies.of([head]).data, len(head), struct.pack("2q", number, length))

    def _send(self, outgoing: Outgoing) -> None:
        reasons, responses = array("q", outgoing.reasons), outgoing.responses
        if send_replies(self._box, reasons, responses.data, responses.spans):
            for at, written in enumerate(self.sockets.written[: len(reasons)].tolist()):
                if written != SENT:
                    connection = self._connections[self.sockets.descriptors.item(at)]
                    connection.write(self._text_of(outgoing.reply(at))[written:])

    def _text_of(self, reply: Reply) -> bytes:
        head, body = reply
        if not body:
            return b"%b%b\r\n" % (head.text, self._date)
        return b"%b%bcontent-length: %d\r\n\r\n%b" % (head.text, self._date, len(body), body)

    def _date_heads(self) -> None:
        self._dated = self._server.default_headers
        self._date, table = header_lines(self._dated), self.sockets.heads
        ends = {200: b"content-length: ", 204: b"\r\n"}
        texts = [head.text + self._date + ends[head.status] for head in PLAIN_HEADS]
        table["text"], table["length"] = texts, list(map(len, texts))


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
        is_fit = data.startswith(_STARTS) and self.descriptor < MAX_DESCRIPTORS
        if is_busy or not is_fit or self.transport.get_write_buffer_size():
            super().data_received(data)
            return
        self._unset_keepalive_if_required()
        self.transport.pause_reading()
        self._is_in_lane = True
        self.lane.admit(self, data)

    def leave_lane(self, news: bytes = b"") -> None:
        """uvicorn gets what has come of a request. The time that it has had still counts."""
        self._note_activity()
        begun, sweeps, self.begun, self._is_in_lane = self.begun, self.sweeps, b"", False
        data = begun + self.lane.dismiss(self) + news
        self.transport.resume_reading()
        if data:
            super().data_received(data)
        if begun:
            self.sweeps = sweeps

    def write(self, data: bytes) -> None:
        """It leaves the lane if its socket cannot take all of this now."""
        try:
            written = os.write(self.descriptor, data)
        except OSError:
            written = 0
        if written < len(data):
            self.leave_lane()
            self.transport.write(data[written:])

    def _note_activity(self) -> None:
        is_active = self.lane.sockets.is_active
        if self._is_in_lane and is_active[self.descriptor]:
            self.sweeps, is_active[self.descriptor] = 0, False

    def sweep(self) -> None:
        self._note_activity()
        super().sweep()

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
