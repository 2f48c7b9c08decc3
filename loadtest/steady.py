"""Sends requests at a fixed rate, and times each from when it was due.

A client that waits for an answer before it sends again would hide every stall. This one spins
on its own core, since a timer is less exact than the latencies that it measures.
"""

import gc
import itertools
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
from typing import NamedTuple

import numpy as np

from bidder_core.jit import Array
from loadtest.servers import LOAD_CORE

_BILLING = re.compile(rb'"price":([\d.e-]+).*?"burl":"http://[^/]+([^"]+)"')
_LENGTH = re.compile(rb"content-length: (\d+)")
_DRAIN_SECONDS = 15
_LEAD_SECONDS = 0.5
"""For the server to accept the connections."""
_NOTICE_CONNECTIONS = 256
_MOST_SENT_AT_ONCE = 32
WIN_SHARE = 0.02
SHED = 0
"""Stands for the status of a no-bid whose reason is `overloaded`."""


class Tally(NamedTuple):
    """Each answer's time due, in seconds from the start; its latency; and its status."""

    dues: Array
    latencies: Array
    codes: Array

    @property
    def statuses(self) -> Counter[int]:
        return Counter(self.codes.tolist())

    def percentile_ms(self, percent: float) -> float:
        return 1000 * float(np.percentile(self.latencies, percent))

    def between(self, start: float, end: float) -> "Tally":
        return Tally(*(column[(start <= self.dues) & (self.dues < end)] for column in self))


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
        self.waiting: deque[tuple[float, bytes]] = deque()
        self._results = array("d")
        self._poller = select.epoll()
        self._sockets = [socket.create_connection(("127.0.0.1", port)) for _ in range(size)]
        for connection in self._sockets:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._poller.register(connection, select.EPOLLIN)
        self._idle = [connection.fileno() for connection in self._sockets]
        self._dues: dict[int, float] = {}
        self._begun: dict[int, bytes] = {}

    @property
    def is_busy(self) -> bool:
        return bool(self.waiting or self._dues)

    def turn(self) -> list[bytes]:
        """Send what can be sent, and return the responses with a body that are complete."""
        for _ in range(min(len(self.waiting), len(self._idle), _MOST_SENT_AT_ONCE)):
            descriptor = self._idle.pop()
            self._dues[descriptor], request = self.waiting.popleft()
            os.write(descriptor, request)  # It blocks until all is written.
        responses = []
        for descriptor, _ in self._poller.poll(0, 2 * _MOST_SENT_AT_ONCE) if self._dues else ():
            if not (data := os.read(descriptor, 2**14)):
                raise ConnectionError("the server closed a connection")
            data = self._begun.pop(descriptor, b"") + data
            end = data.find(b"\r\n\r\n")
            length = _LENGTH.search(data, 0, end)
            if end < 0 or (length and len(data) < end + 4 + int(length[1])):
                self._begun[descriptor] = data
                continue
            status = SHED if not length and b"overloaded" in data else int(data[9:12])
            self._results.extend((self._dues.pop(descriptor), time.perf_counter(), status))
            self._idle.append(descriptor)
            if status == 200:
                responses.append(data)
        return responses

    def close(self, start: float) -> Tally:
        self._poller.close()
        for connection in self._sockets:
            connection.close()
        dues, ends, codes = np.array(self._results).reshape(-1, 3).T
        return Tally(dues - start, ends - dues, codes.astype(int))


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


def send_in_phases(
    port: int,
    bodies: list[bytes],
    phases: list[tuple[float, float]],
    win_share: float = 0,
    connections: int = 64,
) -> tuple[Tally, Tally]:
    """Each phase is a rate and its seconds.

    Returns the tallies of the bid requests, and of the billing notices of the bids that won.
    """
    gaps = np.concatenate([np.full(int(rate * seconds), 1 / rate) for rate, seconds in phases])
    requests, rng = itertools.cycle(list(map(post, bodies))), random.Random(1)
    bids, notices = _Pool(port, connections), _Pool(port, _NOTICE_CONNECTIONS if win_share else 0)
    with _undisturbed():
        start = time.perf_counter() + _LEAD_SECONDS
        dues, sent = (start + np.cumsum(gaps) - gaps).data, 0
        while sent < len(dues) or bids.is_busy or notices.is_busy:
            now = time.perf_counter()
            if now > dues[-1] + _DRAIN_SECONDS:
                raise TimeoutError("the server has not answered every request")
            while sent < len(dues) and dues[sent] <= now:
                bids.waiting.append((dues[sent], next(requests)))
                sent += 1
            for response in bids.turn():
                if rng.random() < win_share:
                    notice = b"GET %s HTTP/1.1\r\nHost: bidder\r\n\r\n" % billing_path(response)
                    notices.waiting.append((now, notice))
            if notices.is_busy:
                notices.turn()
    return bids.close(start), notices.close(start)


def send_steadily(
    port: int, bodies: list[bytes], rate: float, seconds: float, win_share: float = 0
) -> tuple[Tally, Tally]:
    return send_in_phases(port, bodies, [(rate, seconds)], win_share)
