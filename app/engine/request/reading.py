"""Takes a request's body to the request record: inflating, scanning and, if need be, repair."""

from typing import NamedTuple

from app.engine.request.inflating import Inflater, inflate, is_gzip
from app.engine.request.json_scanner import NATIVE_RULE, REQUEST_RULE, JsonScanner, scan
from app.engine.request.json_tokens import past_space
from app.engine.request.layout import WORD_BYTES, members_of, words_in
from app.engine.request.protobuf_scanner import ProtobufScanner, Scan, scan_protobuf
from app.engine.request.record import HEADER_TABLE, IMPRESSION_TABLE, RequestRecord
from app.engine.text.buffer import (
    TextBuffer,
    added_since,
    append,
    append_byte,
    append_from,
    cut_back,
)
from app.engine.text.spans import Span, end_of, is_ascii, length_of, places, start_of
from app.openrtb.request import MAX_BODY_BYTES, BidRequest, Impression, Native
from bidder_core.jit.decorators import Array, Record, step, subroutine
from bidder_core.jit.intrinsics import call_python, copy_bytes
from bidder_core.reasons import Reason


def _word_of(struct: type, name: str) -> int:
    """Return the place of a member within its object's record."""
    return next(member.word for member in members_of(struct) if member.name == name)


_HEADER_BYTES = words_in(BidRequest) * WORD_BYTES
_NATIVE_OBJECT = _word_of(Impression, "native") + _word_of(Native, "request_object")
_OPEN_OBJECT, _FIRST_OF_A_BOM = ord("{"), 0xEF
AS_JSON, AS_PROTOBUF = -1, -2


class RequestReader(NamedTuple):
    inflater: Inflater
    scanner: JsonScanner
    protobuf: ProtobufScanner
    repair: int
    """The address of the Python function that puts a request's repaired JSON in the text buffer.

    It takes the body's span, and AS_JSON, AS_PROTOBUF or the place of a malformed protobuf field.
    """


@subroutine
def _empty(scanner: JsonScanner, request: RequestRecord) -> None:
    """Take all rows out of the record, and give the request its defaults."""
    for table in range(len(scanner.row_counts)):
        scanner.row_counts[table] = 0
    copy_bytes(request.header, 0, scanner.defaults, 0, _HEADER_BYTES)


@subroutine
def _scan_json(
    scanner: JsonScanner, request: RequestRecord, buffer: TextBuffer, body: Span
) -> bool:
    """Fill the record from the JSON that ends the buffer. Return False to decline it."""
    append_byte(buffer, 0)
    _empty(scanner, request)
    first_word = request.tables[HEADER_TABLE].first_word
    return scan(scanner, request, buffer, body, REQUEST_RULE, first_word)


@step
def _starts_as_json(text: Array, body: Span) -> bool:
    """Return whether a body starts with a brace or a byte order mark, after any white space."""
    first = past_space(text, start_of(body))
    return first < end_of(body) and (text[first] == _OPEN_OBJECT or text[first] >= _FIRST_OF_A_BOM)


@step
def _scan_as_protobuf(
    reader: RequestReader, request: RequestRecord, buffer: TextBuffer, body: Span
) -> tuple[bool, int]:
    """Return whether the body was read, and what to tell repair if it was not.

    Protobuf whose id has 123 bytes starts with a line feed and a brace, as JSON may.
    """
    text = buffer.data
    append_byte(buffer, 0)  # It ends the search for white space.
    cut_back(buffer, end_of(body))
    _empty(reader.scanner, request)
    result, place = scan_protobuf(reader.protobuf, reader.scanner, request, text, body)
    is_framed = result != Scan.MALFORMED
    if not (is_framed and request.header[0].imp) and _starts_as_json(text, body):
        return False, AS_JSON
    return result == Scan.READ, AS_PROTOBUF if is_framed else place


@step
def _scan_native_requests(scanner: JsonScanner, request: RequestRecord, buffer: TextBuffer) -> None:
    """Read each native request that came as a string, so that only its layout is a cache's key.

    One that the scanner declines stays a string, which Python repairs when it fits the formats.
    """
    table = request.tables[IMPRESSION_TABLE]
    for row in places(request.header[0].imp):
        native = request.impressions[row].native
        if native.request:
            copy = append(buffer, native.request)
            append_byte(buffer, 0)
            word = table.first_word + row * table.row_words + _NATIVE_OBJECT
            is_read = scan(scanner, request, buffer, copy, NATIVE_RULE, word)
            native.request_object.is_present = is_read
            native.request = 0 if is_read else native.request


@step
def read_request(
    reader: RequestReader,
    request: RequestRecord,
    buffer: TextBuffer,
    data: Array,
    span: Span,
    batch: Record,
    result: Record,
) -> None:
    """Fill the record from a body, and note its encoding in its RESULT.

    Repair raises MalformedError for a body that cannot be answered. One that is being shed is not
    repaired, and keeps only its id.
    """
    cut_back(buffer, 0)
    body, is_read, form = 0, False, AS_JSON
    if length_of(span) <= MAX_BODY_BYTES:
        if is_gzip(data, span):
            body = inflate(reader.inflater, data, span, buffer)
        else:
            body = append_from(buffer, data, span)
    if batch.takes_protobuf:
        is_read, form = _scan_as_protobuf(reader, request, buffer, body)
    result.is_protobuf = form != AS_JSON
    batch.protobufs += result.is_protobuf
    if form == AS_JSON:
        is_read = _scan_json(reader.scanner, request, buffer, body)
    if not is_read and batch.no_bid_reason == Reason.OVERLOADED:
        request_id = request.header[0].id
        _empty(reader.scanner, request)
        request.header[0].id = request_id if is_ascii(buffer.data, request_id) else 0
    elif not is_read:
        cut_back(buffer, 0)
        call_python(reader.repair, span, form)
        if not _scan_json(reader.scanner, request, buffer, added_since(buffer, 0)):
            raise RuntimeError("the scanner declined a repaired request")
    _scan_native_requests(reader.scanner, request, buffer)
