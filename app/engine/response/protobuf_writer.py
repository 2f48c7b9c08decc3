"""Writes the parts of a protobuf response that no template holds.

A length stands before what it measures, so room is left for it, and it is written afterwards.
"""

from app.engine.text.buffer import TextBuffer, append_byte, append_from, cut_back, reserve, text_end
from app.engine.text.spans import Span, length_of
from app.engine.workspace import Workspace, endpoint_of
from app.openrtb.protobuf_fields import RESPONSE
from bidder_core.jit.decorators import step, subroutine
from bidder_core.jit.intrinsics import Buffer, copy_bytes


def _key_of(message: str, name: str) -> int:
    """Return the key of a field, which fits one byte."""
    field = next(field for field in RESPONSE[message] if field.name == name)
    return field.number << 3 | field.type.wire_type


_ID, _SEATBID, _CUR = (_key_of("BidResponse", name) for name in ("id", "seatbid", "cur"))
BIDID, _SEAT, DEALID = (
    _key_of("BidResponse", "bidid"),
    _key_of("SeatBid", "seat"),
    _key_of("Bid", "dealid"),
)
_USUAL_LENGTH_BYTES = 2
"""That holds from 128 to 16,383, as most bids and their markup do, so those need not be moved."""


@subroutine
def write_varint(out: TextBuffer, number: int) -> None:
    """Write a number that is not negative."""
    while number >= 0x80:
        append_byte(out, number & 0x7F | 0x80)
        number >>= 7
    append_byte(out, number)


@subroutine
def write_delimited(out: TextBuffer, text: Buffer, span: Span) -> None:
    """Write a text after its length."""
    write_varint(out, length_of(span))
    append_from(out, text, span)


@step
def write_price(work: Workspace) -> None:
    """Write the price of the bid that was signed last, as a double."""
    out = work.output.text
    work.output.double[0] = work.signer.payload[0].price_cpm
    copy_bytes(out.data, reserve(out, 8), work.output.double, 0, 8)


@step
def open_length(work: Workspace) -> None:
    """Leave room for the length of what follows, until `close_length`."""
    context, out = work.context[0], work.output.text
    work.output.open_lengths[context.open_lengths] = reserve(out, _USUAL_LENGTH_BYTES)
    context.open_lengths += 1


@subroutine
def close_length(work: Workspace) -> None:
    """Write the length that was opened last, and move what it measures if that needs other room."""
    context, out = work.context[0], work.output.text
    context.open_lengths -= 1
    at = work.output.open_lengths[context.open_lengths]
    size, length_bytes = text_end(out) - at - _USUAL_LENGTH_BYTES, 1
    while size >> 7 * length_bytes:
        length_bytes += 1
    if length_bytes != _USUAL_LENGTH_BYTES:
        copy_bytes(out.data, at + length_bytes, out.data, at + _USUAL_LENGTH_BYTES, size)
    cut_back(out, at)
    write_varint(out, size)
    reserve(out, size)


@step
def write_id(out: TextBuffer, text: Buffer, request_id: Span) -> None:
    """Write the first field of a response."""
    append_byte(out, _ID)
    write_delimited(out, text, request_id)


@step
def open_seat(work: Workspace) -> None:
    """Write all that comes between the response's own ids and its first bid."""
    out, lookups = work.output.text, work.lookups
    append_byte(out, _CUR)
    write_delimited(out, lookups.table.text, lookups.currencies[work.context[0].currency].code)
    append_byte(out, _SEATBID)
    open_length(work)


@step
def close_seat(work: Workspace) -> None:
    """Write what comes after the last bid."""
    if endpoint_of(work).seat:
        append_byte(work.output.text, _SEAT)
        write_delimited(work.output.text, work.lookups.table.text, endpoint_of(work).seat)
    close_length(work)
