import re
from pathlib import Path

import pytest
from ruamel.yaml import YAML

from bidder_core.features import FEATURES, Scope
from tests.bidder_core.models.world import explained, valued_item
from tests.support.builders import banner, catalog, request, valued_by
from tests.support.rig import Rig

DATA = YAML(typ="safe").load(Path(__file__).with_name("features.yaml"))
HOLDS = {"only_with_the_request": [True, False], "always": [True, True]}
HOLDS["without_a_source"] = [False, False]
CONDITIONS = {condition: holds for group, holds in HOLDS.items() for condition in DATA[group]}


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    trees = [f"if {condition}:\n\t2\nelse:\n\t1" for condition in CONDITIONS]
    document = catalog(
        *map(valued_item, range(len(trees))),
        custom_models=[{"id": number, "bonsai": text} for number, text in enumerate(trees)],
        creatives=[banner(categories=["IAB18"])],
        exchanges=[{"id": "default", "seller_member_id": 55}],
        postal_code_lists=[{"id": 1, "values": ["US:97201"]}],
        geo_radius_lists=[{"id": 1, "values": [{"lat": 45.5, "lon": -122.7, "km": 5}]}],
        deal_lists=[{"id": 1, "values": ["gold"]}],
    )
    with Rig(tmp_path_factory.mktemp("features"), document) as rig:
        yield rig


@pytest.fixture(scope="module")
def results(world):
    return [explained(world, body) for body in (DATA["request"], request())]


@pytest.mark.parametrize("condition", CONDITIONS)
def test_condition(results, condition):
    number = list(CONDITIONS).index(condition)
    assert [items[number]["price_cpm"] == 2 for items in results] == CONDITIONS[condition]


def test_only_the_features_without_a_source_warn(world):
    warned = [
        re.search("no source for '(.*)'", w.message)[1] for w in world.bidder.catalog.warnings
    ]
    assert warned == [condition.split()[0] for condition in DATA["without_a_source"]]


def test_every_feature_has_a_condition():
    words = set(re.findall(r"[\w.]+", re.sub(r"\[\d+]", "", " ".join(CONDITIONS))))
    assert {name for name, f in FEATURES.items() if f.scope is not Scope.HISTORY} <= words


@pytest.mark.parametrize(
    ("feature", "metric", "prior"),
    [
        ("predicted_iab_video_view_rate", "viewability", 0.5),
        ("predicted_video_completion_rate", "video_completion_rate", 0.7),
    ],
)
def test_video_rates_come_from_the_request_or_else_the_prior(rig, feature, metric, prior):
    video = {"id": 100, "advertiser_id": 1, "type": "video", "w": 640, "h": 360, "duration": 15}
    video |= {"mime": "video/mp4", "media_url": "https://shoes.example/a.mp4"}
    bidder = rig(valued_by(f"value: compute({feature}, _, _, _, _)", creatives=[video]))
    imp = {"banner": None, "video": {"mimes": ["video/mp4"]}}
    assert bidder.bid(request(imp))["price"] == prior
    assert bidder.bid(request(imp | {"metric": [{"type": metric, "value": 0.9}]}))["price"] == 0.9


def test_a_user_keeps_one_group(rig):
    bidder = rig(valued_by("value: compute(user_group, _, 1, _, _)"))
    groups = [[bidder.bid(request(user={"id": f"u{n}"}))["price"] for n in range(50)] for _ in "ab"]
    assert groups[0] == groups[1]
    assert len(set(groups[0])) > 40


def test_line_items_share_a_random_draw_but_not_a_uniform_one(rig):
    names = ["random1", "random1", "random2", "uniform", "uniform"]
    trees = [f"value: compute({name}, _, 1, _, _)" for name in names]
    models = [{"id": number, "bonsai": text} for number, text in enumerate(trees)]
    bidder = rig(catalog(*map(valued_item, range(len(names))), custom_models=models))
    draws = [
        [i["value_cpm"] - 1 for i in explained(bidder, request()).values()] for _ in range(400)
    ]
    assert all(row[0] == row[1] and len(set(row)) == 4 for row in draws)
    for column in zip(*draws, strict=True):
        assert sum(0 <= value < 0.25 for value in column) == pytest.approx(100, abs=35)
