"""Sends requests at a fixed rate, and times each from when it was due.

A client that waits for an answer before it sends again would hide every stall. This one spins
on its own core, since a timer is less exact than the latencies that it measures.
"""

import gc
import os
import random
import re
import select
import socket
import time
from array import array
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from loadtest.servers import LOAD_CORE

_BILLING = re.compile(rb'"price":([\d.e-]+).*?"burl":"http://[^/]+([^"]+)"')
_LENGTH = re.compile(rb"content-length: (\d+)")
_DRAIN_SECONDS = 15


@dataclass
class Tally:
    latencies: "array[float]" = field(default_factory=lambda: array("d"))
    statuses: Counter[int] = field(default_factory=Counter)

    def percentile_ms(self, percent: float) -> float:
        return 1000 * float(np.percentile(self.latencies, percent))


def post(body: bytes) -> bytes:
    head = b"POST /bid HTTP/1.1\r\nHost: bidder\r\nContent-Type: application/json\r\n"
    return b"%sContent-Length: %d\r\n\r\n%s" % (head, len(body), body)


def billing_path(response: bytes) -> bytes:
    """Of the response's first bid, cleared at its own price."""
    match = _BILLING.search(response)
    assert match
    return re.sub(rb"\$\{\w+\}", match[1], match[2])


class _Pool:
    """Connections with one request each in flight, and the requests that wait for one."""

    def __init__(self, port: int, size: int) -> None:
        self.tally = Tally()
        self.waiting: deque[tuple[float, bytes]] = deque()
        self._poller = select.epoll()
        self._sockets = {}
        for _ in range(size):
            connection = socket.create_connection(("127.0.0.1", port))
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._sockets[connection.fileno()] = connection
            self._poller.register(connection, select.EPOLLIN)
        self._idle = list(self._sockets)
        self._in_flight: dict[int, tuple[float, bytes]] = {}

    @property
    def is_busy(self) -> bool:
        return bool(self.waiting or self._in_flight)

    def turn(self) -> Iterator[bytes]:
        """Send what can be sent, and yield the responses that are complete."""
        while self.waiting and self._idle:
            descriptor, (due, request) = self._idle.pop(), self.waiting.popleft()
            self._sockets[descriptor].sendall(request)
            self._in_flight[descriptor] = due, b""
        for descriptor, _ in self._poller.poll(0) if self._in_flight else ():
            if not (chunk := self._sockets[descriptor].recv(2**16)):
                raise ConnectionError("the server closed a connection")
            due, data = self._in_flight.pop(descriptor)
            data += chunk
            head, blank, body = data.partition(b"\r\n\r\n")
            length = _LENGTH.search(head)
            if not blank or len(body) < (int(length[1]) if length else 0):
                self._in_flight[descriptor] = due, data
                continue
            self.tally.latencies.append(time.perf_counter() - due)
            self.tally.statuses[int(head[9:12])] += 1
            self._idle.append(descriptor)
            yield body

    def close(self) -> None:
        self._poller.close()
        for connection in self._sockets.values():
            connection.close()


@contextmanager
def _undisturbed() -> Iterator[None]:
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {LOAD_CORE})
    gc.disable()
    try:
        yield
    finally:
        gc.enable()
        os.sched_setaffinity(0, allowed)


def send_steadily(
    port: int,
    bodies: list[bytes],
    rate: float,
    seconds: float,
    win_share: float = 0,
    connections: int = 64,
) -> tuple[Tally, Tally]:
    """The tallies of the bid requests, and of the billing notices of the bids that won."""
    requests, rng = list(map(post, bodies)), random.Random(1)
    bids, notices = _Pool(port, connections), _Pool(port, 256 if win_share else 0)
    with _undisturbed():
        start, sent, total = time.perf_counter(), 0, int(rate * seconds)
        while sent < total or bids.is_busy or notices.is_busy:
            now = time.perf_counter()
            if now > start + seconds + _DRAIN_SECONDS:
                raise TimeoutError("the server has not answered every request")
            while sent < total and (due := start + sent / rate) <= now:
                bids.waiting.append((due, requests[sent % len(requests)]))
                sent += 1
            for response in bids.turn():
                if response and win_share and rng.random() < win_share:
                    notice = b"GET %s HTTP/1.1\r\nHost: bidder\r\n\r\n" % billing_path(response)
                    notices.waiting.append((now, notice))
            deque(notices.turn(), maxlen=0)
    bids.close()
    notices.close()
    return bids.tally, notices.tally
