"""The ledger fails, or a process ends, under a real server."""

import signal
import sqlite3
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import httpx
import psutil
import pytest

from tests.support.builders import catalog, line_item, request
from tests.support.processes import eventually

ASAP = {"strategy": "asap"}


def small_budget(**sections):
    """Five impressions."""
    return catalog(line_item(budget={"lifetime": 0.01}, pacing=ASAP), **sections)


def reason(server):
    return server.post(request()).headers.get("x-no-bid-reason")


def fresh(server, method, path, **options):
    """On a connection of its own, which any worker may take."""
    return httpx.request(
        method, server.url + path, trust_env=False, verify=False, timeout=30, **options
    )


def check_an_outage(server, cause, begin, end):
    resent, never_resent = server.bid(request()), server.bid(request())
    begin()
    for bid in (resent, never_resent):
        assert server.notify(bid["burl"], 1).status_code == 503
    eventually(lambda: reason(server) == "ledger_unavailable")
    ready = server.http.get("/readyz")
    assert (ready.status_code, ready.json()["reason"][:21]) == (503, "the ledger is failing")
    assert server.http.get("/healthz").status_code == 200
    assert server.metric("ledger_failing", cause=cause) == 1
    assert server.metric("ledger_lag_seconds") > 4
    assert server.metric("unbooked_notices") == 2

    end()
    eventually(lambda: server.http.get("/readyz").status_code == 200)
    assert server.notify(resent["burl"], 1).status_code == 204
    assert server.delivery()["impressions"] == 2
    assert (reason(server), server.metric("ledger_failing")) == (None, 0)


def test_valkey_dies_and_comes_back(serve, valkey):
    ledger = valkey()
    check_an_outage(
        serve(catalog(), "--ledger", ledger.url), "unreachable", ledger.kill, ledger.start
    )


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can limit another process")
def test_the_disk_takes_no_more_writes(serve):
    server = serve(catalog())

    def limit_files_to(size):
        psutil.Process(server.process.pid).rlimit(psutil.RLIMIT_FSIZE, (size, psutil.RLIM_INFINITY))

    check_an_outage(
        server,
        "disk_error",
        lambda: limit_files_to(0),
        lambda: limit_files_to(psutil.RLIM_INFINITY),
    )


def test_sigterm_finishes_the_notices_in_hand_and_returns_the_slices(serve):
    server = serve(small_budget())
    bid = server.bid(request())
    with (
        closing(sqlite3.connect(server.data_dir / "ledger.sqlite")) as rival,
        ThreadPoolExecutor() as pool,
    ):
        rival.execute("BEGIN IMMEDIATE")
        notice = pool.submit(fresh, server, "GET", bid["burl"].removeprefix(server.url))
        eventually(lambda: server.metric("unbooked_notices"))
        server.process.terminate()
        rival.rollback()
        assert notice.result().status_code == 204
    assert server.process.wait(30) == 0
    server.start()
    assert [reason(server) for _ in range(5)] == [None] * 4 + ["budget_held"]


def test_spend_and_bids_in_flight_survive_kill_9(serve):
    server = serve(small_budget(exchanges=[{"id": "default", "hold_seconds": 1}]))
    bids = [server.bid(request()) for _ in range(3)]
    assert server.notify(bids[0]["burl"], 1).status_code == 204
    server.kill()
    server.start()
    results = [server.notify(bid["burl"], 1).headers["x-notice-result"] for bid in bids]
    assert results == ["duplicate", "booked", "booked"]

    def is_spent():
        response = server.post(request())
        if response.status_code == 200:
            server.notify(response.json()["seatbid"][0]["bid"][0]["burl"], 1)
        return response.headers.get("x-no-bid-reason") == "budget_spent"

    eventually(is_spent)
    assert 3 <= server.delivery()["impressions"] <= 5


def test_workers_share_metrics_caps_and_reloads_and_the_dead_are_replaced(serve):
    server = serve(
        catalog(line_item(frequency_cap={"day": 1, "unknown_users": "bid"})), "--workers", 3
    )
    eventually(lambda: server.metric("worker_starts_total") == 3)
    for _ in range(30):
        assert fresh(server, "POST", "/bid", json=request()).status_code == 200
    assert server.metric("requests_total", outcome="bid") == server.metric("bids_total") == 30

    known = request(user={"id": "someone"})
    server.notify(server.bid(known)["burl"], 1)
    booked_at = time.time()
    eventually(lambda: time.time() - server.metric("ledger_lag_seconds") > booked_at)
    assert {fresh(server, "POST", "/bid", json=known).status_code for _ in range(20)} == {204}

    server.reload(catalog(line_item(cpm=3)))
    eventually(lambda: server.metric("catalog_reloads_total", result="ok") == 3)
    server.http.headers["connection"] = "close"
    server.http.get("/healthz")
    for worker in psutil.Process(server.process.pid).children():
        worker.kill()
    psutil.wait_procs([worker], 10)
    eventually(lambda: server.metric("worker_starts_total") == 6)
    assert server.bid(request())["price"] == 3
    assert (
        server.metric("bids_total"),
        server.metric("wins_total"),
        server.metric("catalog_version"),
    ) == (32, 1, 3 * 2)

    server.process.send_signal(signal.SIGHUP)
    eventually(lambda: server.metric("catalog_reloads_total", result="ok") == 6)
    assert server.stop() == 0


@pytest.mark.parametrize("workers", [1, 2])
def test_no_process_outlives_the_first(serve, workers):
    server = serve(catalog(), "--workers", workers)
    children = psutil.Process(server.process.pid).children(recursive=True)
    server.process.kill()
    assert len(children) >= workers + 1  # With a log writer.
    eventually(
        lambda: not any(c.is_running() and c.status() != psutil.STATUS_ZOMBIE for c in children)
    )
