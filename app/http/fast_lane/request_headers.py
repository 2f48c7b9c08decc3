"""Tells an ordinary request by its head. An exchange sends few different heads."""

from typing import NamedTuple

import httptools

from app.catalog.schema.sections import DEFAULT_EXCHANGE
from app.common.bounded_cache import BoundedCache
from app.http.bid_responses import Caller, Headers
from app.openrtb.decoding import MAX_BODY_BYTES

UNUSUAL = None, -1

_UNUSUAL_HEADERS = frozenset((b"transfer-encoding", b"expect", b"upgrade"))


class _HeadParser:
    def __init__(self) -> None:
        self.url = b""
        self.headers: Headers = []
        self.parser = httptools.HttpRequestParser(self)
        self.keeps_alive = False

    def on_url(self, url: bytes) -> None:
        self.url += url

    def on_header(self, name: bytes, value: bytes) -> None:
        self.headers.append((name.lower(), value.rstrip(b" \t")))

    def on_headers_complete(self) -> None:
        self.keeps_alive = (
            self.parser.get_http_version() == "1.1" and self.parser.should_keep_alive()
        )


class _Head(NamedTuple):
    path: bytes
    query: bytes
    headers: Headers
    body_bytes: int


def _parse(head: bytes) -> _Head | None:
    """None if it is faulty, ends the connection, or has an unusual header."""
    parsed = _HeadParser()
    try:
        parsed.parser.feed_data(head)
        url = httptools.parse_url(parsed.url)
    except (httptools.HttpParserError, httptools.HttpParserUpgrade):
        return None
    finally:
        del parsed.parser
    values = dict(parsed.headers)
    if not parsed.keeps_alive or values.keys() & _UNUSUAL_HEADERS:
        return None
    return _Head(url.path, url.query or b"", parsed.headers, int(values.get(b"content-length", 0)))


def _parse_bid_head(text: bytes) -> tuple[Caller | None, int]:
    """Its sender and the length of the whole request, or UNUSUAL."""
    if (head := _parse(text)) is None:
        return UNUSUAL
    is_bid = head.path[:5] in (b"/bid", b"/bid/") and head.path.isascii() and b"%" not in head.path
    if not (is_bid and 0 < head.body_bytes <= MAX_BODY_BYTES):
        return UNUSUAL
    name = head.path[len(b"/bid/") :].decode() or DEFAULT_EXCHANGE
    return Caller.of(name, head.headers, head.query), len(text) + head.body_bytes


def _ends_request(lines: bytes) -> bool:
    head = _parse(b"GET / HTTP/1.1\r\n" + lines)
    return head is not None and not head.body_bytes


_bid_heads = BoundedCache(_parse_bid_head)
ends_request = BoundedCache(_ends_request).__getitem__
"""Whether the rest of a head, after its first line, is usual and announces no body."""


def read_head(head: bytes) -> tuple[Caller | None, int]:
    """As `_parse_bid_head`. Those of other routes are not remembered."""
    is_whole = head.startswith(b"POST /bid") and head.endswith(b"\r\n\r\n")
    return _bid_heads[head] if is_whole else UNUSUAL
