"""Takes a request's body to the request record: inflating, scanning and, if need be, repair."""

from typing import NamedTuple

from app.engine.request.inflating import Inflater, inflate, is_gzip
from app.engine.request.json_scanner import NATIVE_RULE, REQUEST_RULE, JsonScanner, scan
from app.engine.request.layout import WORD_BYTES, members_of, words_in
from app.engine.request.record import HEADER_TABLE, IMPRESSION_TABLE, RequestRecord
from app.engine.text.buffer import (
    TextBuffer,
    added_since,
    append,
    append_byte,
    append_from,
    cut_back,
)
from app.engine.text.spans import Span, length_of, places
from app.openrtb.request import MAX_BODY_BYTES, BidRequest, Impression, Native
from bidder_core.jit.decorators import Array, step, subroutine
from bidder_core.jit.intrinsics import call_python, copy_bytes


def _word_of(struct: type, name: str) -> int:
    """Return the place of a member within its object's record."""
    return next(member.word for member in members_of(struct) if member.name == name)


_HEADER_BYTES = words_in(BidRequest) * WORD_BYTES
_NATIVE_OBJECT = _word_of(Impression, "native") + _word_of(Native, "request_object")


class RequestReader(NamedTuple):
    inflater: Inflater
    scanner: JsonScanner
    repair: int
    """The address of the Python function that puts a request's repaired JSON in the text buffer."""


@subroutine
def _scan_request(
    scanner: JsonScanner, request: RequestRecord, buffer: TextBuffer, body: Span
) -> bool:
    """Empty the record, and fill it from the JSON that ends the buffer. Return False to decline."""
    append_byte(buffer, 0)
    for table in range(len(scanner.row_counts)):
        scanner.row_counts[table] = 0
    copy_bytes(request.header, 0, scanner.defaults, 0, _HEADER_BYTES)
    first_word = request.tables[HEADER_TABLE].first_word
    return scan(scanner, request, buffer, body, REQUEST_RULE, first_word)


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
    reader: RequestReader, request: RequestRecord, buffer: TextBuffer, data: Array, span: Span
) -> None:
    """Fill the record from a body. Repair raises MalformedError for one that cannot be answered."""
    cut_back(buffer, 0)
    body = 0
    if length_of(span) <= MAX_BODY_BYTES:
        if is_gzip(data, span):
            body = inflate(reader.inflater, data, span, buffer)
        else:
            body = append_from(buffer, data, span)
    if not _scan_request(reader.scanner, request, buffer, body):
        cut_back(buffer, 0)
        call_python(reader.repair, span, 0)
        if not _scan_request(reader.scanner, request, buffer, added_since(buffer, 0)):
            raise RuntimeError("the scanner declined a repaired request")
    _scan_native_requests(reader.scanner, request, buffer)
