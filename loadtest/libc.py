"""The C library's calls that the compiled sender needs. Buffers are passed by their addresses.

The sender declares its own, so that it measures every version of the bidder in the same way.
"""

import platform
from typing import Any

import numpy as np
from numba import types

from bidder_core.jit.decorators import NONE, Array, step

MSG_NOSIGNAL = 0x4000
EVENT_WORDS, DESCRIPTOR_WORD = (3, 1) if platform.machine() == "x86_64" else (4, 2)
"""These count the int32s of a `struct epoll_event`, which only x86-64 packs."""

_types: Any = types
_INT, _SIZE, _ADDRESS = _types.intc, _types.intp, _types.uintp

recv = _types.ExternalFunction("recv", _SIZE(_INT, _ADDRESS, _SIZE, _INT))
send = _types.ExternalFunction("send", _SIZE(_INT, _ADDRESS, _SIZE, _INT))
epoll_wait = _types.ExternalFunction("epoll_wait", _INT(_INT, _ADDRESS, _INT, _INT))
_memmem = _types.ExternalFunction("memmem", _SIZE(_ADDRESS, _SIZE, _ADDRESS, _SIZE))


def constant(text: bytes) -> Array:
    """Return the bytes as an array, which compiled code can use as a constant."""
    return np.frombuffer(text, np.uint8)


@step
def end_of(text: Array, wanted: Array) -> int:
    """Return the offset at which the wanted bytes first end in the text, or NONE."""
    found = _memmem(text.ctypes.data, len(text), wanted.ctypes.data, len(wanted))
    return int(found - np.int64(text.ctypes.data) + len(wanted) if found else NONE)
