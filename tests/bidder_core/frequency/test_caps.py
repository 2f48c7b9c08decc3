import pytest

from app.ledger.sqlite import SqliteLedger
from tests.bidder_core.frequency.helpers import instant, seen_by
from tests.support.builders import banner, catalog, line_item, request
from tests.support.rig import Clock

OWNERS = ["line_item", "advertiser", "creative"]
ANN, BOB = seen_by("ann"), seen_by("bob")
WINDOWS = [
    # The window, its zone, its first second, and the first second of the next.
    ("hour", "UTC", "2027-01-04T12:00Z", "2027-01-04T13:00Z"),
    ("hour", "Asia/Kathmandu", "2027-01-04T12:00+05:45", "2027-01-04T13:00+05:45"),
    ("hour", "America/New_York", "2027-11-07T01:00-04:00", "2027-11-07T01:00-05:00"),
    ("day", "UTC", "2027-01-04T00:00Z", "2027-01-05T00:00Z"),
    ("day", "Asia/Tokyo", "2027-01-04T00:00+09:00", "2027-01-05T00:00+09:00"),
    ("day", "America/New_York", "2027-03-14T00:00-05:00", "2027-03-15T00:00-04:00"),
    ("day", "America/New_York", "2027-11-07T00:00-04:00", "2027-11-08T00:00-05:00"),
    ("day", "America/Havana", "2027-03-14T01:00-04:00", "2027-03-15T00:00-04:00"),
    ("day", "America/Havana", "2027-11-07T00:00-04:00", "2027-11-08T00:00-05:00"),
    ("week", "UTC", "2027-01-03T00:00Z", "2027-01-10T00:00Z"),
    ("week", "Europe/Berlin", "2027-03-28T00:00+01:00", "2027-04-04T00:00+02:00"),
    ("month", "UTC", "2028-02-01T00:00Z", "2028-03-01T00:00Z"),
    ("month", "Australia/Sydney", "2027-04-01T00:00+11:00", "2027-05-01T00:00+10:00"),
]


def capped(owner, zone="UTC", **cap):
    document = catalog()
    document[f"{owner}s"][0]["frequency_cap"] = cap
    document["line_items" if owner == "line_item" else "advertisers"][0]["timezone"] = zone
    return document


@pytest.mark.parametrize("owner", OWNERS)
@pytest.mark.parametrize(("window", "zone", "start", "end"), WINDOWS)
def test_a_cap_holds_for_exactly_its_window(rig, owner, window, zone, start, end):
    worker = rig(capped(owner, zone, **{window: 2}), clock=Clock(instant(start) - 1))
    worker.win(ANN)
    for step in (1, 1):
        worker.jump(step)
        worker.win(ANN)
    worker.jump(instant(end) - 1 - worker.clock())
    assert (worker.outcome(ANN), worker.outcome(BOB)) == ("frequency_cap", "bid")
    worker.jump(1)
    worker.win(ANN)
    worker.win(ANN)
    assert worker.outcome(ANN) == "frequency_cap"


@pytest.mark.parametrize("owner", OWNERS)
def test_a_lifetime_cap_outlasts_every_window_and_a_reload(rig, owner):
    worker = rig(capped(owner, day=1, lifetime=2))
    for _ in range(2):
        worker.win(ANN)
        assert worker.outcome(ANN) == "frequency_cap"
        worker.jump(400 * 86_400)
    worker.reload(capped(owner, lifetime=2))
    assert worker.outcome(ANN) == "frequency_cap"
    worker.reload(capped(owner, lifetime=3))
    assert worker.outcome(ANN) == "bid"


@pytest.mark.parametrize("owner", OWNERS)
def test_min_minutes_between(rig, owner):
    worker = rig(capped(owner, min_minutes_between=10))
    worker.jump(0.9)
    bid = worker.bid(ANN)
    assert worker.outcome(ANN) == "frequency_cap"
    worker.notify(bid["burl"], 1)
    worker.jump(599.9)
    assert worker.outcome(ANN) == "frequency_cap"
    worker.jump(1.1)
    assert worker.outcome(ANN) == "bid"


def test_a_cap_of_zero_never_bids(rig):
    assert rig(capped("line_item", day=0)).outcome(ANN) == "frequency_cap"


@pytest.mark.parametrize("owner", OWNERS)
@pytest.mark.parametrize("body", [request(), seen_by("ann", device={"lmt": 1})])
def test_unknown_users_are_skipped_unless_the_cap_says_bid(rig, owner, body):
    worker = rig(capped(owner, day=1))
    assert worker.outcome(body) == "unknown_user"
    worker.reload(capped(owner, day=1, unknown_users="bid"))
    for _ in range(3):
        worker.win(body)


@pytest.mark.parametrize("owner", OWNERS)
def test_a_burst_cannot_break_a_cap(rig, owner):
    worker = rig(capped(owner, day=3))
    worker.win(ANN)
    bids = [bid for _ in range(50) for bid in worker.bids(ANN)]
    assert len(bids) == 2
    for bid in bids:
        worker.notify_all([(bid["nurl"], 1), (bid["burl"], 1)])
        assert worker.outcome(ANN) == "frequency_cap"


@pytest.mark.parametrize("owner", OWNERS)
def test_the_impressions_of_one_request_cannot_break_a_cap(rig, owner):
    slots = [{"id": str(n), "banner": {"w": 300, "h": 250}} for n in range(10)]
    assert len(rig(capped(owner, day=3)).bids(ANN | {"imp": slots})) == 3


@pytest.mark.parametrize("owner", ["advertiser", "creative"])
def test_a_deal_bid_and_an_open_bid_share_a_cap(rig, owner):
    document = capped(owner, day=3)
    document["line_items"].append(line_item(8, targeting={"deal_id": {"include": ["d"]}}))
    worker, body = rig(document), seen_by("ann", imp={"pmp": {"deals": [{"id": "d"}]}})
    assert [len(worker.bids(body)) for _ in range(3)] == [2, 1, 0]


def test_a_capped_creative_or_line_item_gives_way_to_another(rig):
    creatives = [banner(n, frequency_cap={"day": 1}) for n in (100, 101)] + [banner(102)]
    items = line_item(7, cpm=5, creatives=[100, 101]), line_item(8, creatives=[102])
    worker = rig(catalog(*items, creatives=creatives))
    served = [worker.win(ANN)["crid"] for _ in range(4)]
    assert (sorted(served[:2]), served[2:]) == (["100", "101"], ["102", "102"])


@pytest.mark.parametrize("owner", OWNERS)
def test_a_loss_gives_the_count_back_once(rig, owner):
    worker = rig(capped(owner, day=2))
    lost, _ = worker.bid(ANN), worker.bid(ANN)
    worker.notify_all([(lost["lurl"].replace("${AUCTION_LOSS}", "102"), "")] * 3)
    assert [worker.outcome(ANN) for _ in range(2)] == ["bid", "frequency_cap"]


@pytest.mark.parametrize("owner", OWNERS)
def test_an_expired_hold_gives_the_count_back_and_a_late_notice_counts(rig, owner):
    worker = rig(capped(owner, day=1))
    late = worker.bid(ANN)
    worker.wait(14.5)
    assert worker.outcome(ANN) == "frequency_cap"
    worker.wait(1.5)
    assert worker.outcome(ANN) == "bid"
    worker.notify(late["burl"], 1)
    worker.jump(60)
    assert worker.outcome(ANN) == "frequency_cap"


def test_duplicates_and_test_requests_do_not_count(rig):
    worker = rig(capped("line_item", day=2))
    worker.notify(worker.win(ANN)["burl"], 1)
    for _ in range(3):
        worker.notify(worker.bid(ANN | {"test": 1})["burl"], 1)
    assert [worker.outcome(ANN) for _ in range(2)] == ["bid", "frequency_cap"]


def test_each_worker_may_use_what_is_left_of_a_cap_until_it_hears_of_the_wins(rig, tmp_path):
    clock, document = Clock(), capped("line_item", day=3)
    workers = [rig(document, ledger=SqliteLedger(tmp_path / "l.db"), clock=clock) for _ in range(2)]
    workers[0].win(ANN)
    workers[1].tick()
    bids = [bid for worker in workers for _ in range(10) for bid in worker.bids(ANN)]
    assert len(bids) == 2 * (3 - 1)
    workers[0].notify_all([(bid["burl"], 1) for bid in bids[:2]])
    workers[1].jump(60)
    assert workers[1].outcome(ANN) == "frequency_cap"
