"""The buffer that holds all of one request's text: its body, and then what is derived from it."""

from enum import IntEnum, auto
from typing import NamedTuple

from app.engine.text.spans import Span, length_of, span_of, start_of
from bidder_core.jit.decorators import Array, record, step, subroutine
from bidder_core.jit.intrinsics import Buffer, call_python, copy_bytes

TEXT_BYTES = 32 * 2**20
"""Far more than the largest request can need. Only the pages that are used take memory."""
SPARE_TEXT_BYTES = 256
"""Reading and hashing go by blocks, so they may touch this much after a text."""

TEXT_STATE = record(
    used="i8",
    converted="i8",  # the result of the last conversion in Python
)


class Conversion(IntEnum):
    """What Python can do to a value that is not ASCII, and so needs Unicode's tables."""

    STRIP = 0
    LOWER = auto()
    UPPER = auto()
    SINGLE_SPACES = auto()
    HOST = auto()
    DIGITS = auto()
    NORMALISE = auto()
    """This one plus the number of a feature source gives that feature's spelling."""


class TextBuffer(NamedTuple):
    data: Array
    state: Array
    convert: int
    """The address of the Python function that takes a Conversion and a span."""


@step
def text_end(buffer: TextBuffer) -> int:
    """Return the place at which the next text will be added."""
    return int(buffer.state[0].used)


@step
def cut_back(buffer: TextBuffer, end: int) -> None:
    """Make this the end of the buffer, giving up any texts after it."""
    buffer.state[0].used = end


@step
def added_since(buffer: TextBuffer, start: int) -> Span:
    """Return the span of all that was added since `text_end` gave this place."""
    return span_of(start, text_end(buffer))


@step
def reserve(buffer: TextBuffer, size: int) -> int:
    """Lengthen the buffer, and return the place of the new bytes."""
    start = text_end(buffer)
    if start + size + SPARE_TEXT_BYTES > len(buffer.data):
        raise MemoryError("the request's text buffer is full")
    buffer.state[0].used = start + size
    return start


@subroutine
def append_from(buffer: TextBuffer, text: Buffer, span: Span) -> Span:
    """Add a span of some text to the buffer, and return the copy."""
    start = reserve(buffer, length_of(span))
    copy_bytes(buffer.data, start, text, start_of(span), length_of(span))
    return added_since(buffer, start)


@step
def append(buffer: TextBuffer, span: Span) -> Span:
    """Add a copy of one of the buffer's own spans, and return the copy."""
    return append_from(buffer, buffer.data, span)


@step
def append_word(buffer: TextBuffer, word: bytes) -> Span:
    """Add a fixed word to the buffer, and return its span."""
    return append_from(buffer, word, span_of(0, len(word)))


@step
def append_byte(buffer: TextBuffer, byte: int) -> None:
    """Add one byte to the buffer."""
    buffer.data[reserve(buffer, 1)] = byte


@subroutine
def joined(buffer: TextBuffer, first: Span, separator: int, second: Span) -> Span:
    """Return the two texts with one byte between them."""
    start = text_end(buffer)
    append(buffer, first)
    append_byte(buffer, separator)
    append(buffer, second)
    return added_since(buffer, start)


@subroutine
def converted(buffer: TextBuffer, conversion: int, span: Span) -> Span:
    """Have Python convert one value. The result is NONE if a feature cannot have that value."""
    call_python(buffer.convert, conversion, span)
    return int(buffer.state[0].converted)
