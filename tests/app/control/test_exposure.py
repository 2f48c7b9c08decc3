"""Bids and wins that are not billed yet count against budgets, on every worker."""

import html
import re

import numpy as np
import pytest
import redis

from app.control import exposure_reports
from app.control.budget_standing import budget_standing
from app.ledger import redis_layout
from app.ledger.protocol import LedgerError
from app.ledger.records import LINE_ITEM, Account
from tests.support.builders import banner, catalog, line_item, request

ASAP = {"strategy": "asap"}
VIDEO = {
    "id": 101,
    "advertiser_id": 1,
    "type": "video",
    "w": 640,
    "h": 360,
    "duration": 15,
    "mime": "video/mp4",
    "media_url": "https://shoes.example/a.mp4",
}


def hundred_impressions(**exchange):
    item = line_item(creatives=[100, 101], budget={"daily": 0.2}, pacing=ASAP)
    return catalog(item, creatives=[banner(), VIDEO], exchanges=[{"id": "default", **exchange}])


def video_request(**imp):
    return request({"banner": None, "video": {"mimes": ["video/mp4"], "w": 640, "h": 360}} | imp)


def bid_all(worker, body=None):
    """Bid until a tick of the control loop frees no more budget."""
    bids = []
    while len(bids) < 1000:
        if not (new := worker.bids(body or request())):
            worker.tick()
            if not (new := worker.bids(body or request())):
                break
        bids += new
    return bids


def send(worker, bids, url, price=None):
    return set(worker.notify_all([(bid[url], price or bid["price"]) for bid in bids]))


def standing(worker):
    state = worker.bidder.state
    found = budget_standing(state, np.array([state.rows[Account(LINE_ITEM, 7)]]))
    return type(found)(*(values.item() for values in found))


def impression_tracker(bid):
    return html.unescape(re.search(r'https://[^"<\]]*/notice/impression/[^"<\]]*', bid["adm"])[0])


@pytest.mark.parametrize(
    ("body", "exchange", "seconds"),
    [
        (request(), {}, 60),
        (request(site=None, app={"bundle": "a.b"}), {}, 300),
        (request({"instl": 1}), {}, 1800),
        (video_request(), {}, 1800),
        (video_request() | {"device": {"devicetype": 3}}, {}, 3600),
        (request({"exp": 600}), {}, 600),
        (video_request(exp=120), {}, 120),
        (video_request(), {"hold_seconds": 30}, 30),
        (video_request(exp=1800), {"hold_seconds": 30}, 1800),
    ],
)
def test_silent_bids_count_in_full_for_as_long_as_a_bill_may_take(rig, body, exchange, seconds):
    worker = rig(hundred_impressions(**exchange))
    assert len(bid_all(worker, body)) == 100
    worker.wait(seconds - 1, step=seconds / 10)
    assert not worker.bids(body)
    assert standing(worker).exposure == pytest.approx(0.2)
    worker.wait(6)
    assert len(bid_all(worker, body)) == 100


def test_a_video_that_announces_its_delay_keeps_to_its_budget(rig):
    item = line_item(cpm=100, creatives=[101], budget={"daily": 1}, pacing=ASAP)
    worker, bids = rig(catalog(item, creatives=[VIDEO])), []
    for _ in range(60):
        bids += worker.bids(video_request(exp=1800))
        worker.wait(1)
    assert worker.outcome(video_request(exp=1800)) == "awaiting_bills"
    assert send(worker, bids, "burl") == {"booked"}
    worker.wait(1)
    assert worker.totals().revenue_nanos == 10**9
    assert worker.outcome(video_request(exp=1800)) == "budget_spent"
    assert (standing(worker).exposure, standing(worker).overspend) == (0, 0)
    assert standing(worker).billing_delay_seconds == pytest.approx(55, abs=1.5)


@pytest.mark.parametrize("is_paced", [False, True])
def test_wins_count_until_their_bills_come_a_minute_later(rig, is_paced):
    flight = {"start": "2027-01-04T12:00:00Z", "end": "2027-01-04T12:01:30Z", "lifetime": 0.2}
    item = line_item(budget=flight, **{} if is_paced else {"pacing": ASAP})
    worker, won = rig(catalog(item, exchanges=[{"id": "default", "hold_seconds": 15}])), []
    for second in range(151):
        won.append([bid for _ in range(10) for bid in worker.bids(request())])
        send(worker, won[-1], "nurl")
        send(worker, won[second - 60] if second >= 60 else [], "burl")
        worker.wait(1)
    assert 97 <= worker.totals().impression_micros / 10**6 == sum(map(len, won)) <= 100


def test_wins_that_are_never_billed_stop_at_the_budget_and_are_reported(rig, caplog):
    worker = rig(hundred_impressions())
    assert send(worker, bid_all(worker), "nurl") == {"noted"}
    worker.wait(50, step=5)
    assert (standing(worker).overdue_wins, caplog.text) == (0, "")
    worker.wait(3 * 3600, step=100)
    assert worker.outcome(request()) == "awaiting_bills"
    assert (standing(worker).unbilled_wins, standing(worker).overdue_wins) == (0.2, 100)
    assert caplog.text.count("wins are not being billed") == 1


def test_a_win_counts_at_its_price_until_imp_exp_has_passed(rig):
    item = line_item(revenue={}, max_avg_cpm=2, shading=False, budget={"daily": 0.2}, pacing=ASAP)
    worker = rig(catalog(item))
    send(worker, bid_all(worker, request({"exp": 1200})), "nurl", price=0.5)
    worker.wait(1190, step=10)
    assert standing(worker).exposure == standing(worker).unbilled_wins == 0.05
    worker.wait(20, step=10)
    assert standing(worker).exposure == 0


def test_a_win_counts_once_however_it_is_told(worker):
    one, other = (worker(hundred_impressions()) for _ in range(2))
    early, late = one.bid(video_request()), one.bid(video_request())
    send(other, [early], "burl")
    for told in (one, other, other):
        send(told, [early, late], "nurl")
        told.notify_all([(impression_tracker(bid), 2) for bid in (early, late)])
    for _ in range(4):
        one.wait(5, step=5)
        other.tick()
    assert standing(one) == standing(other)
    assert standing(one).exposure == standing(one).unbilled_wins == 0.002


@pytest.mark.parametrize("back_end", ["sqlite", "valkey"])
def test_wins_and_losses_that_reach_another_worker_count_on_both(worker, valkey, back_end):
    url = valkey().url if back_end == "valkey" else None
    one = worker(hundred_impressions(hold_seconds=15), url)
    bids = bid_all(one)
    other = worker(hundred_impressions(hold_seconds=15), url)
    send(other, bids[:70], "nurl")
    send(other, bids[70:], "lurl")
    for _ in range(3):
        other.wait(0.5)
        one.tick()
    assert len(one.bidder.state.holds) == 70
    for _ in range(50):
        other.wait(2, step=2)
        one.tick()
    assert len(bid_all(other) + bid_all(one) + bid_all(other)) == pytest.approx(29, abs=1)
    assert standing(one).unbilled_wins == standing(other).unbilled_wins == 0.14


def store_summary(worker):
    text = exposure_reports.encode_summary(worker.control.exposure.summary())
    exposure_reports.store_summary(worker.ledger, text)


@pytest.mark.parametrize("back_end", ["sqlite", "valkey"])
@pytest.mark.parametrize("summaries", [0, 2])
def test_exposure_outlives_its_worker(worker, valkey, back_end, summaries):
    url = valkey().url if back_end == "valkey" else None
    dead = worker(hundred_impressions(), url)
    bids = bid_all(dead, video_request())
    for count in range(2):
        send(dead, bids[20 * count : 20 * count + 20], "nurl")
        dead.wait(1)
        if count < summaries:
            store_summary(dead)
    assert (1 in dead.ledger.share_report(b"", 0).by_number) == (not summaries)
    dead.clock.now += 600
    restarted = worker(hundred_impressions(), url)
    restarted.wait(1)
    assert restarted.outcome(video_request()) == "awaiting_bills"
    assert (standing(restarted).exposure, standing(restarted).unbilled_wins) == (0.2, 0.08)
    send(restarted, bids, "burl")
    restarted.wait(1)
    assert (standing(restarted).exposure, standing(restarted).unbilled_wins) == (0, 0)


def test_a_running_worker_puts_exposure_back_in_a_ledger_that_lost_it(worker, valkey):
    url = valkey().url
    survivor = worker(hundred_impressions(), url)
    bids = bid_all(survivor, video_request())
    for some in (bids[:20], bids[20:40]):
        send(survivor, some, "nurl")
        survivor.wait(1)
    with redis.Redis.from_url(url) as client:
        client.delete(*redis_layout.REPORTS)
    send(survivor, bids[40:50], "nurl")
    survivor.wait(20)
    started = worker(hundred_impressions(), url)
    started.wait(1)
    assert (standing(started).exposure, standing(started).unbilled_wins) == (0.2, 0.1)


def test_an_advertisers_budget_bears_the_exposure_of_all_its_line_items(rig):
    advertiser = {"id": 1, "domain": "shoes.example", "budget": {"lifetime_impressions": 10}}
    worker = rig(catalog(line_item(7), advertisers=[advertiser]))
    send(worker, bid_all(worker), "nurl")
    worker.reload(catalog(line_item(8), advertisers=[advertiser]))
    worker.wait(600, step=20)
    assert worker.outcome(request()) == "awaiting_bills"


def test_yesterdays_wins_count_against_the_lifetime_budget_but_not_todays(rig):
    worker = rig(catalog(line_item(budget={"daily": 0.2, "lifetime": 0.3}, pacing=ASAP)))
    worker.jump(12 * 3600 - 60)
    send(worker, bid_all(worker), "nurl")
    worker.wait(120, step=2)
    assert len(bid_all(worker)) == 50


@pytest.mark.parametrize("step", [3600, -3600, 40 * 86400])
def test_a_clock_that_is_wrong_for_a_moment_forgets_no_exposure(rig, step):
    worker = rig(hundred_impressions())
    bids = bid_all(worker, video_request())
    send(worker, bids[:50], "nurl")
    worker.wait(20)
    for seconds in (step, -step):
        worker.clock.now += seconds
        worker.wait(3)
    assert worker.outcome(video_request()) == "awaiting_bills"
    assert standing(worker).exposure == 0.2


def test_a_report_or_a_summary_of_a_newer_format_is_refused():
    with pytest.raises(LedgerError, match="newer format"):
        exposure_reports.read_reports([b"\3\0\0\0\0\0\0\0"])
    with pytest.raises(LedgerError, match="newer format"):
        exposure_reports.decode_summary("3 1 data")


def test_overspend_is_what_has_passed_the_budget(rig):
    worker = rig(hundred_impressions(hold_seconds=5))
    bids = bid_all(worker)
    worker.wait(10)
    assert send(worker, bids + bid_all(worker)[:35], "burl") == {"booked"}
    worker.wait(1)
    assert standing(worker).overspend == 0.07


@pytest.mark.parametrize(
    ("exchange", "video", "display"),
    [
        ({}, ["burl"], ["burl"]),
        ({"bill_on_by_medium": {"video": "pixel"}}, ["pixel"], ["burl"]),
        ({"bill_on": "win", "bill_on_by_medium": {"banner": "billing"}}, ["nurl"], ["burl"]),
        ({"bill_on": "first"}, ["burl", "pixel"], ["burl", "pixel"]),
    ],
)
def test_the_event_that_bills_can_differ_by_medium_or_be_the_first(rig, exchange, video, display):
    worker, bills = rig(hundred_impressions(**exchange)), 0
    for body, events in ((video_request(), video), (request(), display)):
        for first in ("nurl", "burl", "pixel"):
            bid = worker.bid(body)
            urls = {name: bid[name] for name in ("nurl", "burl")}
            urls |= {"pixel": impression_tracker(bid)} if "/impression/" in bid["adm"] else {}
            assert urls.keys() >= set(events)
            if first in urls:
                worker.notify(urls[first], 1)
            assert worker.totals().media_cost_nanos == (bills + (first in events)) * 10**6
            worker.notify_all([(url, 1) for url in urls.values()])
            bills += 1
            assert worker.totals().media_cost_nanos == bills * 10**6
    worker.wait(20)
    assert (worker.totals().revenue_nanos, standing(worker).exposure) == (6 * 2 * 10**6, 0)
