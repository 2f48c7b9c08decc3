"""A strict JSON scanner that fills the request record.

It follows a grammar that `json_grammar.py` derives from the request's structs. It takes a null
member for an absent one. It declines whatever else the strict decoder would refuse, and a member
that is given twice. Python then repairs the request.
"""

from enum import IntEnum
from typing import NamedTuple

from app.engine.request.json_tokens import past_keyword, past_number, past_space, read_string
from app.engine.request.layout import WORD_BYTES, Storage
from app.engine.request.record import RequestRecord
from app.engine.text.buffer import TextBuffer
from app.engine.text.numbers import past_digits, read_number
from app.engine.text.spans import (
    Span,
    end_of,
    find_any,
    is_longer_than,
    length_of,
    span_of,
    start_of,
)
from bidder_core.jit.decorators import NONE, Array, Record, record, step, subroutine
from bidder_core.jit.intrinsics import Buffer, byte_at, copy_bytes, first_bytes, word_at


class Token(IntEnum):
    """The kinds of JSON value. They are bits, so that a rule can accept several."""

    STRING = 1
    INTEGER = 2
    FLOAT = 4
    BOOLEAN = 8
    NULL = 16
    OBJECT = 32
    ARRAY = 64


SKIPPED, REQUEST_RULE, NATIVE_RULE = range(3)
"""The first rules: for a value that the bidder does not read, a request, and a native request."""
RULE = record(
    accepts="u1",  # Tokens
    storage="u1",
    bit="i1",  # sets a member apart from the others of its object
    refuses_commas="?",  # whether a text is an item that must not be a list itself
    word="i2",  # a member's place in its object's record
    otherwise="i2",  # the rule for a member's second type, or NONE
    struct="i2",  # an object's number in the table of names
    item="i2",  # the rule of a list's items
    table="i2",  # that of a list's items
    defaults="i4",  # where the defaults of a list's new row start
    required="i8",  # the bits of the members that an object must have
    least="f8",  # of a number, or of the length of a text or a list
    most="f8",
)
NAME = record(head="i8", tail="i8", rest=("i8", 2), struct="i4", rule="i4")
"""A cell of the table of members' names. An empty one has the rule SKIPPED."""
NAME_CELLS = 1024
MOST_NAME_BYTES = 32
FRAME = record(
    rule="i4",
    closer="i4",
    word="i8",  # where an object's record starts, or where a list's span will go
    seen="i8",  # the bits of an object's members so far
    first_row="i8",  # of a list
)
"""An object or an array that is open."""

_QUOTE, _COMMA, _COLON, _NINE = b'",:9'
_OPEN_OBJECT, _CLOSE_OBJECT, _OPEN_ARRAY, _CLOSE_ARRAY = b"{}[]"


class JsonScanner(NamedTuple):
    rules: Array
    names: Array
    defaults: Array
    """The words of an absent object of each kind. Those of a request come first."""
    frames: Array
    """A document that is nested more deeply than this has rows is declined."""
    row_counts: Array
    """The rows in use, for each table of the record."""


def name_cell(struct: int, head: int) -> int:
    """Return the cell at which the search for a name starts. `head` is its first eight bytes."""
    return (((head + struct) * 0x2545F4914F6CDD1D) >> 40) & (NAME_CELLS - 1)


_name_cell = step(name_cell)


@step
def _has_rest(name: Record, text: Buffer, start: int, length: int) -> bool:
    """Return whether a name goes on, after its first two words, with this text."""
    third = first_bytes(word_at(text, start), length)
    fourth = first_bytes(word_at(text, start + 8), length - 8)
    return bool(name.rest[0] == third and name.rest[1] == fourth)


@step
def _rule_named(scanner: JsonScanner, struct: int, text: Buffer, start: int, length: int) -> int:
    """Return the rule of an object's member with this name."""
    head = first_bytes(word_at(text, start), length)
    tail = first_bytes(word_at(text, start + 8), length - 8)
    # Names are compared as words, in which an escaped zero at the end would not show.
    if not 0 < length <= MOST_NAME_BYTES or not byte_at(text, start + length - 1):
        return SKIPPED
    at = _name_cell(struct, head)
    while True:
        name, at = scanner.names[at], (at + 1) & (NAME_CELLS - 1)
        is_named = name.head == head and name.tail == tail and name.struct == struct
        if is_named and (length > 16 or name.rest[0]):
            is_named = _has_rest(name, text, start + 16, length - 16)
        if is_named or name.rule == SKIPPED:
            return int(name.rule)


@step
def _next_member(scanner: JsonScanner, text: Array, at: int, frame: Record) -> tuple[int, int]:
    """Read a name and its colon. Return their end or NONE, and the rule of the value to come."""
    if byte_at(text, at) != _QUOTE:
        return NONE, SKIPPED
    end, name_end = read_string(text, at)
    if end == NONE:
        return NONE, SKIPPED
    number = SKIPPED
    if frame.rule != SKIPPED:
        struct = scanner.rules[frame.rule].struct
        number = _rule_named(scanner, struct, text, at + 1, name_end - at - 1)
    if number != SKIPPED:
        bit = 1 << scanner.rules[number].bit
        if frame.seen & bit:
            return NONE, SKIPPED
        frame.seen |= bit
    end = past_space(text, end)
    return end + 1 if byte_at(text, end) == _COLON else NONE, number


@step
def next_row(scanner: JsonScanner, request: RequestRecord, rule: Record) -> int:
    """Give a list one more row, with its defaults. Return its first word, or NONE for no room."""
    table, row = request.tables[rule.table], scanner.row_counts[rule.table]
    if row == table.capacity:
        return NONE
    scanner.row_counts[rule.table] = row + 1
    word = table.first_word + row * table.row_words
    if rule.defaults != NONE:
        to, start = word * WORD_BYTES, rule.defaults * WORD_BYTES
        copy_bytes(request.words, to, scanner.defaults, start, table.row_words * WORD_BYTES)
    return int(word)


@step
def _read_token(text: Array, at: int) -> tuple[int, int, Span]:
    """Return the end or NONE of the value or bracket that is here, its Token, and its text."""
    first = byte_at(text, at)
    if first == _QUOTE:
        end, value_end = read_string(text, at)
        return end, Token.STRING.value, span_of(at + 1, value_end)
    if first <= _NINE:
        end, is_integer = past_number(text, at)
        return end, Token.INTEGER.value if is_integer else Token.FLOAT.value, span_of(at, end)
    if first == _OPEN_OBJECT:
        return at + 1, Token.OBJECT.value, 0
    if first == _OPEN_ARRAY:
        return at + 1, Token.ARRAY.value, 0
    end, is_null = past_keyword(text, at)
    return end, Token.NULL.value if is_null else Token.BOOLEAN.value, 0


@step
def _is_digits(text: Buffer, span: Span) -> bool:
    """Return whether a value is a whole number without a sign, with or without its quotes."""
    return span != 0 and past_digits(text, start_of(span), end_of(span)) == end_of(span)


@step
def _store(request: RequestRecord, buffer: TextBuffer, rule: Record, word: int, span: Span) -> bool:
    """Put a text or a number in the record. Return whether it is within the rule's limits."""
    if rule.storage == Storage.TEXT:
        request.words[word] = span
        end = end_of(span)
        if rule.refuses_commas and find_any(buffer.data, start_of(span), end, b",") < end:
            return False
        if length_of(span) > rule.most:
            return not is_longer_than(buffer.data, span, int(rule.most))
        return bool(length_of(span) >= rule.least)
    if rule.accepts & Token.STRING and not _is_digits(buffer.data, span):
        return False
    number = read_number(buffer, span)
    if not rule.least <= number <= rule.most:
        return False
    if rule.storage == Storage.FLOAT:
        request.floats[word] = number
    else:
        request.words[word] = int(number)
    return True


@step
def _close(scanner: JsonScanner, request: RequestRecord, frame: Record) -> bool:
    """Finish an object or a list. Return whether it has all that its rule requires."""
    rule = scanner.rules[frame.rule]
    if frame.rule == SKIPPED:
        return True
    if frame.closer == _CLOSE_OBJECT:
        request.words[frame.word] = True
        return bool(frame.seen & rule.required == rule.required)
    end_row = scanner.row_counts[rule.table]
    request.words[frame.word] = span_of(frame.first_row, end_row)
    return bool(rule.least <= end_row - frame.first_row <= rule.most)


@subroutine
def scan(
    scanner: JsonScanner,
    request: RequestRecord,
    buffer: TextBuffer,
    span: Span,
    number: int,
    owner: int,
) -> bool:
    """Read a document into an object of the record. Return False to decline it.

    `number` is the object's rule, and `owner` its first word. A zero must follow the document,
    which is changed as its strings are read.
    """
    text, frames, at, depth = buffer.data, scanner.frames, start_of(span), 0
    while True:
        at, token, value = _read_token(text, past_space(text, at))
        if not scanner.rules[number].accepts & token:
            number = scanner.rules[number].otherwise
        if at == NONE or number == NONE or not scanner.rules[number].accepts & token:
            return False
        rule = scanner.rules[number]
        has_opened = token >= Token.OBJECT
        if has_opened:
            if depth == len(frames):
                return False
            frame, depth = frames[depth], depth + 1
            frame.rule, frame.word, frame.seen = number, owner + rule.word, 0
            frame.first_row = scanner.row_counts[rule.table]
            frame.closer = _CLOSE_OBJECT if token == Token.OBJECT else _CLOSE_ARRAY
        is_stored = not has_opened and number != SKIPPED and token != Token.NULL
        if is_stored and not _store(request, buffer, rule, owner + rule.word, value):
            return False

        at = past_space(text, at)
        while depth and byte_at(text, at) == frames[depth - 1].closer:
            if not _close(scanner, request, frames[depth - 1]):
                return False
            at, depth, has_opened = past_space(text, at + 1), depth - 1, False
        if not depth:
            return at == end_of(span)
        if not has_opened:
            if byte_at(text, at) != _COMMA:
                return False
            at = past_space(text, at + 1)

        frame = frames[depth - 1]
        if frame.closer == _CLOSE_OBJECT:
            owner = frame.word
            at, number = _next_member(scanner, text, at, frame)
        elif frame.rule == SKIPPED:
            number = SKIPPED
        else:
            number = scanner.rules[frame.rule].item
            owner = next_row(scanner, request, scanner.rules[frame.rule])
        if at == NONE or owner == NONE:
            return False
