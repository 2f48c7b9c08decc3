"""Reads the head of an ordinary bid request or notice, in compiled code.

It takes only heads that are plainly valid and keep the connection alive, and reads them as
httptools would. Any other is left to uvicorn, so it never has to refuse one itself.
"""

import string
from enum import IntEnum, auto

import numpy as np

from app.engine.tokens.layout import ROUTES, Route
from app.notices.spans import SPAN, constant, find_parameter, is_escaped, is_word, starts_with
from bidder_core.jit.decorators import NONE, Array, Record, record, step
from bidder_core.jit.intrinsics import byte_at

MOST_HEAD_BYTES = 16 * 1024


class Kind(IntEnum):
    """What a request is. The lane answers the kinds in this order."""

    BID = 0
    NOTICE = auto()
    OTHER = auto()
    """Bytes that are for uvicorn."""


HEAD = record(
    route="i8",  # a notice's Route
    body_start="i8",
    body_bytes="i8",
    name=SPAN,  # the end of the path: an exchange's id or a notice's token
    query=SPAN,
    secret=SPAN,  # a bid request's parameter of that name, not yet decoded
    authorization=SPAN,  # empty unless it is a bearer token
    accept_encoding=SPAN,
    content_type=SPAN,
    sec_gpc=SPAN,
    is_http_10="?",
    asks_keep_alive="?",
)
"""Where the parts of a request are in the text that it was read from."""

_IN_NAME, _IN_VALUE, _IN_SEGMENT, _IN_QUERY, _IS_BLANK, _IS_DIGIT = (1 << bit for bit in range(6))
_VISIBLE = set(range(0x21, 0x7F))
_MEMBERS = {
    _IN_NAME: set((string.ascii_letters + string.digits + "!#$%&'*+-.^_`|~").encode()),
    _IN_VALUE: _VISIBLE | set(b" \t") | set(range(0x80, 0x100)),
    _IN_SEGMENT: _VISIBLE - set(b"/?#%"),
    _IN_QUERY: _VISIBLE - set(b"#"),
    _IS_BLANK: set(b" \t"),
    _IS_DIGIT: set(string.digits.encode()),
}
_CLASSES = np.array(
    [sum(bit for bit, members in _MEMBERS.items() if byte in members) for byte in range(256)],
    np.uint8,
)
"""The classes that each byte is in. Zero is in none, so the zero after a text ends every scan."""

_POST, _GET, _BID, _NOTICE = map(constant, (b"POST ", b"GET ", b"/bid", b"/notice/"))
_HTTP_11, _HTTP_10, _LINE_END = map(constant, (b" HTTP/1.1\r\n", b" HTTP/1.0\r\n", b"\r\n"))
_ROUTE_NAMES = constant("".join(f"{route.label}/" for route in Route).encode())
_ROUTE_STARTS = np.cumsum([0, *(len(route.label) + 1 for route in Route)])
_CONTENT_LENGTH, _AUTHORIZATION = constant(b"content-length"), constant(b"authorization")
_ACCEPT_ENCODING, _CONTENT_TYPE = constant(b"accept-encoding"), constant(b"content-type")
_CONNECTION, _PROXY_CONNECTION = constant(b"connection"), constant(b"proxy-connection")
_TRANSFER_ENCODING, _EXPECT = constant(b"transfer-encoding"), constant(b"expect")
_ORIGIN, _SEC_FETCH_DEST = constant(b"origin"), constant(b"sec-fetch-dest")
_SEC_GPC = constant(b"sec-gpc")
_CLOSE, _KEEP_ALIVE, _BEARER = map(constant, (b"close", b"keep-alive", b"bearer"))
_SECRET, _PRICE, _MIN_TO_WIN, _REASON = map(
    constant, (b"secret", b"price", b"min_to_win", b"reason")
)
_ESCAPED_MACRO = constant(b"%24")
_SLASH, _QUESTION_MARK, _COLON, _ZERO = b"/?:0"
_MOST_LENGTH_DIGITS = 9


@step
def _skip(text: Array, at: int, byte_class: int) -> int:
    """Return where the run of bytes of this class ends."""
    while _CLASSES[text[at]] & byte_class:
        at += 1
    return at


@step
def _read_path(text: Array, at: int, is_post: bool, head: Record) -> int:
    """Read the route and the name from the path that starts here, and return the Kind."""
    if is_post and starts_with(text, at, _BID):
        at += len(_BID)
        head.name.start = head.name.end = at
        if text[at] == _SLASH:
            head.name.start, head.name.end = at + 1, _skip(text, at + 1, _IN_SEGMENT)
        return Kind.BID.value
    if starts_with(text, at, _NOTICE):
        at += len(_NOTICE)
        for route in range(ROUTES):
            name = _ROUTE_NAMES[_ROUTE_STARTS[route] : _ROUTE_STARTS[route + 1]]
            if starts_with(text, at, name):
                head.route, head.name.start = route, at + len(name)
                head.name.end = _skip(text, head.name.start, _IN_SEGMENT)
                return Kind.NOTICE.value if head.name.end > head.name.start else Kind.OTHER.value
    return Kind.OTHER.value


@step
def _read_query_and_version(text: Array, at: int, head: Record) -> int:
    """Read the rest of the request line. Return where the headers start, or NONE."""
    head.query.start = head.query.end = at
    if text[at] == _QUESTION_MARK:
        head.query.start, head.query.end = at + 1, _skip(text, at + 1, _IN_QUERY)
    head.is_http_10 = starts_with(text, head.query.end, _HTTP_10)
    if head.is_http_10 or starts_with(text, head.query.end, _HTTP_11):
        return int(head.query.end + len(_HTTP_11))
    return NONE


@step
def _read_length(text: Array, start: int, end: int, head: Record) -> bool:
    """Read Content-Length, and return whether it is the only one and a plain number."""
    is_number = 0 < end - start <= _MOST_LENGTH_DIGITS and _skip(text, start, _IS_DIGIT) == end
    if head.body_bytes != NONE or not is_number or text[end] != _LINE_END[0]:
        return False
    head.body_bytes = 0
    for at in range(start, end):
        head.body_bytes = 10 * head.body_bytes + byte_at(text, at) - _ZERO
    return True


@step
def _read_connection(text: Array, start: int, end: int, head: Record) -> bool:
    """Read Connection, and return False if it might ask to close."""
    if is_word(text, start, end, _KEEP_ALIVE) and text[end] == _LINE_END[0]:
        head.asks_keep_alive = True
    at = start
    while at + len(_CLOSE) <= end and not is_word(text, at, at + len(_CLOSE), _CLOSE):
        at += 1
    return at + len(_CLOSE) > end


@step
def _keep_first(span: Record, start: int, end: int) -> None:
    """Keep a header's value, unless an earlier header had the same name."""
    if span.start == 0:
        span.start, span.end = start, end


@step
def _take_header(text: Array, name: int, colon: int, start: int, end: int, head: Record) -> bool:
    """Note a header that matters, and return False for one that only uvicorn can obey.

    Upgrade is not among them, since a server may ignore the offer.
    """
    if is_word(text, name, colon, _CONTENT_LENGTH):
        return _read_length(text, start, end, head)
    if is_word(text, name, colon, _CONNECTION) or is_word(text, name, colon, _PROXY_CONNECTION):
        return _read_connection(text, start, end, head)
    if is_word(text, name, colon, _AUTHORIZATION):
        is_bearer = is_word(text, start, min(start + len(_BEARER), end), _BEARER)
        _keep_first(head.authorization, start, end if is_bearer else start)
    elif is_word(text, name, colon, _ACCEPT_ENCODING):
        _keep_first(head.accept_encoding, start, end)
    elif is_word(text, name, colon, _CONTENT_TYPE):
        _keep_first(head.content_type, start, end)
    elif is_word(text, name, colon, _SEC_GPC):
        _keep_first(head.sec_gpc, start, end)
    elif is_word(text, name, colon, _ORIGIN):
        return False  # The answer to a page may need the headers of CORS.
    elif head.route == Route.CLICK.value and is_word(text, name, colon, _SEC_FETCH_DEST):
        return False  # It decides between a redirect and a pixel.
    return not (
        is_word(text, name, colon, _TRANSFER_ENCODING) or is_word(text, name, colon, _EXPECT)
    )


@step
def _read_headers(text: Array, at: int, head: Record) -> bool:
    """Read the headers and the blank line after them, and return whether all are ordinary."""
    head.body_bytes, head.asks_keep_alive = NONE, False
    for span in (head.authorization, head.accept_encoding, head.content_type, head.sec_gpc):
        span.start = span.end = 0
    while not starts_with(text, at, _LINE_END):
        colon = _skip(text, at, _IN_NAME)
        if colon == at or text[colon] != _COLON:
            return False
        start = _skip(text, colon + 1, _IS_BLANK)
        end = line_end = _skip(text, start, _IN_VALUE)
        while end > start and _CLASSES[text[end - 1]] & _IS_BLANK:
            end -= 1
        if not starts_with(text, line_end, _LINE_END):
            return False
        if not _take_header(text, at, colon, start, end, head):
            return False
        at = line_end + len(_LINE_END)
    head.body_start, head.body_bytes = at + len(_LINE_END), max(head.body_bytes, 0)
    return bool(head.asks_keep_alive or not head.is_http_10)


@step
def read_head(text: Array, start: int, head: Record) -> int:
    """Read the head that starts here into a HEAD, and return its Kind. A zero must end the text."""
    is_post = starts_with(text, start, _POST)
    if not is_post and not starts_with(text, start, _GET):
        return Kind.OTHER.value
    kind = _read_path(text, start + (len(_POST) if is_post else len(_GET)), is_post, head)
    if kind == Kind.OTHER.value:
        return kind
    headers = _read_query_and_version(text, head.name.end, head)
    if headers == NONE or not _read_headers(text, headers, head):
        return Kind.OTHER.value
    if head.body_start - start > MOST_HEAD_BYTES:
        return Kind.OTHER.value
    if kind == Kind.BID.value and not (
        head.body_bytes and find_parameter(text, head.query, _SECRET, head.secret)
    ):
        return Kind.OTHER.value
    return kind


@step
def _find_plain_value(text: Array, query: Record, name: Array, value: Record) -> bool:
    """Find a notice's parameter, and return whether it means the same without being decoded.

    A macro that was escaped and not replaced does: it is no number either way.
    """
    return find_parameter(text, query, name, value) and (
        not is_escaped(text, value.start, value.end)
        or starts_with(text, value.start, _ESCAPED_MACRO)
    )


@step
def describe_notice(text: Array, head: Record, notice: Record) -> None:
    """Write a head's NOTICE. A click, which is redirected, or an escaped value defers it."""
    notice.route, notice.token.start, notice.token.end = head.route, head.name.start, head.name.end
    notice.is_deferred = head.route == Route.CLICK.value or not (
        _find_plain_value(text, head.query, _PRICE, notice.price)
        and _find_plain_value(text, head.query, _MIN_TO_WIN, notice.min_to_win)
        and _find_plain_value(text, head.query, _REASON, notice.reason)
    )
