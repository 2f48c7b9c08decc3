"""Limits on slow, idle and oversized connections, which uvicorn does not set itself."""

import asyncio
from collections.abc import Collection

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from app.metrics import definitions
from app.metrics.shared_counters import Recorder

REQUEST_SECONDS = 10
"""For a whole request to arrive, and for an answer to be read."""
IDLE_SECONDS = 120
MAX_HEAD_BYTES = 64 * 1024

_SWEPT_IN_A_STEP = 128
_HEAD_TOO_LARGE = (
    b"HTTP/1.1 431 Request Header Fields Too Large\r\n"
    b"connection: close\r\ncontent-length: 0\r\n\r\n"
)


class LimitedProtocol(HttpToolsProtocol):
    """Counts sweeps instead of reading a clock, which keeps its cost off each request."""

    metrics: Recorder
    sweeps = 0
    _is_reading = _is_in_head = False
    _request_bytes = 0
    """Received since the last whole request."""

    def data_received(self, data: bytes) -> None:
        self._request_bytes += len(data)
        super().data_received(data)
        if not self._is_reading or self.transport.is_closing():
            return
        if not self._is_in_head:
            # The route can refuse a declared length without waiting for the body's first byte.
            self.cycle.message_event.set()
        elif self._request_bytes > MAX_HEAD_BYTES:
            self._refuse_head()

    def on_message_begin(self) -> None:
        self._is_reading = self._is_in_head = True
        self.sweeps = 0
        super().on_message_begin()

    def on_headers_complete(self) -> None:
        if self._request_bytes > MAX_HEAD_BYTES and self._parsed_head_bytes() > MAX_HEAD_BYTES:
            raise ValueError("the head is too large")  # The parser stops, and asks for a 400.
        self._is_in_head = False
        super().on_headers_complete()

    def on_message_complete(self) -> None:
        self._is_reading, self._request_bytes = False, 0
        super().on_message_complete()

    def eof_received(self) -> bool:  # type: ignore[override]
        """A sender that closes its own half after a whole request still gets the answer."""
        is_answering = not (self._is_reading or self.cycle is None or self.cycle.response_complete)
        if is_answering:
            self.cycle.keep_alive = False
        return is_answering

    def send_400_response(self, msg: str) -> None:
        if self._is_in_head and self._request_bytes > MAX_HEAD_BYTES:
            self._refuse_head()
        else:
            super().send_400_response(msg)

    def _parsed_head_bytes(self) -> int:
        return len(self.url) + sum(len(b"%b: %b\r\n" % header) for header in self.headers)

    def _refuse_head(self) -> None:
        self.metrics.add((definitions.CONNECTIONS_CUT, "head_too_large"))
        self.transport.write(_HEAD_TOO_LARGE)
        self.transport.close()

    def is_stalled(self) -> bool:
        return self._is_reading or self.flow.write_paused

    def sweep(self) -> None:
        self.sweeps += 1
        is_stalled = self.is_stalled()
        if self.sweeps > (REQUEST_SECONDS if is_stalled else IDLE_SECONDS):
            self.metrics.add((definitions.CONNECTIONS_CUT, "slow" if is_stalled else "idle"))
            self.transport.abort()


async def run_sweeps(connections: Collection[object]) -> None:
    while True:
        await asyncio.sleep(1)
        for count, connection in enumerate(list(connections), 1):
            if isinstance(connection, LimitedProtocol) and connection in connections:
                connection.sweep()
            if count % _SWEPT_IN_A_STEP == 0:
                await asyncio.sleep(0)
