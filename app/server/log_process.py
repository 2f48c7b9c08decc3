"""Runs a worker's log writer in a process of its own, so that no disk can hold up a bid."""

import asyncio
import json
import logging
import pickle
import socket
import subprocess
from collections import Counter
from contextlib import suppress
from pathlib import Path

from app.common.child_process import start_module
from app.control.log_batcher import LogBatcher
from app.logs import schema
from app.logs.batches import Batch
from app.metrics.shared_counters import Recorder

log = logging.getLogger(__name__)

MOST_QUEUED_BYTES = 64 * 2**20
"""With more than this waiting for the writer, new rows are dropped and counted."""
_FLUSH_SECONDS = 0.1
_RESTART_SECONDS = 5
_CLOSING_SECONDS = 10
_SOCKET_BYTES = 4 * 2**20
_MALLOC_SETTINGS = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**27)}
"""These stop glibc from returning each row group's memory to the system.

The page faults would otherwise take a quarter of the writer's time.
"""


class LogProcess:
    """A worker's handle on its log writer. It sends batches and counts what became of the rows."""

    def __init__(
        self,
        log_batcher: LogBatcher,
        metrics: Recorder,
        data_dir: Path,
        file_seconds: float,
        days: float,
    ) -> None:
        self._log_batcher, self._metrics = log_batcher, metrics
        self._arguments = str(data_dir.absolute()), str(file_seconds), str(days)
        self._channel: asyncio.StreamWriter | None = None
        self._reader_task: asyncio.Task[None] | None = None
        self._unconfirmed_rows: Counter[str] = Counter()
        self._fault = ""
        log_batcher.open(self._send)

    async def start(self) -> None:
        """Start the writer's process, with a socket as its standard input and output."""
        ours, theirs = socket.socketpair()
        ours.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SOCKET_BYTES)
        with theirs:
            process = start_module("app.logs", self._arguments, theirs, (), _MALLOC_SETTINGS)
        self._metrics.watch_process("log_writer", process.pid)
        reader, self._channel = await asyncio.open_connection(sock=ours)
        self._reader_task = asyncio.create_task(self._read_confirmations(reader, process))

    def _send(self, batch: Batch) -> bool:
        """Queue a batch for the writer. Return False if the writer is gone or too far behind."""
        if not self._channel or self._channel.transport.get_write_buffer_size() > MOST_QUEUED_BYTES:
            return False
        if self._channel.is_closing():
            return False
        self._channel.write(pickle.dumps(batch, pickle.HIGHEST_PROTOCOL))
        self._unconfirmed_rows.update(dict(zip(schema.TABLES, batch.counts(), strict=True)))
        return True

    async def _read_confirmations(
        self, reader: asyncio.StreamReader, process: subprocess.Popen[bytes]
    ) -> None:
        """Count the rows that the writer reports, until it ends.

        Rows that it never reports are dropped.
        """
        try:
            with suppress(ConnectionError):
                async for line in reader:
                    table, rows, fault = json.loads(line)
                    self._unconfirmed_rows[table] -= rows
                    self._log_batcher.count(table, rows, is_written=not fault)
                    if fault and not self._fault:
                        log.error("log rows are being dropped: %s", fault)
                    self._fault = fault
        finally:
            for table in schema.TABLES:
                self._log_batcher.count(
                    table, self._unconfirmed_rows.pop(table, 0), is_written=False
                )
            if self._channel:
                self._channel.transport.abort()
            self._channel = None
            self._metrics.watch_process("log_writer", 0)
            process.kill()
        await asyncio.to_thread(process.wait)

    async def run(self) -> None:
        """Flush the log buffer often, so that each copy is short, and replace a dead writer."""
        while True:
            await asyncio.sleep(_FLUSH_SECONDS)
            self._log_batcher.flush()
            if self._channel is None:
                log.error("the log writer has ended; rows are dropped until it is replaced")
                await asyncio.sleep(_RESTART_SECONDS)
                self._log_batcher.flush()
                self._log_batcher.resend_dictionary()
                with suppress(OSError):
                    await self.start()

    async def close(self) -> None:
        """Send the last rows, and wait for the writer to write them."""
        self._log_batcher.flush()
        if self._channel and self._reader_task:
            with suppress(TimeoutError, OSError, RuntimeError):
                self._channel.write_eof()
                await asyncio.wait_for(self._reader_task, _CLOSING_SECONDS)
