"""The fast lane and uvicorn's own path give the same answers, over raw sockets."""

import gzip
import json
import select
import signal
import socket
import sqlite3
from contextlib import ExitStack, closing, contextmanager, suppress

import pytest

from tests.app.http.test_limits import MAX_BODY, MAX_HEAD, chunked
from tests.app.http.wire import BODY, connect, head, post
from tests.app.notices.helpers import links
from tests.support.builders import as_bytes, banner, catalog, line_item, request
from tests.support.processes import eventually
from tests.support.server import Server

CATALOG = catalog(
    line_item(creatives=[100, 101]),
    creatives=[banner(), banner(101, w=1, h=1, markup="x" * 90_000)],
    exchanges=[
        {"id": "default"},
        {"id": "acme", "secret": "s3", "gzip": True, "no_bid_status": 200},
    ],
)
NO_BID = as_bytes(request({"bidfloor": 99}))
LARGE_BID = as_bytes(request({"banner": {"w": 1, "h": 1}}))
GET = b"GET /healthz HTTP/1.1\r\nHost: x\r\n\r\n"
H2C = "Connection: Upgrade, HTTP2-Settings", "Upgrade: h2c", "HTTP2-Settings: AAEAAEAAAAIAAAAB"


def old(message):
    return message.replace(b"HTTP/1.1", b"HTTP/1.0", 1)


def to(path, body=BODY, *lines):
    return head(f"Content-Length: {len(body)}", *lines, path=path) + body


@pytest.fixture(scope="module")
def servers(tmp_path_factory):
    with (
        Server(tmp_path_factory.mktemp("lane"), CATALOG) as fast,
        Server(tmp_path_factory.mktemp("plain"), CATALOG, "--no-fast-lane") as plain,
    ):
        yield fast, plain


def response(stream):
    status, *lines = iter(lambda: stream.readline().strip(), b"")
    headers = dict(line.lower().split(b": ", 1) for line in lines)
    body = stream.read(int(headers.get(b"content-length", 0)))
    body = gzip.decompress(body) if b"content-encoding" in headers else body
    return int(status.split()[1]), headers, body


def shape(stream):
    """A response, without what differs from one bid to the next."""
    status, headers, body = response(stream)
    if b'"price"' in body:
        body = json.loads(body)["seatbid"][0]["bid"][0]["price"]
        del headers[b"content-length"]
    return status, headers | {b"date": b"date" in headers}, body


def converse(server, pieces, count, *, is_warm):
    """A warm connection is in the lane already."""
    with connect(server) as connection, connection.makefile("rb") as stream:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if is_warm:
            connection.sendall(post())
            assert shape(stream)[0] == 200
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
    "a body that looks like a request": (
        [post(post())[: -len(post())], post(), post()],
        [400, 200],
    ),
    "a bid too long to write at once": ([post(LARGE_BID), post()], [200, 200]),
    "chunked": ([chunked(BODY), post()], [200, 200]),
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
    "HTTP/1.0": ([post().replace(b"HTTP/1.1", b"HTTP/1.0")], [200]),
    "HTTP/1.0, kept alive": (
        [
            old(post(BODY, "Connection: Keep-Alive")),
            old(post(NO_BID, "Connection: keep-alive")),
            old(post(LARGE_BID, "Connection: keep-alive")),
            old(post(b"{", "Connection: keep-alive")),
            post(),
        ],
        [200, 204, 200, 400, 200],
    ),
    "an offer to upgrade": ([post(BODY, *H2C), post(BODY, *H2C)], [200, 200]),
    "an offer to upgrade, in parts": (
        [post(BODY, *H2C)[:40], post(BODY, *H2C)[40:-9], post()[-9:] + post(NO_BID, *H2C), GET],
        [200, 204, 200],
    ),
    "an offer to upgrade, in chunks": (
        [chunked(BODY).replace(b"\r\n", "\r\n".join(("", *H2C, "")).encode(), 1), post()],
        [200, 200],
    ),
    "a whole URL, as a proxy sends it": ([to("http://bidder.example/bid")], [200]),
    "a blank line after the body": ([post() + b"\r\n", post()], [200, 200]),
    "an offer to upgrade, and then close": (
        [post(BODY, "Connection: upgrade, close", "Upgrade: h2c")],
        [200],
    ),
    "a secret among other parameters": (
        [to(f"/bid/acme?{query}") for query in ("a=1&secret=s%33", "%73ecret=s3", "secret=s3+")],
        [200, 200, 401],
    ),
    "declared gzip": (
        [post(body, "Content-Encoding: gzip") for body in (gzip.compress(BODY), BODY, b"\x1f\x8b")],
        [200, 200, 400],
    ),
    "gzip twice": ([post(gzip.compress(gzip.compress(BODY)), "Content-Encoding: gzip")], [400]),
    "the general path": ([post(as_bytes(request(at="1"))), post()], [200, 200]),
    "a body at its limit": ([post(BODY.ljust(MAX_BODY)), post()], [200, 200]),
    "a body past its limit": ([post(BODY.ljust(MAX_BODY + 1)), post()], [413, 200]),
    "chunks past the limit": ([chunked(BODY.ljust(MAX_BODY + 1)), post()], [413, 200]),
    "inflated past the limit": (
        [post(gzip.compress(BODY.ljust(MAX_BODY + 1)), "Content-Encoding: gzip"), post()],
        [413, 200],
    ),
    "a long head": ([post(BODY, "x: " + "a" * 5000)], [200]),
    "a head past its limit": ([post(BODY, "x: " + "a" * MAX_HEAD)], [431]),
    "a byte at a time": ([post()[:-12], *(bytes([byte]) for byte in post()[-12:])], [200]),
}


@pytest.mark.parametrize("name", CASES)
def test_both_answer_alike(servers, name):
    pieces, statuses = CASES[name]
    for is_warm in (False, True):
        fast, plain = (converse(s, pieces, len(statuses), is_warm=is_warm) for s in servers)
        assert [status for status, *_ in fast] == statuses
        assert fast == plain


def lost(url, method="GET", *lines):
    return head(*lines, path=url).replace(b"POST", method.encode(), 1)


LOSSES = {
    "plain": (lambda url: [lost(url), lost(url, "POST", "Content-Length: 0")], [204, 204]),
    "no query": (lambda url: [lost(url.partition("?")[0])], [204]),
    "an odd query": (lambda url: [lost(f"{url}&&a&=%zz+?"), lost(f"{url}#x")], [204, 204]),
    "an audit": (lambda url: [lost(f"{url}&price=%41UDIT")], [204]),
    "forged": (
        lambda url: [lost(url.replace("?", "A?")), lost("/notice/loss/%41"), post()],
        [403, 403, 200],
    ),
    "no token": (lambda url: [lost("/notice/loss/"), lost("/notice/loss/a/b")], [404, 404]),
    "with a body": (lambda url: [lost(url, "POST", "Content-Length: 2"), b"{}", GET], [204, 200]),
    "in parts": (lambda url: [lost(url)[:40], lost(url)[40:-2], b"\r\n", post()], [204, 200]),
    "pipelined": (lambda url: [lost(url) + post() + lost(url)], [204, 200, 204]),
    "after a part of a bid": (lambda url: [post()[:-9], post()[-9:] + lost(url)], [200, 204]),
    "close": (lambda url: [lost(url, "GET", "Connection: close")], [204]),
    "a bad header": (lambda url: [lost(url, "GET", "no colon")], [400]),
}


@pytest.mark.parametrize("name", LOSSES)
def test_both_take_loss_notices_alike(servers, name):
    pieces, statuses = LOSSES[name]
    for is_warm in (False, True):
        seen = []
        for server in servers:
            url = server.bid(request())["lurl"].removeprefix(server.url)
            before = server.metric("notices_total", kind="loss", result="noted")
            answers = converse(server, pieces(url), len(statuses), is_warm=is_warm)
            noted = server.metric("notices_total", kind="loss", result="noted") - before
            seen.append((answers, noted))
        assert [status for status, *_ in seen[0][0]] == statuses
        assert seen[0] == seen[1]


def test_an_http_10_client_is_told_that_its_connection_stays_open(servers):
    for server in servers:
        ((_, headers, _),) = converse(
            server, [old(post(BODY, "Connection: keep-alive"))], 1, is_warm=False
        )
        assert headers[b"connection"] == b"keep-alive"


@pytest.mark.parametrize("path", ["/readyz", "/healthz", "/metrics", "/console", "/docs"])
def test_a_probe_may_ask_with_head(servers, path):
    response = servers[0].http.head(path)
    assert (response.status_code, response.content) == (200, b"")


def test_head_needs_the_token_and_books_nothing(servers):
    server = servers[0]
    assert server.http.head("/api/v1/line-items/7").status_code == 401
    booked = server.metric("notices_total", result="booked")
    bid = server.bid(request())
    assert {server.http.head(url).status_code for url in (bid["burl"], links(bid).click)} == {405}
    assert server.metric("notices_total", result="booked") == booked


def notices_of(server):
    """Each URL of a new bid as a request, with the price filled in."""
    bid = server.bid(request())
    urls = {"win": bid["nurl"], "bill": bid["burl"], **links(bid)._asdict()}
    return {
        kind: lost(url.removeprefix(server.url).replace("${AUCTION_PRICE}", "1.25"))
        for kind, url in urls.items()
        if url
    }


NOTICES = {
    "each kind, between bids": (
        lambda n: [post(), *n.values(), post()],
        [None, b"noted", *[b"booked"] * 3, None],
    ),
    "a bill twice": (lambda n: [n["bill"], n["bill"]], [b"booked", b"duplicate"]),
    "pipelined": (lambda n: [n["bill"] + post() + n["bill"]], [b"booked", None, b"duplicate"]),
    "an escaped price": (lambda n: [n["bill"].replace(b"=1.25", b"=1%2E25")], [b"booked"]),
    "an audit": (lambda n: [n["bill"].replace(b"=1.25", b"=audit")], [b"test"]),
    "forged": (
        lambda n: [n["view"].replace(b"/view/", b"/%b/" % kind) for kind in (b"billing", b"click")],
        [b"forged", b"forged"],
    ),
}


@pytest.mark.parametrize("name", NOTICES)
def test_both_take_other_notices_alike(servers, name):
    pieces, results = NOTICES[name]
    seen = []
    for server in servers:
        before = server.delivery()["media_cost_nanos"]
        answers = converse(server, pieces(notices_of(server)), len(results), is_warm=True)
        seen.append((answers, server.delivery()["media_cost_nanos"] - before))
    assert [headers.get(b"x-notice-result") for _, headers, _ in seen[0][0]] == results
    assert seen[0][1] == 1_250_000 * (b"booked" in results)
    assert seen[0] == seen[1]


@contextmanager
def ledger_locked(server):
    with closing(sqlite3.connect(server.data_dir / "ledger.sqlite", timeout=30)) as database:
        database.execute("BEGIN IMMEDIATE")
        yield


def test_a_bill_is_answered_only_once_it_is_booked_and_answers_keep_their_order(servers):
    """Meanwhile other connections are served, and a bill whose caller has gone is booked too."""
    server, before = servers[0], servers[0].delivery()["media_cost_nanos"]
    bill, abandoned = (notices_of(server)["bill"] for _ in range(2))
    with connect(server) as connection, connection.makefile("rb") as stream:
        with ledger_locked(server):
            with connect(server) as impatient:
                impatient.sendall(abandoned)
            connection.sendall(bill)
            assert converse(server, [post(NO_BID)], 1, is_warm=False)[0][0] == 204
            connection.sendall(post(b"{"))
            connection.shutdown(socket.SHUT_WR)
            assert not select.select([connection], [], [], 0.1)[0]
        assert response(stream)[1][b"x-notice-result"] == b"booked"
        assert (response(stream)[0], stream.read()) == (400, b"")
    eventually(lambda: server.delivery()["media_cost_nanos"] - before == 2 * 1_250_000)


def test_many_senders_in_one_pass_each_get_their_own_answer(servers):
    """There are more of them than the lane reads at once."""
    kinds = [
        (lambda n, body: post(body), 200),
        (lambda n, body: to("/bid/acme?secret=s3", body), 200),
        (lambda n, body: to(f"/bid/acme?secret={n}", body), 401),
        (lambda n, body: to(f"/bid/nobody-{n}", body), 404),
    ]
    for server in servers:
        with ExitStack() as stack:
            connections = [stack.enter_context(connect(server)) for _ in range(300)]
            streams = [stack.enter_context(each.makefile("rb")) for each in connections]
            for first in range(0, 3000, 300):
                server.process.send_signal(signal.SIGSTOP)
                for n, connection in enumerate(connections, first):
                    connection.sendall(kinds[n % 4][0](n, as_bytes(request(id=f"r{n}"))))
                server.process.send_signal(signal.SIGCONT)
                for n, stream in enumerate(streams, first):
                    status, headers, body = response(stream)
                    if headers.get(b"x-no-bid-reason") != b"overloaded":
                        assert status == kinds[n % 4][1]
                        assert status != 200 or json.loads(body)["id"] == f"r{n}"


def test_a_sender_that_reads_late_gets_every_answer_in_order(servers):
    for server in servers:
        with connect(server) as connection, connection.makefile("rb") as stream:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            for n in range(300):
                connection.sendall(post(NO_BID if n % 7 == 0 else BODY))
            assert [shape(stream)[0] for _ in range(300)] == [
                204 if n % 7 == 0 else 200 for n in range(300)
            ]


@pytest.mark.parametrize("data", [post(), chunked(BODY)], ids=["plain", "chunked"])
def test_a_sender_that_closes_its_half_gets_the_answer(servers, data):
    for server in servers:
        with connect(server) as connection, connection.makefile("rb") as stream:
            connection.sendall(data)
            connection.shutdown(socket.SHUT_WR)
            assert (shape(stream)[0], stream.read()) == (200, b"")


def test_a_sender_that_does_not_read_is_not_bid_for_without_end(servers):
    """Its answers would take 36 MB, far more than the sockets hold."""
    for server in servers:
        before = server.metric("requests_total")
        with (
            connect(server) as connection,
            connection.makefile("rb") as stream,
            connect(server) as other,
            other.makefile("rb") as other_stream,
        ):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            for _ in range(400):
                connection.sendall(post(LARGE_BID))
                # So that each is read on its own; and quickly, as ten seconds unread cut it.
                other.sendall(lost("/notice/loss/forged"))
                assert response(other_stream)[0] == 403
            assert server.metric("requests_total") - before < 300
            assert [shape(stream)[0] for _ in range(400)] == [200] * 400
            connection.sendall(post(NO_BID))
            assert shape(stream)[0] == 204


def test_slow_senders_are_cut_and_idle_ones_are_not(servers):
    beginnings = post()[:20], post()[: -len(BODY)], post()[:-1]
    earlier = [server.metric("connections_cut_total", cause="slow") for server in servers]
    with ExitStack() as stack:
        idle = [stack.enter_context(connect(server)) for server in servers]
        slow = [stack.enter_context(connect(server)) for server in servers for _ in beginnings]
        for connection, data in zip(idle + slow, [post()] * 2 + [*beginnings] * 2, strict=True):
            connection.sendall(data)
        for connection in slow:
            with suppress(ConnectionResetError):
                assert connection.recv(1) == b""
        for server, connection, before in zip(servers, idle, earlier, strict=True):
            assert server.metric("connections_cut_total", cause="slow") - before == len(beginnings)
            stream = stack.enter_context(connection.makefile("rb"))
            assert shape(stream)[0] == 200
            connection.sendall(post())
            assert shape(stream)[0] == 200


def test_a_flood_is_shed_while_a_notice_is_booked_and_then_bidding_goes_on(servers):
    """The server is frozen while they are sent, so it reads them all in one pass."""
    slots = [{"id": str(n), "banner": {"w": 300, "h": 250}, "bidfloor": 99} for n in range(100)]
    heavy = post(as_bytes(request() | {"imp": slots, "at": "1"}))
    for server in servers:
        path = server.bid(request())["burl"].removeprefix(server.url).partition("?")[0]
        notice = f"GET {path}?price=1 HTTP/1.1\r\nHost: x\r\n\r\n".encode()
        with ExitStack() as stack:
            connections = [stack.enter_context(connect(server)) for _ in range(200)]
            streams = [stack.enter_context(each.makefile("rb")) for each in connections]

            def exchange(messages, connections=connections, streams=streams, server=server):
                server.process.send_signal(signal.SIGSTOP)
                for connection, message in zip(connections, messages, strict=False):
                    connection.sendall(message)
                server.process.send_signal(signal.SIGCONT)
                return [shape(stream) for stream in streams[: len(messages)]]

            exchange([GET] * 190 + [post(NO_BID)] * 10)  # Most are new to the lane.
            shed = server.metric("no_bids_total", reason="overloaded")
            *answers, booked = exchange([heavy] * 199 + [notice])
            reasons = [headers[b"x-no-bid-reason"] for _, headers, _ in answers]
            shed = server.metric("no_bids_total", reason="overloaded") - shed
            assert set(reasons) == {b"below_floor", b"overloaded"}
            assert reasons.count(b"overloaded") > 100
            assert shed == reasons.count(b"overloaded")
            assert booked[1][b"x-notice-result"] == b"booked"
            assert {status for status, *_ in exchange([post()] * 32)} == {200}


@pytest.mark.parametrize("flag", ["--fast-lane", "--no-fast-lane"])
def test_a_request_that_has_begun_is_answered_before_shutdown(serve, flag):
    server = serve(CATALOG, flag)
    with (
        connect(server) as connection,
        connection.makefile("rb") as stream,
        connect(server) as idle,
        connect(server) as billing,
        billing.makefile("rb") as billing_stream,
    ):
        bill = notices_of(server)["bill"]
        with ledger_locked(server):
            billing.sendall(bill)
            connection.sendall(post()[:-9])
            server.http.get("/healthz")
            server.process.terminate()
            assert eventually(lambda: idle.recv(1) == b"")
        assert (response(billing_stream)[0], billing_stream.read()) == (204, b"")
        connection.sendall(post()[-9:])
        assert shape(stream)[0] == 200
    assert server.process.wait(30) == 0
