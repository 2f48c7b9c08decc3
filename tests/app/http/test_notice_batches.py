"""A fault in a batch of notices loses none of them."""

import asyncio
import socket

import uvicorn
from uvicorn.server import ServerState

from app.http.bid_responses import Replies
from app.http.fast_lane.connections import LaneProtocol
from app.http.fast_lane.lane import Lane
from app.http.load_shedding import LoadShedder
from app.http.routes.notices import NoticeRoute
from app.notices.handler import NoticeHandler
from tests.app.http.wire import head
from tests.support.builders import catalog, request


async def statuses_from_the_lane(worker, urls):
    """Send each URL on its own connection, so that all are read in one pass."""
    shedder = LoadShedder(Replies(worker.control), worker.clock)
    lane = Lane(shedder, NoticeRoute(worker.control), worker.clock)
    config = uvicorn.Config(lambda *_: None, ws="none", log_config=None)
    options = {"config": config, "server_state": ServerState(), "app_state": {}}
    loop, ends = asyncio.get_running_loop(), []
    for _ in urls:
        ours, theirs = socket.socketpair()
        ours.setblocking(False)
        transport, _ = await loop.connect_accepted_socket(
            lambda: LaneProtocol(lane, worker.control.metrics, **options), theirs
        )
        ends.append((ours, transport))
    for (ours, _), url in zip(ends, urls, strict=True):
        ours.sendall(head(path=url.removeprefix("https://bidder.example")))
    statuses = []
    for ours, transport in ends:
        with ours:
            answer = await asyncio.wait_for(loop.sock_recv(ours, 4096), 30)
        statuses.append(int(answer.split()[1]))
        transport.abort()
    await asyncio.sleep(0)
    return statuses


def test_each_notice_of_a_failed_batch_is_taken_on_its_own(rig, monkeypatch):
    worker = rig(catalog())
    bills = [worker.bid(request())["burl"].replace("${AUCTION_PRICE}", "1") for _ in range(2)]
    monkeypatch.setattr(NoticeHandler, "take_batch", lambda *_: 1 / 0)
    urls = [bills[0], "/notice/billing/forged", bills[1]]
    assert worker.run(statuses_from_the_lane(worker, urls)) == [204, 403, 204]
    assert worker.totals().media_cost_nanos == 2_000_000
