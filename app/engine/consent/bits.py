"""Reads the fields that consent strings pack into base64.

A read past the end of a string gives zeros and marks its reader as failed, so each step reads on
and asks once, at its end, whether the string was whole.
"""

import numpy as np

from app.engine.text.spans import find_any
from bidder_core.jit.decorators import Record, step, subroutine
from bidder_core.jit.intrinsics import Buffer, byte_at

MOST_CHARACTERS = 16_384

_PADDING, _DOT = b"=."
_INVALID = 0x40
_SEXTETS = np.full(256, _INVALID, np.uint8)
_SEXTETS[list(b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_")] = range(64)
_SEXTETS[list(b"+/")] = 62, 63
_MOST_FIBONACCI_WEIGHT = 2**16


@subroutine
def open_part(text: Buffer, reader: Record, start: int, end: int) -> int:
    """Point the reader at the part of a string that starts here, and return where that part ends.

    A dot ends a part. The reader fails at once if the part is not base64.
    """
    at = start
    while at < end and byte_at(_SEXTETS, byte_at(text, at)) != _INVALID:
        at += 1
    length = at - start
    while at < end and byte_at(text, at) == _PADDING:
        at += 1
    reader.has_failed = length > MOST_CHARACTERS or (at < end and byte_at(text, at) != _DOT)
    reader.start, reader.offset = start, 0
    reader.size = 0 if reader.has_failed else 6 * length
    return find_any(text, at, end, b".")


@subroutine
def bits_at(text: Buffer, reader: Record, offset: int, width: int) -> int:
    """Return a field of at most 48 bits."""
    end = offset + width
    if end > reader.size:
        reader.has_failed = True
        return 0
    bits = 0
    for at in range(offset // 6, (end + 5) // 6):
        bits = bits << 6 | byte_at(_SEXTETS, byte_at(text, reader.start + at))
    return bits >> -end % 6 & (1 << width) - 1


@step
def read(text: Buffer, reader: Record, width: int) -> int:
    """Return the next field."""
    reader.offset += width
    return bits_at(text, reader, reader.offset - width, width)


@subroutine
def read_fibonacci(text: Buffer, reader: Record) -> int:
    """Return the next number in Fibonacci coding, which two set bits in a row end."""
    total, weight, next_weight, last_bit = 0, 1, 2, 0
    while not reader.has_failed:
        bit = read(text, reader, 1)
        if bit and last_bit:
            break
        reader.has_failed |= weight > _MOST_FIBONACCI_WEIGHT
        total, last_bit = total + bit * weight, bit
        weight, next_weight = next_weight, weight + next_weight
    return total
