"""A real server meets a limit, a wrong clock or a ledger that is away, and carries on."""

import os
import resource
import socket
import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from functools import partial

import httpx
import psutil
import pytest

from app.control.pacing_plans import Planner
from app.ledger.connect import open_ledger
from tests.app.ledger.entries import booking
from tests.faults.test_outages import fresh, reason
from tests.support.builders import catalog, line_item, request
from tests.support.processes import eventually, run_bidder

DAY = 86_400


def is_ready(server):
    return server.http.get("/readyz").status_code == 200


def test_it_starts_on_a_full_redis_and_prunes_its_way_out(serve, valkey, tmp_path):
    ledger = valkey()
    with closing(open_ledger(ledger.url, tmp_path)) as opened:
        for start in range(0, 10_000, 500):  # They take over 3 MB, and an empty server takes 1 MB.
            opened.book([booking(start + n, booked_at=time.time() - 8 * DAY) for n in range(500)])
    ledger.command("CONFIG", "SET", "maxmemory", "3500kb")
    assert run_bidder("audit", "--ledger", ledger.url).returncode == 0

    server = serve(catalog(), "--ledger", ledger.url)
    eventually(lambda: is_ready(server))
    assert "maxmemory" in server.log
    eventually(lambda: ledger.command("XLEN", "rtb:{1}:journal") == 0)
    assert server.notify(server.bid(request())["burl"], 1).status_code == 204
    assert server.delivery()["impressions"] == 10_001


def test_no_connection_waits_for_a_worker_that_cannot_start(serve, valkey):
    ledger = valkey()
    server = serve(catalog(), "--workers", 2, "--ledger", ledger.url)
    eventually(lambda: server.metric("worker_starts_total") == 2)
    server.http.headers["connection"] = "close"
    server.http.get("/healthz")
    ledger.kill()
    children = psutil.Process(server.process.pid).children()
    next(child for child in children if child.children()).kill()  # A worker has a log writer.
    eventually(lambda: server.log.count("replacing it") >= 2)
    assert {fresh(server, "GET", "/healthz").status_code for _ in range(20)} == {200}

    ledger.start()
    eventually(lambda: server.metric("worker_starts_total") == 3)
    eventually(lambda: all(fresh(server, "GET", "/readyz").is_success for _ in range(20)))


def limit_open_files(soft, hard):
    resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))


@pytest.mark.parametrize("hard_limit", [1000, 200])
def test_idle_connections_do_not_keep_notices_out(serve, hard_limit):
    server = serve(catalog(), before=partial(limit_open_files, 200, hard_limit))
    path = server.bid(request())["burl"].removeprefix(server.url)

    def send_notice():
        with suppress(httpx.TransportError):
            return fresh(server, "GET", path).status_code

    with ExitStack() as idle:
        for _ in range(250):
            idle.enter_context(socket.create_connection(("127.0.0.1", server.port)))
        if hard_limit == 1000:
            assert send_notice() == 204
        else:
            assert eventually(send_notice) == 204
            # A file that another task closes can let the notice in before the first check.
            eventually(lambda: "using up the limit of 200 open files" in server.log)
    server.http.close()
    text = fresh(server, "GET", "/metrics").text
    assert ('bidder_connections_cut_total{cause="open_files"} 0' in text) == (hard_limit == 1000)


def test_a_notice_that_waits_for_the_ledger_is_not_closed_as_idle(serve):
    server = serve(catalog(), before=partial(limit_open_files, 200, 200))
    bid = server.bid(request())
    with ExitStack() as stack:
        exchange = stack.enter_context(ThreadPoolExecutor(1))
        rival = stack.enter_context(closing(sqlite3.connect(server.data_dir / "ledger.sqlite")))
        rival.execute("BEGIN IMMEDIATE")
        answer = exchange.submit(server.notify, bid["burl"], 1)
        for _ in range(250):  # Each has begun a request, so none of them is idle.
            other = stack.enter_context(socket.create_connection(("127.0.0.1", server.port)))
            with suppress(ConnectionError):
                other.sendall(b"GET /healthz")
        assert answer.result().status_code == 503
    assert "using up the limit" in server.log


def read_clock_error_from(path):
    real_time = time.time
    time.time = lambda: real_time() + float(os.readlink(path))  # noqa: PTH115


def test_a_wrong_system_clock_is_logged_and_costs_no_notice_and_no_budget(serve, tmp_path):
    def set_clock_error(seconds):
        (tmp_path / "next").symlink_to(str(seconds))
        (tmp_path / "next").replace(tmp_path / "error")

    set_clock_error(0)
    item = line_item(budget={"daily": 0.004}, pacing={"strategy": "asap"})
    server = serve(catalog(item), before=partial(read_clock_error_from, tmp_path / "error"))
    first, second = server.bid(request()), server.bid(request())
    assert server.notify(first["burl"], 1).status_code == 204

    set_clock_error(40 * DAY)
    eventually(lambda: "stepped 3,456,000.0 seconds forward" in server.log)
    results = [server.notify(bid["burl"], 1).headers["x-notice-result"] for bid in (first, second)]
    assert results == ["duplicate", "booked"]
    eventually(lambda: reason(server) == "budget_spent")

    set_clock_error(0)
    eventually(lambda: "back in step" in server.log)
    assert server.notify(first["burl"], 1).headers["x-notice-result"] == "duplicate"


def break_steering_while(path):
    plan = Planner.plan
    Planner.plan = lambda *arguments: 1 / 0 if path.exists() else plan(*arguments)


def test_readyz_says_that_steering_keeps_failing(serve, tmp_path):
    server = serve(catalog(), before=partial(break_steering_while, tmp_path / "broken"))
    (tmp_path / "broken").touch()
    eventually(lambda: "failing at steering" in server.http.get("/readyz").text)
    assert (is_ready(server), reason(server)) == (False, "ledger_unavailable")
    assert "ZeroDivisionError: division by zero" in server.log
