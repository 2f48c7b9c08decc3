import asyncio
import gzip
import socket

import pytest
import uvicorn
from uvicorn.server import ServerState

from app.http.bid_responses import Replies
from app.http.connection_limits import LimitedProtocol
from app.http.fast_lane.connections import LaneProtocol
from app.http.fast_lane.lane import Lane
from app.http.load_shedding import LoadShedder
from app.http.routes.notices import NoticeRoute
from app.metrics.shared_counters import Recorder, SharedCounters
from tests.app.http.wire import BODY, connect, head, post, read_response, statuses
from tests.support.builders import banner, catalog
from tests.support.processes import eventually

MAX_BODY, MAX_HEAD = 256 * 1024, 64 * 1024
REQUEST_SECONDS, IDLE_SECONDS = 10, 180


def chunked(body):
    chunks = [body[at : at + 5000] for at in range(0, len(body), 5000)]
    framed = (b"%x\r\n%b\r\n" % (len(chunk), chunk) for chunk in [*chunks, b""])
    return head("transfer-encoding: chunked") + b"".join(framed)


@pytest.mark.parametrize("send", [post, chunked, lambda body: post(gzip.compress(body))])
@pytest.mark.parametrize(("size", "status"), [(MAX_BODY, 200), (MAX_BODY + 1, 413)])
def test_the_body_limit_declared_chunked_and_inflated(server, send, size, status):
    assert statuses(server, send(BODY.ljust(size)) + post(), 2) == [status, 200]


@pytest.mark.parametrize("sent", [b"", b"{"])
def test_a_declared_length_is_refused_without_waiting_for_the_body(server, sent):
    assert statuses(server, head("content-length: 1000000000") + sent) == [413]


def test_an_endless_chunked_body_is_refused_before_its_end(server):
    assert statuses(server, chunked(b" " * 2 * MAX_BODY)[:-5]) == [413]


def test_a_gzip_bomb_is_refused_and_counted(server):
    before = server.metric("requests_total", outcome="too_large")
    bomb = gzip.compress(bytes(50 * 2**20))
    assert len(bomb) < MAX_BODY
    assert statuses(server, post(bomb)) == [413]
    assert server.metric("requests_total", outcome="too_large") == before + 1


def test_a_body_that_follows_its_head_later(server):
    with connect(server) as connection, connection.makefile("rb") as stream:
        connection.sendall(head(f"content-length: {len(BODY)}", "expect: 100-continue"))
        assert read_response(stream)[0] == 100
        connection.sendall(BODY)
        assert read_response(stream)[0] == 200


@pytest.mark.parametrize(
    ("data", "status"),
    [
        pytest.param(post(BODY, "x: " + "a" * (MAX_HEAD - 200)), 200, id="just under"),
        pytest.param(post(BODY.ljust(MAX_BODY), "x: " + "a" * 60_000), 200, id="with a large body"),
        pytest.param(post(BODY, "x: " + "a" * MAX_HEAD), 431, id="one header"),
        pytest.param(post(BODY, *["x: a"] * 12_000), 431, id="many headers"),
        pytest.param(head("x: " + "a" * MAX_HEAD)[:-4], 431, id="unfinished"),
        pytest.param(head(path="/bid?" + "a" * MAX_HEAD), 431, id="the URL"),
        pytest.param(b"\x16\x03\x01 not HTTP\r\n\r\n", 400, id="junk"),
        pytest.param(head("content-length: -1"), 400, id="a bad length"),
    ],
)
def test_the_head(server, data, status):
    assert statuses(server, data) == [status]


def test_many_small_heads_do_not_add_up(server):
    with connect(server) as connection, connection.makefile("rb") as stream:
        connection.sendall(post() * 500 + post()[:20])
        assert {read_response(stream)[0] for _ in range(500)} == {200}
        connection.sendall(post()[20:])
        assert read_response(stream)[0] == 200


@pytest.mark.parametrize("ending", [b"", b"\r\n"])
def test_a_sender_that_hangs_up_gets_no_bid(server, ending):
    def counts():
        return [server.metric("requests_total", outcome=name) for name in ("malformed", "bid")]

    malformed, bids = counts()
    with connect(server) as connection:
        connection.sendall(
            head("transfer-encoding: chunked") + b"%x\r\n" % len(BODY) + BODY + ending
        )
    eventually(lambda: counts() != [malformed, bids])
    assert counts() == [malformed + 1, bids]


def test_a_real_server_cuts_a_slow_request_and_keeps_an_idle_connection(server, is_long):
    if not is_long:
        pytest.skip("it waits ten seconds; use --long")
    with connect(server) as idle, connect(server) as slow, idle.makefile("rb") as stream:
        slow.sendall(post()[:-1])
        eventually(lambda: server.metric("connections_cut_total", cause="slow"))
        idle.sendall(post())
        assert read_response(stream)[0] == 200


async def sweeps_survived(pieces, answer_bytes, worker=None):
    """A piece is sent before each sweep, and nothing is ever read."""

    async def application(scope, receive, send):
        while (await receive()).get("more_body"):
            pass
        await send({"type": "http.response.start", "status": 200})
        await send({"type": "http.response.body", "body": bytes(answer_bytes)})

    config, state = uvicorn.Config(application, ws="none", log_config=None), ServerState()
    metrics = Recorder(SharedCounters())
    options = {"config": config, "server_state": state, "app_state": {}}
    if worker:
        shedder = LoadShedder(Replies(worker.control), worker.clock)
        lane = Lane(shedder, NoticeRoute(worker.control), worker.clock)
        protocol = LaneProtocol(lane, metrics, **options)
    else:
        protocol = LimitedProtocol(metrics, **options)
    ours, theirs = socket.socketpair()
    theirs.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 50_000)  # Room for one large bid.
    with ours:
        transport, _ = await asyncio.get_running_loop().connect_accepted_socket(
            lambda: protocol, theirs
        )
        for survived in range(1000):
            if survived < len(pieces):
                ours.sendall(pieces[survived])
            for _ in range(5):
                await asyncio.sleep(0)
            protocol.sweep()
            if transport.is_closing():
                break
        transport.abort()
        await asyncio.gather(asyncio.sleep(0), *state.tasks)
    return survived


@pytest.mark.parametrize(
    ("pieces", "answer_bytes", "seconds"),
    [
        pytest.param([], 0, IDLE_SECONDS, id="silent"),
        pytest.param([post()], 0, IDLE_SECONDS, id="idle after a request"),
        pytest.param([post(), *[b""] * 99, post()], 0, 100 + IDLE_SECONDS, id="used again"),
        pytest.param([bytes([byte]) for byte in post()], 0, REQUEST_SECONDS, id="a dripping head"),
        pytest.param([post()[:-50], *[b" "] * 50], 0, REQUEST_SECONDS, id="a dripping body"),
        pytest.param([post()], 2**23, REQUEST_SECONDS, id="an answer that is not read"),
    ],
)
def test_a_connection_is_cut_after_so_many_sweeps(pieces, answer_bytes, seconds):
    assert asyncio.run(sweeps_survived(pieces, answer_bytes)) == seconds


@pytest.mark.parametrize(
    ("pieces", "markup_bytes", "seconds"),
    [
        pytest.param([post(), *[b""] * 99, post()], 1, 100 + IDLE_SECONDS, id="used again"),
        pytest.param([post(), post()[:-50], *[b" "] * 50], 1, 1 + REQUEST_SECONDS, id="dripping"),
        pytest.param([post(), *[b""] * 99, post()], 99_000, 100 + REQUEST_SECONDS, id="not read"),
    ],
)
def test_and_so_is_one_in_the_lane(rig, pieces, markup_bytes, seconds):
    worker = rig(catalog(creatives=[banner(markup="x" * markup_bytes)]))
    assert asyncio.run(sweeps_survived(pieces, 0, worker)) == seconds
