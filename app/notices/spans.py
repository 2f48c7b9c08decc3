"""Compiled steps that read a request's text in place, by spans of it."""

import numpy as np

from bidder_core.jit.decorators import Array, Record, record, step

SPAN = record(start="i8", end="i8")

_LOWER_CASE_BIT = 0x20
_AMPERSAND, _EQUALS, _PERCENT, _PLUS = b"&=%+"


def constant(text: bytes) -> Array:
    """Return a text in the form that compiled code takes."""
    return np.frombuffer(text, np.uint8)


@step
def is_word(text: Array, start: int, end: int, word: Array) -> bool:
    """Return whether the text is this lower-case word, in any case."""
    if end - start != len(word):
        return False
    at = 0
    while at < len(word) and text[start + at] | _LOWER_CASE_BIT == word[at]:
        at += 1
    return at == len(word)


@step
def starts_with(text: Array, start: int, word: Array) -> bool:
    """Return whether the word comes next, exactly. The text must end with a zero."""
    at = 0
    while at < len(word) and text[start + at] == word[at]:
        at += 1
    return at == len(word)


@step
def find_byte(text: Array, start: int, end: int, byte: int) -> int:
    """Return where the byte first is, or `end` if it is not there."""
    while start < end and text[start] != byte:
        start += 1
    return start


@step
def is_escaped(text: Array, start: int, end: int) -> bool:
    """Return whether this part of a query has a percent sign or a plus, and so needs decoding."""
    while start < end and text[start] != _PERCENT and text[start] != _PLUS:
        start += 1
    return start < end


@step
def find_parameter(text: Array, query: Record, name: Array, value: Record) -> bool:
    """Set `value` to the last value of this name that is not empty, or else to an empty span.

    Return False if some name in the query needs decoding, since it might be this one.
    """
    value.start = value.end = 0
    start = query.start
    while start < query.end:
        end = find_byte(text, start, query.end, _AMPERSAND)
        equals = find_byte(text, start, end, _EQUALS)
        if is_escaped(text, start, equals):
            return False
        if equals - start == len(name) and equals + 1 < end and starts_with(text, start, name):
            value.start, value.end = equals + 1, end
        start = end + 1
    return True
