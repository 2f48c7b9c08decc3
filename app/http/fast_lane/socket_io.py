"""The lane's reads and writes, in compiled code. It knows no HTTP but the heads that it was taught.

In Python, the steps around these system calls cost a request as much as the calls themselves.
"""

import platform
from typing import NamedTuple

import numpy as np

from app.engine.byte_cache import (
    KEY_WORDS,
    ByteCache,
    add_text,
    finish_key,
    new_byte_cache,
    recall,
    remember,
    start_key,
)
from app.engine.fastpath.writing import write_integer
from bidder_core.jit.decorators import NONE, Array, Box, Record, kernel, record, step
from bidder_core.jit.intrinsics import (
    SPARE_BYTES,
    Buffer,
    borrow,
    copy_bytes,
    end_of,
    epoll_wait,
    recv,
    send,
    word_at,
)

MSG_NOSIGNAL = 0x4000
EVENT_WORDS, DESCRIPTOR_WORD = (3, 1) if platform.machine() == "x86_64" else (4, 2)
"""The int32s of a `struct epoll_event`, which only x86-64 packs."""

MOST_KNOWN_HEAD_BYTES = 4096
MAX_DESCRIPTORS = 2**20
UNSORTED = -1
"""Stands for the sender of bytes that are not one whole request with a known head."""
SENT = -1

_TAKEN = -2
_READ_BYTES = _WRITE_BYTES = 64 * 1024
_MOST_READY, _MOST_ARRIVALS = 2**16, 256
_HEAD_END = np.frombuffer(b"\r\n\r\n", np.uint8)

_TURN = record(ready="i8", read="i8", arrivals="i8", taken="i8")
_ARRIVAL = record(descriptor="i8", caller="i8", start="i8", end="i8")
_HEAD = record(text="S504", length="i8")
_HEAD_BYTES = _HEAD.itemsize


class Sockets(NamedTuple):
    turn: Array
    ready: Array
    """The epoll events of this turn."""
    inbox: Array
    arrivals: Array
    memo: ByteCache
    """For each head: its sender's number, and the length of the whole request."""
    key: Array
    is_begun: Array
    """By descriptor: whether Python has the start of a request."""
    is_active: Array
    """By descriptor: set by each whole request."""
    descriptors: Array
    """This and the next two have a row for each request of the batch in hand."""
    spans: Array
    written: Array
    heads: Array
    """Those of the replies. One that a body follows stops short of its length."""
    outbox: Array


def new_sockets(batch: int, heads: int, seed: int) -> Sockets:
    return Sockets(
        turn=np.zeros(1, _TURN),
        ready=np.zeros((_MOST_READY, EVENT_WORDS), np.int32),
        inbox=np.zeros(8 * _READ_BYTES, np.uint8),
        arrivals=np.zeros(_MOST_ARRIVALS, _ARRIVAL),
        memo=new_byte_cache(2**19, seed),
        key=np.zeros(KEY_WORDS, np.int64),
        is_begun=np.zeros(MAX_DESCRIPTORS, np.bool_),
        is_active=np.zeros(MAX_DESCRIPTORS, np.bool_),
        descriptors=np.zeros(batch, np.int64),
        spans=np.zeros((batch, 2), np.int64),
        written=np.zeros(batch, np.int64),
        heads=np.zeros(heads, _HEAD),
        outbox=np.zeros(_WRITE_BYTES, np.uint8),
    )


@kernel
def boxed(sockets: Sockets) -> Box[Sockets]:
    """As `jit.box`, whose cache must name no type from outside the core."""
    return Box(sockets)  # type: ignore[no-untyped-call]


@step
def _make_key(sockets: Sockets, text: Buffer, start: int, end: int) -> None:
    start_key(sockets.key, 0)
    add_text(sockets.key, 0, text, start, end)
    finish_key(sockets.memo, sockets.key)


@kernel
def teach(box: Box[Sockets], request: Array, head_bytes: int, meaning: bytes) -> None:
    """Remember the head of a request, which must be followed by spare bytes."""
    sockets = box.contents
    _make_key(sockets, request, 0, head_bytes)
    remember(sockets.memo, sockets.key, meaning)


@step
def _sort(sockets: Sockets, arrival: Record) -> None:
    """If it is one whole request with a known head, name its sender and keep only its body."""
    text, ring = sockets.inbox[arrival.start : arrival.end], sockets.memo.ring
    head_bytes = end_of(text[:MOST_KNOWN_HEAD_BYTES], _HEAD_END)
    if head_bytes != NONE:
        _make_key(sockets, sockets.inbox, arrival.start, arrival.start + head_bytes)
        found = recall(sockets.memo, sockets.key)
        if found != NONE and word_at(ring, found + 8) == len(text):
            arrival.caller, arrival.start = word_at(ring, found), arrival.start + head_bytes
            sockets.is_active[arrival.descriptor] = True


@step
def _receive(sockets: Sockets) -> None:
    """From the next ready sockets: few enough that their bytes stay in the CPU's cache."""
    turn, inbox, used = sockets.turn[0], sockets.inbox, 0
    turn.arrivals = turn.taken = 0
    for descriptor in sockets.ready[turn.read : turn.ready, DESCRIPTOR_WORD]:
        if turn.arrivals == _MOST_ARRIVALS or used + _READ_BYTES + SPARE_BYTES >= len(inbox):
            return
        size = max(recv(descriptor, inbox[used:].ctypes.data, _READ_BYTES, 0), 0)
        arrival = sockets.arrivals[turn.arrivals]
        arrival.descriptor, arrival.caller = descriptor, UNSORTED
        arrival.start, arrival.end = used, used + size
        inbox[used + size], used = 0, used + size + 1
        turn.arrivals, turn.read = turn.arrivals + 1, turn.read + 1
        if not sockets.is_begun[descriptor]:
            _sort(sockets, arrival)


@step
def _next_batch(box: Box[Sockets], poller: int) -> tuple[int, int]:
    sockets = borrow(box)
    turn, arrivals = sockets.turn[0], sockets.arrivals
    if poller != NONE:
        turn.ready = max(epoll_wait(poller, sockets.ready.ctypes.data, _MOST_READY, 0), 0)
        turn.read = turn.arrivals = turn.taken = 0
    while turn.taken < turn.arrivals and arrivals[turn.taken].caller == _TAKEN:
        turn.taken += 1
    if turn.taken == turn.arrivals:
        _receive(sockets)
    caller, count = arrivals[turn.taken].caller, 0
    for at in range(turn.taken, turn.arrivals):
        arrival = arrivals[at]
        if arrival.caller == caller and count < len(sockets.descriptors):
            sockets.descriptors[count] = arrival.descriptor
            sockets.spans[count, 0], sockets.spans[count, 1] = arrival.start, arrival.end
            arrival.caller, count = _TAKEN, count + 1
    return caller, count


@kernel
def next_batch(box: Box[Sockets], poller: int) -> tuple[int, int]:
    """A sender, and how many of its bodies are in `spans`: none at the end of the turn.

    An epoll descriptor starts a turn, and NONE goes on with it.
    """
    return _next_batch(box, poller)


@step
def _send_replies(box: Box[Sockets], heads: Buffer, text: Array, spans: Array) -> int:
    sockets, unsent = borrow(box), 0
    out = sockets.outbox
    for at in range(len(heads)):
        written, size = 0, spans[at, 1] - spans[at, 0]
        if heads[at] >= 0 and size < len(out) - 2 * _HEAD_BYTES:
            end = sockets.heads[heads[at]].length
            copy_bytes(out, 0, sockets.heads, heads[at] * _HEAD_BYTES, end)
            if size:
                end = write_integer(out, end, size) + 4
                copy_bytes(out, end - 4, _HEAD_END, 0, 4)
                copy_bytes(out, end, text, spans[at, 0], size)
            written = send(sockets.descriptors[at], out.ctypes.data, end + size, MSG_NOSIGNAL)
            written = SENT if written == end + size else max(written, 0)
        sockets.written[at], unsent = written, unsent + (written != SENT)
    return unsent


@kernel
def send_replies(box: Box[Sockets], heads: Buffer, text: Array, spans: Array) -> int:
    """Send each of the batch the head of that number, unless it is negative, and its body.

    Returns how many are not SENT. `written` has the bytes that went out to each of those.
    """
    return _send_replies(box, heads, text, spans)
