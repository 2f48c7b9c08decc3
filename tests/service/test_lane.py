"""The fast lane and uvicorn's own path give the same answers, over raw sockets."""

import gzip
import json
import socket

import pytest

from tests.service.wire import BODY, connect, head, post
from tests.support.builders import as_bytes, catalog, request
from tests.support.processes import eventually
from tests.support.server import Server

CATALOG = catalog(
    exchanges=[
        {"id": "default"},
        {"id": "acme", "secret": "s3", "gzip": True, "no_bid_status": 200},
    ]
)
NO_BID = as_bytes(request({"bidfloor": 99}))
CHUNKED = head("Transfer-Encoding: chunked") + b"%x\r\n%b\r\n0\r\n\r\n" % (len(BODY), BODY)
GET = b"GET /healthz HTTP/1.1\r\nHost: x\r\n\r\n"


def to(path, body=BODY, *lines):
    return head(f"Content-Length: {len(body)}", *lines, path=path) + body


@pytest.fixture(scope="module")
def servers(tmp_path_factory):
    with (
        Server(tmp_path_factory.mktemp("lane"), CATALOG) as fast,
        Server(tmp_path_factory.mktemp("plain"), CATALOG, "--no-fast-lane") as plain,
    ):
        yield fast, plain


def shape(stream):
    """A response, without what differs from one bid to the next."""
    status, *lines = iter(stream.readline, b"\r\n")
    headers = dict(line.strip().lower().split(b": ", 1) for line in lines)
    body = stream.read(int(headers.get(b"content-length", 0)))
    body = gzip.decompress(body) if b"content-encoding" in headers else body
    if b'"price"' in body:
        body = json.loads(body)["seatbid"][0]["bid"][0]["price"]
        del headers[b"content-length"]
    return int(status.split()[1]), headers | {b"date": b"date" in headers}, body


def converse(server, pieces, count):
    with connect(server) as connection, connection.makefile("rb") as stream:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for piece in pieces:
            connection.sendall(piece)
            server.http.get("/healthz")  # The piece has been read on its own by now.
        return [shape(stream) for _ in range(count)]


CASES = {
    "keep-alive": ([post(), post(NO_BID), GET, post()], [200, 204, 200, 200]),
    "head, then body": ([post()[: -len(BODY)], BODY, post()], [200, 200]),
    "in many parts": ([post()[at : at + 30] for at in range(0, len(post()), 30)], [200]),
    "body in two parts": ([post()[:-20], post()[-20:-5], post()[-5:]], [200]),
    "pipelined": ([post() + post(NO_BID) + GET + post()], [200, 204, 200, 200]),
    "pipelined after a part": ([post()[:-9], post()[-9:] + post(NO_BID)], [200, 204]),
    "chunked": ([CHUNKED, post()], [200, 200]),
    "expect": ([head(f"Content-Length: {len(BODY)}", "Expect: 100-continue"), BODY], [100, 200]),
    "gzip both ways": (
        [to("/bid/acme?secret=s3", gzip.compress(BODY), "Accept-Encoding: gzip")],
        [200],
    ),
    "an empty 200": ([to("/bid/acme", NO_BID, "Authorization: Bearer s3")], [200]),
    "refusals": (
        [to("/bid/acme"), to("/bid/nobody"), to("/bidding"), post(b"{"), post(b"")],
        [401, 404, 404, 400, 400],
    ),
    "an encoded path": ([to("/bid/%61cme?secret=s3")], [200]),
    "too large": ([head("Content-Length: 999999")], [413]),
    "two lengths": ([post(BODY, "Content-Length: 3")], [400]),
    "close": ([post(BODY, "Connection: close")], [200]),
}


@pytest.mark.parametrize("name", CASES)
def test_both_answer_alike(servers, name):
    pieces, statuses = CASES[name]
    fast, plain = (converse(server, pieces, len(statuses)) for server in servers)
    assert [status for status, *_ in fast] == statuses
    assert fast == plain


def test_a_sender_that_reads_late_gets_every_answer_in_order(servers):
    for server in servers:
        with connect(server) as connection, connection.makefile("rb") as stream:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            for n in range(300):
                connection.sendall(post(NO_BID if n % 7 == 0 else BODY))
            assert [shape(stream)[0] for _ in range(300)] == [
                204 if n % 7 == 0 else 200 for n in range(300)
            ]


@pytest.mark.parametrize("flag", ["--fast-lane", "--no-fast-lane"])
def test_a_request_that_has_begun_is_answered_before_shutdown(serve, flag):
    server = serve(CATALOG, flag)
    with (
        connect(server) as connection,
        connection.makefile("rb") as stream,
        connect(server) as idle,
    ):
        connection.sendall(post()[:-9])
        server.http.get("/healthz")
        server.process.terminate()
        assert eventually(lambda: idle.recv(1) == b"")
        connection.sendall(post()[-9:])
        assert shape(stream)[0] == 200
    assert server.process.wait(30) == 0
