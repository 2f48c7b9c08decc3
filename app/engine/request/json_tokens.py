"""Finds the end of each kind of JSON token, strictly. Each step gives NONE for an invalid one.

A zero byte is valid nowhere, so the zero after the text stops every loop.
"""

import numpy as np

from app.engine.text.numbers import is_digit
from bidder_core.jit.decorators import NONE, Array, step, subroutine
from bidder_core.jit.intrinsics import (
    SPARE_BYTES,
    Buffer,
    byte_at,
    copy_bytes,
    first_bytes,
    plain_bytes,
    word_at,
)

_QUOTE, _BACKSLASH, _SPACE = b'"\\ '
_MINUS, _PLUS, _POINT, _ZERO, _A, _E, _F, _U = b"-+.0aefu"
_SPACES = sum(1 << byte for byte in b" \t\n\r")
_CASE_BIT = 0x20
_TRUE, _FALSE, _NULL = (int.from_bytes(word, "little") for word in (b"true", b"false", b"null"))
_HIGH_SURROGATE, _LOW_SURROGATE = 0xD800 >> 10, 0xDC00 >> 10
_ESCAPED = np.zeros(256, np.uint8)
"""For the letter after a backslash, the byte that it stands for, or 0."""
_ESCAPED[list(b'"\\/bfnrt')] = list(b'"\\/\b\f\n\r\t')


@step
def past_space(text: Buffer, at: int) -> int:
    """Return the first place from `at` that is not white space."""
    while byte_at(text, at) <= _SPACE and _SPACES >> byte_at(text, at) & 1:
        at += 1
    return at


@step
def _past_digits(text: Buffer, at: int) -> int:
    """Return the end of one or more digits."""
    end = at
    while is_digit(byte_at(text, end)):
        end += 1
    return end if end > at else NONE


@step
def past_number(text: Buffer, at: int) -> tuple[int, bool]:
    """Return the end of a number, and whether it is written as an integer."""
    at += byte_at(text, at) == _MINUS
    whole_end = end = at + 1 if byte_at(text, at) == _ZERO else _past_digits(text, at)
    if end != NONE and byte_at(text, end) == _POINT:
        end = _past_digits(text, end + 1)
    if end != NONE and byte_at(text, end) | _CASE_BIT == _E:
        sign = byte_at(text, end + 1)
        end = _past_digits(text, end + 1 + ((sign == _PLUS) | (sign == _MINUS)))
    return end, end == whole_end


@step
def past_keyword(text: Buffer, at: int) -> tuple[int, bool]:
    """Return the end of `true`, `false` or `null`, and whether it is null."""
    word = word_at(text, at)
    if first_bytes(word, 4) == _NULL or first_bytes(word, 4) == _TRUE:
        return at + 4, first_bytes(word, 4) == _NULL
    return at + 5 if first_bytes(word, 5) == _FALSE else NONE, False


@step
def _past_plain(text: Buffer, at: int) -> int:
    """Return the end of a run of printable ASCII that has no quote or backslash."""
    while plain_bytes(text, at) == SPARE_BYTES:
        at += SPARE_BYTES
    return int(at + plain_bytes(text, at))


@subroutine
def _code_unit(text: Buffer, at: int) -> int:
    """Return the number in the `\\uXXXX` that is here, or NONE."""
    if byte_at(text, at) != _BACKSLASH or byte_at(text, at + 1) != _U:
        return NONE
    unit = 0
    for place in range(at + 2, at + 6):
        byte = byte_at(text, place)
        if not (is_digit(byte) or _A <= byte | _CASE_BIT <= _F):
            return NONE
        unit = 16 * unit + (byte - _ZERO if is_digit(byte) else (byte | _CASE_BIT) - _A + 10)
    return unit


@step
def _read_escape(text: Buffer, at: int) -> tuple[int, int]:
    """Return the end of the escape that is here, and the character that it stands for."""
    if _ESCAPED[byte_at(text, at + 1)]:
        return at + 2, byte_at(_ESCAPED, byte_at(text, at + 1))
    unit = _code_unit(text, at)
    if unit >> 10 != _HIGH_SURROGATE:
        return NONE if unit == NONE or unit >> 10 == _LOW_SURROGATE else at + 6, unit
    low = _code_unit(text, at + 6)
    character = 0x10000 + ((unit & 0x3FF) << 10 | low & 0x3FF)
    return at + 12 if low >> 10 == _LOW_SURROGATE else NONE, character


@step
def past_utf8(text: Buffer, at: int) -> int:
    """Return the end of one character of several bytes, as table 3-7 of Unicode allows them."""
    first, second = byte_at(text, at), byte_at(text, at + 1)
    least = 0xA0 if first == 0xE0 else 0x90 if first == 0xF0 else 0x80
    most = 0x9F if first == 0xED else 0x8F if first == 0xF4 else 0xBF
    if not (0xC2 <= first <= 0xF4 and least <= second <= most):
        return NONE
    end = at + (2 if first < 0xE0 else 3 if first < 0xF0 else 4)
    for place in range(at + 2, end):
        if byte_at(text, place) & 0xC0 != 0x80:
            return NONE
    return end


@step
def _write_utf8(text: Array, to: int, character: int) -> int:
    """Write one character, and return the place after it."""
    extra_bytes = (character >= 0x80) + (character >= 0x800) + (character >= 0x10000)
    text[to] = character >> 6 * extra_bytes | (0xFF80 >> extra_bytes if extra_bytes else 0)
    for at in range(extra_bytes):
        text[to + extra_bytes - at] = 0x80 | character >> 6 * at & 0x3F
    return to + 1 + extra_bytes


@subroutine
def _read_rest_of_string(text: Array, at: int) -> tuple[int, int]:
    """Go on with `read_string` from its first escape, or its first byte that is not ASCII."""
    to = at
    while byte_at(text, at) != _QUOTE:
        if byte_at(text, at) == _BACKSLASH:
            at, character = _read_escape(text, at)
            if at == NONE:
                return NONE, to
            to, end = _write_utf8(text, to, character), at
        else:
            end = past_utf8(text, at)
            if end == NONE:
                return NONE, to
        end = _past_plain(text, end)
        copy_bytes(text, to, text, at, end - at)
        to, at = to + end - at, end
    return at + 1, to


@step
def read_string(text: Array, at: int) -> tuple[int, int]:
    """Return the end of the string whose quote is here, and the end of its value.

    The value starts after the quote. Escapes are undone where they lie, which never lengthens it.
    """
    end = _past_plain(text, at + 1)
    if byte_at(text, end) == _QUOTE:
        return end + 1, end
    return _read_rest_of_string(text, end)
