"""The compiled batches give a worker what applying each event plainly would."""

import random

import numpy as np
import pytest

from app.common import calendar
from app.control.journal_follower import BATCH_EVENTS, JournalFollower
from app.engine.worker_state import WorkerState
from app.ledger.records import ADVERTISER, LINE_ITEM, Account, Kind
from bidder_core import frequency
from bidder_core.frequency import Owner
from bidder_core.learning.examples import Signal, merged
from bidder_core.sliced_work import finish
from bidder_core.units import MONEY
from tests.app.ledger.entries import NOW, booking
from tests.support.builders import catalog, line_item, request

ZONE = "Asia/Kathmandu"


def random_events(count):
    """They span two midnights, and some name objects that the catalog does not have."""
    draw = random.Random(5)
    for number in range(count):
        at = NOW + number * 2 * 86_400 / count
        yield booking(
            number,
            draw.choice([Kind.IMPRESSION] * 6 + list(Kind)),
            line_item_id=draw.choice([7, 8, 6, 2**62]),
            advertiser_id=draw.choice([1, 1, 99]),
            creative_id=draw.choice([100, 5]),
            user=draw.choice([0, 11, 12, 13]),
            bid_at=at - 3,
            booked_at=at,
            impression_features=draw.choice([b"", draw.randbytes(16)]),
        ).event


@pytest.mark.parametrize("count", [40, 100 * BATCH_EVENTS])
def test_a_batch_reaches_frequency_pacing_and_the_learner(rig, count):
    worker = rig(catalog(line_item(id=7, timezone=ZONE), line_item(id=8)))
    serving, state = worker.bidder.catalog, worker.bidder.state
    assert ZONE in serving.zones.values()
    events = list(random_events(count))
    wins = [event for event in events if event.kind is Kind.IMPRESSION]

    rows = worker.control.follower.follow(events)

    accounts = Account(ADVERTISER, 1), Account(LINE_ITEM, 7), Account(LINE_ITEM, 8)
    assert sorted(rows) == sorted(state.rows[account] for account in accounts)
    for account in accounts[1:]:
        spent = sum(win.revenue_nanos for win in wins if win.line_item_id == account.id)
        assert state.pacers["spent"][state.rows[account], MONEY] == spent
        clicks = [e for e in events if (e.kind, e.line_item_id) == (Kind.CLICK, account.id)]
        assert state.traffic_stats["events"][state.rows[account]].sum() == len(clicks)

    expected = frequency.new_frequency_table(len(state.frequency.keys))
    seen = [
        (
            *(win.user, *key, int(win.booked_at)),
            calendar.local(serving.zones.get(key, "UTC"), win.booked_at).window_starts,
        )
        for win in wins
        if win.user
        for key in [
            (Owner.ADVERTISER, win.advertiser_id),
            (Owner.LINE_ITEM, win.line_item_id),
            (Owner.CREATIVE, win.creative_id),
        ]
    ]
    frequency.record_impressions(expected, np.array(seen, frequency.USER_IMPRESSION))
    assert state.frequency.histories.tobytes() == expected.histories.tobytes()

    examples = finish(merged(state.learner.parts, NOW))
    assert list(zip(*(column.tolist() for column in examples), strict=True)) == [
        (
            *(Signal[e.kind.name], e.line_item_id, e.advertiser_id, e.creative_id),
            *(e.bid_at, 3, 1, e.impression_features.rstrip(b"\0")),
        )
        for e in events
        if e.impression_features and e.kind not in (Kind.RENDER, Kind.WIN, Kind.OTHER_CONVERSION)
    ]


def test_more_events_in_one_instant_than_a_batch_holds():
    state = WorkerState(0)
    events = [booking(n, impression_features=b"x").event for n in range(2 * BATCH_EVENTS + 1)]
    assert JournalFollower(state).follow(events) == []
    assert sum(part.size for part in state.learner.parts) == len(events)


def test_a_busy_worker_holds_a_billed_bid_until_its_next_tick(rig, monkeypatch):
    worker = rig(catalog())
    flush, state = worker.control.ledger.flush, worker.bidder.state

    async def flush_while_bidding():
        for _ in range(5):
            worker.bid(request())
        await flush()

    with monkeypatch.context() as patch:
        patch.setattr(worker.control.ledger, "flush", flush_while_bidding)
        worker.win(request())
    assert state.bids_in_flight == 6
    worker.tick()
    assert state.bids_in_flight == 5
