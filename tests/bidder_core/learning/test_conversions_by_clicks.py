"""The built-in `conv_click` prices a CPA bid while conversions are too few."""

import pytest

from tests.app.notices.helpers import links
from tests.bidder_core.learning.test_bidding import GOOD, explained, show
from tests.support.builders import catalog, line_item

CPA = {"goal": {"type": "cpa", "value": 10}, "revenue": {}}


def by_clicks(item):
    return item["predictions"]["click_imp"] * item["predictions"]["conv_click"]


def test_clicks_price_the_bid_before_any_conversion_and_for_a_new_line_item(rig):
    priors = {"conv_click": 0.2}
    worker = rig(catalog(line_item(**CPA), priors=priors))
    assert worker.bid(GOOD)["price"] == 0.5
    show(worker, GOOD, 500, 20)
    worker.wait(3)
    item = explained(worker, GOOD)
    assert item["slots"]["conv_imp"]["output"] == pytest.approx(by_clicks(item))
    assert worker.bid(GOOD)["price"] == pytest.approx(10_000 * 0.05 * 0.2, rel=0.25)
    worker.reload(catalog(line_item(8, **CPA), priors=priors))
    assert 50 < worker.bid(GOOD)["price"] < 110


def test_a_few_impressions_without_a_click_hardly_move_the_price(rig):
    worker = rig(catalog(line_item(**CPA, priors={"conv_imp": 0.001})))
    show(worker, GOOD, 100)
    worker.wait(3)
    assert worker.bid(GOOD)["price"] == pytest.approx(10, rel=0.02)


def test_enough_conversions_take_over_from_the_clicks(rig):
    """The prior of `conv_click` is hopeless, so only `conv_imp` can give the right price."""
    worker = rig(catalog(line_item(**CPA, priors={"conv_imp": 0.02, "conv_click": 1e-12})))
    for bid in show(worker, GOOD, 500, 5)[::10]:
        assert worker.convert(click=links(bid).click.rpartition("/")[2]) == "booked"
    worker.jump(86_400)
    item = explained(worker, GOOD)
    assert item["price_cpm"] == pytest.approx(1000, rel=0.1)
    assert item["predictions"]["conv_imp"] > 1.02 * by_clicks(item)


def test_a_conversion_prior_of_zero_stays_zero(rig):
    worker = rig(catalog(line_item(priors={"conv_imp": 0}), line_item(8, **CPA, max_bid=0.001)))
    show(worker, GOOD, 300, 10)
    worker.wait(3)
    assert explained(worker, GOOD)["predictions"]["conv_imp"] == 0
