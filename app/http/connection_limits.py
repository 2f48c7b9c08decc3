"""uvicorn's HTTP protocol, with limits on slow, idle and oversized connections.

It also keeps an HTTP/1.0 connection alive if asked, and ignores an offer to upgrade.
"""

import asyncio
from collections.abc import Collection
from typing import Any

import httptools
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from app.http.bid_responses import header_lines
from app.metrics import definitions
from app.metrics.shared_counters import Recorder

REQUEST_SECONDS = 10
"""For a whole request to arrive, and for an answer to be read."""
IDLE_SECONDS = 180
"""Google advises 150 at the least."""
MAX_HEAD_BYTES = 64 * 1024

KEEP_ALIVE = b"connection", b"keep-alive"
"""An HTTP/1.0 client reuses its connection only if the answer has this header."""

_SWEPT_IN_A_STEP = 128
_HEAD_TOO_LARGE = (
    b"HTTP/1.1 431 Request Header Fields Too Large\r\n"
    b"connection: close\r\ncontent-length: 0\r\n\r\n"
)


class LimitedProtocol(HttpToolsProtocol):
    """Counts sweeps instead of reading a clock, which keeps its cost off each request."""

    sweeps = 0
    _is_reading = _is_in_head = False
    _request_bytes = 0
    """The bytes received since the last whole request."""

    def __init__(self, metrics: Recorder, **options: Any) -> None:
        """Take the options that uvicorn gives to each connection's protocol."""
        super().__init__(**options)
        self.metrics = metrics

    def data_received(self, data: bytes) -> None:
        """Parse what has come, and refuse a head that has grown too large."""
        self._request_bytes += len(data)
        self._unset_keepalive_if_required()
        self._parse(data)
        if not self._is_reading or self.transport.is_closing():
            return
        if not self._is_in_head:
            # The route can refuse a declared length without waiting for the body's first byte.
            self.cycle.message_event.set()
        elif self._request_bytes > MAX_HEAD_BYTES:
            self._refuse_head()

    def _parse(self, data: bytes) -> None:
        """Feed the parser. It stops at an offer to upgrade, so feed it that head without one."""
        while data:
            try:
                self.parser.feed_data(data)
                return
            except httptools.HttpParserError:
                self.send_400_response("Invalid HTTP request received.")
                return
            except httptools.HttpParserUpgrade as offer:
                if not self._offers_upgrade():
                    return
                data = self._head_without_offer() + data[offer.args[0] :]
                self.parser = httptools.HttpRequestParser(self)
                self.parser.set_dangerous_leniencies(lenient_data_after_close=True)

    def _offers_upgrade(self) -> bool:
        """Return whether the head that has just been parsed offers another protocol."""
        return self.parser.should_upgrade() and self.parser.get_method() != b"CONNECT"

    def _head_without_offer(self) -> bytes:
        """Write out the head that has just been parsed, less its Upgrade headers."""
        method, version = self.parser.get_method(), self.parser.get_http_version().encode()
        lines = header_lines([pair for pair in self.headers if pair[0] != b"upgrade"])
        return b"%b %b HTTP/%b\r\n%b\r\n" % (method, self.url, version, lines)

    def on_message_begin(self) -> None:
        """Start the time that a request has to arrive."""
        self._is_reading = self._is_in_head = True
        self.sweeps = 0
        super().on_message_begin()

    def on_headers_complete(self) -> None:
        """Start answering the request, unless its head is too large or must be parsed again."""
        if self._request_bytes > MAX_HEAD_BYTES and self._parsed_head_bytes() > MAX_HEAD_BYTES:
            raise ValueError("the head is too large")  # The parser stops, and asks for a 400.
        if self._offers_upgrade():
            return
        self._is_in_head = False
        super().on_headers_complete()
        if self.parser.get_http_version() == "1.0" and self.parser.should_keep_alive():
            self.cycle.keep_alive = True
            self.cycle.default_headers = [*self.cycle.default_headers, KEEP_ALIVE]

    def on_message_complete(self) -> None:
        """Note that the whole request has come."""
        if not self._is_in_head:
            self._is_reading, self._request_bytes = False, 0
            super().on_message_complete()

    def eof_received(self) -> bool:  # type: ignore[override]
        """Stay open to answer a caller that has closed its own half after a whole request."""
        is_answering = not (self._is_reading or self.cycle is None or self.cycle.response_complete)
        if is_answering:
            self.cycle.keep_alive = False
        return is_answering

    def send_400_response(self, msg: str) -> None:
        """Refuse a request that the parser has stopped at, and close the connection."""
        if self._is_in_head and self._request_bytes > MAX_HEAD_BYTES:
            self._refuse_head()
        else:
            super().send_400_response(msg)

    def _parsed_head_bytes(self) -> int:
        """Return the size of the URL and the headers that have been parsed."""
        return len(self.url) + sum(len(b"%b: %b\r\n" % header) for header in self.headers)

    def _refuse_head(self) -> None:
        """Answer 431, and close the connection."""
        self.metrics.add((definitions.CONNECTIONS_CUT, "head_too_large"))
        self.transport.write(_HEAD_TOO_LARGE)
        self.transport.close()

    def is_stalled(self) -> bool:
        """Return whether the caller has yet to finish a request or to read an answer."""
        return self._is_reading or self.flow.write_paused

    def is_idle(self) -> bool:
        """Return whether a whole second has passed with no request, and no response is due."""
        is_answering = self.cycle is not None and not self.cycle.response_complete
        return self.sweeps > 1 and not (is_answering or self.is_stalled())

    def sweep(self) -> None:
        """Count one more second, and cut the connection if it has been slow or idle too long."""
        self.sweeps += 1
        is_stalled = self.is_stalled()
        if self.sweeps > (REQUEST_SECONDS if is_stalled else IDLE_SECONDS):
            self.metrics.add((definitions.CONNECTIONS_CUT, "slow" if is_stalled else "idle"))
            self.transport.abort()


async def run_sweeps(connections: Collection[object]) -> None:
    """Sweep every connection once a second, in steps between which bids can be made."""
    while True:
        await asyncio.sleep(1)
        for count, connection in enumerate(list(connections), 1):
            if isinstance(connection, LimitedProtocol) and connection in connections:
                connection.sweep()
            if count % _SWEPT_IN_A_STEP == 0:
                await asyncio.sleep(0)
