"""Targeting by distance from many points."""

import random

import pytest

from app.common.text_files import InputError
from bidder_core.features import Ref
from tests.reference.areas import distance_km
from tests.support.builders import catalog, line_item, request, write_catalog

CENTRES = {
    "a city": (59.9, 10.7),
    "the date line": (-17, 179.95),
    "the pole": (89.9, 0),
    "zero": (0, 0.01),
}


def at(lat, lon, **device):
    return request(device={"geo": {"lat": lat, "lon": lon}, **device})


def near(rng, lat, lon, degrees):
    across = 360 if lat > 89 else degrees
    lon = (lon + rng.uniform(-across, across) + 180) % 360 - 180
    return {"lat": min(lat + rng.uniform(-degrees, degrees), 90), "lon": lon}


@pytest.mark.parametrize("centre", CENTRES.values(), ids=CENTRES)
def test_the_tree_finds_the_same_areas_as_measuring_every_distance(rig, centre):
    rng = random.Random(1)
    sizes = [(1, 15), (1, 3000), (5, 5), (300, 0.5), (40, 2), *[(1, 10)] * 30]
    areas = [
        [near(rng, *centre, 0.2) | {"km": km * rng.uniform(0.5, 1)} for _ in range(count)]
        for count, km in sizes
    ]
    items = (
        line_item(n, targeting={"geo_radius": {"include": area}}) for n, area in enumerate(areas)
    )
    worker, found = rig(catalog(*items)), 0
    bidder = worker.bidder
    index = bidder.catalog.compiled.feature_index
    area_of = {index[Ref("geo_radius", n)]: n for n in range(len(areas))}
    for _ in range(400):
        point = near(rng, *centre, 0.25)
        worker.answer(at(**point) | {"test": 1})
        scratch = bidder.decision.scratch
        features = scratch.feature_values["feature"][: scratch.impression["feature_count"][0]]
        expected = [
            n
            for n, area in enumerate(areas)
            if any(distance_km(*point.values(), c["lat"], c["lon"]) <= c["km"] for c in area)
        ]
        assert sorted(area_of[f] for f in features.tolist() if f in area_of) == expected
        found += len(expected)
    assert 2 * 400 < found < 25 * 400


def with_file(rig, tmp_path, content, **rule):
    (tmp_path / "stores.csv").write_bytes(content.encode("utf-16"))
    targeting = {"geo_radius": {"include_file": "stores.csv", **rule}}
    return rig(write_catalog(tmp_path, catalog(line_item(targeting=targeting))))


@pytest.mark.parametrize(
    ("content", "rule"),
    [
        ("lat,lon,km\n59.91,10.75,5\n1,2,3\n", {}),
        ("Store;Longitude;Latitude\r\nOslo;10,75;59,91\r\n\r\n", {"km": 5}),
        ("lat\tlng\tRadius (miles)\n59.91\t10.75\t3.107\n", {"km": 100}),
    ],
)
def test_points_come_from_a_file(rig, tmp_path, content, rule):
    worker = with_file(rig, tmp_path, content, **rule)
    assert [worker.outcome(at(lat, 10.75)) for lat in (59.954, 59.956)] == ["bid", "targeting"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("lat,lon,radius\n1,2,3\n", "stores.csv:2:1: error: the column 'radius' has no unit"),
        ("lat,lon,km\n1,2,3\n122.4,37.7,1\n", "stores.csv:3:1: error: lat is a number from -90"),
        ("lat,lon\n1,2\n", "a point has no radius"),
    ],
)
def test_a_faulty_file_names_its_line(rig, tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        with_file(rig, tmp_path, content)


def test_explain_says_when_privacy_hides_the_location(rig):
    stores = {"id": 1, "values": [{"lat": 59.91, "lon": 10.75, "km": 5}]}
    item = line_item(targeting={"geo_radius_list": {"include": [1]}})
    worker = rig(catalog(item, geo_radius_lists=[stores]))
    sent = at(59.91, 10.75), at(1, 1), at(59.91, 10.75, lmt=1)
    assert [worker.explain(s)["impressions"][0]["line_items"][0]["why"] for s in sent] == [
        "it bids",
        "targeting does not match: the location is in no included geo_radius_list",
        "targeting does not match: geo_radius_list cannot use the location, because of lmt",
    ]
