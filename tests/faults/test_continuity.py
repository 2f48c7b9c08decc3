"""The ledger comes back with less under real servers. Each budget is 100 impressions."""

import json
import resource
import shutil
import time
from contextlib import suppress
from functools import partial

import httpx
import psutil
import pytest

from tests.app.catalog_service.helpers import api
from tests.support.builders import bids_in, catalog, line_item, request
from tests.support.forks import Fork
from tests.support.processes import eventually, run_bidder
from tests.support.valkey import replicate

PAUSED = request(site={"domain": "paused.example"})


LONG_HOLD_SECONDS = 120
"""A bid that is billed after the loss is still on time with this hold, so nothing is kept back."""


def two_line_items(hold_seconds=2):
    """Line item 7 has the budget, and line item 8 is there to be paused."""
    terms = {"budget": {"lifetime_impressions": 100}, "pacing": {"strategy": "asap"}}
    return catalog(
        line_item(7, targeting={"domain": {"include": ["news.example"]}}, **terms),
        line_item(8, targeting={"domain": {"include": ["paused.example"]}}),
        exchanges=[{"id": "default", "hold_seconds": hold_seconds}],
    )


def reason(server, asked=None):
    response = server.post(asked or request())
    return response.headers.get("x-no-bid-reason")


def path_of(bid):
    return "/notice/" + bid["burl"].partition("/notice/")[2]


def buy(servers, most=1000, patience_seconds=60):
    """Win and bill until `most` are bought or no more can be, and return how many were."""
    bought, deadline = 0, time.monotonic() + patience_seconds
    while bought < most and time.monotonic() < deadline:
        server = servers[bought % len(servers)]
        response = server.post(request())
        if response.status_code == 200:
            (bid,) = bids_in(response.json())
            eventually(lambda s=server, b=bid: s.notify(path_of(b), 1).status_code == 204)
            bought, deadline = bought + 1, time.monotonic() + patience_seconds
        elif response.headers["x-no-bid-reason"] == "budget_spent":
            break
        else:
            servers = [*servers[1:], servers[0]]
            time.sleep(0.01)
    return bought


def assert_buys_only_the_rest(servers, spent):
    """The last few may be kept back, since a notice that came late makes the bidder cautious."""
    assert servers[0].delivery()["impressions"] == spent
    spent += buy(servers, max(97 - spent, 0))
    assert 97 <= spent + buy(servers, patience_seconds=1.5) <= 100


def call(server, method, path, body=None):
    with api(server.url) as client:
        return client.request(method, path, json=body).raise_for_status().json()


def pause_and_stop(server):
    call(server, "POST", "/line-items/8/pause")
    call(server, "PUT", "/stop", {"stopped": True, "reason": "wrong prices"})


def assert_halted(server, workers=1):
    eventually(lambda: server.metric("ledger_failing", cause="data_lost") == workers)
    ready = server.http.get("/readyz")
    assert (ready.status_code, "`bidder accept-loss`" in ready.json()["reason"]) == (503, True)
    assert {server.post(asked).status_code for asked in (request(), PAUSED) * 4} == {204}
    assert "bidder accept-loss" in server.log


def run(command, server, ledger, *flags):
    named = ("--ledger", ledger.url) if ledger else ()
    return run_bidder(command, "--data-dir", server.data_dir, *named, *flags)


def accept_loss(servers, ledger=None):
    audit = run("audit", servers[0], ledger)
    assert (audit.returncode, "bidder accept-loss" in audit.stdout + audit.stderr) == (1, True)
    accepted = run("accept-loss", servers[0], ledger)
    assert accepted.returncode == 0, accepted.stderr
    for server in servers:
        eventually(lambda s=server: not s.metric("ledger_failing"))
        eventually(lambda s=server: s.http.get("/readyz").status_code == 200)
    audit = json.loads(run("audit", servers[0], ledger, "--json").stdout)
    assert (audit["ok"], bool(audit["accepted_losses"])) == (True, True)


def assert_paused_and_stopped_then_resume(servers):
    assert {reason(server) for server in servers for _ in range(4)} == {"stopped"}
    assert call(servers[-1], "GET", "/stop")["reason"] == "wrong prices"
    call(servers[0], "PUT", "/stop", {"stopped": False})
    for server in servers:
        eventually(lambda s=server: not s.metric("stopped"))
        assert reason(server, PAUSED) == "paused"


def delete_sqlite_files(server):
    for file in server.data_dir.glob("ledger.sqlite*"):
        file.unlink()


def come_back_empty(ledger):
    ledger.kill()
    shutil.rmtree(ledger.folder / "appendonlydir")
    ledger.start()


def test_redis_comes_back_empty_and_then_a_worker_is_replaced(serve, valkey):
    ledger = valkey()
    server = serve(two_line_items(), "--ledger", ledger.url, "--workers", 2)
    assert buy([server]) == 100
    pause_and_stop(server)
    come_back_empty(ledger)
    assert_halted(server, workers=2)
    children = psutil.Process(server.process.pid).children()
    min(children, key=psutil.Process.create_time).kill()

    def is_replaced():
        with suppress(httpx.TransportError):
            return server.metric("worker_starts_total") == 3

    eventually(is_replaced)
    assert_halted(server, workers=2)
    accept_loss([server], ledger)
    assert_paused_and_stopped_then_resume([server])
    assert_buys_only_the_rest([server], 100)


@pytest.mark.parametrize("key", ["rtb:{1}:journal", "rtb:{meta}:ledger"])
def test_one_primary_of_a_cluster_comes_back_empty(serve, cluster, key):
    for _, client in cluster:
        client.flushall()
    ledger = cluster[0][0]
    server = serve(two_line_items(), "--ledger", ledger.url)
    assert buy([server], 57) == 57
    pause_and_stop(server)
    come_back_empty(next(primary for primary, client in cluster if client.keys(key)))
    for _, client in cluster:
        eventually(lambda c=client: b"cluster_state:ok" in c.execute_command("CLUSTER", "INFO"))
    assert_halted(server)
    accept_loss([server], ledger)
    assert_paused_and_stopped_then_resume([server])
    assert_buys_only_the_rest([server], 57)


def test_a_lagging_replica_is_promoted_under_two_nodes_and_a_third_joins(serve, valkey):
    ledger, replica = valkey(), valkey()
    nodes = [serve(two_line_items(), "--ledger", ledger.url) for _ in range(2)]
    replicate(ledger, replica)
    replica.command("REPLICAOF", "NO", "ONE")
    assert buy(nodes, 90) == 90
    pause_and_stop(nodes[1])
    ledger.kill()
    replica.command("CONFIG", "SET", "port", ledger.port)
    for node in nodes:
        assert_halted(node)
    nodes.append(serve(two_line_items(), "--ledger", ledger.url))
    assert_halted(nodes[2])
    assert call(nodes[1], "GET", "/line-items/8")["paused"]
    accept_loss(nodes[::-1], ledger)
    assert_paused_and_stopped_then_resume(nodes)
    assert_buys_only_the_rest(nodes, 90)


def test_a_new_node_starts_on_the_emptied_ledger_before_the_old_one(serve, valkey):
    ledger = valkey()
    old = serve(two_line_items(LONG_HOLD_SECONDS), "--ledger", ledger.url)
    assert buy([old], 60) == 60
    call(old, "POST", "/line-items/8/pause")
    old_bid = old.bid(request())
    old.kill()
    come_back_empty(ledger)
    # Nothing can tell the new node of the loss.
    new = serve(two_line_items(LONG_HOLD_SECONDS), "--ledger", ledger.url)
    assert buy([new], 20) == 20
    new_bid = new.bid(request())
    call(new, "POST", "/line-items/7/pause")
    old.start()
    for node in (old, new):
        assert_halted(node)
    accept_loss([old, new], ledger)
    for node, bid in ((new, old_bid), (old, new_bid)):
        assert node.notify(path_of(bid), 1).headers["x-notice-result"] == "booked"
        eventually(lambda n=node: reason(n, PAUSED) == "paused")
        assert reason(node) == "paused"
    call(old, "POST", "/line-items/7/resume")
    assert_buys_only_the_rest([old, new], 82)


def test_a_node_that_comes_back_late_adds_its_spend_and_undoes_no_edit(serve, valkey):
    ledger = valkey()
    early, late = (serve(two_line_items(), "--ledger", ledger.url) for _ in range(2))
    early.kill()
    assert buy([late], 10) == 10
    late.kill()
    come_back_empty(ledger)
    assert run("accept-loss", early, ledger).returncode == 0
    early.start()
    call(early, "PATCH", "/line-items/7", {"budget": {"lifetime_impressions": 15}})
    late.start()
    assert_halted(early)
    accept_loss([early, late], ledger)
    assert buy([early, late]) == 5


def test_the_sqlite_files_are_deleted_while_serving(serve):
    server = serve(two_line_items(LONG_HOLD_SECONDS), "--workers", 2)
    server.http.headers["connection"] = "close"
    assert buy([server], 89) == 89
    in_flight = eventually(lambda: server.post(request()).content)
    (bid,) = bids_in(json.loads(in_flight))
    pause_and_stop(server)
    delete_sqlite_files(server)
    assert server.notify(bid["burl"], 1).status_code == 503
    assert_halted(server, workers=2)
    accept_loss([server])
    assert server.delivery()["impressions"] == 90  # The notice was kept, and not sent again.
    assert_paused_and_stopped_then_resume([server])
    server.http.headers["connection"] = "close"
    assert_buys_only_the_rest([server], 90)


@pytest.mark.parametrize("is_empty_file", [False, True], ids=["deleted", "empty"])
def test_the_sqlite_file_is_lost_between_starts(serve, is_empty_file):
    server = serve(two_line_items(LONG_HOLD_SECONDS))
    assert buy([server], 90) == 90
    bid = eventually(lambda: bids_in(json.loads(server.post(request()).content or "{}")))[0]
    pause_and_stop(server)
    server.kill()
    delete_sqlite_files(server)
    if is_empty_file:
        (server.data_dir / "ledger.sqlite").touch()
    server.start()
    assert_halted(server)
    assert server.notify(bid["burl"], 1).status_code == 503
    accept_loss([server])
    assert server.notify(bid["burl"], 1).status_code == 204
    assert_paused_and_stopped_then_resume([server])
    assert_buys_only_the_rest([server], 91)


def test_an_old_backup_is_restored_as_the_manual_says(serve, tmp_path):
    server = serve(two_line_items())
    assert buy([server], 30) == 30
    assert run("backup", server, None, tmp_path / "old").returncode == 0
    assert buy([server], 60) == 60
    pause_and_stop(server)
    server.stop()
    delete_sqlite_files(server)
    shutil.copy(tmp_path / "old", server.data_dir / "ledger.sqlite")
    assert "impressions put back    60\n" in run("accept-loss", server, None).stdout
    server.start()
    assert_paused_and_stopped_then_resume([server])
    assert_buys_only_the_rest([server], 90)


def test_a_backup_to_a_full_disk_names_the_target_and_leaves_nothing(serve, tmp_path):
    server = serve(two_line_items())
    (backups := tmp_path / "backups").mkdir()
    output = tmp_path / "output"
    limit_files = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (40_000, 40_000))
    arguments = "backup", backups / "today.sqlite", "--data-dir", server.data_dir
    assert Fork(arguments, output, output, before=limit_files).wait(60) == 1
    assert f"cannot write the backup {backups}/today.sqlite" in output.read_text()
    assert ("ledger.sqlite" in output.read_text(), list(backups.iterdir())) == (False, [])
    missing = run("backup", server, None, tmp_path / "nowhere" / "today.sqlite")
    assert "nowhere/today.sqlite: No such file or directory" in missing.stderr


def test_a_second_server_without_a_catalog_leaves_the_live_one_alone(serve):
    live = serve(catalog(exchanges=[{"id": "default", "secret": "sesame"}]))
    second = serve(None, "--data-dir", live.data_dir)
    for server in (live, second):
        assert server.post(request()).status_code == 401
        assert call(server, "GET", "/catalog")["version"] == 1
