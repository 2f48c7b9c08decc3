"""The ledger's primary moves under a real server, and nothing that was booked is lost."""

from contextlib import suppress

import httpx
import psutil
import pytest

from tests.faults.test_outages import ASAP, fresh
from tests.support.builders import bids_in, catalog, line_item, request
from tests.support.processes import eventually, free_port, run_bidder
from tests.support.relay import Relay
from tests.support.valkey import Sentinel, fail_over, replicate, wait_for_replica

SLOTS = 16_384
CATALOG = catalog(line_item(budget={"lifetime": 100}, pacing=ASAP))


def buy(server):
    """Win and book one impression, as soon as a worker can. Return its notice's path."""

    def bid():
        response = fresh(server, "POST", "/bid", json=request())
        return response.status_code == 200 and bids_in(response.json())

    path = eventually(bid)[0]["burl"].removeprefix(server.url).replace("${AUCTION_PRICE}", "1")
    eventually(lambda: fresh(server, "GET", path).status_code == 204)
    return path


def check_that_it_carries_on(server, url, booked_before):
    buy(server)
    assert eventually(lambda: fresh(server, "GET", booked_before).status_code == 204)
    eventually(lambda: all(fresh(server, "GET", "/readyz").is_success for _ in range(10)))
    assert server.delivery()["impressions"] == 2
    audit = run_bidder("audit", "--ledger", url, "--data-dir", server.data_dir)
    assert audit.returncode == 0, audit.stdout + audit.stderr


@pytest.fixture
def pair(valkey):
    primary, replica = valkey(), valkey()
    replicate(primary, replica)
    return primary, replica


def test_the_address_leads_to_the_new_primary(serve, pair):
    with Relay(pair[0].port) as address:
        url = f"redis://127.0.0.1:{address.port}"
        server = serve(CATALOG, "--ledger", url)
        booked = buy(server)
        fail_over(*pair)
        address.target_port = pair[1].port
        check_that_it_carries_on(server, url, booked)


def test_sentinel_replaces_a_dead_primary(serve, pair, tmp_path):
    with Sentinel(tmp_path / "sentinel", pair[0]) as sentinel:
        eventually(lambda: sentinel.command("INFO")["master0"]["slaves"] == 1)
        url = f"redis+sentinel://127.0.0.1:{sentinel.port}/ledger"
        server = serve(CATALOG, "--ledger", url)
        booked = buy(server)
        wait_for_replica(*pair)
        pair[0].kill()
        check_that_it_carries_on(server, url, booked)
        assert f"new primary: 127.0.0.1:{pair[1].port}" in server.log


def start_cluster(valkey):
    """Return three primaries, and then a replica of the first."""
    buses = [free_port() for _ in range(4)]
    flags = "--cluster-enabled", "yes", "--cluster-node-timeout", 1500, "--cluster-port"
    nodes = [valkey(*flags, bus) for bus in buses]
    for n, node in enumerate(nodes[:3]):
        node.command("CLUSTER", "ADDSLOTSRANGE", n * SLOTS // 3, (n + 1) * SLOTS // 3 - 1)
    for node in nodes[1:]:
        node.command("CLUSTER", "MEET", "127.0.0.1", nodes[0].port, buses[0])

    def all_agree(command, text):
        return all(text in node.command("CLUSTER", command) for node in nodes)

    eventually(lambda: all_agree("INFO", "cluster_state:ok"))
    nodes[3].command("CLUSTER", "REPLICATE", nodes[0].command("CLUSTER", "MYID"))
    eventually(lambda: nodes[3].command("INFO").get("master_link_status") == "up")
    eventually(lambda: all_agree("NODES", "slave"))
    return nodes


def test_the_cluster_node_that_the_url_names_dies_and_then_a_worker(serve, valkey):
    named, *_, replica = start_cluster(valkey)
    server = serve(CATALOG, "--workers", 2, "--ledger", named.url)
    server.http.headers["connection"] = "close"
    eventually(lambda: server.metric("worker_starts_total") == 2)
    booked = buy(server)
    wait_for_replica(named, replica)
    named.kill()
    children = psutil.Process(server.process.pid).children()
    next(child for child in children if child.children()).kill()  # A worker has a log writer.

    def is_replaced():
        with suppress(httpx.TransportError):
            return server.metric("worker_starts_total") == 3

    eventually(is_replaced)
    check_that_it_carries_on(server, named.url, booked)
