"""A worker's handle on the process that formats its scrapes.

The worker only passes small pieces to and fro, and lets bids run between them. The process starts
at the worker's first scrape, so a worker that is never scraped has none.
"""

import asyncio
import json
import logging
import pickle
import socket
import subprocess
import time
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from app.common.child_process import start_module
from app.metrics.messages import Reading, ScrapeFormat, ScrapeRequest
from app.metrics.shared_counters import Recorder, SharedCounters

log = logging.getLogger(__name__)

PIECE_BYTES = 64 * 1024
"""The most of a scrape's body that the worker copies between two batches of bids."""
MOST_WAITING_FORMATS = 8
_PATIENCE_SECONDS = 30.0
"""A collector that takes longer than this over one scrape is taken to be stuck."""


class ScrapeError(Exception):
    """A scrape cannot be answered now. The message says why."""


class Scrape(NamedTuple):
    """The HTTP headers and the body of an answer to `/metrics`."""

    headers: dict[str, str]
    pieces: list[bytes]


class _Child(NamedTuple):
    process: subprocess.Popen[bytes]
    reader: asyncio.StreamReader
    writer: asyncio.StreamWriter


class CollectorProcess:
    """Starts the collector, has it format one scrape at a time, and replaces it if it dies."""

    def __init__(
        self,
        worker_counters: Sequence[SharedCounters],
        metrics: Recorder,
        read_gauges: Callable[[], Iterable[list[Reading]]],
        clock: Callable[[], float],
        patience_seconds: float = _PATIENCE_SECONDS,
    ) -> None:
        """Take the worker's own gauges from `read_gauges`, which yields after each short step."""
        self._worker_counters, self._metrics = worker_counters, metrics
        self._read_gauges, self._clock = read_gauges, clock
        self._patience_seconds = patience_seconds
        self._child: _Child | None = None
        self._lock = asyncio.Lock()
        self._waiting: dict[ScrapeFormat, asyncio.Task[Scrape]] = {}

    async def scrape(self, wanted: ScrapeFormat) -> Scrape:
        """Return the metrics as they are at some moment after this call. Raises ScrapeError.

        Calls that wait for the same format share one answer, so scrapes cannot pile up.
        """
        if wanted not in self._waiting:
            if len(self._waiting) >= MOST_WAITING_FORMATS:
                raise ScrapeError("too many scrapes are waiting")
            self._waiting[wanted] = asyncio.create_task(self._scrape_when_free(wanted))
        return await asyncio.shield(self._waiting[wanted])

    async def close(self) -> None:
        """End the collector's process, if there is one. A later scrape starts another."""
        child, self._child = self._child, None
        if child:
            self._metrics.watch_process("metrics_collector", 0)
            child.process.kill()
            child.writer.transport.abort()
            await asyncio.to_thread(child.process.wait)

    async def _scrape_when_free(self, wanted: ScrapeFormat) -> Scrape:
        """Wait for the scrapes ahead, and then scrape. A second try gets a new collector."""
        async with self._lock:
            del self._waiting[wanted]
            try:
                return await self._scrape_or_close(wanted)
            except ScrapeError as error:
                log.error("%s; replacing it", error)
                return await self._scrape_or_close(wanted)

    async def _scrape_or_close(self, wanted: ScrapeFormat) -> Scrape:
        """Scrape once. On any failure end the collector, which may hold half of a message."""
        scrape = None
        try:
            async with asyncio.timeout(self._patience_seconds):
                child = self._child = self._child or await self._start()
                await self._send_request(child.writer, wanted)
                scrape = await _read_answer(child.reader)
                return scrape
        except TimeoutError:
            raise ScrapeError("the metrics collector does not answer") from None
        except (EOFError, ConnectionError):
            raise ScrapeError("the metrics collector has ended") from None
        except OSError as error:
            raise ScrapeError(f"the metrics collector cannot start: {error}") from None
        finally:
            if scrape is None:
                await self.close()

    async def _start(self) -> _Child:
        """Start the collector's process, and connect to it."""
        descriptors = [counters.descriptor for counters in self._worker_counters]
        ours, theirs = socket.socketpair()
        with theirs, ours:
            process = await asyncio.to_thread(
                start_module, "app.metrics", map(str, descriptors), theirs, descriptors
            )
            reader, writer = await asyncio.open_connection(sock=ours.dup())
        self._metrics.watch_process("metrics_collector", process.pid)
        return _Child(process, reader, writer)

    async def _send_request(self, writer: asyncio.StreamWriter, wanted: ScrapeFormat) -> None:
        """Send the worker's gauges a step at a time, and then the request."""
        for readings in self._read_gauges():
            await _send(writer, readings)
        await _send(writer, ScrapeRequest(wanted, self._clock() - time.monotonic()))


async def _send(writer: asyncio.StreamWriter, message: list[Reading] | ScrapeRequest) -> None:
    """Send one message, and let waiting bids run."""
    if writer.is_closing():
        raise EOFError
    writer.write(pickle.dumps(message, pickle.HIGHEST_PROTOCOL))
    await writer.drain()
    await asyncio.sleep(0)


async def _read_answer(reader: asyncio.StreamReader) -> Scrape:
    """Read the whole answer in pieces, so that a slow scraper cannot hold the collector up."""
    headers = json.loads(await reader.readuntil(b"\n"))
    length, pieces = int(headers["content-length"]), []
    for start in range(0, length, PIECE_BYTES):
        pieces.append(await reader.readexactly(min(length - start, PIECE_BYTES)))
        await asyncio.sleep(0)
    return Scrape(headers, pieces)
