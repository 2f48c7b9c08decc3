"""An HTTP client in compiled code. One in Python cannot send twice what a worker can answer."""

import select
import socket
import time
from typing import NamedTuple

import numpy as np

from app.http.fast_lane.socket_io import DESCRIPTOR_WORD, EVENT_WORDS, MSG_NOSIGNAL
from bidder_core.jit.decorators import NONE, Array, Box, Record, kernel, record, step
from bidder_core.jit.intrinsics import borrow, end_of, epoll_wait, recv, send

SHED = 0
"""Stands for the status of a no-bid whose reason is `overloaded`."""
EXCHANGE = record(due="f8", start="i8", end="i8", is_wanted="?", answered="f8", status="i8")
"""A request, by its place in the text; whether its response is wanted; and what came of it."""

_MOST_AT_ONCE = 32
_RESPONSE_BYTES = 2**14 + 64
_COUNTS = record(poller="i8", sent="i8", idle="i8")
_LINE = record(exchange="i8", received="i8")
_HEAD_END, _LENGTH, _OVERLOADED = (
    np.frombuffer(text, np.uint8) for text in (b"\r\n\r\n", b"content-length: ", b"overloaded")
)


class _Tables(NamedTuple):
    counts: Array
    exchanges: Array
    text: Array
    idle: Array
    lines: Array
    """This and the next are by descriptor."""
    responses: Array
    events: Array
    finished: Array
    """The descriptors of the last turn's answers."""


@kernel
def _boxed(tables: _Tables) -> Box[_Tables]:
    return Box(tables)  # type: ignore[no-untyped-call]


@step
def _number_at(text: Array, at: int) -> int:
    number = 0
    while 48 <= text[at] < 58:
        number, at = 10 * number + np.int64(text[at]) - 48, at + 1  # type: ignore[assignment]
    return number


@step
def _take(response: Array, exchange: Record) -> bool:
    """Set the status, if the response is whole."""
    body = end_of(response, _HEAD_END)
    length = NONE if body == NONE else end_of(response[:body], _LENGTH)
    if body == NONE or (length != NONE and len(response) < body + _number_at(response, length)):
        return False
    is_shed = length == NONE and end_of(response, _OVERLOADED) != NONE
    exchange.status = SHED if is_shed else _number_at(response, len("HTTP/1.1 "))
    return True


@step
def _take_turn(box: Box[_Tables], queued: int, now: float) -> tuple[int, int]:
    tables = borrow(box)
    counts, finished, wanted = tables.counts[0], 0, 0
    for _ in range(min(queued - counts.sent, counts.idle, _MOST_AT_ONCE)):
        exchange, descriptor = tables.exchanges[counts.sent], tables.idle[counts.idle - 1]
        if exchange.due > now:
            break
        request = tables.text[exchange.start : exchange.end]
        if send(descriptor, request.ctypes.data, len(request), MSG_NOSIGNAL) != len(request):
            return NONE, 0
        tables.lines[descriptor].exchange, tables.lines[descriptor].received = counts.sent, 0
        counts.sent, counts.idle = counts.sent + 1, counts.idle - 1
    ready = epoll_wait(counts.poller, tables.events.ctypes.data, len(tables.events), 0)
    for descriptor in tables.events[: max(ready, 0), DESCRIPTOR_WORD]:
        line = tables.lines[descriptor]
        room = tables.responses[descriptor, line.received :]
        size = recv(descriptor, room.ctypes.data, len(room), 0)
        if size <= 0:
            return NONE, 0
        line.received, exchange = line.received + size, tables.exchanges[line.exchange]
        if _take(tables.responses[descriptor, : line.received], exchange):
            tables.idle[counts.idle] = tables.finished[finished] = descriptor
            counts.idle, finished = counts.idle + 1, finished + 1
            wanted += exchange.is_wanted and exchange.status == 200
    return finished, wanted


@kernel
def _turn(box: Box[_Tables], queued: int, now: float) -> tuple[int, int]:
    """How many were answered, or NONE if a connection failed; and how many of those are wanted."""
    return _take_turn(box, queued, now)


@kernel
def _stamp(box: Box[_Tables], finished: int, now: float) -> None:
    tables = box.contents
    for descriptor in tables.finished[:finished]:
        tables.exchanges[tables.lines[descriptor].exchange].answered = now


class Pool:
    """Each connection has one request in flight. The first `queued` exchanges go when due."""

    def __init__(self, port: int, size: int, exchanges: Array, text: Array) -> None:
        self.queued = self.answered = 0
        self._poller = select.epoll()
        self._sockets = [socket.create_connection(("127.0.0.1", port)) for _ in range(size)]
        for connection in self._sockets:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._poller.register(connection, select.EPOLLIN)
        idle = np.array([connection.fileno() for connection in self._sockets], np.int64)
        descriptors = idle.max(initial=0) + 1
        self._tables = _Tables(
            counts=np.array([(self._poller.fileno(), 0, size)], _COUNTS),
            exchanges=exchanges,
            text=text,
            idle=idle,
            lines=np.zeros(descriptors, _LINE),
            responses=np.ones((descriptors, _RESPONSE_BYTES), np.uint8),
            events=np.zeros((2 * _MOST_AT_ONCE, EVENT_WORDS), np.int32),
            finished=np.zeros(2 * _MOST_AT_ONCE, np.int64),
        )
        self._box = _boxed(self._tables)
        _stamp(self._box, _turn(self._box, 0, 0.0)[0], 0.0)  # To compile them.

    def turn(self, now: float) -> list[bytes]:
        """Send what is due and take what has come. Returns the wanted responses with a 200."""
        finished, wanted = _turn(self._box, self.queued, now)
        if finished == NONE:
            raise ConnectionError("the server closed a connection")
        if finished:
            _stamp(self._box, finished, time.perf_counter())
            self.answered += finished
        return self._wanted(finished) if wanted else []

    def _wanted(self, finished: int) -> list[bytes]:
        tables = self._tables
        descriptors = tables.finished[:finished]
        exchanges = tables.exchanges[tables.lines["exchange"][descriptors]]
        return [
            tables.responses[descriptor, : tables.lines["received"][descriptor]].tobytes()
            for descriptor in descriptors[exchanges["is_wanted"] & (exchanges["status"] == 200)]
        ]

    def close(self) -> None:
        self._poller.close()
        for connection in self._sockets:
            connection.close()
