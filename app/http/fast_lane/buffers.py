"""The arrays that the fast lane's kernels share with each other and with Python."""

import platform
from typing import NamedTuple

import numpy as np

from app.http.fast_lane.request_head import HEAD, MOST_HEAD_BYTES
from app.notices.verify import NOTICE
from bidder_core.jit.decorators import Array, Box, kernel, record

MAX_DESCRIPTORS = 2**20
READ_BYTES = WRITE_BYTES = 64 * 1024
"""The most that is read from one socket at a time, and the longest answer that a kernel sends."""
PART_BYTES = 16 * 1024
"""A request that comes in parts is read again after each, so a longer one is left to uvicorn."""
MOST_READY, MOST_ARRIVALS = 2**16, 256
EVENT_WORDS, DESCRIPTOR_WORD = (3, 1) if platform.machine() == "x86_64" else (4, 2)
"""The int32s of a `struct epoll_event`, which only x86-64 packs."""

_MOST_PARTS = 2048
_MOST_CANNED_BYTES = 512

PROGRESS = record(
    ready="i8",  # the sockets that epoll has named
    read="i8",  # those of them that have been read
    arrivals="i8",
    sorted="i8",  # the arrivals whose heads have been read
    used_bytes="i8",  # of the inbox
    free_parts="i8",
    date_bytes="i8",
)
ARRIVAL = record(
    descriptor="i8",
    kind="i8",  # a Kind, or NONE once there is nothing left to do for it
    start="i8",
    end="i8",
    head=HEAD,
)
"""The bytes that one socket gave, after any part of the same request that it gave before."""
CONNECTION = record(
    part="i2",  # the row of `parts` that has the start of a request, if part_bytes is not 0
    part_bytes="i2",
    is_active="?",  # whether a request has begun or ended since the last sweep
    is_waiting="?",  # whether an answer is due, which nothing may be read before
    is_http_10="?",
)
CANNED_REPLY = record(
    head_bytes="i8",  # the status line and headers; 0 for a reply that Python must send
    all_bytes="i8",  # the rest ends the head of a reply with no other body, and has any fixed body
    text=("u1", _MOST_CANNED_BYTES),
)


class Buffers(NamedTuple):
    """The lane's memory. The large arrays take pages only as they are written."""

    progress: Array
    ready: Array
    """The epoll events of this pass."""
    inbox: Array
    arrivals: Array
    connections: Array
    """A CONNECTION for each file descriptor."""
    parts: Array
    """The bid requests whose bodies have not all come."""
    free_parts: Array
    """A stack of the rows of `parts` that are not in use."""
    members: Array
    """The rows of `arrivals` in the batch in hand. The next four also have a row for each."""
    descriptors: Array
    spans: Array
    """The body of each bid request, or all the bytes that are for uvicorn."""
    notices: Array
    written: Array
    caller: Array
    """The exchange and the credentials that a batch of bid requests shares, as lines of text."""
    canned: Array
    date: Array
    """The header lines that the server adds to every answer."""
    outbox: Array


def new_buffers(batch_size: int, canned_replies: int) -> Buffers:
    """Return buffers for batches of this size, with room for this many canned replies."""
    progress = np.zeros(1, PROGRESS)
    progress["free_parts"] = _MOST_PARTS
    return Buffers(
        progress=progress,
        ready=np.zeros((MOST_READY, EVENT_WORDS), np.int32),
        inbox=np.zeros(8 * READ_BYTES, np.uint8),
        arrivals=np.zeros(MOST_ARRIVALS, ARRIVAL),
        connections=np.zeros(MAX_DESCRIPTORS, CONNECTION),
        parts=np.zeros((_MOST_PARTS, PART_BYTES), np.uint8),
        free_parts=np.arange(_MOST_PARTS),
        members=np.zeros(batch_size, np.int64),
        descriptors=np.zeros(batch_size, np.int64),
        spans=np.zeros((batch_size, 2), np.int64),
        notices=np.zeros(batch_size, NOTICE),
        written=np.zeros(batch_size, np.int64),
        caller=np.zeros(2 * MOST_HEAD_BYTES, np.uint8),
        canned=np.zeros(canned_replies, CANNED_REPLY),
        date=np.zeros(_MOST_CANNED_BYTES, np.uint8),
        outbox=np.zeros(WRITE_BYTES + 4 * _MOST_CANNED_BYTES, np.uint8),
    )


@kernel
def boxed(buffers: Buffers) -> Box[Buffers]:
    """Do as `jit.box` does, whose cache must name no type from outside the core."""
    return Box(buffers)  # type: ignore[no-untyped-call]
