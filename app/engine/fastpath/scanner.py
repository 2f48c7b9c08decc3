"""A strict JSON scanner. It checks a document against a grammar, and lists the wanted values.

It may decline a valid document, but never accepts one that the strict decoder would refuse. A
zero byte is valid nowhere, so the zero after the text stops every loop.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from bidder_core.jit.decorators import NONE, Array, Record, record, step
from bidder_core.jit.intrinsics import (
    SPARE_BYTES,
    Buffer,
    byte_at,
    first_bytes,
    float_at,
    plain_bytes,
    word_at,
)


class Kind(IntEnum):
    """Bits, so that a field can accept several."""

    STRING = 1
    INTEGER = 2
    FLOAT = 4
    BOOLEAN = 8
    NULL = 16
    OBJECT = 32
    ARRAY = 64


UNKNOWN, ROOT = 0, 1
"""The first fields of a grammar: any value that it does not name, and the document."""
FIELD = record(
    accepts="u1",  # Kinds
    bit="u1",  # sets it apart from the other members of its object
    item="i2",  # the field of an array's items
    is_wanted="?",
    role="u1",  # this and the next two are the reader's
    cut="u1",
    groups="i8",
    least="f8",  # of a number
    most="f8",
)
MEMBER = record(head="i8", tail="i8", parent="i4", field="i4")
"""A cell of the table of names. An empty one has the field UNKNOWN."""
MEMBER_CELLS = 1024
MAX_NAME_BYTES = 16
VALUE = record(field="i2", role="u1", is_plain="?", start="i4", end="i4", number="f8")
"""A string's span has its quotes, and an object's is empty. Plain is ASCII with no escape."""
FRAME = record(field="i4", closer="i4", seen="i8")

_QUOTE, _BACKSLASH, _COMMA, _COLON, _SPACE = b'"\\,: '
_SPACES = sum(1 << byte for byte in b" \t\n\r")
_OPEN_OBJECT, _CLOSE_OBJECT, _OPEN_ARRAY, _CLOSE_ARRAY = b"{}[]"
_MINUS, _PLUS, _POINT, _ZERO, _NINE, _A, _E, _F, _U = b"-+.09aefu"
_LOWER_CASE = 0x20
_TRUE, _FALSE, _NULL = (int.from_bytes(word, "little") for word in (b"true", b"false", b"null"))
_IS_ESCAPE = np.isin(np.arange(256), list(b'"\\/bfnrt'))
_MAX_EXACT_DIGITS = 15
_HIGH_SURROGATE, _LOW_SURROGATE = 0xD800 >> 10, 0xDC00 >> 10


class Scanner(NamedTuple):
    fields: Array
    members: Array
    frames: Array
    """The objects and arrays that are open. A deeper document is declined."""
    values: Array
    """The result, in the document's order. Nulls and the arrays themselves are left out."""


def member_cell(parent: int, head: int) -> int:
    """Where the search for a name starts. `head` is its first eight bytes."""
    return (((head + parent) * 0x2545F4914F6CDD1D) >> 40) & (MEMBER_CELLS - 1)


_member_cell = step(member_cell)


@step
def is_digit(byte: int) -> bool:
    return _ZERO <= byte <= _NINE


@step
def _past_space(text: Buffer, at: int) -> int:
    while byte_at(text, at) <= _SPACE and _SPACES >> byte_at(text, at) & 1:
        at += 1
    return at


@step
def _past_digits(text: Buffer, at: int) -> int:
    """NONE if there are none."""
    end = at
    while is_digit(byte_at(text, end)):
        end += 1
    return end if end > at else NONE


@step
def _past_plain(text: Buffer, at: int) -> int:
    while plain_bytes(text, at) == SPARE_BYTES:
        at += SPARE_BYTES
    return int(at + plain_bytes(text, at))


@step
def _code_unit(text: Buffer, at: int) -> int:
    """That of the `\\uXXXX` here, or NONE."""
    if byte_at(text, at) != _BACKSLASH or byte_at(text, at + 1) != _U:
        return NONE
    unit = 0
    for place in range(at + 2, at + 6):
        byte = byte_at(text, place)
        if not (is_digit(byte) or _A <= byte | _LOWER_CASE <= _F):
            return NONE
        unit = 16 * unit + (byte - _ZERO if is_digit(byte) else (byte | _LOWER_CASE) - _A + 10)
    return unit


@step
def _past_escape(text: Buffer, at: int) -> int:
    if _IS_ESCAPE[byte_at(text, at + 1)]:
        return at + 2
    unit = _code_unit(text, at)
    if unit >> 10 == _HIGH_SURROGATE:
        return at + 12 if _code_unit(text, at + 6) >> 10 == _LOW_SURROGATE else NONE
    return NONE if unit == NONE or unit >> 10 == _LOW_SURROGATE else at + 6


@step
def _past_utf8(text: Buffer, at: int) -> int:
    """Past one character of several bytes, as table 3-7 of the Unicode standard allows them."""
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
def _string(text: Buffer, at: int) -> tuple[int, bool]:
    """Its end or NONE, and whether it is plain."""
    at, is_plain = _past_plain(text, at + 1), True
    while byte_at(text, at) != _QUOTE:
        at = _past_escape(text, at) if byte_at(text, at) == _BACKSLASH else _past_utf8(text, at)
        if at == NONE:
            return NONE, False
        at, is_plain = _past_plain(text, at), False
    return at + 1, is_plain


@step
def _number(text: Buffer, at: int) -> tuple[int, bool]:
    """Its end or NONE, and whether it is written as an integer."""
    at += byte_at(text, at) == _MINUS
    whole_end = end = at + 1 if byte_at(text, at) == _ZERO else _past_digits(text, at)
    if end != NONE and byte_at(text, end) == _POINT:
        end = _past_digits(text, end + 1)
    if end != NONE and byte_at(text, end) | _LOWER_CASE == _E:
        sign = byte_at(text, end + 1)
        end = _past_digits(text, end + 1 + ((sign == _PLUS) | (sign == _MINUS)))
    return end, end == whole_end


@step
def _value_of(text: Buffer, at: int, end: int) -> float:
    """A short number's digits and their scale are both exact, so one division rounds it right."""
    if end - at > _MAX_EXACT_DIGITS:
        return float(float_at(text, at))
    is_negative, digits, scale = byte_at(text, at) == _MINUS, 0, 0
    for place in range(at + is_negative, end):
        byte = byte_at(text, place)
        if byte == _POINT:
            scale = 1
        elif is_digit(byte):
            digits, scale = 10 * digits + byte - _ZERO, 10 * scale
        else:
            return float(float_at(text, at))
    return (-digits if is_negative else digits) / max(scale, 1)


@step
def _scalar(text: Buffer, at: int, number: int, field: Record, value: Record) -> tuple[int, int]:
    """Its end or NONE, and its Kind."""
    first = byte_at(text, at)
    if first == _QUOTE:
        end, value.is_plain = _string(text, at)
        return end, Kind.STRING.value
    if first > _NINE:
        word = word_at(text, at)
        if first_bytes(word, 4) == _NULL:
            return at + 4, Kind.NULL.value
        end = at + 5 if first_bytes(word, 5) == _FALSE else NONE
        return at + 4 if first_bytes(word, 4) == _TRUE else end, Kind.BOOLEAN.value
    end, is_integer = _number(text, at)
    if end != NONE and number != UNKNOWN:
        value.number = _value_of(text, at, end)
        end = end if field.least <= value.number <= field.most else NONE
    return end, Kind.INTEGER.value if is_integer else Kind.FLOAT.value


@step
def _member(scanner: Scanner, text: Buffer, at: int, frame: Record) -> tuple[int, int]:
    """Reads a name and its colon. Returns their end or NONE, and the field that is named."""
    if byte_at(text, at) != _QUOTE:
        return NONE, UNKNOWN
    end = _past_plain(text, at + 1)
    length, number = end - at - 1, UNKNOWN
    if byte_at(text, end) != _QUOTE:
        return NONE, UNKNOWN
    if frame.field != UNKNOWN and length <= MAX_NAME_BYTES:
        head = first_bytes(word_at(text, at + 1), length)
        tail = first_bytes(word_at(text, at + 9), length - 8)
        cell = _member_cell(frame.field, head)
        while True:
            member, cell = scanner.members[cell], (cell + 1) & (MEMBER_CELLS - 1)
            number = member.field
            is_named = member.head == head and member.tail == tail
            if number == UNKNOWN or (is_named and member.parent == frame.field):
                break
    if number != UNKNOWN:
        bit = 1 << np.int64(scanner.fields[number].bit)
        if frame.seen & bit:
            return NONE, UNKNOWN
        frame.seen |= bit
    end = _past_space(text, end + 1)
    return end + 1 if byte_at(text, end) == _COLON else NONE, number


@step
def scan(scanner: Scanner, text: Buffer, at: int, end: int) -> int:
    """The number of `values` of the document from `at` to the zero at `end`, or NONE."""
    frames, values = scanner.frames, scanner.values
    number, depth, count = ROOT, 0, 0
    while count < len(values) and depth < len(frames):
        field, value, start = scanner.fields[number], values[count], _past_space(text, at)
        first = byte_at(text, start)
        has_opened = (first == _OPEN_OBJECT) | (first == _OPEN_ARRAY)
        if has_opened:
            at, value.end = start + 1, start
            kind = Kind.OBJECT.value if first == _OPEN_OBJECT else Kind.ARRAY.value
            frame, depth = frames[depth], depth + 1
            frame.field, frame.seen = number, 0
            frame.closer = _CLOSE_OBJECT if first == _OPEN_OBJECT else _CLOSE_ARRAY
        else:
            at, kind = _scalar(text, start, number, field, value)
            value.end = at
        if at == NONE or not field.accepts & kind:
            return NONE
        value.field, value.role, value.start = number, field.role, start
        count += field.is_wanted and not kind & (Kind.NULL.value | Kind.ARRAY.value)

        at = _past_space(text, at)
        while depth and byte_at(text, at) == frames[depth - 1].closer:
            at, depth, has_opened = _past_space(text, at + 1), depth - 1, False
        if not depth:
            return count if at == end else NONE
        if not has_opened:
            if byte_at(text, at) != _COMMA:
                return NONE
            at = _past_space(text, at + 1)
        frame = frames[depth - 1]
        if frame.closer == _CLOSE_ARRAY:
            number = scanner.fields[frame.field].item
        else:
            at, number = _member(scanner, text, at, frame)
            if at == NONE:
                return NONE
    return NONE
