"""Inflates a gzipped body in compiled code, by calling the libdeflate that `deflate` ships."""

import ctypes
from functools import cache
from typing import NamedTuple

import numpy as np
from deflate import _deflate

from app.engine.text.buffer import TextBuffer, added_since, cut_back, reserve
from app.engine.text.spans import Span, length_of, start_of, starts_with
from app.openrtb.request import MAX_BODY_BYTES
from bidder_core.jit.decorators import Array, step
from bidder_core.jit.intrinsics import call_c

_SUCCESS = 0


class Inflater(NamedTuple):
    function: int
    """The address of `libdeflate_gzip_decompress`, or 0 if this build does not export it."""
    decompressor: int
    size: Array
    """Where the library reports how many bytes it wrote."""


@cache
def _addresses() -> tuple[int, int]:
    """Return the function and a decompressor. One serves the process, as no call is interrupted."""
    library = ctypes.CDLL(_deflate.__file__)
    try:
        function, allocate = (
            library.libdeflate_gzip_decompress,
            library.libdeflate_alloc_decompressor,
        )
    except AttributeError:
        return 0, 0  # Gzipped requests then go through repair, which inflates them with zlib.
    allocate.restype = ctypes.c_ssize_t
    return ctypes.cast(function, ctypes.c_void_p).value or 0, allocate()


def new_inflater() -> Inflater:
    """Return what `inflate` needs."""
    return Inflater(*_addresses(), np.zeros(1, np.int64))


@step
def is_gzip(data: Array, span: Span) -> bool:
    """Tell gzip by its first bytes, since senders forget the header."""
    return starts_with(data, span, b"\x1f\x8b")


@step
def inflate(inflater: Inflater, data: Array, span: Span, buffer: TextBuffer) -> Span:
    """Add the inflated body to the buffer. The span is empty if it is invalid or too large."""
    start = reserve(buffer, MAX_BODY_BYTES)
    source = np.int64(data.ctypes.data) + start_of(span)
    target, size = np.int64(buffer.data.ctypes.data) + start, np.int64(inflater.size.ctypes.data)
    arguments = inflater.decompressor, source, length_of(span), target, MAX_BODY_BYTES, size
    has_worked = inflater.decompressor != 0 and call_c(inflater.function, arguments) == _SUCCESS
    cut_back(buffer, start + (inflater.size[0] if has_worked else 0))
    return added_since(buffer, start)
