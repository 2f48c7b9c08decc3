"""An HTTP client in compiled code. One in Python cannot send twice what a worker can answer."""

import select
import socket
import time
from typing import NamedTuple

import numpy as np

from bidder_core.jit.decorators import NONE, Array, Box, Record, kernel, record, step
from bidder_core.jit.intrinsics import borrow
from loadtest.libc import (
    DESCRIPTOR_WORD,
    EVENT_WORDS,
    MSG_NOSIGNAL,
    constant,
    end_of,
    epoll_wait,
    recv,
    send,
)

SHED = 0
"""This stands for the status of a no-bid whose reason is `overloaded`."""
CALL = record(due_at="f8", start="i8", end="i8", answered_at="f8", status="i8")
"""A request, by its offsets in the text, and what came of it."""

_MOST_SENT_AT_ONCE = 32
_RESPONSE_BYTES = 2**15 + 64
_STATE = record(
    poller="i8", sent="i8", in_flight="i8", most_in_flight="i8", next_idle="i8", rotates="?"
)
_CONNECTION = record(call="i8", received_bytes="i8")
_HEAD_END, _OVERLOADED = constant(b"\r\n\r\n"), constant(b"overloaded")
_LENGTH, _CAPITALISED_LENGTH = constant(b"content-length: "), constant(b"Content-Length: ")
_ZERO, _NINE = b"09"


class PoolTables(NamedTuple):
    state: Array
    calls: Array
    text: Array
    idle: Array
    """This is a ring of the idle connections' descriptors, which starts at `next_idle`."""
    connections: Array
    """This and the responses are indexed by descriptor."""
    responses: Array
    events: Array
    finished: Array
    """These are the descriptors whose responses became whole in the last poll."""


@kernel
def _boxed(tables: PoolTables) -> Box[PoolTables]:
    return Box(tables)  # type: ignore[no-untyped-call]


@step
def _number_at(text: Array, at: int) -> int:
    number = 0
    while _ZERO <= text[at] <= _NINE:
        number, at = 10 * number + np.int64(text[at]) - _ZERO, at + 1  # type: ignore[assignment]
    return number


@step
def _read_status(response: Array, call: Record) -> bool:
    """Set the call's status and return True, if the response is whole."""
    body = end_of(response, _HEAD_END)
    if body == NONE:
        return False
    length = max(end_of(response[:body], _LENGTH), end_of(response[:body], _CAPITALISED_LENGTH))
    if length != NONE and len(response) < body + _number_at(response, length):
        return False
    is_shed = length == NONE and end_of(response, _OVERLOADED) != NONE
    call.status = SHED if is_shed else _number_at(response, len("HTTP/1.1 "))
    return True


@step
def _send_due(tables: PoolTables, queued: int, now: float) -> bool:
    """Send the calls that are due on idle connections. Return False if a connection failed."""
    state = tables.state[0]
    room = min(state.most_in_flight - state.in_flight, _MOST_SENT_AT_ONCE)
    for _ in range(min(queued - state.sent, room)):
        call, descriptor = tables.calls[state.sent], tables.idle[state.next_idle]
        if call.due_at > now:
            break
        request = tables.text[call.start : call.end]
        if send(descriptor, request.ctypes.data, len(request), MSG_NOSIGNAL) != len(request):
            return False
        connection = tables.connections[descriptor]
        connection.call, connection.received_bytes = state.sent, 0
        state.sent, state.in_flight = state.sent + 1, state.in_flight + 1
        state.next_idle = (state.next_idle + 1) % len(tables.idle)
    return True


@step
def _make_idle(tables: PoolTables, descriptor: int) -> None:
    """Put a connection back: last in line if the pool rotates, and otherwise first."""
    state, size = tables.state[0], len(tables.idle)
    if state.rotates:
        tables.idle[(state.next_idle + size - state.in_flight) % size] = descriptor
    else:
        state.next_idle = (state.next_idle + size - 1) % size
        tables.idle[state.next_idle] = descriptor
    state.in_flight -= 1


@step
def _send_and_receive(box: Box[PoolTables], queued: int, now: float) -> int:
    tables, finished = borrow(box), 0
    if not _send_due(tables, queued, now):
        return NONE
    ready = epoll_wait(tables.state[0].poller, tables.events.ctypes.data, len(tables.events), 0)
    for descriptor in tables.events[: max(ready, 0), DESCRIPTOR_WORD]:
        connection = tables.connections[descriptor]
        room = tables.responses[descriptor, connection.received_bytes :]
        size = recv(descriptor, room.ctypes.data, len(room), 0)
        if size <= 0:
            return NONE
        connection.received_bytes += size
        response = tables.responses[descriptor, : connection.received_bytes]
        if _read_status(response, tables.calls[connection.call]):
            _make_idle(tables, descriptor)
            tables.finished[finished] = descriptor
            finished += 1
    return finished


@kernel
def _poll(box: Box[PoolTables], queued: int, now: float) -> int:
    """Return how many calls were answered, or NONE if a connection failed."""
    return _send_and_receive(box, queued, now)


@step
def _set_answer_times(box: Box[PoolTables], finished: int, now: float) -> None:
    tables = borrow(box)
    for descriptor in tables.finished[:finished]:
        tables.calls[tables.connections[descriptor].call].answered_at = now


@kernel
def _stamp(box: Box[PoolTables], finished: int, now: float) -> None:
    _set_answer_times(box, finished, now)


class Pool:
    """Connections to loopback, each with at most one request in flight.

    The first `queued` calls are sent, each when it is due. As in an exchange's pool, the
    connection that was used last is used next. With `most_in_flight`, no more requests than that
    wait for an answer, and the connections are used in rotation, so that all of them carry some.
    """

    def __init__(
        self, port: int, size: int, calls: Array, text: Array, most_in_flight: int | None = None
    ) -> None:
        self.queued = self.answered = 0
        self._poller = select.epoll()
        self._sockets = [socket.create_connection(("127.0.0.1", port)) for _ in range(size)]
        for connection in self._sockets:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._poller.register(connection, select.EPOLLIN)
        idle = np.array([connection.fileno() for connection in self._sockets], np.int64)
        descriptors, state = idle.max(initial=0) + 1, np.zeros(1, _STATE)
        state["poller"], state["rotates"] = self._poller.fileno(), most_in_flight is not None
        state["most_in_flight"] = min(most_in_flight or size, size)
        self.tables = PoolTables(
            state=state,
            calls=calls,
            text=text,
            idle=idle,
            connections=np.zeros(descriptors, _CONNECTION),
            responses=np.ones((descriptors, _RESPONSE_BYTES), np.uint8),
            events=np.zeros((2 * _MOST_SENT_AT_ONCE, EVENT_WORDS), np.int32),
            finished=np.zeros(2 * _MOST_SENT_AT_ONCE, np.int64),
        )
        self._box = _boxed(self.tables)
        _stamp(self._box, self.poll(0.0), 0.0)  # This compiles them before anything is timed.

    @property
    def is_busy(self) -> bool:
        return self.answered < self.queued

    def poll(self, now: float) -> int:
        """Send what is due, read what has come, and return how many calls were answered."""
        finished = _poll(self._box, self.queued, now)
        if finished == NONE:
            raise ConnectionError("the server closed a connection")
        if finished:
            _stamp(self._box, finished, time.perf_counter())
            self.answered += finished
        return finished

    def drop_unsent(self) -> None:
        """Give up the queued calls that have not been sent."""
        self.queued = int(self.tables.state["sent"][0])

    def close(self) -> None:
        self._poller.close()
        for connection in self._sockets:
            connection.close()
