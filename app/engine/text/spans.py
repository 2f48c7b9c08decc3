"""A span is a run of places, packed in one integer: bytes of a text, or rows of a table.

Every empty span is 0, so `if span:` and `first or second` work as they do on Python's strings.
"""

from collections.abc import Sequence

import numpy as np

from bidder_core.jit.decorators import Array, step
from bidder_core.jit.intrinsics import Buffer, byte_at

Span = int

_LENGTH_BITS = 32
_LENGTH_MASK = (1 << _LENGTH_BITS) - 1


def pack_span(start: int, end: int) -> Span:
    """Return the span from `start` up to `end`. This is the form for Python."""
    return start << _LENGTH_BITS | end - start if end > start else 0


def slice_of(span: Span) -> slice:
    """Return the span as a slice, for Python."""
    start = int(span) >> _LENGTH_BITS
    return slice(start, start + (int(span) & _LENGTH_MASK))


def word_list(words: Sequence[str]) -> tuple[Array, Array]:
    """Return some fixed words as one text and the span of each, for compiled code to index."""
    ends = np.cumsum([0, *map(len, words)]).tolist()
    text = np.frombuffer("".join(words).encode("ascii"), np.uint8)
    return text, np.array([*map(pack_span, ends, ends[1:])], np.int64)


span_of = step(pack_span)


@step
def start_of(span: Span) -> int:
    """Return the span's first place."""
    return span >> _LENGTH_BITS


@step
def length_of(span: Span) -> int:
    """Return the number of places in the span."""
    return span & _LENGTH_MASK


@step
def end_of(span: Span) -> int:
    """Return the place after the span's last."""
    return (span >> _LENGTH_BITS) + (span & _LENGTH_MASK)


@step
def places(span: Span) -> range:
    """Return the span's places, for a loop."""
    return range(start_of(span), end_of(span))


@step
def has_at(text: Buffer, at: int, other: Buffer, other_span: Span) -> bool:
    """Return whether the text goes on from `at` with this span of another text."""
    start, length, same = start_of(other_span), length_of(other_span), 0
    while same < length and byte_at(text, at + same) == byte_at(other, start + same):
        same += 1
    return same == length


@step
def are_equal(text: Buffer, span: Span, other: Buffer, other_span: Span) -> bool:
    """Return whether spans of two texts have the same bytes."""
    is_as_long = length_of(span) == length_of(other_span)
    return is_as_long and has_at(text, start_of(span), other, other_span)


@step
def equals(text: Buffer, span: Span, word: bytes) -> bool:
    """Return whether the span is this word."""
    return are_equal(text, span, word, span_of(0, len(word)))


@step
def starts_with(text: Buffer, span: Span, word: bytes) -> bool:
    """Return whether the span starts with this word."""
    is_long_enough = length_of(span) >= len(word)
    return is_long_enough and has_at(text, start_of(span), word, span_of(0, len(word)))


@step
def without_prefix(text: Buffer, span: Span, word: bytes) -> Span:
    """Return the span without this word at its start, if it has it."""
    has_prefix = starts_with(text, span, word)
    return span_of(start_of(span) + len(word), end_of(span)) if has_prefix else span


@step
def find_any(text: Buffer, at: int, end: int, wanted: bytes) -> int:
    """Return the first place from `at` that has one of the wanted bytes, or else `end`."""
    for place in range(at, end):
        for choice in range(len(wanted)):
            if byte_at(text, place) == byte_at(wanted, choice):
                return place
    return end


@step
def is_ascii(text: Buffer, span: Span) -> bool:
    """Return whether the span has only ASCII."""
    bits = 0
    for at in places(span):
        bits |= byte_at(text, at)
    return bits < 0x80


@step
def past_characters(text: Buffer, span: Span, count: int) -> int:
    """Return the place after the first `count` characters of some UTF-8, or else its end."""
    if length_of(span) > count:
        for at in places(span):
            count -= byte_at(text, at) & 0xC0 != 0x80
            if count < 0:
                return at
    return end_of(span)


@step
def is_longer_than(text: Buffer, span: Span, characters: int) -> bool:
    """Return whether some UTF-8 has more than this many characters."""
    return past_characters(text, span, characters) < end_of(span)
