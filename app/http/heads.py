"""Tells an ordinary bid request by its head. An exchange sends few different heads."""

import httptools

from app.catalog.exchanges import DEFAULT_EXCHANGE
from app.http.replies import Headers, Sender
from app.memo import Memo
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


def _parse_head(head: bytes) -> tuple[Sender | None, int]:
    """Its sender and the length of the whole request, or UNUSUAL."""
    parsed = _HeadParser()
    try:
        parsed.parser.feed_data(head)
        url = httptools.parse_url(parsed.url)
    except (httptools.HttpParserError, httptools.HttpParserUpgrade):
        return UNUSUAL
    finally:
        del parsed.parser
    values = dict(parsed.headers)
    length = int(values.get(b"content-length", 0))
    is_bid = url.path[:5] in (b"/bid", b"/bid/") and url.path.isascii() and b"%" not in url.path
    if (
        not (is_bid and parsed.keeps_alive and 0 < length <= MAX_BODY_BYTES)
        or values.keys() & _UNUSUAL_HEADERS
    ):
        return UNUSUAL
    name = url.path[len(b"/bid/") :].decode() or DEFAULT_EXCHANGE
    return Sender.of(name, parsed.headers, url.query or b""), len(head) + length


_heads = Memo(_parse_head)


def read_head(head: bytes) -> tuple[Sender | None, int]:
    """As `_parse_head`. Those of other routes are not remembered."""
    return _heads[head] if head.startswith(b"POST /bid") and head.endswith(b"\r\n\r\n") else UNUSUAL
