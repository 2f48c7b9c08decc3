"""Writes a bid response in its request's encoding, from the template of each ad."""

from app.engine.byte_cache import add_word, recall, start_key
from app.engine.response import json_writer, protobuf_writer
from app.engine.response.consent_macros import (
    write_gdpr,
    write_gdpr_consent,
    write_gpp_sid,
    write_gpp_string,
    write_us_privacy,
)
from app.engine.response.placeholders import PLACEHOLDER_BITS, Placeholder
from app.engine.text.buffer import append_byte, append_from, append_word, text_end
from app.engine.text.numbers import append_integer
from app.engine.text.spans import span_of
from app.engine.tokens.feedback import sign_feedback_token
from app.engine.tokens.layout import (
    BID_ID_BYTES,
    FEEDBACK_TOKEN_LENGTH,
    HEADER_BYTES,
    SIGNATURE_LENGTH,
)
from app.engine.tokens.sign import body_length
from app.engine.workspace import Workspace, endpoint_of, result_of
from bidder_core.jit.decorators import NONE, Box, Record, kernel, step, subroutine
from bidder_core.jit.intrinsics import borrow, byte_at, call_python, prefetch_rows, word_at

JSON, PROTOBUF, PROTOBUF_WITH_NATIVE_MESSAGES = range(3)
"""The encodings of a bid. A native ad is a message if its request was one."""


@step
def _encoding_of(work: Workspace) -> int:
    """Return the encoding of a bid on the impression in hand, and keep it for Python."""
    context, encoding = work.context[0], JSON
    if result_of(work).is_protobuf:
        native = work.request.impressions[context.impression].native
        encoding = (
            PROTOBUF_WITH_NATIVE_MESSAGES if native.request_native_object.is_present else PROTOBUF
        )
    context.encoding = encoding
    return encoding


@subroutine
def find_template(work: Workspace, winner_number: int) -> int:
    """Return the byte at which the cache has a winner's template, having it made if need be."""
    scratch, key, winner = work.scratch, work.key, work.scratch.winners[winner_number]
    source = work.offer_sources[winner.offer]
    start_key(key)
    add_word(key, work.lookups.ads[winner.ad].digest)
    add_word(key, endpoint_of(work).digest)
    add_word(key, source.markup_digest)
    add_word(key, int(scratch.impression[0].quantity == 1))
    add_word(key, 2 * work.context[0].taxonomy + work.context[0].needs_dsa)
    add_word(key, 4 * source.billing_id + _encoding_of(work))
    if work.lookups.ads[winner.ad].uses_models:
        for leaf in scratch.candidates[winner.candidate].leaves:
            add_word(key, leaf)
    at = recall(work.templates, key)
    if at == NONE:
        call_python(work.callbacks.make_template, winner_number, 0)
        at = recall(work.templates, key)
    prefetch_rows(work.templates.ring, at, len(work.templates.ring))  # It loads during signing.
    return 8 * at


@subroutine
def _write_bid_id(work: Workspace) -> None:
    """Write the id of the bid that was signed last."""
    for at in range(HEADER_BYTES - BID_ID_BYTES, HEADER_BYTES):
        json_writer.write_hex(work.output.text, byte_at(work.signer.signed, at))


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


@subroutine
def _write_feedback_token(work: Workspace, winner: Record) -> None:
    """Sign and write the short token of the bid that was signed last."""
    short = work.feedback_signer
    sign_feedback_token(short, work.signer, winner.most_nanos, work.signing_secrets)
    append_from(work.output.text, short.signer.text, span_of(0, FEEDBACK_TOKEN_LENGTH))


@step
def _expiry_seconds(work: Workspace) -> int:
    """Return how long a bid may wait to be shown."""
    longest = endpoint_of(work).notice_seconds
    return int(min(work.scratch.impression[0].expiry_seconds or longest, longest))


@step
def _fill_json(work: Workspace, placeholder: int, imp: Record, deal_row: int) -> None:
    """Write a whole value in JSON."""
    out = work.output.text
    if placeholder == Placeholder.IMPRESSION_ID:
        json_writer.write_string(out, work.text.data, imp.id)
    elif placeholder == Placeholder.PRICE:
        json_writer.write_price(out, work.signer.payload[0].price_cpm)
    elif placeholder == Placeholder.EXPIRY_SECONDS:
        append_integer(out, _expiry_seconds(work))
    elif deal_row != NONE:
        append_word(out, b',"dealid":')
        json_writer.write_string(out, work.text.data, work.request.deals[deal_row].id)


@subroutine
def _fill_protobuf(work: Workspace, placeholder: int, imp: Record, deal_row: int) -> None:
    """Write a whole value or a length in protobuf."""
    out = work.output.text
    if placeholder == Placeholder.OPEN:
        protobuf_writer.open_length(work)
    elif placeholder == Placeholder.CLOSE:
        protobuf_writer.close_length(work)
    elif placeholder == Placeholder.IMPRESSION_ID:
        protobuf_writer.write_delimited(out, work.text.data, imp.id)
    elif placeholder == Placeholder.PRICE:
        protobuf_writer.write_price(work)
    elif placeholder == Placeholder.EXPIRY_SECONDS:
        protobuf_writer.write_varint(out, _expiry_seconds(work))
    elif deal_row != NONE:
        append_byte(out, protobuf_writer.DEALID)
        protobuf_writer.write_delimited(out, work.text.data, work.request.deals[deal_row].id)


@step
def _fill(work: Workspace, placeholder: int, imp: Record, winner: Record) -> None:
    """Write a placeholder's value for the bid that was signed last."""
    out, signer, deal_row = work.output.text, work.signer, work.offer_sources[winner.offer].deal_row
    if placeholder >= Placeholder.SIGNATURE:
        start = body_length(signer) + (placeholder - Placeholder.SIGNATURE.value) * SIGNATURE_LENGTH
        append_from(out, signer.text, span_of(start, start + SIGNATURE_LENGTH))
    elif placeholder == Placeholder.TOKEN:
        append_from(out, signer.text, span_of(0, body_length(signer)))
    elif placeholder >= Placeholder.GDPR:
        _write_consent_macro(work, placeholder)
    elif placeholder >= Placeholder.IMPRESSION_ID and result_of(work).is_protobuf:
        _fill_protobuf(work, placeholder, imp, deal_row)
    elif placeholder >= Placeholder.IMPRESSION_ID:
        _fill_json(work, placeholder, imp, deal_row)
    elif placeholder == Placeholder.BID_ID:
        _write_bid_id(work)
    elif placeholder == Placeholder.LINE_ITEM_ID:
        append_integer(out, signer.payload[0].line_item_id)
    elif placeholder == Placeholder.FEEDBACK_TOKEN:
        _write_feedback_token(work, winner)


@step
def _open_response(work: Workspace) -> None:
    """Write all that comes before the first bid. The response takes that bid's id as its own."""
    out, request_id = work.output.text, work.request.header[0].id
    if result_of(work).is_protobuf:
        work.context[0].open_lengths = 0
        protobuf_writer.write_id(out, work.text.data, request_id)
        append_byte(out, protobuf_writer.BIDID)
        append_byte(out, 2 * BID_ID_BYTES)
        _write_bid_id(work)
        protobuf_writer.open_seat(work)
    else:
        json_writer.write_id(out, work.text.data, request_id)
        append_word(out, b',"bidid":"')
        _write_bid_id(work)
        append_word(out, b'"')
        json_writer.open_seat(work)


@subroutine
def write_bid(work: Workspace, at: int, imp: Record, winner: Record, is_first: bool) -> None:
    """Write the bid that was signed last, from the template that starts at this byte."""
    out, ring, placeholder = work.output.text, work.templates.ring, NONE
    if is_first:
        _open_response(work)
    elif not result_of(work).is_protobuf:
        append_word(out, b",")
    while placeholder != Placeholder.END:
        length, placeholder = divmod(word_at(ring, at), 1 << PLACEHOLDER_BITS)
        append_from(out, ring, span_of(at + 8, at + 8 + length))
        _fill(work, placeholder, imp, winner)
        at += 8 + length


@step
def _write_ending(work: Workspace, is_protobuf: int, has_bids: int) -> None:
    """Write the end of a response, which Python has encoded for the batch."""
    ending = work.output.endings[is_protobuf, has_bids]
    append_from(work.output.text, ending.text, span_of(0, ending.size))


@step
def close_response(work: Workspace) -> None:
    """Write all that comes after the last bid."""
    if result_of(work).is_protobuf:
        protobuf_writer.close_seat(work)
    else:
        json_writer.close_seat(work)
    _write_ending(work, result_of(work).is_protobuf, 1)


@subroutine
def _write_each_no_bid(work: Workspace) -> None:
    """Do the work of `write_no_bids`."""
    output, out = work.output, work.output.text
    for at in range(work.batch[0].count):
        result, span = output.results[at], output.response_spans[at]
        if span[0] == span[1]:
            span[0] = text_end(out)
            if result.is_protobuf:
                protobuf_writer.write_id(out, out.data, result.request_id)
            else:
                json_writer.write_id(out, out.data, result.request_id)
            _write_ending(work, result.is_protobuf, 0)
            span[1] = text_end(out)


@kernel
def write_no_bids(workspace: Box[Workspace]) -> None:
    """Give a response without bids to each request of the last batch that has no response."""
    _write_each_no_bid(borrow(workspace))
