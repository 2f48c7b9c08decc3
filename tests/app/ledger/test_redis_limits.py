"""A server that is full, that evicts keys, or that allows only some commands."""

import re
from contextlib import closing
from pathlib import Path

import pytest

from app.ledger.audit import audit
from app.ledger.connect import open_ledger
from app.ledger.protocol import LedgerError, Retention, Revision
from app.ledger.records import LIFETIME
from tests.app.ledger.entries import ITEM, NOW, ask, booking, whole_journal, worker
from tests.support.processes import eventually

MANUAL = Path(__file__).parents[3] / "docs/how-to/run-a-fleet.md"


def test_a_full_server_can_be_opened_audited_pruned_and_told_to_stop(valkey, tmp_path):
    server = valkey()
    with closing(open_ledger(server.url, tmp_path)) as ledger:
        ledger.book([booking(n) for n in range(1200)])
    server.command("CONFIG", "SET", "maxmemory", 1)
    with closing(open_ledger(server.url, tmp_path)) as ledger:
        with pytest.raises(LedgerError, match="maxmemory"):
            ledger.book([booking("new")])
        assert (audit(ledger).events, audit(ledger).differences) == (1200, [])
        assert ledger.write("stop", "{}", replaces=0)
        assert ledger.publish(Revision(1, "pause", {"7": "paused"}, ""), Retention())
        while ledger.prune(NOW + 1, NOW + 7200):
            pass
        assert (audit(ledger).events, audit(ledger).differences) == (0, [])
        assert ledger.totals(ITEM, LIFETIME).revenue_nanos == 12_000
    assert server.command("KEYS", "*booked_index") == []


def test_a_hosted_server_gets_warnings_and_books_no_duplicate_after_evictions(
    valkey, tmp_path, caplog
):
    server = valkey("--appendonly", "no", "--maxmemory-policy", "volatile-lru")
    server.command("ACL", "SETUSER", "hosted", "on", ">secret", "~*", "+@all", "-config")
    url = f"redis://hosted:secret@127.0.0.1:{server.port}"
    bookings = [booking(n) for n in range(100)]
    with closing(open_ledger(url, tmp_path)) as ledger:
        assert "appendonly is no" in caplog.text
        assert "maxmemory-policy is volatile-lru" in caplog.text
        ledger.book(bookings)
        server.command("CONFIG", "SET", "maxmemory", 1)
        eventually(lambda: server.command("KEYS", "*:booked:*") == [])  # It evicts in steps.
        server.command("CONFIG", "SET", "maxmemory", 0)
        assert ledger.book(bookings) == [False] * 100
    open_ledger(url, tmp_path).close()
    assert "has evicted keys" in caplog.text


def test_a_key_that_an_earlier_version_booked_is_still_a_duplicate(valkey, tmp_path):
    server = valkey()
    with closing(open_ledger(server.url, tmp_path)) as ledger:
        ledger.book([booking("a")])
        assert server.command("DEL", "rtb:{1}:booked_index") == 1
        assert ledger.book([booking("a")]) == [False]


def test_every_primary_of_a_cluster_is_checked(cluster, tmp_path, caplog):
    server, client = cluster[2]
    client.config_set("appendfsync", "no")
    try:
        open_ledger(cluster[0][0].url, tmp_path).close()
    finally:
        client.config_set("appendfsync", "always")
    assert f"appendfsync is no at 127.0.0.1:{server.port}" in caplog.text


@pytest.mark.parametrize("is_cluster", [False, True])
def test_the_manuals_acl_is_enough(valkey, request, tmp_path, is_cluster):
    servers = [s for s, _ in request.getfixturevalue("cluster")] if is_cluster else [valkey()]
    (rule,) = re.findall("^ACL SETUSER bidder .*", MANUAL.read_text(), re.MULTILINE)
    for server in servers:
        server.command("FLUSHALL")
        server.command(*rule.split())
    url = f"redis://bidder:PASSWORD@127.0.0.1:{servers[0].port}"
    with closing(open_ledger(url, tmp_path)) as ledger:
        assert ledger.book([booking("a", touch_seconds=60)]) == [True]
        assert ledger.lease(worker("a"), [ask(5, daily=100)], NOW)[0].usable[0] == 5
        assert len(whole_journal(ledger)[0]) == len(ledger.touches(1, 2**62 + 1, NOW)) == 1
        assert len(dict(ledger.all_totals(LIFETIME))) == 2
        assert ledger.write("stop", "{}", replaces=0)
        assert ledger.publish(Revision(1, "note", {"7": "x"}, "undo"), Retention())
        assert (ledger.catalog_changes(0).version, ledger.catalog_notes()) == (1, ["note"])
        ledger.prune(NOW + 10**8, NOW + 10**8)
        assert (audit(ledger).events, audit(ledger).differences) == (0, [])
    for server in servers:
        assert server.command("ACL", "LOG") == []
        for denied in (["FLUSHALL"], ["CONFIG", "SET", "appendonly", "no"], ["GET", "other"]):
            assert "no permissions" in server.command("ACL", "DRYRUN", "bidder", *denied).lower()
