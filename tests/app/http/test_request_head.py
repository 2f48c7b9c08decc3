"""The lane's compiled reader takes a head only if httptools reads it the same way."""

import random
from collections import Counter
from urllib.parse import parse_qsl

import httptools
import pytest

from app.engine.tokens.layout import Route
from app.http.bid_responses import Caller
from app.http.fast_lane.buffers import boxed, new_buffers
from app.http.fast_lane.lane import caller_of
from app.http.fast_lane.receiving import add_arrival, next_batch, start_pass
from app.http.fast_lane.request_head import Kind
from bidder_core.jit.decorators import NONE

BUFFERS = new_buffers(32, 0)
BODY = b'{"id":"1"}'
TARGETS = [
    *(b"/bid", b"/bid/", b"/bid/acme", b"/bid/a.b-c?secret=s%2B3", b"/bid?a=1&secret=x&secret="),
    *(b"/notice/%b/T0k-_n?price=1.5&reason=102" % route.label.encode() for route in Route),
    b"/notice/loss/t?reason=&min_to_win=${AUCTION_MIN_TO_WIN}&price=1&price=%24%7BX%7D",
    b"/notice/win/t",
]
ORDINARY = [
    *(b"Host: bidder", b"Content-Type:application/json", b"X-Empty:", b"X-Text: caf\xc3\xa9 \t"),
    *(b"Authorization: Bearer s3 ", b"authorization: Basic abc", b"AUTHORIZATION: bearer  other"),
    *(b"Accept-Encoding: br, gzip", b"accept-encoding: gzip;q=0", b"Content-Encoding: gzip"),
    *(b"Connection: keep-alive", b"Proxy-Connection: Keep-Alive", b"Upgrade: h2c"),
    b"Connection: Upgrade, HTTP2-Settings",
]
UNUSUAL = [
    *(b"Connection: close", b"proxy-connection: a, CLOSE", b"Transfer-Encoding: chunked"),
    *(
        b"Expect: 100-continue",
        b"Content-Length: 10",
        b"Content-Length: +10",
        b" folded",
        b"a b: c",
    ),
]


def message(draw, *extra_lines):
    target = draw.choice(TARGETS)
    is_bid = target.startswith(b"/bid")
    lines = [*draw.sample(ORDINARY, draw.randrange(6)), *extra_lines]
    lines += [b"X-Request-Id: %x" % draw.getrandbits(64)]
    body = BODY if is_bid or draw.random() < 0.2 else b""
    lines += [draw.choice([b"content-length: %d", b"CONTENT-Length:0%d"]) % len(body)] * bool(body)
    version = b"1.1" if draw.random() < 0.8 else b"1.0"
    lines += [b"Connection: keep-alive"] * (version == b"1.0")
    draw.shuffle(lines)
    first = b"%b %b HTTP/%b" % (b"POST" if body else b"GET", target, version)
    return b"\r\n".join([first, *lines, b"", body])


def mutated(draw, data):
    for _ in range(draw.randint(1, 2)):
        at = draw.randrange(len(data))
        new = draw.choice([b"", draw.randbytes(1), bytes([draw.choice(b"\r\n\t\0 :%+#?/&=,0")])])
        data = data[:at] + new + data[at + draw.randrange(2) :]
    return data


class Parsed:
    """What httptools makes of one whole request. An offer to upgrade is taken out first."""

    def __init__(self, data):
        self.url, self.headers, self.body, self.ended = b"", [], b"", 0
        self.parser = httptools.HttpRequestParser(self)
        lines = data.split(b"\r\n")
        self.parser.feed_data(b"\r\n".join(n for n in lines if n.lower()[:8] != b"upgrade:"))

    def on_url(self, url):
        self.url += url

    def on_header(self, name, value):
        self.headers.append((name.lower(), value.rstrip(b" \t")))

    def on_headers_complete(self):
        self.keeps_alive = self.parser.should_keep_alive()
        self.method, self.version = self.parser.get_method(), self.parser.get_http_version()

    def on_body(self, body):
        self.body += body

    def on_message_complete(self):
        self.ended += 1


@pytest.fixture(scope="module")
def box():
    return boxed(BUFFERS)


def text(span):
    return BUFFERS.inbox[span[0] : span[1]].tobytes()


def batches(box, messages):
    start_pass(box, NONE)
    BUFFERS.connections[: len(messages)] = 0
    for descriptor, data in enumerate(messages):
        add_arrival(box, descriptor, data)
    while (batch := next_batch(box))[1]:
        yield batch


def check(box, data):
    """Return the Kind of the data, or None for a part, having compared what the lane read."""
    kind, _, caller_bytes = next(batches(box, [data]), (None, 0, 0))
    if kind in (None, Kind.OTHER):
        assert kind is None or text(BUFFERS.spans[0]) == data
        return kind
    parsed = Parsed(data)
    assert (parsed.ended, parsed.keeps_alive) == (1, True)
    assert not dict(parsed.headers).keys() & {b"expect", b"transfer-encoding"}
    assert BUFFERS.connections["is_http_10"][0] == (parsed.version == "1.0")
    url = httptools.parse_url(parsed.url)
    path, query = url.path.decode("ascii"), url.query or b""
    assert "%" not in path
    if kind == Kind.BID:
        assert (parsed.method, path[:5].rstrip("/")) == (b"POST", "/bid")
        assert text(BUFFERS.spans[0]) == parsed.body
        expected = Caller.of(path[len("/bid/") :] or "default", parsed.headers, query)
        assert caller_of(BUFFERS.caller[:caller_bytes].tobytes()) == expected
        return kind
    notice, values = BUFFERS.notices[0], dict(parse_qsl(query.decode()))
    assert path == f"/notice/{Route(notice['route']).label}/{text(notice['token']).decode()}"
    assert text(BUFFERS.arrivals[0]["head"]["query"]) == query
    for name in () if notice["is_deferred"] else ("price", "min_to_win", "reason"):
        ours, theirs = text(notice[name]).decode(), values.get(name, "")
        assert ours == theirs or (ours[:3], theirs[0]) == ("%24", "$")
    return kind


def test_it_takes_ordinary_heads_in_any_order_and_case(box):
    draw = random.Random(1)
    assert {check(box, message(draw)) for _ in range(2000)} == {Kind.BID, Kind.NOTICE}


@pytest.mark.parametrize("line", UNUSUAL)
def test_it_leaves_unusual_heads_to_uvicorn(box, line):
    draw = random.Random(2)
    assert {check(box, message(draw, line)) for _ in range(100)} == {Kind.OTHER}


def test_it_agrees_with_httptools_on_every_damaged_head_that_it_takes(box, is_long):
    draw, count = random.Random(3), 500_000 if is_long else 15_000
    kinds = Counter(check(box, mutated(draw, message(draw))) for _ in range(count))
    assert min(kinds[kind] for kind in Kind) > count / 20


def test_heads_that_differ_in_other_ways_share_a_batch_and_bids_come_first(box):
    def bid(target, *lines):
        lines = b"POST %b HTTP/1.1" % target, *lines, b"content-length: %d" % len(BODY), b"", BODY
        return b"\r\n".join(lines)

    messages = [
        b"GET /notice/loss/a HTTP/1.1\r\n\r\n",
        bid(b"/bid/a?secret=s&trace=1", b"X-Trace: 1", b"Authorization: Signature 1"),
        bid(b"/bid/a?secret=other"),
        b"GET /notice/win/b HTTP/1.1\r\nX-Trace: 2\r\n\r\n",
        bid(b"/bid/a?trace=2&secret=s", b"Content-Encoding: gzip", b"x-trace: 3"),
    ]
    found = [(kind, BUFFERS.descriptors[:n].tolist()) for kind, n, _ in batches(box, messages)]
    assert found == [(Kind.BID, [1, 4]), (Kind.BID, [2]), (Kind.NOTICE, [0, 3])]
