"""Reads the lane's sockets and sorts their requests into batches, in compiled code.

In Python, the steps around these system calls cost a request as much as the calls themselves.
"""

from app.http.fast_lane.buffers import (
    DESCRIPTOR_WORD,
    MOST_ARRIVALS,
    MOST_READY,
    PART_BYTES,
    READ_BYTES,
    Buffers,
)
from app.http.fast_lane.request_head import Kind, describe_notice, read_head
from bidder_core.jit.decorators import NONE, Array, Box, Record, kernel, step
from bidder_core.jit.intrinsics import SPARE_BYTES, borrow, copy_bytes, epoll_wait, recv

_NEWLINE = ord("\n")


@step
def _has_room(buffers: Buffers) -> bool:
    """Return whether the inbox can take one more arrival of any size."""
    progress = buffers.progress[0]
    most_bytes = progress.used_bytes + PART_BYTES + READ_BYTES + SPARE_BYTES
    return bool(progress.arrivals < MOST_ARRIVALS and most_bytes < len(buffers.inbox))


@step
def _note_arrival(buffers: Buffers, descriptor: int, size: int, kind: int) -> None:
    """Make an arrival of the bytes that have just been put in the inbox, and end it with a zero."""
    progress = buffers.progress[0]
    arrival = buffers.arrivals[progress.arrivals]
    arrival.descriptor, arrival.kind = descriptor, kind
    arrival.start, arrival.end = progress.used_bytes, progress.used_bytes + size
    buffers.inbox[arrival.end] = 0
    progress.arrivals, progress.used_bytes = progress.arrivals + 1, arrival.end + 1


@step
def _receive(buffers: Buffers, descriptor: int) -> None:
    """Read a socket, after any part that it gave before. An end or an error is for uvicorn."""
    connection, start = buffers.connections[descriptor], buffers.progress[0].used_bytes
    earlier, size = connection.part_bytes, 0
    if earlier:
        copy_bytes(buffers.inbox, start, buffers.parts, connection.part * PART_BYTES, earlier)
    if not connection.is_waiting:
        size = max(recv(descriptor, buffers.inbox[start + earlier :].ctypes.data, READ_BYTES, 0), 0)
    _note_arrival(buffers, descriptor, earlier + size, NONE if size else Kind.OTHER.value)


@step
def _free_part(buffers: Buffers, connection: Record) -> None:
    """Give back the row that holds a connection's unfinished request, if there is one."""
    progress = buffers.progress[0]
    if connection.part_bytes:
        buffers.free_parts[progress.free_parts], connection.part_bytes = connection.part, 0
        progress.free_parts += 1


@step
def _keep_part(buffers: Buffers, connection: Record, arrival: Record) -> None:
    """Keep an unfinished request until more of it comes. A row must be free."""
    progress, size = buffers.progress[0], arrival.end - arrival.start
    progress.free_parts -= 1
    connection.part, connection.part_bytes = buffers.free_parts[progress.free_parts], size
    copy_bytes(buffers.parts, connection.part * PART_BYTES, buffers.inbox, arrival.start, size)


@step
def _sort(buffers: Buffers, arrival: Record) -> None:
    """Set the arrival's kind. It is a bid request or a notice only if it is exactly one."""
    connection, head = buffers.connections[arrival.descriptor], arrival.head
    is_new = connection.part_bytes == 0
    _free_part(buffers, connection)
    if arrival.kind == Kind.OTHER.value:
        return
    arrival.kind = read_head(buffers.inbox, arrival.start, head)
    end = head.body_start + head.body_bytes
    is_part = arrival.kind == Kind.BID.value and arrival.end < end <= arrival.start + PART_BYTES
    if arrival.kind != Kind.OTHER.value and arrival.end == end:
        connection.is_active, connection.is_http_10 = True, head.is_http_10
    elif is_part and buffers.progress[0].free_parts:
        _keep_part(buffers, connection, arrival)
        connection.is_active |= is_new
        arrival.kind = NONE
    else:
        arrival.kind = Kind.OTHER.value


@step
def _first_to_answer(buffers: Buffers) -> int:
    """Return the row of the first arrival of the most urgent kind, or NONE if none is left."""
    first = NONE
    for row in range(buffers.progress[0].arrivals):
        kind = buffers.arrivals[row].kind
        if kind != NONE and (first == NONE or kind < buffers.arrivals[first].kind):
            first = row
    return first


@step
def _is_same_text(text: Array, one: Record, other: Record) -> bool:
    """Return whether two spans have the same bytes."""
    size, at = one.end - one.start, 0
    if size != other.end - other.start:
        return False
    while at < size and text[one.start + at] == text[other.start + at]:
        at += 1
    return bool(at == size)


@step
def _is_same_caller(text: Array, one: Record, other: Record) -> bool:
    """Return whether two bid requests agree in all that their answers depend on."""
    return (
        _is_same_text(text, one.name, other.name)
        and _is_same_text(text, one.secret, other.secret)
        and _is_same_text(text, one.authorization, other.authorization)
        and _is_same_text(text, one.accept_encoding, other.accept_encoding)
        and _is_same_text(text, one.content_type, other.content_type)
        and _is_same_text(text, one.sec_gpc, other.sec_gpc)
    )


@step
def _write_caller(buffers: Buffers, head: Record) -> int:
    """Write the lines that say who sent a batch of bid requests, and return their size."""
    size = 0
    for span in (
        head.name,
        head.secret,
        head.authorization,
        head.accept_encoding,
        head.content_type,
        head.sec_gpc,
    ):
        copy_bytes(buffers.caller, size, buffers.inbox, span.start, span.end - span.start)
        size += span.end - span.start + 1
        buffers.caller[size - 1] = _NEWLINE
    return size - 1


@step
def _fill_batch(buffers: Buffers, first: int) -> tuple[int, int, int]:
    """Take this arrival and the next ones like it. Return as `next_batch` does."""
    kind, first_head, count = buffers.arrivals[first].kind, buffers.arrivals[first].head, 0
    for row in range(first, buffers.progress[0].arrivals):
        arrival = buffers.arrivals[row]
        head, start = arrival.head, arrival.start
        if arrival.kind != kind or count == len(buffers.members):
            continue
        if kind == Kind.BID.value:
            if not _is_same_caller(buffers.inbox, head, first_head):
                continue
            start = head.body_start
        elif kind == Kind.NOTICE.value:
            describe_notice(buffers.inbox, head, buffers.notices[count])
        buffers.members[count], buffers.descriptors[count] = row, arrival.descriptor
        buffers.spans[count, 0], buffers.spans[count, 1] = start, arrival.end
        arrival.kind, count = NONE, count + 1
    caller_bytes = _write_caller(buffers, first_head) if kind == Kind.BID.value else 0
    return kind, count, caller_bytes


@step
def _next_batch(box: Box[Buffers]) -> tuple[int, int, int]:
    """Do the work of `next_batch`, without counting references to the arrays."""
    buffers = borrow(box)
    progress = buffers.progress[0]
    while True:
        for row in range(progress.sorted, progress.arrivals):
            _sort(buffers, buffers.arrivals[row])
        progress.sorted = progress.arrivals
        first = _first_to_answer(buffers)
        if first != NONE:
            return _fill_batch(buffers, first)
        progress.arrivals = progress.sorted = progress.used_bytes = 0
        if progress.read == progress.ready:
            return NONE, 0, 0
        # Only so many are read at once, so that their bytes stay in the CPU's cache.
        while progress.read < progress.ready and _has_room(buffers):
            _receive(buffers, buffers.ready[progress.read, DESCRIPTOR_WORD])
            progress.read += 1


@kernel
def next_batch(box: Box[Buffers]) -> tuple[int, int, int]:
    """Fill the next batch, and return its Kind, its size and the size of `caller`.

    Its size is 0 at the end of the pass.
    """
    return _next_batch(box)


@step
def _start_pass(box: Box[Buffers], poller: int) -> None:
    """Do the work of `start_pass`."""
    buffers = borrow(box)
    progress = buffers.progress[0]
    progress.ready = progress.read = progress.arrivals = progress.sorted = progress.used_bytes = 0
    if poller != NONE:
        progress.ready = max(epoll_wait(poller, buffers.ready.ctypes.data, MOST_READY, 0), 0)


@kernel
def start_pass(box: Box[Buffers], poller: int) -> None:
    """Start a pass over the sockets that an epoll descriptor has ready, or with NONE, over none."""
    _start_pass(box, poller)


@step
def _add_arrival(box: Box[Buffers], descriptor: int, data: bytes) -> bool:
    """Do the work of `add_arrival`."""
    buffers = borrow(box)
    copy_bytes(buffers.inbox, buffers.progress[0].used_bytes, data, 0, len(data))
    _note_arrival(buffers, descriptor, len(data), NONE)
    return _has_room(buffers)


@kernel
def add_arrival(box: Box[Buffers], descriptor: int, data: bytes) -> bool:
    """Add up to READ_BYTES that the event loop has read, and return whether more would fit."""
    return _add_arrival(box, descriptor, data)
