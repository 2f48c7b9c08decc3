"""Users' records and their erasure, on each back end."""

from contextlib import closing

import pytest
from msgspec.structs import replace

from app.ledger.audit import audit
from app.ledger.connect import open_ledger
from app.ledger.records import LIFETIME, Kind
from app.ledger.shards import ShardQuery
from app.ledger.user_records import Feed, Room, UserRecord
from tests.app.ledger.entries import ITEM, NOW, booking, whole_journal

ANN, BOB = 2**63 - 1, 2**63 - 2
"""No double tells them apart."""
MEMBERS = Feed.MEMBERSHIPS


def member(user, segment=41, at=NOW + 0.123456, seconds=100, **options):
    return UserRecord(user, segment, at, int(at) + seconds, **options)


def stored(ledger):
    page = ledger.users.changed_records(MEMBERS, 0, 10_000)
    assert page.size == len(page.records)
    return page.records


def test_a_reader_gets_each_change_once_and_only_the_latest_on_a_subject(connect):
    writer, reader = connect().users, connect().users
    records = [member(user, 2**53 - 1, value=1e15 - 1) for user in range(ANN - 599, ANN + 1)]
    assert all(writer.store_records(MEMBERS, records, Room()))
    first = reader.changed_records(MEMBERS, 0, 400)
    second = reader.changed_records(MEMBERS, first.cursor, 400)
    assert first.records + second.records == records
    assert reader.changed_records(MEMBERS, second.cursor, 400) == ([], second.cursor, 600)
    removal = replace(records[0], is_removal=True, value=None)
    writer.store_records(MEMBERS, [records[0], removal], Room())
    assert reader.changed_records(MEMBERS, second.cursor, 400)[::2] == ([removal], 600)
    assert reader.changed_records(Feed.PRIVACY_REQUESTS, 0, 400) == ([], 0, 0)


def test_a_full_feed_takes_only_replacements_until_records_expire(ledger):
    room, store = Room(in_all=3, for_a_user=2), ledger.users.store_records
    records = [member(ANN, 1), member(ANN, 2), member(ANN, 3), member(BOB, 1), member(BOB, 2)]
    assert store(MEMBERS, records, room) == [True, True, False, True, False]
    longer = member(ANN, 2, seconds=5000)
    assert store(MEMBERS, [member(7), longer], room) == [False, True]
    assert not ledger.users.prune_records(NOW + 600)
    assert len(stored(ledger)) == 3
    ledger.users.prune_records(NOW + 701)
    assert stored(ledger) == [longer]
    assert store(MEMBERS, [member(7)], room) == [True]


def test_only_the_memberships_from_before_an_erasure_are_forgotten(ledger):
    records = [member(ANN, 1), member(ANN, 2, NOW + 9), member(BOB, 1)]
    ledger.users.store_records(MEMBERS, records, Room())
    ledger.users.forget_memberships({ANN: records[0].changed_at})
    assert stored(ledger) == records[1:]


@pytest.fixture
def events(ledger):
    cost = {"media_cost_nanos": 2**53 + 1, "price_cpm": 0.1 + 0.2, "touch_seconds": 999}
    bookings = [
        booking(1, user=ANN, **cost),
        booking(2, user=BOB, **cost),
        booking(3, Kind.CLICK, 999, user=ANN),
        booking(4, user=ANN, advertiser_id=2, **cost),
        booking(5, user=ANN, advertiser_id=3, bid_at=NOW + 1, **cost),
    ]
    ledger.book(bookings)
    return [each.event for each in bookings]


def test_an_erasure_leaves_no_event_or_touch_of_the_user_and_every_total(ledger, events):
    totals, (_, cursor) = ledger.totals(ITEM, LIFETIME), whole_journal(ledger)
    shards = range(ledger.shards.count)
    before = ledger.shards.inspect([], 0, dict.fromkeys(shards, ShardQuery())).shards
    ledger.book([booking(6, Kind.VIEW, user=0), booking(7, Kind.VIEW, user=0, advertiser_id=2)])
    for _ in range(2):
        list(ledger.users.forget_touches({ANN: NOW}, [1, 2, 3]))
        list(ledger.users.erase_from_journal({ANN: NOW}))
    journal, _ = whole_journal(ledger)
    assert [event for event in journal if event.user] == [events[1], events[4]]
    for event in (event for event in journal if event.key in "134"):
        assert event == replace(events[int(event.key) - 1], user=0)
    assert [len(ledger.touches(advertiser, ANN, NOW)) for advertiser in (1, 2, 3)] == [0, 0, 1]
    assert ledger.touches(1, BOB, NOW) == [events[1]]
    assert [event.key for event in whole_journal(ledger, cursor)[0]] == ["6", "7"]
    assert ledger.book([booking(1, user=ANN)]) == [False]
    queries = {shard: ShardQuery(state.position) for shard, state in before.items()}
    assert all(state.has_seen for state in ledger.shards.inspect([], 0, queries).shards.values())
    for _ in range(2):
        assert ledger.totals(ITEM, LIFETIME) == totals._replace(views=2)
        assert audit(ledger).differences == []
        ledger.prune(NOW + 1, NOW)


def test_an_event_that_is_erased_while_it_is_pruned_is_archived_once(valkey, tmp_path, monkeypatch):
    url = valkey().url
    with closing(open_ledger(url, tmp_path)) as pruner, closing(open_ledger(url, tmp_path)) as job:
        pruner.book([booking(1, user=BOB), booking(2, user=ANN), booking(3, user=BOB)])
        one = pruner._redis.one

        def erase_first(*command):
            if "XTRIM" in str(command):
                list(job.users.erase_from_journal({ANN: NOW}))
            return one(*command)

        monkeypatch.setattr(pruner._redis, "one", erase_first)
        for left in (2, 0):
            pruner.prune(NOW + 1, NOW)
            assert audit(pruner)[::2] == (left, [])
