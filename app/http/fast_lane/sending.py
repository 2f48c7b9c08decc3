"""Sends the answers to a batch, in compiled code."""

from app.http.fast_lane.buffers import WRITE_BYTES, Buffers
from app.notices.spans import constant
from bidder_core.jit.decorators import Array, Box, Record, kernel, step
from bidder_core.jit.intrinsics import Buffer, borrow, copy_bytes, send

SENT = -1

_MSG_NOSIGNAL = 0x4000
_KEEP_ALIVE, _LENGTH = constant(b"connection: keep-alive\r\n"), constant(b"content-length: ")
_HEAD_END = constant(b"\r\n\r\n")
_ZERO = ord("0")


@step
def _append(out: Array, at: int, source: Buffer, start: int, end: int) -> int:
    """Copy a part of the source to this place, and return where it ends."""
    copy_bytes(out, at, source, start, end - start)
    return at + end - start


@step
def _append_number(out: Array, at: int, number: int) -> int:
    """Write a positive number at this place, and return where it ends."""
    end, rest = at, number
    while rest:
        end, rest = end + 1, rest // 10
    for place in range(end - 1, at - 1, -1):
        out[place], number = _ZERO + number % 10, number // 10
    return end


@step
def _write_reply(
    buffers: Buffers, canned: Record, descriptor: int, text: Array, start: int, end: int
) -> int:
    """Write a canned reply to the outbox, with this text as its body if any. Return its size."""
    out = buffers.outbox
    size = _append(out, 0, canned.text, 0, canned.head_bytes)
    size = _append(out, size, buffers.date, 0, buffers.progress[0].date_bytes)
    if buffers.connections[descriptor].is_http_10:
        size = _append(out, size, _KEEP_ALIVE, 0, len(_KEEP_ALIVE))
    if start == end:
        return _append(out, size, canned.text, canned.head_bytes, canned.all_bytes)
    size = _append(out, size, _LENGTH, 0, len(_LENGTH))
    size = _append_number(out, size, end - start)
    size = _append(out, size, _HEAD_END, 0, len(_HEAD_END))
    return _append(out, size, text, start, end)


@step
def _send_replies(box: Box[Buffers], first: int, numbers: Buffer, text: Array, spans: Array) -> int:
    """Do the work of `send_replies`, without counting references to the arrays."""
    buffers, unsent = borrow(box), 0
    for at in range(len(numbers)):
        written, start, end = 0, spans[at, 0], spans[at, 1]
        canned, descriptor = buffers.canned[first + max(numbers[at], 0)], buffers.descriptors[at]
        if numbers[at] >= 0 and canned.head_bytes and end - start <= WRITE_BYTES:
            size = _write_reply(buffers, canned, descriptor, text, start, end)
            written = send(descriptor, buffers.outbox.ctypes.data, size, _MSG_NOSIGNAL)
            written = SENT if written == size else max(written, 0)
        buffers.written[at], unsent = written, unsent + (written != SENT)
    return unsent


@kernel
def send_replies(box: Box[Buffers], first: int, numbers: Buffer, text: Array, spans: Array) -> int:
    """Send each request of the batch the canned reply `first + number`, with its span of the text.

    A negative number sends nothing. Return how many replies were not sent whole. `written` has
    SENT, or else the bytes that did go out.
    """
    return _send_replies(box, first, numbers, text, spans)
