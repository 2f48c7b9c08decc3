"""Gives a value its one spelling, as `app/catalog/vocabulary.py` does for a catalog's values.

These steps handle ASCII. They leave any other value to Python, so the two always agree. A value
that needs no change is not copied.
"""

from app.engine.text.buffer import (
    Conversion,
    TextBuffer,
    added_since,
    append,
    append_byte,
    converted,
    text_end,
)
from app.engine.text.spans import (
    Span,
    end_of,
    find_any,
    is_ascii,
    places,
    span_of,
    start_of,
    starts_with,
    without_prefix,
)
from bidder_core.jit.decorators import step, subroutine
from bidder_core.jit.intrinsics import Buffer, byte_at

_SPACE, _DOT, _SLASH, _AT_SIGN, _BRACKET, _CAPITAL_A, _SMALL_A = b" ./@[Aa"
_WHITE_SPACE = sum(1 << byte for byte in range(_SPACE + 1) if chr(byte).isspace())
_LETTERS, _CASE_BIT = 26, 0x20
_MOST_HOST_BYTES = 253
_ENCODED_SLASHES = b"%3a%2f%2f"
"""What follows the scheme of a percent-encoded URL."""


@step
def is_space(byte: int) -> bool:
    """Return whether Python counts this ASCII byte as white space."""
    return byte <= _SPACE and _WHITE_SPACE >> byte & 1 != 0


@subroutine
def stripped(buffer: TextBuffer, span: Span) -> Span:
    """Return the text without white space at its ends."""
    text, start, end = buffer.data, start_of(span), end_of(span)
    while start < end and is_space(byte_at(text, start)):
        start += 1
    while start < end and is_space(byte_at(text, end - 1)):
        end -= 1
    if start < end and byte_at(text, start) | byte_at(text, end - 1) >= 0x80:
        return converted(buffer, Conversion.STRIP.value, span)
    return span_of(start, end)


@subroutine
def _with_case(buffer: TextBuffer, span: Span, conversion: int) -> Span:
    """Return the text in lower or in upper case."""
    text, bits, changes = buffer.data, 0, 0
    first_wrong = _CAPITAL_A if conversion == Conversion.LOWER else _SMALL_A
    for at in places(span):
        bits |= byte_at(text, at)
        changes += (byte_at(text, at) - first_wrong) & 0xFF < _LETTERS
    if bits >= 0x80:
        return converted(buffer, conversion, span)
    if not changes:
        return span
    copy = append(buffer, span)
    for at in places(copy):
        is_wrong = (byte_at(text, at) - first_wrong) & 0xFF < _LETTERS
        text[at] = byte_at(text, at) ^ _CASE_BIT * is_wrong
    return copy


@step
def lowered(buffer: TextBuffer, span: Span) -> Span:
    """Return the text in lower case."""
    return _with_case(buffer, span, Conversion.LOWER.value)


@step
def uppered(buffer: TextBuffer, span: Span) -> Span:
    """Return the text in upper case."""
    return _with_case(buffer, span, Conversion.UPPER.value)


@subroutine
def single_spaced(buffer: TextBuffer, span: Span) -> Span:
    """Return the text's words with one space between them."""
    text, start, has_gap = buffer.data, text_end(buffer), False
    if not is_ascii(text, span):
        return converted(buffer, Conversion.SINGLE_SPACES.value, span)
    span = stripped(buffer, span)
    for at in places(span):
        has_gap |= byte_at(text, at) <= _SPACE
    if not has_gap:
        return span
    for at in places(span):
        if not is_space(byte_at(text, at)):
            append_byte(buffer, byte_at(text, at))
        elif not is_space(byte_at(text, at - 1)):
            append_byte(buffer, _SPACE)
    return added_since(buffer, start)


@step
def language_code(buffer: TextBuffer, span: Span) -> Span:
    """Return `en` for `EN`, `en-US` and `en_GB,en;q=0.9`."""
    span = lowered(buffer, stripped(buffer, span))
    return span_of(start_of(span), find_any(buffer.data, start_of(span), end_of(span), b"-_,;"))


@step
def _host_in_url(text: Buffer, span: Span) -> Span:
    """Return what is left of a URL without its scheme, user name, port and path."""
    start, end = start_of(span), end_of(span)
    stop = find_any(text, start, end, b"/?#:@[%")
    if stop == end:
        return span
    if starts_with(text, span_of(stop, end), _ENCODED_SLASHES):
        start = stop + len(_ENCODED_SLASHES)
        return span_of(start, find_any(text, start, end, b"/?#:%"))
    stop = find_any(text, start, end, b"/?#:")
    if starts_with(text, span_of(stop, end), b"://"):
        start = stop + 1
    while start < end and byte_at(text, start) == _SLASH:
        start += 1
    stop = find_any(text, start, end, b"/?#@")
    if stop < end and byte_at(text, stop) == _AT_SIGN:
        start = stop + 1
    if start < end and byte_at(text, start) == _BRACKET:  # It may be an IPv6 address.
        stop = find_any(text, start, end, b"]")
        if stop < end:
            return span_of(start, stop + 1)
    return span_of(start, find_any(text, start, end, b"/?#:"))


@subroutine
def host_of(buffer: TextBuffer, span: Span) -> Span:
    """Return the bare host of a URL or a domain: in lower case, without `www.` or a port."""
    text = buffer.data
    if not is_ascii(text, span):
        return converted(buffer, Conversion.HOST.value, span)
    host = _host_in_url(text, lowered(buffer, stripped(buffer, span)))
    host = without_prefix(text, host, b"*.")
    start, end = start_of(host), end_of(host)
    while start < end and byte_at(text, start) == _DOT:
        start += 1
    while start < end and byte_at(text, end - 1) == _DOT:
        end -= 1
    host = without_prefix(text, span_of(start, end), b"www.")
    return span_of(max(start_of(host), end_of(host) - _MOST_HOST_BYTES), end_of(host))
