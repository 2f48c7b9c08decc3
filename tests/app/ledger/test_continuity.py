"""A ledger comes back with less under guarded connections, on each real back end."""

import json
import re
import shutil
import sqlite3
import time
from contextlib import ExitStack, closing

import pytest
import redis

from app.cli import accept_loss as command
from app.common.atomic_files import NewerFormatError
from app.control import stop_switch
from app.control.stop_switch import Switch, write_switch
from app.engine.tokens import keyring
from app.ledger.audit import audit, audit_continuity
from app.ledger.connect import open_ledger
from app.ledger.continuity import acceptance, guard
from app.ledger.continuity.guard import open_guarded
from app.ledger.flight_totals import FlightDates, read_flight_totals
from app.ledger.protocol import LedgerError, LedgerLossError, Retention, Revision
from app.ledger.records import ADVERTISER, INSERTION_ORDER, LIFETIME, Account
from tests.app.ledger.entries import ITEM, ask, booking, whole_journal, worker
from tests.app.ledger.test_redis_limits import MANUAL
from tests.support.processes import eventually, run_bidder
from tests.support.valkey import Sentinel, replicate

LARGE = 2**53 + 1
"""A double cannot hold it."""


class SqliteFile:
    def __init__(self, folder):
        self.path = folder / "ledger.sqlite"
        self.url = f"sqlite:///{self.path}"

    def back_up(self):
        target = self.path.with_name(f"backup-{time.monotonic_ns()}")
        with closing(open_ledger(self.url, self.path.parent)) as ledger:
            ledger.back_up(target)
        return target

    def restore(self, backup):
        for file in self.path.parent.glob("ledger.sqlite*"):
            file.unlink()
        if backup:
            shutil.copy(backup, self.path)
        else:
            self.path.touch()


class RedisServers:
    """It copies keys with the server's own DUMP and RESTORE, which is what a replica is sent."""

    def __init__(self, url, clients):
        self.url, self.clients = url, clients
        self.restore(None)

    def back_up(self):
        return [
            (client, key, client.dump(key)) for client in self.clients for key in client.keys("*")
        ]

    def restore(self, backup, prefix="rtb:"):
        for client in self.clients:
            for key in client.keys(f"{prefix}*"):
                client.delete(key)
        for client, key, value in backup or ():
            if key.startswith(prefix.encode()):
                client.restore(key, 0, value)


@pytest.fixture(params=["sqlite", "valkey", "cluster"])
def store(request, tmp_path, valkey):
    if request.param == "sqlite":
        yield SqliteFile(tmp_path)
    elif request.param == "valkey":
        server = valkey("--appendonly", "no")
        with redis.Redis("127.0.0.1", server.port) as client:
            yield RedisServers(server.url, [client])
    else:
        nodes = request.getfixturevalue("cluster")
        yield RedisServers(nodes[0][0].url, [client for _, client in nodes])


on_redis = pytest.mark.parametrize("store", ["valkey", "cluster"], indirect=True)
on_sqlite = pytest.mark.parametrize("store", ["sqlite"], indirect=True)


@pytest.fixture
def node(store, tmp_path):
    """`node(name)` is one more process of the node that has this name."""
    with ExitStack() as stack:

        def start(name="a", url=None):
            (tmp_path / name).mkdir(exist_ok=True)
            return stack.enter_context(closing(open_guarded(url or store.url, tmp_path / name)))

        yield start


@pytest.fixture
def accept(store, tmp_path, monkeypatch):
    """Runs the command in this process, in a node's data folder, without its wait for others."""
    monkeypatch.setattr(command, "_REPORTING_SECONDS", 0)
    monkeypatch.setattr(guard, "SETTLING_SECONDS", 0)
    monkeypatch.setattr("app.cli.common.start_logging", lambda _: None)
    return lambda name="a", **flags: command.accept_loss(
        data_dir=tmp_path / name, ledger=store.url, **flags
    )


def buy(ledger, keys, **changes):
    now = time.time()
    today = {"line_item_day": int(now // 86_400), "advertiser_day": int(now // 86_400)}
    return ledger.book([booking(key, booked_at=now, **today | changes) for key in keys])


def renew(ledger, *requests):
    """Each call is a second after the last, so that it checks every shard."""
    renew.now += 1
    return ledger.lease(worker("w", renew.now), requests, renew.now)


renew.now = time.time()


def resume(ledger):
    """The first renewal on a ledger that was opened anew asks for all leases again."""
    try:
        renew(ledger)
    except LedgerError as error:
        assert "leases" in str(error)  # noqa: PT017
    renew(ledger)


def bought(ledger, account=ITEM, day=LIFETIME):
    return ledger.totals(account, day).impression_micros // 10**6


def assert_halted(ledger, finding=""):
    with pytest.raises(LedgerLossError, match=f"{finding}.*bidder accept-loss") as failure:
        renew(ledger, ask(1, lifetime=1000))
    assert failure.value.cause == "data_lost"
    for refused in (lambda: buy(ledger, ["refused"]), lambda: ledger.write("pacing", "1", 0)):
        with pytest.raises(LedgerLossError):
            refused()


def switch_of(ledger):
    return stop_switch.parse_switch(ledger.read(stop_switch.DOCUMENT))


@pytest.mark.parametrize("is_restarted", [False, True], ids=["serving", "between starts"])
@pytest.mark.parametrize("is_emptied", [False, True], ids=["rolled back", "emptied"])
def test_lost_spend_stops_all_and_is_counted_again(store, node, accept, is_emptied, is_restarted):
    a = node()
    buy(a, range(10))
    backup = None if is_emptied else store.back_up()
    buy(a, range(10, 89))
    buy(a, [89], revenue_nanos=LARGE)
    _, cursor = whole_journal(a)
    store.restore(backup)
    a = node() if is_restarted else a
    assert_halted(a, "saw 90 events" if is_emptied else "from 90 events to 10")
    new = node("new")
    assert_halted(new)
    assert audit_continuity(new.backend, None).missing

    accept()
    for ledger in (a, new):
        resume(ledger)
    (grant,) = renew(new, ask(5, lifetime=LARGE + 893))
    assert grant.usable[0] == 3
    buy(a, ["next"])
    today = int(time.time() // 86_400)
    assert bought(a) == bought(a, day=today) == bought(a, Account(ADVERTISER, 1)) == 91
    assert [event.key for event in whole_journal(a, cursor)[0]] == ["next"]
    losses = audit_continuity(a.backend, None)
    assert (audit(a).differences, losses.missing, len(losses.accepted)) == ([], [], 1)


def test_a_rollback_that_others_have_written_past(store, node, accept):
    a = node()
    buy(a, range(10))
    backup = store.back_up()
    buy(a, range(10, 30))
    store.restore(backup)
    new = node("new")
    buy(new, range(100, 150))
    assert_halted(a, "others booked since")
    assert_halted(new, "others booked since")
    accept("an operator's machine")
    resume(new)
    assert bought(new) == 80


def test_each_node_adds_what_only_it_saw_even_if_it_comes_back_late(store, node, accept):
    a, b, idle = node(), node("b"), node("idle")
    buy(a, range(5))
    buy(b, range(5, 12))
    idle.checker.record_totals()
    buy(a, range(12, 20))
    buy(b, range(20, 23))
    store.restore(None)
    accept()
    resume(a)
    buy(a, range(100, 110))
    assert bought(a) == 30
    resume(idle)  # All that it saw has been put back, so it stops nobody.
    assert_halted(b)
    assert_halted(a)
    accept()
    resume(b)
    assert bought(b) == 33


def test_a_node_knows_the_spend_of_nodes_that_never_come_back(store, node, accept):
    a = node()
    buy(node("b"), range(7), advertiser_id=5)
    a.checker.record_totals()
    store.restore(None)
    accept()
    assert bought(node("new")) == 7


def test_a_second_loss_and_a_backup_from_before_the_first(store, node, accept):
    a = node()
    buy(a, range(10))
    backup = store.back_up()
    for losses in (1, 2):
        buy(a, [f"{losses}-{n}" for n in range(5)])
        store.restore(backup)
        assert_halted(a)
        accept()
        resume(a)
        assert bought(a) == 10 + 5 * losses


def test_the_right_ledger_coming_back_needs_no_command(store, node):
    a = node()
    old = store.back_up()
    buy(a, range(10))
    whole = store.back_up()
    store.restore(old)
    assert_halted(a)
    store.restore(whole)
    resume(a)
    assert bought(a) == 10


def test_pruning_and_restarts_are_no_loss(node):
    a, b = node(), node("b")
    buy(a, range(3))
    buy(b, range(3, 6))
    b.prune(time.time() + 1, time.time())
    assert whole_journal(b)[0] == []
    for ledger in (a, node(), b):
        renew(ledger)
        ledger.checker.record_totals()
    buy(b, [6])
    renew(a)


def test_the_stop_switch_and_the_keys_stand_though_no_event_was_lost(store, node, accept):
    a = node()
    keyring.load_keyring(a)
    write_switch(a, Switch(False, "", 1.0))
    backup = store.back_up()
    write_switch(a, Switch(True, "wrong prices", 2.0))
    keys = keyring.rotate(a, time.time(), 0)
    store.restore(backup)
    assert_halted(a, "")
    assert (switch_of(a).reason, keyring.load_keyring(node())) == ("wrong prices", keys)
    accept()
    new = node("new")
    assert (switch_of(new).reason, keyring.load_keyring(new)) == ("wrong prices", keys)


def test_a_stop_stands_though_its_clock_was_behind(store, node, accept):
    a = node()
    write_switch(a, Switch(False, "", 5000.0))
    backup = store.back_up()
    write_switch(a, Switch(True, "wrong prices", 1400.0))
    store.restore(backup)
    accept()
    assert switch_of(node("new")).is_stopped


def test_nobody_bids_until_all_have_leased_their_bids_in_flight_again(
    store, node, accept, monkeypatch
):
    a, b = node(), node("b")
    buy(a, range(9))
    store.restore(None)
    accept()
    with monkeypatch.context() as patch:
        patch.setattr(guard, "SETTLING_SECONDS", 600)
        in_flight = ask(0, lifetime=100)._replace(held=(7, 0), kept=(7, 0))
        for _ in range(2):
            with pytest.raises(LedgerError, match=r"in a moment|leases"):
                b.lease(worker("b", renew.now + 2), [in_flight], renew.now)
        with pytest.raises(LedgerError, match="resumes in a moment"):
            renew(node())
    resume(a)
    (grant,) = renew(a, ask(100, lifetime=100)._replace(least=(100, 0)))
    assert grant.usable[0] == 3


def test_keys_that_a_new_node_made_on_the_empty_ledger_stay_valid_too(store, node, accept):
    old = keyring.load_keyring(node())
    store.restore(None)
    new = keyring.load_keyring(node("new"))
    accept()
    merged = keyring.load_keyring(node())
    assert merged.user_key == old.user_key
    assert set(merged.signing_keys) == {*old.signing_keys, *new.signing_keys}


def test_a_catalog_version_whose_number_was_given_out_again(store, node):
    a = node()
    assert a.publish(Revision(1, "first", {"x": "1"}, ""), Retention())
    backup = store.back_up()
    assert a.publish(Revision(2, "paused", {"y": "2"}, ""), Retention())
    store.restore(backup)
    new = node("new")
    for version in (2, 3):
        assert new.publish(Revision(version, "other", {"z": "3"}, ""), Retention())
    assert_halted(a, "version 2 of the catalog")
    assert node().catalog_changes(0) == (2, "paused", "", {"x": "1", "y": "2"})


def test_discarding_starts_afresh_for_every_node(store, node, accept):
    a, b = node(), node("b")
    buy(a, range(5))
    buy(b, range(5, 9))
    store.restore(None)
    accept(discard=True, stop=True)
    for ledger in (a, b):
        resume(ledger)
    assert (bought(b), switch_of(b).is_stopped) == (0, True)


def test_a_command_that_fails_part_way_can_be_repeated_and_two_cannot_overlap(store, node, accept):
    a = node()
    buy(a, range(5))
    store.restore(None)
    assert_halted(a)

    def start_another(_):
        acceptance.accept_loss(a.backend, start_another, discard=False)

    with pytest.raises(LedgerError, match=r"another .* is running"):
        start_another([])
    assert_halted(a)
    accept()
    accept()
    assert bought(node()) == 5


@on_redis
@pytest.mark.parametrize("lost", ["rtb:{1}:", "rtb:{meta}:"])
def test_even_a_new_node_notices_an_emptied_part(store, node, accept, lost):
    buy(node(), range(5))
    buy(node(), range(5, 8), advertiser_id=2, line_item_id=8)
    store.restore(None, lost)
    assert_halted(node("new"), "shards are empty, or from another ledger")
    accept()
    new = node("new")
    assert (bought(new), bought(new, Account(ADVERTISER, 2))) == (5, 3)


@on_redis
def test_one_shard_is_rolled_back(store, node, accept):
    a = node()
    backup = store.back_up()
    buy(a, range(5), advertiser_id=3)
    buy(a, range(5, 8), advertiser_id=2, line_item_id=8)
    store.restore(backup, "rtb:{3}:")
    assert_halted(a, "shard 3 has gone back from 5 events to 0")
    accept()
    assert (bought(a), bought(a, Account(ADVERTISER, 2))) == (5, 3)


@on_redis
@pytest.mark.parametrize(
    ("keys", "finding"),
    [
        (["totals:0"], "evicted or deleted in shards 1"),
        (["totals:"], "evicted or deleted in shards 1"),
        (["totals:", "archived:"], "evicted or deleted in shards 1"),
        (["totals:", "archived:", "journal"], "evicted or deleted in shards 1"),
        (["journal"], "from 5 events to 0"),
        (["journal", "days"], "from 5 events to 0"),
        (["epoch"], "shards are empty"),
    ],
)
def test_single_keys_are_evicted(store, node, accept, keys, finding):
    a = node()
    buy(a, range(2))
    a.prune(time.time(), time.time())
    buy(a, range(2, 5))
    for key in keys:
        store.restore(None, f"rtb:{{1}}:{key}")
    assert_halted(a, finding)
    accept()
    resume(a)
    assert bought(a) == bought(a, day=int(time.time() // 86_400)) == 5
    assert audit(a).differences == []


@on_redis
def test_totals_that_have_shrunk_under_a_whole_journal(store, node, accept):
    a = node()
    buy(a, range(2))
    backup = store.back_up()
    buy(a, range(2, 5))
    store.restore(backup, "rtb:{1}:totals:0")
    assert_halted(node(), "totals of line_item:7")
    assert_halted(a)
    accept()
    assert bought(a) == 5
    assert audit(a).differences == []


@on_redis
def test_leases_that_a_failover_lost_are_asked_for_again(store, node):
    a = node()
    renew(a, ask(1, lifetime=100))
    backup = store.back_up()
    renew(a, ask(50, lifetime=100))
    store.restore(backup)
    with pytest.raises(LedgerError, match="lost this worker's leases"):
        renew(a)
    renew(a)


@on_redis
def test_a_booking_that_a_failover_takes_at_once_is_not_acknowledged(store, node, monkeypatch):
    a = node()
    backup, book = store.back_up(), a.backend.book
    with monkeypatch.context() as patch:
        patch.setattr(a.backend, "book", lambda batch: (book(batch), store.restore(backup))[0])
        with pytest.raises(LedgerError, match="during a booking"):
            buy(a, ["key"])
    assert buy(a, ["key"]) == [True]


@on_sqlite
@pytest.mark.usefixtures("accept")
@pytest.mark.parametrize("lag", [0, 4])
def test_sentinel_promotes_a_replica_which_is_a_loss_only_if_it_lags(node, valkey, tmp_path, lag):
    primary, replica = valkey(), valkey()
    replicate(primary, replica)
    with Sentinel(tmp_path / "sentinel", primary) as sentinel:
        url = f"redis+sentinel://127.0.0.1:{sentinel.port}/ledger"
        a = node(url=url)
        buy(a, range(5))
        written = primary.command("INFO")["master_repl_offset"]
        eventually(lambda: replica.command("INFO")["master_repl_offset"] >= written)
        eventually(lambda: sentinel.command("INFO")["master0"]["slaves"] == 1)
        replica.command("CONFIG", "SET", "masterauth", "wrong")  # It cannot connect again.
        primary.command("CLIENT", "KILL", "TYPE", "replica")
        buy(a, range(5, 5 + lag))
        primary.kill()

        def outcome():
            try:
                renew(a)
            except LedgerError as error:
                return error.cause == "data_lost" and "halted"
            return "bidding"

        assert eventually(outcome) == ("halted" if lag else "bidding")
        command.accept_loss(data_dir=tmp_path / "a", ledger=url)
        resume(a)
        assert bought(a) == 5 + lag


@pytest.mark.parametrize("store", ["valkey"], indirect=True)
def test_a_loss_is_accepted_under_the_manuals_acl_on_a_full_server(store, node, accept):
    (client,) = store.clients
    (rule,) = re.findall("^ACL SETUSER bidder .*", MANUAL.read_text(), re.MULTILINE)
    client.execute_command(*rule.split())
    store.url = store.url.replace("//", "//bidder:PASSWORD@")
    a = node()
    buy(a, range(2))
    backup = store.back_up()
    buy(a, range(2, 5))
    renew(a, ask(1, lifetime=100))
    store.restore(backup)
    client.config_set("maxmemory", 1)
    accept()
    assert (bought(node()), client.acl_log()) == (5, [])


@pytest.mark.parametrize("store", ["valkey"], indirect=True)
def test_a_node_with_a_wrong_url_does_not_stop_another_fleet(node, tmp_path, monkeypatch):
    fleet, real_time = node("fleet"), time.time
    monkeypatch.setattr(time, "time", lambda: real_time() + 3600)
    buy(node(url=f"sqlite:///{tmp_path}/trial.sqlite"), range(5))
    assert_halted(node(), "give the node a new data folder")
    renew(fleet)


@pytest.mark.parametrize("store", ["cluster"], indirect=True)
def test_moving_from_sqlite_to_redis_takes_the_spend_along(node, accept, tmp_path):
    buy(node(url=f"sqlite:///{tmp_path}/first.sqlite"), range(5), advertiser_id=3)
    accept()
    (grant,) = renew(node(), ask(100, lifetime=60, advertiser_id=3))
    assert grant.usable[0] == 10


@on_sqlite
@pytest.mark.parametrize(
    ("pattern", "error"),
    [
        ("ledger.sqlite*", "deleted or moved"),
        ("ledger.sqlite", "deleted or moved"),
        ("ledger.sqlite-wal", "-wal or -shm file"),
        ("ledger.sqlite-shm", "-wal or -shm file"),
    ],
)
def test_nothing_is_acknowledged_once_a_file_is_deleted(store, node, accept, pattern, error):
    a = node()
    buy(a, range(5))
    for file in store.path.parent.glob(pattern):
        file.unlink()
    with pytest.raises(LedgerError, match=error):
        buy(a, ["kept"])
    if "-wal" in error:
        a.close()
        a = node()
    else:
        accept()
    buy(a, ["kept"])
    assert bought(a) == bought(node("new")) == 6


@on_sqlite
def test_a_backup_is_not_opened_over_the_old_wal(store, node):
    a = node()
    backup = store.back_up()
    buy(a, range(5))
    backup.replace(store.path)
    with pytest.raises(LedgerError, match="old -wal and -shm files stayed"):
        renew(a)


@on_sqlite
def test_a_file_that_is_emptied_in_place(store, node):
    a = node()
    buy(a, range(5))
    with closing(sqlite3.connect(store.path)) as other:
        other.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        renew(a)
        other.execute("VACUUM")
        other.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    renew(a)
    store.path.write_bytes(b"")
    with pytest.raises(LedgerError):
        buy(a, ["refused"])


@on_sqlite
def test_a_record_that_cannot_be_written_still_counts(store, node, tmp_path, caplog):
    a = node()
    backup = store.back_up()
    a.checker.last_seen._db.execute("PRAGMA query_only = ON")
    buy(a, range(2))
    buy(a, range(2, 5))
    assert caplog.text.count("cannot save the ledger's position") == 1
    store.restore(backup)
    assert_halted(a, "from 5 events to 0")


@on_sqlite
def test_a_damaged_or_newer_record_is_refused_by_name(node, tmp_path):
    node().close()
    path = tmp_path / "a" / "last_seen.sqlite"
    assert path.stat().st_mode & 0o077 == 0
    with closing(sqlite3.connect(path)) as connection:
        connection.execute("PRAGMA user_version = 99")
    with pytest.raises(NewerFormatError, match="format 99"):
        node()
    path.write_text("not a database" * 100)
    with pytest.raises(LedgerError, match=r"last_seen\.sqlite is damaged"):
        node()


@on_sqlite
def test_the_audit_command_reports_a_loss_but_a_backup_by_itself_passes(store, node, tmp_path):
    a = node()
    backup = store.back_up()
    buy(a, range(5))
    store.restore(backup)
    result = run_bidder("audit", "--ledger", store.url, "--data-dir", tmp_path / "a", "--json")
    assert (result.returncode, json.loads(result.stdout)["missing"]) == (
        1,
        ["the journal has gone back from 5 events to 0"],
    )
    assert run_bidder("audit", "--ledger", f"sqlite:///{backup}").returncode == 0


def test_an_orders_flight_keeps_its_spend_although_its_early_days_are_lost(store, node, accept):
    ledger, now = node(), int(time.time())
    order, span = Account(INSERTION_ORDER, 50), (now - 30 * 86_400, now + 86_400)
    for days_ago, booked_to in ((40, (0, span[0])), (20, span), (0, span)):
        owner = {"insertion_order_id": 50, "insertion_order_span": booked_to}
        buy(ledger, [days_ago], **owner, insertion_order_day=now // 86_400 - days_ago)
    ledger.checker.last_seen.forget_days_before(now // 86_400 - 2)
    store.restore(None)
    assert_halted(ledger)
    accept()
    resume(ledger)
    dates = FlightDates("UTC", span, frozenset(span[:1]))
    within, outside, _ = read_flight_totals(ledger, {order: dates}, now)[order]
    assert (within.revenue_nanos, outside.revenue_nanos) == (20, 10)
    assert bought(ledger, order, now // 86_400 - 20) == 0
