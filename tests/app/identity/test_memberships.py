"""Memberships from pixels and the API, in a whole worker on a virtual clock."""

import random

import pytest

from app.engine.users.table import UserTable
from app.ledger.sqlite import SqliteLedger
from app.ledger.user_records import UserRecord
from bidder_core.sliced_work import finish
from tests.app.identity.helpers import catch_up, change, of
from tests.bidder_core.frequency.helpers import load_segments
from tests.support.builders import catalog, line_item, request, valued_by

DAY = 86_400


def targeting(segment=41, **sections):
    return catalog(line_item(targeting={"segment": {"include": [segment]}}), **sections)


def test_a_membership_lasts_as_long_as_the_catalog_says(rig):
    worker = rig(targeting(identity={"membership_days": 9, "days_by_segment": {41: 2}}))
    change(worker, "ann", 41)
    change(worker, "bob", 41, days=5)
    assert worker.outcome(of("cy")) == "targeting"
    for seconds, expected in [
        (2 * DAY - 1, ["bid", "bid"]),
        (1, ["targeting", "bid"]),
        (3 * DAY, ["targeting", "targeting"]),
    ]:
        worker.jump(seconds)
        assert [worker.outcome(of(user)) for user in ("ann", "bob")] == expected


@pytest.mark.parametrize(
    ("segment", "sections"), [({"own": True, "id": 41}, {}), (41, {"own_segments": [41]})]
)
def test_a_membership_is_our_own(rig, segment, sections):
    worker = rig(targeting(segment, **sections))
    change(worker, "ann", 41)
    assert worker.outcome(request(user={"id": "x"}, device={"ifa": "ANN"})) == "bid"
    assert worker.outcome(request(user={"data": [{"segment": [{"id": "41"}]}]})) == "targeting"
    assert worker.outcome(of("ann", regs={"coppa": 1})) == "targeting"


def test_the_age_counts_from_the_last_visit(rig):
    worker = rig(targeting({"id": 41, "min_age_minutes": 5, "max_age_minutes": 60}))
    change(worker, "ann", 41)
    for minutes, expected in [(4, "targeting"), (1, "bid"), (55, "bid"), (1, "targeting")]:
        worker.jump(60 * minutes)
        assert worker.outcome(of("ann")) == expected
    change(worker, "ann", 41)
    worker.jump(600)
    assert worker.outcome(of("ann")) == "bid"


def test_a_live_change_overrides_a_loaded_membership(rig):
    worker = rig(valued_by("if segment[41].value > 5: 3\nelif segment[41]: 2\nelse: 1"))
    load_segments(worker, "user,segment,value\nann,41,9\n")
    prices = [worker.bid(of("ann"))["price"]]
    for options in ({}, {"is_removal": True}, {"value": 7.0}):
        change(worker, "ann", 41, **options)
        prices.append(worker.bid(of("ann"))["price"])
    assert prices == [3, 2, 1, 3]


def test_memberships_beyond_the_limits_are_refused(rig):
    worker = rig(targeting(identity={"max_memberships": 3, "max_segments_per_user": 2}))
    wanted = [("ann", 1), ("ann", 2), ("ann", 41), ("bob", 41), ("cy", 41), ("bob", 41)]
    outcomes = [change(worker, *each) for each in wanted]
    assert outcomes == ["stored", "stored", "full", "stored", "full", "stored"]
    assert [worker.outcome(of(user)) == "bid" for user in ("ann", "bob", "cy")] == [0, 1, 0]


def test_a_worker_that_was_cut_off_drops_a_member_whose_removal_has_been_pruned(rig, tmp_path):
    first = rig(targeting(), ledger=SqliteLedger(tmp_path / "ledger"))
    second = rig(targeting(), ledger=SqliteLedger(tmp_path / "ledger"), clock=first.clock)
    change(first, "ann", 41)
    change(first, "bob", 41)
    catch_up(second)
    assert second.outcome(of("ann")) == "bid"
    change(first, "ann", 41, is_removal=True, days=0.001)
    first.jump(700)
    first.ledger.users.prune_records(first.clock())
    catch_up(second)
    assert [second.outcome(of(user)) for user in ("ann", "bob")] == ["targeting", "bid"]


def test_the_table_holds_what_a_dict_does_and_reuses_the_room_of_expired_records():
    rng, table, expected = random.Random(1), UserTable(), {}
    for now in range(200):
        # Users collide, and their searches wrap around the table's end.
        users = [1024 * rng.randrange(1, 9) - rng.randrange(now + 1) for _ in range(150)]
        records = [UserRecord(u, rng.randrange(9), now, now + rng.randrange(4)) for u in users]
        finish(table.add(records, now))
        expected |= {(record.user, record.subject): record for record in records}
        table.forget(users[0], now - 1)
        expected = {
            key: record
            for key, record in expected.items()
            if now < record.expires and (record.user != users[0] or record.changed_at == now)
        }
        for user in users[:20]:
            own = {subject: r for (owner, subject), r in expected.items() if owner == user}
            assert table.records_of(user, now) == own
        assert len(table.cells) == 1024
