"""Rules that are more than a list: all, ages, viewability, and deals with the open auction."""

import pytest

from app.common.text_files import InputError
from tests.bidder_core.frequency.helpers import load_segments, seen_by
from tests.support.builders import catalog, line_item, request, write_catalog


def targeted(cpm=2, **rules):
    return catalog(line_item(cpm=cpm, targeting=rules))


def in_segments(*ids):
    return request(user={"id": "u", "data": [{"segment": [{"id": str(n)} for n in ids]}]})


def why(worker, sent):
    return worker.explain(sent)["impressions"][0]["line_items"][0]["why"]


def with_deal(deal_floor, open_floor=0, deal="d1", **marketplace):
    deals = [{"id": deal, "bidfloor": deal_floor}]
    return request({"bidfloor": open_floor, "pmp": {"deals": deals, **marketplace}})


def test_an_exchange_is_targeted_by_its_id(rig):
    only = line_item(7, 2, targeting={"exchange": {"include": ["prebid"]}})
    never = line_item(8, 3, targeting={"exchange": {"exclude": ["prebid"]}})
    worker = rig(catalog(only, never, exchanges=[{"id": "prebid"}]))
    assert [worker.bid(request(), name)["cid"] for name in ("prebid", "default")] == ["7", "8"]
    assert "exchange 'default' is not included" in why(worker, request())


def test_a_content_category_covers_those_under_it_in_its_taxonomy(rig, tmp_path):
    document = targeted(content_category={"exclude": [483]})
    assert (
        "the categories under it do not match" in rig(document).bidder.catalog.warnings[0].message
    )
    (tmp_path / "tree.tsv").write_text("Unique ID\tParent\tName\n483\t\tA\n533\t483\tB\n1\t\tC\n")
    worker = rig(write_catalog(tmp_path, document | {"taxonomy_files": {"6": "tree.tsv"}}))
    sent = [request(site={"cattax": 6, "cat": [code]}) for code in ("533", "1")]
    assert [*map(worker.outcome, sent)] == ["targeting", "bid"]
    assert not worker.bidder.catalog.warnings


def test_all_the_segments_must_be_present(rig):
    worker = rig(targeted(segment={"all": [41, 42], "exclude": [43]}))
    outcomes = {(41, 42): "bid", (42, 7, 41): "bid"}
    outcomes |= dict.fromkeys([(41,), (42,), (41, 41), (41, 42, 43), ()], "targeting")
    assert {ids: worker.outcome(in_segments(*ids)) for ids in outcomes} == outcomes
    assert why(worker, in_segments(41)).endswith("segment needs all of its list, and lacks 42")


def test_all_goes_with_include_and_leaves_other_line_items_alone(rig):
    rules = [{"all": [41, 100 + n], "include": [1, 2]} for n in range(70)]
    worker = rig(
        catalog(*(line_item(n, 1 + n, targeting={"segment": r}) for n, r in enumerate(rules)))
    )
    assert worker.bid(in_segments(41, 2, 103, 166))["cid"] == "66"
    assert worker.bid(in_segments(41, 1, 103))["cid"] == "3"
    assert worker.outcome(in_segments(41, 103)) == "targeting"


def test_a_segment_counts_only_at_the_targeted_age(rig):
    recent = {
        "include": [{"id": 41, "max_age_days": 2}],
        "exclude": [{"id": 41, "max_age_minutes": 59}],
    }
    worker = rig(targeted(segment=recent))
    load_segments(worker, "user,segment\nann,41\n")
    outcomes = []
    for seconds in (3599, 2, 47 * 3600, 60):
        worker.jump(seconds)
        outcomes.append(worker.outcome(seen_by("ann")))
    assert outcomes == ["targeting", "bid", "bid", "targeting"]
    assert worker.outcome(in_segments(41)) == "targeting"  # The request's segments have no age.


def test_viewability_is_the_sellers_figure_or_else_the_prediction(rig):
    def viewable(rate):
        return request({"metric": [{"type": "viewability", "value": rate}]})

    worker = rig(targeted(viewability={"min": 0.7}))
    assert [worker.outcome(viewable(rate)) for rate in (0.7, 0.69)] == ["bid", "low_viewability"]
    assert why(worker, viewable(0.69)).endswith("the request gives 0.69, under 0.7")
    assert why(worker, request()).endswith("it is predicted at 0.5, under 0.7")
    worker.reload(targeted(viewability={"min": 0.7}) | {"priors": {"viewability": 0.8}})
    assert worker.outcome(request()) == "bid"


@pytest.mark.parametrize(
    "rule", [{"deal_id": {"include": ["d1"]}}, {"deal_list": {"include": [1]}}]
)
def test_deals_are_bought_beside_the_open_auction(rig, rule):
    rule = {name: sides | {"open_auction": True} for name, sides in rule.items()}
    worker = rig(targeted(2, **rule) | {"deal_lists": [{"id": 1, "values": ["d1"]}]})
    for sent, deal in [
        (request(), None),
        (with_deal(1.5, open_floor=1), "d1"),
        (with_deal(1, open_floor=3), "d1"),
        (with_deal(3, open_floor=1), None),
        (with_deal(1, deal="other"), None),
        (with_deal(1, private_auction=1), "d1"),
    ]:
        assert worker.bid(sent).get("dealid") == deal
    assert worker.outcome(with_deal(3, open_floor=2.5)) == "below_floor"
    assert worker.outcome(with_deal(3, private_auction=1)) == "below_floor"


def test_a_buyer_in_both_markets_is_not_skipped_for_a_higher_bid_on_a_deal(rig):
    dear = [line_item(n, 9, targeting={"deal_id": {"include": ["d1"]}}) for n in range(20)]
    both = line_item(50, 2, targeting={"deal_id": {"include": ["d1"], "open_auction": True}})
    worker = rig(catalog(*dear, both, line_item(51, 1)))
    for _ in range(200):
        assert [bid["cid"] for bid in worker.bids(with_deal(5)) if "dealid" not in bid] == ["50"]


@pytest.mark.parametrize(
    ("rules", "cause"),
    [
        ({"country": {"all": ["US"]}}, "'all' is only for segment and content_category"),
        ({"segment": {"all": []}}, "all is empty"),
        ({"viewability": {"include": [1]}}, "takes only a minimum"),
        ({"viewability": {"min": 70}}, "less than or equal to 1"),
        ({"viewabilty": {"min": 0.7}}, "did you mean 'viewability'"),
        ({"deal_id": {"open_auction": True}}, "needs deals to include"),
        ({"exchange": {"include": ["defualt"]}}, "no exchange 'defualt'; did you mean 'default'"),
        ({"device_class": {"include": ["television"]}}, "device_class is one of"),
        ({"content_category": {"exclude": ["IAB9_7"]}}, "did you mean 'IAB9-7'"),
        ({"domain_or_app": {"include": ["Chess Club"]}}, "expected a domain or an app's bundle"),
        ({"segment": {"include": [{"id": "cart", "max_age_days": 1}]}}, "only loaded segments"),
        ({"segment": {"include": [{"id": 1, "max_age_days": -1}]}}, "a number of 0 or more"),
        ({"segment": {"all": [{"id": 1, "min_age_days": 2, "max_age_days": 1}]}}, "nobody would"),
        ({"geo_radius": {"include": [{"lat": 100, "lon": 0, "km": 1}]}}, "from -90 to 90"),
        ({"geo_radius": {"include": [{"lat": 1, "lon": 1}]}}, "a point has no radius"),
        ({"geo_radius": {"include": ["Oslo"]}}, "expected {lat: 59.91"),
        ({"geo_radius": {"include": []}}, "include is empty"),
    ],
)
def test_a_rule_that_cannot_be_obeyed_names_its_fault(rig, rules, cause):
    with pytest.raises(InputError) as raised:
        rig(targeted(**rules))
    assert cause in str(raised.value)


def test_a_file_may_have_its_sites_and_its_apps_in_two_columns(rig, tmp_path):
    rows = "Name,Domain,Bundle ID\nChess,,628677149\nNews,news.example,\nGo,go.example,com.go\n"
    (tmp_path / "allowed.csv").write_text(rows)
    worker = rig(write_catalog(tmp_path, targeted(domain_or_app={"include_file": "allowed.csv"})))
    apps = [request(site=None, app={"bundle": bundle}) for bundle in ("628677149", "com.go")]
    assert [*map(worker.outcome, [request(), *apps])] == ["bid"] * 3
    assert worker.outcome(request(site={"domain": "go.example"})) == "targeting"
