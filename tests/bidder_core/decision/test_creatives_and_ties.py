import os
from collections import Counter

import pytest

from tests.support.builders import banner, catalog, line_item, request

DRAWS = 3000
MODEL_MACROS = "${CUSTOM_MODEL_LEAF_NAME} ${CUSTOM_MODEL_ID} ${CUSTOM_MODEL_LAST_MODIFIED}"


def _shares(bidder, key):
    counts = Counter(int(bidder.bid(request())[key]) for _ in range(DRAWS))
    return {name: count / DRAWS for name, count in counts.items()}


def _selected_by(tree):
    """Creative 4 never fits the request."""
    item = line_item(creatives=[1, 2, 3, 4], models={"creative_selection": 1} if tree else {})
    creatives = [banner(1), banner(2), banner(3), banner(4, w=728, h=90)]
    return catalog(item, creatives=creatives, custom_models=[{"id": 1, "bonsai": tree or "1"}])


@pytest.mark.parametrize(
    ("tree", "shares"),
    [
        (None, {1: 1 / 3, 2: 1 / 3, 3: 1 / 3}),
        ('leaf_name: "any"', {1: 1 / 3, 2: 1 / 3, 3: 1 / 3}),
        ("creatives: {1: 1, 2: 3, 3: 6}", {1: 0.1, 2: 0.3, 3: 0.6}),
        ("creatives: {1: 3, 3: 1, 4: 1000}", {1: 0.75, 3: 0.25}),
        ("creatives: {1: 0, 2: 5}", {2: 1}),
    ],
)
def test_creatives_are_drawn_by_weight_among_the_eligible(rig, tree, shares):
    assert _shares(rig(_selected_by(tree)), "crid") == pytest.approx(shares, abs=0.035)


def test_no_bid_if_no_eligible_creative_has_weight(rig):
    assert rig(_selected_by("creatives: {1: 0, 4: 9}")).outcome(request()) == "creative_unweighted"


def test_the_price_is_that_of_the_chosen_creative(rig):
    document = _selected_by(None)
    document["line_items"][0] |= {"revenue": {}, "models": {"expected_value": 1}}
    document["custom_models"][0]["bonsai"] = "value: compute(creative, _, _, _, _)"
    bidder = rig(document)
    bids = [bidder.bid(request()) for _ in range(50)]
    assert {(bid["crid"], bid["price"]) for bid in bids} == {("1", 1), ("2", 2), ("3", 3)}


def test_ties_are_broken_evenly(rig):
    prices = [1, 2, 2, 1.999999, 2, 2]
    bidder = rig(catalog(*(line_item(number, cpm) for number, cpm in enumerate(prices))))
    assert _shares(bidder, "cid") == pytest.approx(dict.fromkeys([1, 2, 4, 5], 0.25), abs=0.035)


def _with_markup(markup, **sources):
    models = [{"id": number, **source} for number, source in enumerate(sources.values(), 1)]
    item = line_item(models={slot: number for number, slot in enumerate(sources, 1)})
    return catalog(item, creatives=[banner(markup=markup)], custom_models=models)


def test_macros_follow_the_leaf_and_stay_text(rig):
    tree = """
if domain = "news.example":
    creative_macros["Tier"]: "<b>gold</b> & #1"
    creative_macros["CLICK_TEXT"]: "cafe\u0301 ${Tier}"
else:
    leaf_name: "plain"
"""
    markup = "${Tier}|${tier}|${CLICK_TEXT}|${AUCTION_PRICE}"
    bidder = rig(_with_markup(markup, nonvaluation={"bonsai": tree}))
    filled = "&lt;b&gt;gold&lt;/b&gt; &amp; #1|${tier}|caf\u00e9 ${Tier}|${AUCTION_PRICE}"
    assert bidder.bid(request())["adm"] == filled
    assert bidder.bid(request(site={"domain": "a.example"}))["adm"] == "|${tier}||${AUCTION_PRICE}"


def test_model_macros_describe_the_nonvaluation_tree(rig, tmp_path):
    file = tmp_path / "names.bonsai"
    file.write_text('if domain = "news.example":\n\tleaf_name: "news"\nelse:\n\t1')
    os.utime(file, (1_700_000_000, 1_700_000_000))
    modifier = {"bonsai": 'leaf_name: "price"\nvalue: 1'}
    bidder = rig(
        _with_markup(MODEL_MACROS, bid_modifier=modifier, nonvaluation={"file": str(file)})
    )
    assert bidder.bid(request())["adm"] == "news 2 1700000000"
    assert bidder.bid(request(site={"domain": "a.example"}))["adm"] == "--- 2 1700000000"


def test_model_macros_without_a_nonvaluation_tree(rig):
    assert rig(_with_markup(MODEL_MACROS)).bid(request())["adm"] == "--- 0 0"
    named = {"bonsai": 'leaf_name: "price"\nvalue: 1'}
    bidder = rig(_with_markup(MODEL_MACROS, cadence={"bonsai": "1"}, bid_modifier=named))
    assert bidder.bid(request())["adm"].startswith("price 2 ")


def test_each_impression_is_valued_on_its_own(rig):
    tree = 'switch placement:\n\tcase ("top"): 3\n\tcase ("side"): no_bid\n\tdefault: 1'
    item = line_item(revenue={}, models={"expected_value": 1})
    bidder = rig(catalog(item, custom_models=[{"id": 1, "bonsai": tree}]))
    places = {"a": {"tagid": "top"}, "b": {}, "c": {"tagid": "side"}, "d": {"bidfloor": 2}}
    impressions = [request({"id": name, **more})["imp"][0] for name, more in places.items()]
    bids = bidder.bids(request() | {"imp": impressions})
    assert [(bid["impid"], bid["price"]) for bid in bids] == [("a", 3), ("b", 1)]
