"""Opt-outs and erasures, in whole workers on a virtual clock."""

import numpy as np
import pytest

from app.control.user_follower import UserFollower
from app.engine.users.histories import erase_histories
from app.ledger.protocol import LedgerError
from app.ledger.sqlite import SqliteLedger
from app.server.background import Housekeeping
from bidder_core import frequency
from bidder_core.sliced_work import finish
from tests.app.identity.helpers import catch_up, change, erase, of, opt_out
from tests.app.ledger.entries import whole_journal
from tests.app.notices.helpers import links
from tests.bidder_core.frequency.helpers import load_segments
from tests.support.builders import catalog, line_item, request

ONCE = catalog(line_item(frequency_cap={"lifetime": 1}))
MEMBERS = catalog(line_item(targeting={"segment": {"include": [41]}}))


@pytest.fixture
def fleet(rig, tmp_path):
    """`fleet(catalog)` is one more worker on the same ledger and clock."""
    workers = []

    def add(document):
        clock = workers[0].clock if workers else None
        workers.append(rig(document, ledger=SqliteLedger(tmp_path / "ledger"), clock=clock))
        return workers[-1]

    return add


def users_in_journal(worker):
    return [event.user for event in whole_journal(worker.ledger)[0]]


@pytest.mark.parametrize(
    "fields",
    [
        {"user": {"buyeruid": "Ann"}},
        {"user": {"buyeruid": "other"}, "device": {"ifa": "ann"}},
        {"user": {"buyeruid": "other", "id": "ann"}},
        {"user": {"eids": [{"uids": [{"id": "ann"}]}]}},
    ],
)
def test_a_request_with_any_id_that_has_opted_out_is_not_tracked(fleet, fields):
    first, second = fleet(ONCE), fleet(ONCE)
    opt_out(first, "ann")
    second.tick()
    assert second.outcome(request(**fields)) == "unknown_user"
    assert second.explain(request(**fields))["impressions"][0]["privacy_objection"] == "opt_out"
    assert second.outcome(of("other")) == "bid"


def test_an_opt_out_ends_segments_attribution_and_the_user_of_bids_in_flight(rig):
    worker = rig(MEMBERS)
    change(worker, "ann", 41)
    won, in_flight = worker.win(of("ann")), worker.bid(of("ann"))
    opt_out(worker, "ann")
    sent = request(user={"id": "ann", "data": [{"segment": [{"id": "41"}]}]})
    assert worker.outcome(sent) == "targeting"
    assert change(worker, "ann", 41) == "opted_out"
    assert worker.notify(in_flight["burl"], 1) == "booked"
    assert worker.convert(user="ann") == "unattributed"
    assert worker.convert(click=links(won).click.rpartition("/")[2]) == "booked"
    assert users_in_journal(worker)[1:] == [0, 0]


def test_an_erased_user_is_a_new_one_and_no_token_brings_the_old_one_back(fleet):
    twice = catalog(line_item(frequency_cap={"lifetime": 2}))
    first, second = fleet(twice), fleet(twice)
    for user in ("ann", "bob", "bob"):
        first.win(of(user))
    in_flight = first.bid(of("ann"))
    first.wait(1)
    erase(first, "ann")
    second.clock.now += 30  # It has not ticked, and so has not heard.
    assert second.notify(in_flight["burl"], 1) == "booked"
    assert second.notify(links(in_flight).click) == "booked"
    assert users_in_journal(first)[3:] == [0, 0]
    catch_up(first)
    catch_up(second)
    assert second.convert(user="ann") == "unattributed"
    assert first.totals().impression_micros == 4 * 10**6
    second.win(of("ann"))
    replayer = fleet(twice)
    assert replayer.outcome(of("bob")) == "frequency_cap"
    replayer.win(of("ann"))
    first.tick()
    assert first.outcome(of("ann")) == "frequency_cap"
    assert first.convert(user="ann") == "booked"


def test_an_old_snapshot_does_not_bring_an_erased_user_back(fleet, tmp_path):
    first = fleet(ONCE)
    for user in ("ann", "bob", "cy"):
        first.win(of(user))
    first.wait(1)
    erase(first, "cy")
    first.wait(10)
    first.win(of("cy"))
    first.run(Housekeeping(first.control, tmp_path, 7).save_snapshot())
    erase(first, "ann")
    first.ledger.prune(first.clock() + 1, first.clock())
    first.wait(10)
    first.win(of("ann"))
    restarted = fleet(catalog(line_item(frequency_cap={"lifetime": 2})))
    control, state = restarted.control, restarted.bidder.state
    state.frequency.keys[:] = 0  # A server restores before its first read of the ledger.
    control.user_follower = UserFollower(restarted.bidder, control.ledger)
    Housekeeping(control, tmp_path, 7).restore()
    restarted.tick()
    for user in ("ann", "bob", "cy"):  # Each has one impression that counts.
        restarted.win(of(user))
        assert restarted.outcome(of(user)) == "frequency_cap"


def test_an_erasure_ends_earlier_memberships_of_both_kinds(fleet):
    first, second = fleet(MEMBERS), fleet(MEMBERS)
    load_segments(second, "user,segment\nann,41\ncy,41\n")
    change(first, "bob", 41)
    catch_up(second)
    first.wait(1)
    erase(first, "ann")
    erase(first, "bob")
    second.tick()
    assert [second.outcome(of(user)) == "bid" for user in ("ann", "bob", "cy")] == [0, 0, 1]
    catch_up(second)
    assert second.bidder.hash_user("bob") not in second.bidder.users.memberships.cells["user"]
    first.wait(1)
    change(first, "ann", 41)
    assert first.outcome(of("ann")) == "bid"


def test_a_worker_that_cannot_read_the_privacy_requests_stops_within_five_seconds(rig, monkeypatch):
    def changed_records(*_):
        raise LedgerError("the shard is down")

    worker = rig(ONCE)
    monkeypatch.setattr(worker.ledger.users, "changed_records", changed_records)
    worker.wait(5)
    assert worker.outcome(of("ann")) == "ledger_unavailable"


def test_histories_are_erased_for_objects_that_no_catalog_has_and_for_nobody_else():
    rng, table = np.random.default_rng(1), frequency.new_frequency_table(2**17)
    users, ids = rng.integers(1, 2**63, 2000), [0, 7, 2**32 - 1, 2**53 - 1]
    rows = [(u, owner, i, 100, [0] * 4) for u in users for owner, i in enumerate(ids)]
    impressions = np.array(rows, frequency.USER_IMPRESSION)
    frequency.record_impressions(table, impressions)
    finish(erase_histories(table, dict.fromkeys(users[:50].tolist(), 100), [2**53 - 1]))
    finish(erase_histories(table, {int(users[50]): 99}, []))
    expected = frequency.new_frequency_table(2**17)
    frequency.record_impressions(expected, impressions[200:])
    assert sorted(table.keys) == sorted(expected.keys)
    assert table.histories["counts"].sum() == expected.histories["counts"].sum()


def extended(*pairs):
    return request(user={"eids": [{"source": s, "uids": [{"id": i}]} for s, i in pairs]})


def test_extended_ids_come_only_from_the_listed_sources_in_their_order(rig):
    worker = rig(ONCE | {"privacy": {"eid_sources": ["adserver.org", "PubCID.org"]}})
    worker.win(extended(("uidapi.com", "token-1"), ("pubcid.org", "p1"), ("adserver.org", "a1")))
    for pairs, expected in [
        ([("uidapi.com", "token-2"), ("Adserver.org ", "A1")], "frequency_cap"),
        ([("pubcid.org", "a1")], "bid"),
        ([("adserver.org", "0"), ("pubcid.org", "p1")], "bid"),
        ([("uidapi.com", "token-1"), ("", "a1")], "unknown_user"),
    ]:
        assert worker.outcome(extended(*pairs)) == expected, pairs
    assert worker.outcome(of("a1")) == "bid"
    assert worker.convert(user="adserver.org:a1") == "booked"
