"""Impression pixels, views and clicks, and the revenue that they earn."""

import itertools
import json

import pytest

from tests.app.notices.helpers import links
from tests.support.builders import catalog, line_item, request

NATIVE = {"id": 100, "advertiser_id": 1, "type": "native", "title": "Shoes"}
PER_CLICK = {"goal": {"type": "cpc", "value": 1}, "revenue": {"type": "cpc", "value": 0.35}}
PER_VIEW = {
    "goal": {"type": "viewable_cpm", "value": 9},
    "revenue": {"type": "viewable_cpm", "value": 4.1},
}


@pytest.mark.parametrize(
    ("settings", "earning", "nanos"),
    [({}, "billing", 2_000_000), (PER_CLICK, "click", 350_000_000), (PER_VIEW, "view", 4_100_000)],
)
def test_each_event_counts_once_in_any_order_and_one_earns(rig, settings, earning, nanos):
    worker = rig(catalog(line_item(**settings)))
    for order in itertools.permutations(("billing", "view", "click")):
        bid = worker.bid(request())
        urls = links(bid)._asdict() | {"billing": bid["burl"]}
        for name in order:
            before = worker.totals().revenue_nanos
            assert [worker.notify(urls[name], 0.1) for _ in range(2)] == ["booked", "duplicate"]
            assert worker.totals().revenue_nanos - before == (nanos if name == earning else 0)
    totals = worker.totals()
    assert (totals.impression_micros, totals.views, totals.clicks) == (6 * 10**6, 6, 6)
    assert totals.media_cost_nanos == 6 * 100_000


def test_a_view_out_of_home_earns_for_the_whole_audience(rig):
    worker = rig(catalog(line_item(**PER_VIEW)))
    worker.notify(links(worker.win(request({"qty": {"multiplier": 30.3}}))).view)
    assert worker.totals().revenue_nanos == 124_230_000


def test_a_click_earns_the_price_of_the_time_of_its_bid(rig):
    worker = rig(catalog(line_item(**PER_CLICK)))
    bid = worker.win(request())
    worker.reload(catalog(line_item(**PER_CLICK | {"revenue": {"type": "cpc", "value": 0.9}})))
    worker.jump(20 * 3600)
    worker.notify(links(bid).click)
    assert worker.totals().revenue_nanos == 350_000_000


def test_an_impression_pixel_that_does_not_bill_is_a_render(rig):
    worker = rig(catalog(creatives=[NATIVE | {"click_url": "https://shoes.example/"}]))
    layout = {"ver": "1.1", "assets": [{"id": 1, "title": {"len": 25}}]}
    bid = worker.bid(request({"banner": None, "native": {"request": json.dumps(layout)}}))
    (pixel,) = json.loads(bid["adm"])["imptrackers"]
    assert [worker.notify(pixel, 1) for _ in range(2)] == ["booked", "duplicate"]
    totals = worker.totals()
    assert (totals.renders, totals.impression_micros, totals.revenue_nanos) == (1, 0, 0)
