"""Starts and supervises the processes of a server.

With one worker, the first process serves and a child runs the catalog service. With several, the
first process runs the catalog service and replaces workers that die. Workers are forked once the
catalog is compiled and the kernels are warm, so a replacement serves at once.
"""

import logging
import multiprocessing
import os
import signal
import socket
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from multiprocessing.process import BaseProcess
from typing import NamedTuple

from app.catalog_service.service import CatalogService
from app.common.atomic_files import StoredFormatError
from app.common.text_files import InputError
from app.engine.serving.catalog import ServingCatalog, without_collection
from app.ledger.protocol import LedgerError
from app.server.worker import DRAIN_SECONDS, Node, run_worker

log = logging.getLogger(__name__)

_RESTART_GAP_SECONDS = 1.0
"""The least time between two starts of one worker, in case it fails at once each time."""
_CATALOG_SERVICE_NICENESS = 5
"""Compiling a catalog gives way to bids, but still finishes on a busy core."""


class _Child(NamedTuple):
    process: BaseProcess
    channel: socket.socket
    started_at: float


class CatalogServiceChild(NamedTuple):
    """A catalog service in a child process, with the first catalog that it compiled."""

    catalog: ServingCatalog
    channel: socket.socket
    pid: int


def _fork(job: Callable[[socket.socket], None], not_needed: Iterable[socket.socket]) -> _Child:
    """Run `job` in a forked child, which first closes the `not_needed` sockets.

    The job gets one end of a socket pair. Either side reads end-of-file once the other has exited.
    """
    ours, theirs = socket.socketpair()

    def start() -> None:
        for inherited in (ours, *not_needed):
            inherited.close()
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        try:
            job(theirs)
        except (LedgerError, StoredFormatError) as error:
            raise SystemExit(f"error: {error}") from None

    process = multiprocessing.get_context("fork").Process(target=start)
    process.start()
    theirs.close()
    return _Child(process, ours, time.monotonic())


@contextmanager
def catalog_service_in_child(
    start: Callable[[], CatalogService], not_needed: Iterable[socket.socket]
) -> Iterator[CatalogServiceChild]:
    """Run the catalog service in a child, and yield its first catalog and the socket to it.

    Raises what `start` raises. The child loads the catalog itself, because loading takes ten times
    the memory of the compiled result.
    """
    results, sender = multiprocessing.Pipe(duplex=False)

    def run_service(channel: socket.socket) -> None:
        """Start the service, send back its catalog or error, and serve until the worker exits."""
        results.close()
        try:
            service = start()
        except (InputError, LedgerError, StoredFormatError, OSError) as error:
            sender.send(error)
            return
        signal.signal(signal.SIGHUP, service.watcher.force)
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        sender.send(service.catalog)
        os.nice(_CATALOG_SERVICE_NICENESS)
        service.connect(channel)
        while service.has_workers:
            service.run_once()

    child = _fork(run_service, not_needed)
    sender.close()
    try:
        try:
            with results, without_collection():
                result = results.recv()
        except EOFError:
            raise OSError("the process that loads the catalog has ended") from None
        if isinstance(result, Exception):
            raise result
        signal.signal(
            signal.SIGHUP, lambda *_: os.kill(child.process.pid or os.getpid(), signal.SIGHUP)
        )
        yield CatalogServiceChild(result, child.channel, child.process.pid or 0)
    finally:
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
        child.process.kill()
        child.process.join()


class Supervisor:
    """The first process of a server with several workers."""

    def __init__(self, node: Node, service: CatalogService) -> None:
        self._node, self._catalog_service = node, service
        self._children: dict[int, _Child] = {}
        self._is_stopping = False

    def run(self) -> None:
        """Keep the workers and the catalog service running until SIGTERM or SIGINT."""
        signal.signal(signal.SIGHUP, self._catalog_service.watcher.force)
        for stopping in (signal.SIGTERM, signal.SIGINT):
            signal.signal(stopping, self._stop)
        try:
            while not self._is_stopping:
                self._node.clock.check()
                self._start_missing_workers()
                self._catalog_service.run_once()
        finally:
            self._drain()

    def _stop(self, *_: object) -> None:
        self._is_stopping = True

    def _start_missing_workers(self) -> None:
        """Start each worker that has not started yet, and replace each that has died."""
        for number in range(len(self._node.listeners)):
            if child := self._children.get(number):
                if (
                    child.process.is_alive()
                    or time.monotonic() < child.started_at + _RESTART_GAP_SECONDS
                ):
                    continue
                log.error(
                    "worker %d ended with status %s; replacing it", number, child.process.exitcode
                )
                self._catalog_service.disconnect(child.channel)
                child.channel.close()
                child.process.close()
            self._start(number)

    def _start(self, number: int) -> None:
        """Fork one worker with the current catalog, and connect it to the catalog service."""
        node, catalog = self._node, self._catalog_service.catalog
        others = [listener for n, listener in enumerate(node.listeners) if n != number]
        others += [child.channel for child in self._children.values()]
        self._catalog_service.store.close()
        child = _fork(lambda channel: run_worker(node, number, catalog, channel), others)
        self._children[number] = child
        # A worker that stops reading new catalogs is killed, or it would bid on old budgets.
        self._catalog_service.connect(child.channel, child.process.kill)

    def _drain(self) -> None:
        """Ask the workers to finish their requests, and kill those that take too long."""
        for listener in self._node.sockets:
            listener.close()
        for child in self._children.values():
            child.process.terminate()
        deadline = time.monotonic() + 3 * DRAIN_SECONDS
        while self._catalog_service.has_workers and time.monotonic() < deadline:
            # API calls that are under way still need their answers.
            self._catalog_service.run_once()
        for child in self._children.values():
            child.process.join(max(deadline - time.monotonic(), 0))
            child.process.kill()
            child.process.join()
