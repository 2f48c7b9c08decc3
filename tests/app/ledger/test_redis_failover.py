"""The primary moves: behind one address, through Sentinel, or in a cluster."""

from contextlib import ExitStack, closing, suppress

import pytest

from app.ledger import redis_connection, redis_known_nodes
from app.ledger.audit import audit
from app.ledger.connect import open_ledger
from app.ledger.protocol import LedgerError, LedgerUnreachableError
from app.ledger.redis_connection import Connection
from tests.app.ledger.entries import booking
from tests.support.processes import eventually, free_port
from tests.support.relay import Relay
from tests.support.valkey import Sentinel, fail_over, replicate, wait_for_replica


@pytest.fixture
def stack():
    with ExitStack() as opened:
        yield opened


@pytest.fixture
def pair(valkey):
    primary, replica = valkey(), valkey()
    replicate(primary, replica)
    return primary, replica


def book_when_it_can(ledger, *keys):
    def attempt():
        with suppress(LedgerUnreachableError):
            return ledger.book([booking(key) for key in keys])

    return eventually(attempt)


def test_it_reconnects_when_a_write_is_refused_as_read_only(pair, stack, tmp_path, monkeypatch):
    monkeypatch.setattr(redis_connection, "FAILOVER_CHECK_SECONDS", 3600)
    address = stack.enter_context(Relay(pair[0].port))
    ledger = stack.enter_context(
        closing(open_ledger(f"redis://127.0.0.1:{address.port}", tmp_path))
    )
    ledger.book([booking("a")])
    fail_over(*pair)
    for _ in range(2):  # The address still leads to the old primary.
        with pytest.raises(LedgerUnreachableError, match=r"read.only replica"):
            ledger.book([booking("b")])
    address.target_port = pair[1].port
    assert ledger.book([booking("a"), booking("b")]) == [False, True]
    assert (audit(ledger).events, audit(ledger).differences) == (2, [])


def test_a_connection_that_only_reads_moves_too(pair, stack, monkeypatch):
    monkeypatch.setattr(redis_connection, "FAILOVER_CHECK_SECONDS", 0)
    address = stack.enter_context(Relay(pair[0].port))
    connection = stack.enter_context(closing(Connection(f"redis://127.0.0.1:{address.port}")))
    fail_over(*pair)
    address.target_port = pair[1].port
    assert connection.one("INFO")["tcp_port"] == pair[1].port


def test_several_servers_that_are_no_cluster_are_refused(pair):
    with pytest.raises(LedgerError, match=r"use redis\+sentinel://"):
        Connection(f"{pair[0].url},127.0.0.1:{pair[1].port}")


def test_sentinels_replace_a_dead_primary_while_the_named_one_is_dead_too(
    pair, stack, tmp_path, caplog
):
    primary, replica = pair
    sentinels = [
        stack.enter_context(Sentinel(tmp_path / str(n), primary, quorum=2)) for n in range(3)
    ]
    for sentinel in sentinels:
        eventually(lambda s=sentinel: s.command("INFO")["master0"]["sentinels"] == 3)
        eventually(lambda s=sentinel: s.command("INFO")["master0"]["slaves"] == 1)
    url = f"redis+sentinel://127.0.0.1:{sentinels[0].port}/ledger"
    ledger = stack.enter_context(closing(open_ledger(url, tmp_path)))
    ledger.book([booking("a")])
    wait_for_replica(primary, replica)

    sentinels[0].kill()
    primary.kill()
    assert book_when_it_can(ledger, "a", "b") == [False, True]
    assert f"new primary: 127.0.0.1:{replica.port}" in caplog.text
    with closing(open_ledger(url, tmp_path)) as restarted:
        assert (audit(restarted).events, audit(restarted).differences) == (2, [])


def test_it_leaves_a_primary_that_sentinel_has_replaced_but_that_still_takes_writes(
    pair, stack, tmp_path, monkeypatch
):
    monkeypatch.setattr(redis_connection, "FAILOVER_CHECK_SECONDS", 0)
    sentinel = stack.enter_context(Sentinel(tmp_path / "sentinel", pair[0]))
    url = f"redis+sentinel://127.0.0.1:{sentinel.port}/ledger"
    connection = stack.enter_context(closing(Connection(url)))
    sentinel.command("SENTINEL", "REMOVE", "ledger")
    pair[1].command("REPLICAOF", "NO", "ONE")
    sentinel.command("SENTINEL", "MONITOR", "ledger", "127.0.0.1", pair[1].port, 1)
    assert connection.one("INFO")["tcp_port"] == pair[1].port

    sentinel.kill()
    assert connection.one("INFO")["tcp_port"] == pair[1].port


def test_a_sentinel_has_its_own_password_and_must_know_the_service(valkey, stack, tmp_path):
    primary = valkey("--requirepass", "data")
    sentinel = stack.enter_context(Sentinel(tmp_path / "s", primary, "--requirepass", "a/b"))
    url = f"redis+sentinel://:data@127.0.0.1:{sentinel.port}"
    with closing(Connection(f"{url}/ledger/2?sentinel_password=a%2Fb")) as connection:
        connection.one("SET", "key", 1)
    assert primary.command("GET", "key", password="data", db=2) == "1"
    with pytest.raises(LedgerError, match="password") as failure:
        Connection(f"{url}/ledger?sentinel_password=wrong")
    assert not isinstance(failure.value, LedgerUnreachableError)
    with pytest.raises(LedgerError, match="does not know the service 'other'"):
        Connection(f"{url}/other?sentinel_password=a%2Fb")


def test_a_cluster_is_found_through_any_node_that_is_named_or_remembered(cluster, tmp_path):
    for _, client in cluster:
        client.flushall()
    with Relay(cluster[0][0].port) as named:
        url = f"redis://127.0.0.1:{named.port}"
        with closing(open_ledger(url, tmp_path)) as ledger:
            ledger.book([booking("a")])
    for either in (url, f"{url},127.0.0.1:{cluster[1][0].port}"):
        with closing(open_ledger(either, tmp_path)) as ledger:
            assert ledger.book([booking("a")]) == [False]

    with pytest.raises(LedgerUnreachableError):  # What was remembered is for another URL.
        Connection(f"redis://127.0.0.1:{free_port()}", tmp_path)
    (tmp_path / redis_known_nodes.FILE_NAME).write_bytes(b"\xff{")
    Connection(cluster[0][0].url, tmp_path).close()
