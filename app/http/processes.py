"""Which process does what.

With one worker, the first process serves and a child watches the catalog. With several, the first
process watches the catalog and replaces workers that die. Children are forked once the catalog is
compiled and the kernels are warm, so a replacement serves at once.
"""

import logging
import multiprocessing
import os
import select
import signal
import socket
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from multiprocessing.process import BaseProcess
from typing import NamedTuple

from app.control.reloading import POLL_SECONDS, Watcher
from app.http.listener import DRAIN_SECONDS
from app.http.worker import Node, run_worker
from app.ledger.protocol import LedgerError
from app.stored import StoredFormatError

log = logging.getLogger(__name__)

_RESTART_GAP_SECONDS = 1.0
_SEND_SECONDS = 30.0
_WATCHER_NICENESS = 5


class _Child(NamedTuple):
    process: BaseProcess
    channel: socket.socket
    started_at: float


def _fork(job: Callable[[socket.socket], None], not_needed: Iterable[socket.socket]) -> _Child:
    """Each side reads the end of its channel when the other has gone, however it went."""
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


def run_alone(node: Node, watcher: Watcher) -> None:
    def watch(channel: socket.socket) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        os.nice(_WATCHER_NICENESS)
        with suppress(ConnectionError):
            while not select.select([channel], [], [], POLL_SECONDS)[0]:
                if message := watcher.poll():
                    channel.sendall(message)

    signal.signal(signal.SIGHUP, watcher.force)
    child = _fork(watch, node.listeners)
    signal.signal(
        signal.SIGHUP, lambda *_: os.kill(child.process.pid or os.getpid(), signal.SIGHUP)
    )
    try:
        run_worker(node, 0, watcher.plan, child.channel)
    finally:
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
        child.process.kill()
        child.process.join()


class Supervisor:
    def __init__(self, node: Node, watcher: Watcher) -> None:
        self._node, self._watcher = node, watcher
        self._children: dict[int, _Child] = {}
        self._is_stopping = False

    def run(self) -> None:
        signal.signal(signal.SIGHUP, self._watcher.force)
        for stopping in (signal.SIGTERM, signal.SIGINT):
            signal.signal(stopping, self._stop)
        try:
            while not self._is_stopping:
                self._replace_the_dead()
                if message := self._watcher.poll():
                    self._broadcast(message)
                time.sleep(POLL_SECONDS)
        finally:
            self._drain()

    def _stop(self, *_: object) -> None:
        self._is_stopping = True

    def _replace_the_dead(self) -> None:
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
                child.channel.close()
                child.process.close()
            self._start(number)

    def _start(self, number: int) -> None:
        node, plan = self._node, self._watcher.plan
        others = [listener for n, listener in enumerate(node.listeners) if n != number]
        others += [child.channel for child in self._children.values()]
        self._children[number] = _fork(
            lambda channel: run_worker(node, number, plan, channel), others
        )
        self._children[number].channel.settimeout(_SEND_SECONDS)

    def _broadcast(self, message: bytes) -> None:
        for child in self._children.values():
            try:
                child.channel.sendall(message)
            except OSError:
                child.process.kill()  # It must not go on with the old budgets.

    def _drain(self) -> None:
        for listener in self._node.listeners:
            listener.close()
        for child in self._children.values():
            child.process.terminate()
        deadline = time.monotonic() + 3 * DRAIN_SECONDS
        for child in self._children.values():
            child.process.join(max(deadline - time.monotonic(), 0))
            child.process.kill()
            child.process.join()
