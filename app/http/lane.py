"""The fast lane: answers a plain `POST /bid` straight from the socket.

uvicorn's task, scope and send calls cost as much as the bid itself. The lane takes only a whole,
ordinary request on a connection that has nothing else in hand. Anything else (other routes,
chunks, `Expect`, pipelining, a slow reader, a fault) goes to uvicorn untouched.
"""

from collections.abc import Callable
from http import HTTPStatus
from typing import ClassVar, NamedTuple

import httptools

from app.catalog.exchanges import DEFAULT_EXCHANGE
from app.http.bidding import BidRoute, Headers, Sender
from app.http.connections import LimitedProtocol
from app.memo import Memo
from app.openrtb.decoding import MAX_BODY_BYTES

_MAX_HEAD_BYTES = 4096
_BATCH = 32
_UNUSUAL_HEADERS = frozenset((b"transfer-encoding", b"expect", b"upgrade"))


class _Head(NamedTuple):
    sender: Sender
    request_bytes: int


class _HeadParser:
    def __init__(self) -> None:
        self.url = b""
        self.headers: Headers = []
        self.parser = httptools.HttpRequestParser(self)
        self.keeps_alive = False

    def on_url(self, url: bytes) -> None:
        self.url += url

    def on_header(self, name: bytes, value: bytes) -> None:
        self.headers.append((name.lower(), value.rstrip(b" \t")))

    def on_headers_complete(self) -> None:
        self.keeps_alive = (
            self.parser.get_http_version() == "1.1" and self.parser.should_keep_alive()
        )


def _parse_head(head: bytes) -> _Head | None:
    """None unless it is an ordinary bid request. An exchange sends few different heads."""
    parsed = _HeadParser()
    try:
        parsed.parser.feed_data(head)
        url = httptools.parse_url(parsed.url)
    except (httptools.HttpParserError, httptools.HttpParserUpgrade):
        return None
    finally:
        del parsed.parser
    values = dict(parsed.headers)
    length = int(values.get(b"content-length", 0))
    is_bid = url.path[:5] in (b"/bid", b"/bid/") and url.path.isascii() and b"%" not in url.path
    if (
        not (is_bid and parsed.keeps_alive and 0 < length <= MAX_BODY_BYTES)
        or values.keys() & _UNUSUAL_HEADERS
    ):
        return None
    name = url.path[len(b"/bid/") :].decode() or DEFAULT_EXCHANGE
    return _Head(Sender(name, parsed.headers, url.query or b""), len(head) + length)


def _response_start(key: tuple[int, tuple[tuple[bytes, bytes], ...]]) -> bytes:
    status, headers = key
    lines = (
        b"HTTP/1.1 %d %b" % (status, HTTPStatus(status).phrase.encode()),
        *map(b": ".join, headers),
    )
    return b"\r\n".join(lines) + b"\r\n"


_heads = Memo(_parse_head)
_response_starts = Memo(_response_start)


class Lane:
    """Answers the requests that one turn of the event loop has read, and then writes them all.

    Keeping the bids together, away from the system calls, keeps their code in the CPU's caches.
    """

    def __init__(self, route: BidRoute, clock: Callable[[], float]) -> None:
        self._route, self._clock = route, clock
        self._waiting: list[tuple[LaneProtocol, Sender, bytes]] = []
        self._received_at = 0.0
        self._dated: Headers | None = None
        self._date = b""

    def take(self, connection: "LaneProtocol", sender: Sender, body: bytes) -> None:
        if not self._waiting:
            self._received_at = self._clock()
            connection.loop.call_soon(self.answer)
        self._waiting.append((connection, sender, body))

    def answer(self) -> None:
        waiting, self._waiting = self._waiting, []
        if waiting and self._dated is not (dated := waiting[0][0].server_state.default_headers):
            self._dated, self._date = dated, b"".join(b"%b: %b\r\n" % header for header in dated)
        reply, received_at = self._route.reply, self._received_at
        for start in range(0, len(waiting), _BATCH):
            batch = waiting[start : start + _BATCH]
            replies = [reply(sender, body, received_at) for _, sender, body in batch]
            for (connection, _, _), (status, headers, body) in zip(batch, replies, strict=True):
                length = b"content-length: %d\r\n" % len(body) if body else b""
                connection.is_waiting = False
                if not connection.transport.is_closing():
                    parts = _response_starts[status, headers], self._date, length, b"\r\n", body
                    connection.transport.write(b"".join(parts))


class LaneProtocol(LimitedProtocol):
    lane: ClassVar[Lane]
    is_waiting = False
    """For the lane's answer."""
    _begun = b""
    """The start of a request for the lane, whose body has not all come."""

    def data_received(self, data: bytes) -> None:
        if self.is_waiting:
            self.lane.answer()  # Answers go out in the order of their requests.
        is_second_part = bool(self._begun)
        if is_second_part:
            data, self._begun, self._is_reading = self._begun + data, b"", False
        elif self._is_reading or not (self.cycle is None or self.cycle.response_complete):
            super().data_received(data)
            return
        body_start = data.find(b"\r\n\r\n", 0, _MAX_HEAD_BYTES) + 4
        head = (
            _heads[data[:body_start]] if data.startswith(b"POST /bid") and body_start > 4 else None
        )
        if head is None or len(data) > head.request_bytes or self.flow.write_paused:
            super().data_received(data)
            return
        if self.timeout_keep_alive_task is not None:
            self._unset_keepalive_if_required()
        if len(data) == head.request_bytes:
            self._sweeps, self.is_waiting = 0, True
            self.lane.take(self, head.sender, data[body_start:])
        elif is_second_part:
            self._hand_over(data)
        else:  # Many clients write the head and the body apart.
            self._begun, self._is_reading, self._sweeps = data, True, 0

    def _hand_over(self, begun: bytes) -> None:
        """The time that the request has had so far still counts."""
        sweeps, self._begun = self._sweeps, b""
        super().data_received(begun)
        self._sweeps = sweeps

    def eof_received(self) -> None:
        self.lane.answer()

    def shutdown(self) -> None:
        """uvicorn finishes a request that has begun, so it is given this one."""
        self.lane.answer()
        if self._begun:
            self._hand_over(self._begun)
        super().shutdown()
