"""Writes a bid response as JSON, from the template that Python has made for each ad.

A template is a run of pieces. A piece is a word with a length and a Placeholder, and then that
much text, which the placeholder's value follows.
"""

from enum import IntEnum, auto

from app.engine.byte_cache import add_word, recall, start_key
from app.engine.response.consent_macros import (
    write_gdpr,
    write_gdpr_consent,
    write_gpp_sid,
    write_gpp_string,
    write_us_privacy,
)
from app.engine.text.buffer import TextBuffer, append_byte, append_from, append_word
from app.engine.text.numbers import append_integer
from app.engine.text.spans import Span, end_of, places, span_of, start_of
from app.engine.tokens.layout import BID_ID_BYTES, HEADER_BYTES, SIGNATURE_LENGTH
from app.engine.tokens.sign import body_length
from app.engine.workspace import Workspace, endpoint_of
from bidder_core.jit.decorators import NONE, Record, step, subroutine
from bidder_core.jit.intrinsics import Buffer, byte_at, call_python, prefetch_rows, word_at


class Placeholder(IntEnum):
    """What differs between two bids for one ad."""

    END = 0
    BID_ID = auto()
    IMPRESSION_ID = auto()
    """It comes with its quotes."""
    PRICE = auto()
    LINE_ITEM_ID = auto()
    EXPIRY_SECONDS = auto()
    DEAL_MEMBER = auto()
    """It is the whole `dealid` member with its comma, or nothing in the open auction."""
    GDPR = auto()
    """This and the next four are the consent macros of these names."""
    GDPR_CONSENT = auto()
    GPP_STRING = auto()
    GPP_SID = auto()
    US_PRIVACY = auto()
    TOKEN = auto()
    SIGNATURE = auto()
    """This is the first route's. Those of the other routes follow it."""


PLACEHOLDER_BITS = 8
_HEX = b"0123456789abcdef"
_QUOTE, _BACKSLASH, _SPACE, _ZERO, _POINT = b'"\\ 0.'


@subroutine
def find_template(work: Workspace, winner_number: int) -> int:
    """Return the byte at which the cache has a winner's template, having it made if need be."""
    scratch, key, winner = work.scratch, work.key, work.scratch.winners[winner_number]
    start_key(key)
    add_word(key, work.lookups.ads[winner.ad].digest)
    add_word(key, endpoint_of(work).digest)
    add_word(key, work.offer_sources[winner.offer].markup_digest)
    add_word(key, int(scratch.impression[0].quantity == 1))
    add_word(key, 2 * work.context[0].taxonomy + work.context[0].needs_dsa)
    if work.lookups.ads[winner.ad].uses_models:
        for leaf in scratch.candidates[winner.candidate].leaves:
            add_word(key, leaf)
    at = recall(work.templates, key)
    if at == NONE:
        call_python(work.callbacks.make_template, winner_number, 0)
        at = recall(work.templates, key)
    prefetch_rows(work.templates.ring, at, len(work.templates.ring))  # It loads during signing.
    return 8 * at


@step
def _write_hex(out: TextBuffer, byte: int) -> None:
    """Write a byte as two hex digits."""
    append_byte(out, byte_at(_HEX, byte >> 4))
    append_byte(out, byte_at(_HEX, byte & 15))


@subroutine
def _write_string(out: TextBuffer, text: Buffer, span: Span) -> None:
    """Write a text as a JSON string."""
    append_byte(out, _QUOTE)
    plain_from = start_of(span)
    for at in places(span):
        byte = byte_at(text, at)
        if byte < _SPACE or byte in (_QUOTE, _BACKSLASH):
            append_from(out, text, span_of(plain_from, at))
            append_word(out, b"\\u00")
            _write_hex(out, byte)
            plain_from = at + 1
    append_from(out, text, span_of(plain_from, end_of(span)))
    append_byte(out, _QUOTE)


@step
def _write_price(out: TextBuffer, price: float) -> None:
    """Write a price, which has six decimals at most."""
    micros = int((price - int(price)) * 1e6 + 0.5)
    append_integer(out, int(price))
    append_byte(out, _POINT)
    while True:
        append_byte(out, _ZERO + micros // 100_000)
        micros = micros % 100_000 * 10
        if not micros:
            return


@subroutine
def _write_bid_id(work: Workspace) -> None:
    """Write the id of the bid that was signed last."""
    for at in range(HEADER_BYTES - BID_ID_BYTES, HEADER_BYTES):
        _write_hex(work.output.text, byte_at(work.signer.signed, at))


@subroutine
def _write_consent_macro(work: Workspace, placeholder: int) -> None:
    """Write the value of a consent macro."""
    if placeholder == Placeholder.GDPR:
        write_gdpr(work)
    elif placeholder == Placeholder.GDPR_CONSENT:
        write_gdpr_consent(work)
    elif placeholder == Placeholder.GPP_STRING:
        write_gpp_string(work)
    elif placeholder == Placeholder.GPP_SID:
        write_gpp_sid(work)
    else:
        write_us_privacy(work)


@step
def _fill(work: Workspace, placeholder: int, imp: Record, deal_row: int) -> None:
    """Write a placeholder's value for the bid that was signed last."""
    out, signer = work.output.text, work.signer
    if placeholder >= Placeholder.SIGNATURE:
        start = body_length(signer) + (placeholder - Placeholder.SIGNATURE.value) * SIGNATURE_LENGTH
        append_from(out, signer.text, span_of(start, start + SIGNATURE_LENGTH))
    elif placeholder == Placeholder.TOKEN:
        append_from(out, signer.text, span_of(0, body_length(signer)))
    elif placeholder == Placeholder.BID_ID:
        _write_bid_id(work)
    elif placeholder == Placeholder.IMPRESSION_ID:
        _write_string(out, work.text.data, imp.id)
    elif placeholder == Placeholder.PRICE:
        _write_price(out, signer.payload[0].price_cpm)
    elif placeholder == Placeholder.LINE_ITEM_ID:
        append_integer(out, signer.payload[0].line_item_id)
    elif placeholder == Placeholder.EXPIRY_SECONDS:
        longest = endpoint_of(work).notice_seconds
        append_integer(out, min(work.scratch.impression[0].expiry_seconds or longest, longest))
    elif placeholder == Placeholder.DEAL_MEMBER and deal_row != NONE:
        append_word(out, b',"dealid":')
        _write_string(out, work.text.data, work.request.deals[deal_row].id)
    elif placeholder >= Placeholder.GDPR:
        _write_consent_macro(work, placeholder)


@step
def _open_response(work: Workspace) -> None:
    """Write all that comes before the first bid. The response takes that bid's id as its own."""
    out, lookups = work.output.text, work.lookups
    append_word(out, b'{"id":')
    _write_string(out, work.text.data, work.request.header[0].id)
    append_word(out, b',"bidid":"')
    _write_bid_id(work)
    append_word(out, b'","cur":"')
    append_from(out, lookups.table.text, lookups.currencies[work.context[0].currency].code)
    append_word(out, b'","seatbid":[{"bid":[')


@subroutine
def write_bid(work: Workspace, at: int, imp: Record, deal_row: int, is_first: bool) -> None:
    """Write the bid that was signed last, from the template that starts at this byte."""
    out, ring, placeholder = work.output.text, work.templates.ring, NONE
    if is_first:
        _open_response(work)
    else:
        append_word(out, b",")
    while placeholder != Placeholder.END:
        length, placeholder = divmod(word_at(ring, at), 1 << PLACEHOLDER_BITS)
        append_from(out, ring, span_of(at + 8, at + 8 + length))
        _fill(work, placeholder, imp, deal_row)
        at += 8 + length


@step
def close_response(work: Workspace) -> None:
    """Write all that comes after the last bid."""
    append_word(work.output.text, b"]")
    append_from(work.output.text, work.lookups.table.text, endpoint_of(work).seat_member)
    append_word(work.output.text, b"}]}")
