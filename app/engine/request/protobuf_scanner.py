"""A protobuf scanner that fills the request record, as the JSON scanner does.

It follows a grammar that `protobuf_grammar.py` derives from the fields' numbers. It declines what
is valid but no encoder writes, such as a message in two parts or a list with another one inside
it, and any value that the strict JSON decoder would refuse. Python then repairs the request.

An unknown field is skipped by its length and is never opened, and no message holds itself. So the
depth of nesting is that of the grammar, whatever the bytes say.
"""

from enum import IntEnum, auto
from typing import NamedTuple

from app.engine.request.json_scanner import JsonScanner, next_row
from app.engine.request.json_tokens import past_utf8
from app.engine.request.layout import Storage
from app.engine.request.record import HEADER_TABLE, RequestRecord
from app.engine.text.spans import (
    Span,
    end_of,
    find_any,
    is_ascii,
    length_of,
    places,
    span_of,
    start_of,
)
from app.openrtb.protobuf_decoding import MOST_VARINT_BYTES
from app.openrtb.protobuf_fields import FieldType, WireType
from bidder_core.jit.decorators import NONE, Array, Record, record, step, subroutine
from bidder_core.jit.intrinsics import Buffer, byte_at, word_at


class Scan(IntEnum):
    """What came of a scan."""

    READ = 0
    DECLINED = auto()
    MALFORMED = auto()


UNKNOWN, REQUEST_RULE = 0, 1
"""The first rules: for a field that the bidder does not read, and for the request."""
RULE = record(
    field_type="u1",
    wire_type="u1",
    storage="u1",  # of the value, or of a list's items
    is_list="?",
    is_exclusive="?",
    refuses_commas="?",
    word="i2",  # the member's place in its object's record
    table="i2",  # this and the next are as in the JSON scanner's rule for a list
    defaults="i4",
    first_number="i4",  # where a message's fields start in `numbers`
    least="f8",  # of a number
    most="f8",  # of a number, or of the length of a text
)
NUMBERS = 2048
"""The grammar knows no field with a higher number."""
FRAME = record(end="i8", word="i8", first_number="i8", has_exclusive="i8")
"""A message that is open. Its record starts at the word."""


class ProtobufScanner(NamedTuple):
    rules: Array
    numbers: Array
    """For each message, the rule of each field number."""
    frames: Array


@step
def _read_varint(text: Buffer, at: int, end: int) -> tuple[int, int]:
    """Return the number that starts here, and its end or NONE."""
    if at < end and byte_at(text, at) < 0x80:
        return byte_at(text, at), at + 1
    number = 0
    for place in range(at, min(end, at + MOST_VARINT_BYTES)):
        number |= (byte_at(text, place) & 0x7F) << 7 * (place - at)
        if byte_at(text, place) < 0x80:
            return number, place + 1
    return 0, NONE


@step
def _frame_value(text: Buffer, at: int, end: int, wire_type: int) -> tuple[int, int, int]:
    """Return where the value after a key starts, where it ends or NONE, and a varint's number."""
    size, number = NONE, 0
    if wire_type == WireType.VARINT:
        number, value_end = _read_varint(text, at, end)
        return at, value_end, number
    if wire_type == WireType.DELIMITED:
        size, at = _read_varint(text, at, end)
    elif wire_type == WireType.FIXED64:
        size = 8
    elif wire_type == WireType.FIXED32:
        size = 4
    return at, at + size if at != NONE and 0 <= size <= end - at else NONE, 0


@subroutine
def _is_utf8(text: Buffer, span: Span) -> bool:
    """Return whether a text that is not ASCII is valid."""
    at = start_of(span)
    while 0 <= at < end_of(span):
        at = at + 1 if byte_at(text, at) < 0x80 else past_utf8(text, at)
    return at == end_of(span)


@step
def _is_regular_text(text: Buffer, rule: Record, span: Span) -> bool:
    """Return whether a text is valid, and within its rule's limits."""
    end = end_of(span)
    if rule.refuses_commas and find_any(text, start_of(span), end, b",") < end:
        return False
    return bool(length_of(span) <= rule.most and (is_ascii(text, span) or _is_utf8(text, span)))


@step
def _place_for(rows: JsonScanner, request: RequestRecord, rule: Record, owner: int) -> int:
    """Return the word for a field's next value, or NONE if its list cannot grow where it lies."""
    word = owner + rule.word
    if not rule.is_list:
        return int(word)
    listed, row = request.words[word], rows.row_counts[rule.table]
    if listed and end_of(listed) != row:
        return NONE
    place = next_row(rows, request, rule)
    if place != NONE:
        request.words[word] = span_of(row - length_of(listed), row + 1)
    return place


@step
def _store_integer(request: RequestRecord, rule: Record, word: int, number: int) -> bool:
    """Put a varint's number in the record. Return whether it is within the rule's limits."""
    if rule.field_type == FieldType.INT32:
        number = (number + 2**31 & 2**32 - 1) - 2**31
    elif rule.field_type == FieldType.BOOL:
        number = int(number != 0)
    if rule.storage == Storage.FLOAT:
        request.floats[word] = number
    else:
        request.words[word] = number
    return bool(rule.least <= number <= rule.most)


@subroutine
def _store_packed(
    rows: JsonScanner, request: RequestRecord, text: Buffer, rule: Record, owner: int, span: Span
) -> int:
    """Add a packed list of integers to its field, and return a Scan."""
    at, result = start_of(span), Scan.READ.value
    while at < end_of(span):
        number, at = _read_varint(text, at, end_of(span))
        if at == NONE:
            return Scan.MALFORMED.value
        word = _place_for(rows, request, rule, owner)
        if word == NONE or not _store_integer(request, rule, word, number):
            result = Scan.DECLINED.value
    return result


@step
def _store(
    request: RequestRecord, text: Buffer, rule: Record, word: int, span: Span, number: int
) -> bool:
    """Put a value that is no message in the record. Return whether it is regular."""
    if rule.field_type == FieldType.STRING:
        request.words[word] = span
        return _is_regular_text(text, rule, span)
    if rule.field_type == FieldType.DOUBLE:
        request.words[word] = word_at(text, start_of(span))
        return bool(rule.least <= request.floats[word] <= rule.most)
    return _store_integer(request, rule, word, number)


@step
def _has_its_ids(request: RequestRecord) -> bool:
    """Return whether the request and each of its impressions have an id, and there is one."""
    header = request.header[0]
    has_ids = header.id != 0 and header.imp != 0
    for row in places(header.imp):
        has_ids &= request.impressions[row].id != 0
    return bool(has_ids)


@subroutine
def scan_protobuf(
    scanner: ProtobufScanner, rows: JsonScanner, request: RequestRecord, text: Buffer, body: Span
) -> tuple[int, int]:
    """Read a request into an empty record. Return a Scan, and the byte of a malformed field.

    `rows` has the defaults of new rows, and the count of those in use.
    """
    frame, at, depth, is_regular = scanner.frames[0], start_of(body), 0, True
    frame.end, frame.word, frame.has_exclusive = (
        end_of(body),
        request.tables[HEADER_TABLE].first_word,
        False,
    )
    frame.first_number, request.header[0].is_present = scanner.rules[REQUEST_RULE].first_number, 1
    while at < frame.end or depth:
        if at == frame.end:
            depth -= 1
            frame = scanner.frames[depth]
            continue
        field_start = at
        key, at = _read_varint(text, at, frame.end)
        if at == NONE or not 8 <= key < 2**32:
            return Scan.MALFORMED.value, field_start - start_of(body)
        start, at, number = _frame_value(text, at, frame.end, key & 7)
        if at == NONE:
            return Scan.MALFORMED.value, field_start - start_of(body)
        rule_number = scanner.numbers[frame.first_number + key // 8] if key < 8 * NUMBERS else 0
        if rule_number == UNKNOWN:
            continue

        rule = scanner.rules[rule_number]
        if rule.is_exclusive:
            is_regular &= not frame.has_exclusive
            frame.has_exclusive = True
        if key & 7 != rule.wire_type:
            result = Scan.DECLINED.value
            if key & 7 == WireType.DELIMITED and rule.is_list:
                result = _store_packed(rows, request, text, rule, frame.word, span_of(start, at))
            if result == Scan.MALFORMED:
                return result, field_start - start_of(body)
            is_regular &= result == Scan.READ
            continue
        word = _place_for(rows, request, rule, frame.word)
        if word == NONE:
            is_regular = False
        elif rule.field_type != FieldType.MESSAGE:
            is_regular &= _store(request, text, rule, word, span_of(start, at), number)
        else:
            is_regular &= not request.words[word]
            request.words[word], depth = True, depth + 1
            frame = scanner.frames[depth]
            frame.end, frame.word, frame.has_exclusive = at, word, False
            frame.first_number, at = rule.first_number, start
    return Scan.READ.value if is_regular and _has_its_ids(request) else Scan.DECLINED.value, 0
