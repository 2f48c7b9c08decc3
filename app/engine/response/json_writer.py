"""Writes the parts of a JSON response that no template holds."""

from app.engine.text.buffer import TextBuffer, append_byte, append_from, append_word
from app.engine.text.numbers import append_integer
from app.engine.text.spans import Span, end_of, places, span_of, start_of
from app.engine.workspace import Workspace, endpoint_of
from bidder_core.jit.decorators import step, subroutine
from bidder_core.jit.intrinsics import Buffer, byte_at

_HEX = b"0123456789abcdef"
_QUOTE, _BACKSLASH, _SPACE, _ZERO, _POINT = b'"\\ 0.'


@step
def write_hex(out: TextBuffer, byte: int) -> None:
    """Write a byte as two hex digits."""
    append_byte(out, byte_at(_HEX, byte >> 4))
    append_byte(out, byte_at(_HEX, byte & 15))


@subroutine
def write_string(out: TextBuffer, text: Buffer, span: Span) -> None:
    """Write a text as a JSON string."""
    append_byte(out, _QUOTE)
    plain_from = start_of(span)
    for at in places(span):
        byte = byte_at(text, at)
        if byte < _SPACE or byte in (_QUOTE, _BACKSLASH):
            append_from(out, text, span_of(plain_from, at))
            append_word(out, b"\\u00")
            write_hex(out, byte)
            plain_from = at + 1
    append_from(out, text, span_of(plain_from, end_of(span)))
    append_byte(out, _QUOTE)


@step
def write_price(out: TextBuffer, price: float) -> None:
    """Write a price, which has six decimals at most."""
    micros = int((price - int(price)) * 1e6 + 0.5)
    append_integer(out, int(price))
    append_byte(out, _POINT)
    while True:
        append_byte(out, _ZERO + micros // 100_000)
        micros = micros % 100_000 * 10
        if not micros:
            return


@step
def write_id(out: TextBuffer, text: Buffer, request_id: Span) -> None:
    """Open a response, and write its first member."""
    append_word(out, b'{"id":')
    write_string(out, text, request_id)


@step
def open_seat(work: Workspace) -> None:
    """Write all that comes between the response's own ids and its first bid."""
    out, lookups = work.output.text, work.lookups
    append_word(out, b',"cur":"')
    append_from(out, lookups.table.text, lookups.currencies[work.context[0].currency].code)
    append_word(out, b'","seatbid":[{"bid":[')


@step
def close_seat(work: Workspace) -> None:
    """Write what comes after the last bid."""
    append_word(work.output.text, b"]")
    append_from(work.output.text, work.lookups.table.text, endpoint_of(work).seat_member)
    append_word(work.output.text, b"}]")
