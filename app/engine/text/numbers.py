"""Reads and writes decimal numbers in compiled code."""

import math

from app.engine.text.buffer import TextBuffer, added_since, append, append_byte, reserve, text_end
from app.engine.text.spans import Span, end_of, span_of, start_of
from app.engine.text.spelling import stripped
from bidder_core.jit.decorators import Array, step, subroutine
from bidder_core.jit.intrinsics import Buffer, byte_at, float_at

_MINUS, _PLUS, _POINT, _ZERO, _NINE, _E = b"-+.09e"
_CASE_BIT = 0x20
_MOST_EXACT_BYTES = 15
_MOST_WHOLE_DIGITS, _MOST_FRACTION_DIGITS, _MOST_EXPONENT_DIGITS = 20, 40, 2


@step
def is_digit(byte: int) -> bool:
    """Return whether the byte is one of 0 to 9."""
    return _ZERO <= byte <= _NINE


@step
def past_digits(text: Buffer, at: int, end: int) -> int:
    """Return the first place from `at` that has no digit, or else `end`."""
    while at < end and is_digit(byte_at(text, at)):
        at += 1
    return at


@subroutine
def _read_long_number(buffer: TextBuffer, span: Span) -> float:
    """Read a number with Python's own parser, which needs a zero after it."""
    start = start_of(append(buffer, span))
    append_byte(buffer, 0)
    return float(float_at(buffer.data, start))


@subroutine
def read_number(buffer: TextBuffer, span: Span) -> float:
    """Return the value of a span that is known to be a decimal number.

    The digits of a short number and their scale are both exact, so one division rounds it right.
    """
    text, start, end = buffer.data, start_of(span), end_of(span)
    if end - start > _MOST_EXACT_BYTES:
        return _read_long_number(buffer, span)
    is_negative, digits, scale = byte_at(text, start) == _MINUS, 0, 0
    for at in range(start + is_negative, end):
        byte = byte_at(text, at)
        if byte == _POINT:
            scale = 1
        elif is_digit(byte):
            digits, scale = 10 * digits + byte - _ZERO, 10 * scale
        else:
            return _read_long_number(buffer, span)
    return (-digits if is_negative else digits) / max(scale, 1)


@subroutine
def read_decimal(buffer: TextBuffer, span: Span) -> float:
    """Return the number of at least 0 that a text holds, or NaN if it holds anything else."""
    text, span = buffer.data, stripped(buffer, span)
    start, end = start_of(span), end_of(span)
    at = past_digits(text, start, end)
    whole_digits, fraction_digits = min(at - start, _MOST_WHOLE_DIGITS), 0
    if at < end and byte_at(text, at) == _POINT and at - start == whole_digits:
        fraction_digits = past_digits(text, at + 1, end) - at - 1
        at += 1 + fraction_digits
    else:  # Without a point, a number may have as many digits as both parts together.
        fraction_digits = at - start - whole_digits
    if not whole_digits + fraction_digits or fraction_digits > _MOST_FRACTION_DIGITS:
        return math.nan
    if at + 1 < end and byte_at(text, at) | _CASE_BIT == _E:
        sign = byte_at(text, at + 1)
        exponent = at + 1 + ((sign == _PLUS) | (sign == _MINUS))
        at = past_digits(text, exponent, end)
        if not 0 < at - exponent <= _MOST_EXPONENT_DIGITS:
            return math.nan
    return read_number(buffer, span_of(start, end)) if at == end else math.nan


@step
def _count_digits(number: int) -> int:
    """Return how many digits there are in a number that is not negative."""
    digits = 1
    while number >= 10:
        digits, number = digits + 1, number // 10
    return digits


@subroutine
def write_integer(out: Array, to: int, number: int) -> int:
    """Write a number that is not negative, and return the place after it."""
    end = to + _count_digits(number)
    for at in range(end - 1, to - 1, -1):
        out[at], number = _ZERO + number % 10, number // 10
    return end


@subroutine
def append_integer(buffer: TextBuffer, number: int) -> Span:
    """Add a number's text to the buffer, and return its span."""
    start = text_end(buffer)
    if number < 0:
        append_byte(buffer, _MINUS)
    write_integer(buffer.data, reserve(buffer, _count_digits(abs(number))), abs(number))
    return added_since(buffer, start)
