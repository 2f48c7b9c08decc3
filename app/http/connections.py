"""Limits on slow, idle and oversized connections, which uvicorn does not set itself."""

import asyncio
from collections.abc import Iterable

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from app.metrics import catalogue
from app.metrics.recorder import Recorder

REQUEST_SECONDS = 10
"""For a whole request to arrive, and for an answer to be read."""
IDLE_SECONDS = 120
MAX_HEAD_BYTES = 64 * 1024

_HEAD_TOO_LARGE = (
    b"HTTP/1.1 431 Request Header Fields Too Large\r\n"
    b"connection: close\r\ncontent-length: 0\r\n\r\n"
)


class LimitedProtocol(HttpToolsProtocol):
    """Counts sweeps instead of reading a clock, which keeps its cost off each request."""

    metrics: Recorder
    _sweeps = 0
    _is_reading = _is_in_head = False
    _head_bytes = 0

    def data_received(self, data: bytes) -> None:
        super().data_received(data)
        if self._is_in_head:
            self._head_bytes += len(data)
            if self._head_bytes > MAX_HEAD_BYTES and not self.transport.is_closing():
                self.metrics.add((catalogue.CONNECTIONS_CUT, "head_too_large"))
                self.transport.write(_HEAD_TOO_LARGE)
                self.transport.close()

    def on_message_begin(self) -> None:
        self._is_reading = self._is_in_head = True
        self._sweeps = self._head_bytes = 0
        super().on_message_begin()

    def on_headers_complete(self) -> None:
        self._is_in_head = False
        super().on_headers_complete()

    def on_message_complete(self) -> None:
        self._is_reading = False
        super().on_message_complete()

    def sweep(self) -> None:
        self._sweeps += 1
        is_stalled = self._is_reading or self.flow.write_paused
        if self._sweeps > (REQUEST_SECONDS if is_stalled else IDLE_SECONDS):
            self.metrics.add((catalogue.CONNECTIONS_CUT, "slow" if is_stalled else "idle"))
            self.transport.abort()


async def run_sweeps(connections: Iterable[object]) -> None:
    while True:
        await asyncio.sleep(1)
        for connection in list(connections):
            if isinstance(connection, LimitedProtocol):
                connection.sweep()
