"""The fast lane: answers a plain `POST /bid` straight from the socket.

uvicorn's task, scope and send calls cost as much as the bid itself. The lane takes only a whole,
ordinary request on a connection that has nothing else in hand. Anything else (other routes,
chunks, `Expect`, pipelining, a slow reader, a fault) goes to uvicorn untouched.
"""

from typing import ClassVar, NamedTuple

import httptools

from app.catalog.exchanges import DEFAULT_EXCHANGE
from app.http.connections import LimitedProtocol
from app.http.replies import Head, Headers, Sender, header_lines
from app.http.turns import Turns
from app.memo import Memo
from app.openrtb.decoding import MAX_BODY_BYTES

_MAX_HEAD_BYTES = 4096
_UNUSUAL_HEADERS = frozenset((b"transfer-encoding", b"expect", b"upgrade"))


class _RequestHead(NamedTuple):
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


def _parse_head(head: bytes) -> _RequestHead | None:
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
    return _RequestHead(Sender.of(name, parsed.headers, url.query or b""), len(head) + length)


_heads = Memo(_parse_head)


class LaneProtocol(LimitedProtocol):
    turns: ClassVar[Turns]
    _is_waiting = False
    """For the lane's answer."""
    _begun = b""
    """The start of a request for the lane, whose body has not all come."""
    _dated: Headers | None = None
    _date = b""

    def data_received(self, data: bytes) -> None:
        if self._is_waiting:
            self.turns.answer()  # Answers go out in the order of their requests.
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
            self._sweeps, self._is_waiting = 0, True
            self.turns.take(head.sender, data[body_start:], self._deliver)
        elif is_second_part:
            self._hand_over(data)
        else:  # Many clients write the head and the body apart.
            self._begun, self._is_reading, self._sweeps = data, True, 0

    def _deliver(self, head: Head, body: bytes) -> None:
        self._is_waiting = False
        if self._dated is not (dated := self.server_state.default_headers):
            self._dated, self._date = dated, header_lines(dated)
        if self.transport.is_closing():
            return
        if body:
            parts = head.text, self._date, len(body), body
            self.transport.write(b"%b%bcontent-length: %d\r\n\r\n%b" % parts)
        else:
            self.transport.write(b"%b%b\r\n" % (head.text, self._date))

    def _hand_over(self, begun: bytes) -> None:
        """The time that the request has had so far still counts."""
        sweeps, self._begun = self._sweeps, b""
        super().data_received(begun)
        self._sweeps = sweeps

    def eof_received(self) -> bool:  # type: ignore[override]
        if self._is_waiting:
            self.turns.answer()
        return super().eof_received()

    def shutdown(self) -> None:
        """uvicorn finishes a request that has begun, so it is given this one."""
        self.turns.answer()
        if self._begun:
            self._hand_over(self._begun)
        super().shutdown()
