"""Line items that earn by the click or the view."""

import pytest

from app.catalog.load.loader import load_catalog
from tests.app.control.test_exposure import ASAP, VIDEO, send, video_request
from tests.support.builders import banner, catalog, line_item, request, write_catalog

NATIVE = {
    "id": 102,
    "advertiser_id": 1,
    "type": "native",
    "title": "Shoes",
    "click_url": "https://shoes.example/",
}
PLAIN_BANNER = banner(markup='<img src="https://shoes.example/a.png">')


def earning_by(kind, creative, **changes):
    settings = {"type": kind, "value": 1}
    item = line_item(creatives=[creative["id"]], revenue=settings, goal=settings, **changes)
    return catalog(item, creatives=[creative])


def native_request(*events):
    layout = {
        "assets": [{"id": 1, "title": {"len": 90}}],
        "eventtrackers": [{"event": event, "methods": [1]} for event in events],
    }
    return request({"banner": None, "native": {"request": layout}})


@pytest.mark.parametrize(
    ("kind", "creative", "body", "outcome", "lack"),
    [
        ("cpc", VIDEO, video_request(), "revenue_untracked", "click_url"),
        ("cpc", VIDEO | {"click_url": "https://a.example/"}, video_request(), "bid", None),
        ("cpc", PLAIN_BANNER, request(), "revenue_untracked", "${CLICK_URL}"),
        ("viewable_cpm", PLAIN_BANNER, request(), "revenue_untracked", "${VIEW_URL}"),
        ("viewable_cpm", banner(), request(), "bid", None),
        ("viewable_cpm", NATIVE, native_request(1), "revenue_untracked", None),
        ("viewable_cpm", NATIVE, native_request(1, 2), "bid", None),
        ("viewable_cpm", NATIVE, request(), "no_creative_fits", None),
        ("cpc", NATIVE, native_request(), "bid", None),
    ],
)
def test_an_ad_that_cannot_report_what_earns_its_revenue_is_not_bid(
    rig, kind, creative, body, outcome, lack
):
    worker = rig(earning_by(kind, creative))
    assert worker.outcome(body) == outcome
    warnings = [w.message for w in worker.bidder.catalog.warnings if "no revenue" in w.message]
    assert [f"has no {lack}," in warning for warning in warnings] == [True] * bool(lack)


def test_native_slots_that_differ_only_in_their_trackers_are_told_apart(rig):
    worker = rig(earning_by("viewable_cpm", NATIVE))
    outcomes = [worker.outcome(native_request(*events)) for events in ((1, 2), (1,), (1, 2))]
    assert outcomes == ["bid", "revenue_untracked", "bid"]


@pytest.mark.parametrize("step", [0, 3600])
def test_media_cost_stops_at_the_budget_when_no_click_comes(rig, step):
    worker = rig(earning_by("cpc", banner(), budget={"daily": 0.05}, pacing=ASAP))
    for minute in range(90):
        send(worker, [bid for _ in range(5) for bid in worker.bids(request())], "burl")
        for seconds in (step, -step) if minute == 1 else ():
            worker.clock.now += seconds
            worker.wait(3)
        worker.wait(60, step=20)
    assert worker.totals().revenue_nanos == 0
    assert 0.04 <= worker.totals().media_cost_nanos / 10**9 <= 0.05


@pytest.mark.parametrize(
    ("exchange", "creative", "warned_of"),
    [
        ({}, VIDEO, None),
        ({"hold_seconds": 15}, banner(), "banner ads can be billed 60 seconds"),
        ({"hold_seconds": 60}, banner(), None),
        ({"hold_seconds": 60}, VIDEO, "video ads can be billed 1800 seconds"),
        ({"hold_seconds": 5, "bill_on": "win"}, VIDEO, None),
    ],
)
def test_a_hold_that_is_short_for_the_media_gets_a_warning(tmp_path, exchange, creative, warned_of):
    item, exchanges = line_item(creatives=[creative["id"]]), [{"id": "default", **exchange}]
    path = write_catalog(tmp_path, catalog(item, creatives=[creative], exchanges=exchanges))
    warnings = [warning.message for warning in load_catalog(path).warnings]
    assert [warned_of in warning for warning in warnings] == [True] * bool(warned_of)
