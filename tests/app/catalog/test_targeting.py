from random import Random

import pytest

from tests.bidder_core.frequency.helpers import load_segments
from tests.bidder_core.models.world import (
    CATEGORIES,
    DEALS,
    explained,
    features_of,
    open_world,
    random_request,
)
from tests.support.builders import catalog, line_item, request, valued_by

VALUES = CATEGORIES | {
    "dma": [501, 502, 820],
    "user_hour": range(24),
    "user_day": range(7),
    "segment": [41, 42, 43, 44],
    "deal_id": DEALS,
}


def _values_in_request(name, features):
    if name == "segment":
        return {number for number in VALUES[name] if features.get(f"segment[{number}]")}
    if name == "deal_id":
        return features[name] or set()
    if name == "domain" and features[name]:
        return {domain for domain in VALUES[name] if f".{features[name]}".endswith(f".{domain}")}
    return {features[name]}


def _matches(targeting, features):
    for name, rule in targeting.items():
        values = _values_in_request(name, features)
        if values & set(rule.get("exclude", ())):
            return False
        if "include" in rule and not values & set(rule["include"]):
            return False
    return True


def _random_targeting(rng):
    def rule(values):
        sides = rng.choice([["include"], ["exclude"], ["include", "exclude"]])
        return {side: rng.sample(values, rng.randint(1, len(values) - 1)) for side in sides}

    return {name: rule(VALUES[name]) for name in rng.sample(list(VALUES), rng.randint(0, 3))}


@pytest.mark.parametrize("count", [5, 62, 63, 64, 127, 300])
def test_random_rules_match_as_a_plain_scan_does(rig, count):
    rng = Random(count)
    items = [line_item(n, 1 + n / 100, targeting=_random_targeting(rng)) for n in range(count)]
    world = open_world(rig, items)
    for _ in range(40):
        body = random_request(rng)
        features, found = features_of(body, world.clock()), explained(world, body)
        expected = {item["id"] for item in items if _matches(item["targeting"], features)}
        assert {n for n in found if found[n]["result"] in ("bid", "outbid")} == expected


def _targeted(rig, targeting, **sections):
    return rig(catalog(line_item(targeting=targeting), **sections))


def test_a_country_has_two_letters_or_three(rig):
    bidder = _targeted(rig, {"country": {"include": ["usa", "NO"]}})
    countries = ["US", "USA", "NOR", "SWE"]
    outcomes = [bidder.outcome(request(device={"geo": {"country": c}})) for c in countries]
    assert outcomes == ["bid", "bid", "bid", "targeting"]


def test_a_segment_matches_from_any_provider_unless_one_is_named(rig):
    bidder = _targeted(rig, {"segment": {"include": [41, {"provider": "shop", "id": "cart"}]}})

    def outcome(provider, segment):
        user = {"id": "u", "data": [{"id": provider, "segment": [{"id": segment}]}]}
        return bidder.outcome(request(user=user))

    assert outcome("other", "41") == outcome("shop", "cart") == "bid"
    assert outcome("other", "cart") == outcome("shop", "42") == "targeting"


def test_a_rule_or_the_catalog_can_keep_an_id_for_our_own_segment(rig):
    own = catalog(line_item(targeting={"segment": {"include": [{"own": True, "id": 41}]}}))
    reserved = valued_by("if segment[41]:\n\t2\nelse:\n\t0\n", own_segments=[41])
    sent = [{"ext": {"segtax": 600}, "segment": [{"id": "41"}]}]
    for worker in map(rig, (own, reserved)):
        load_segments(worker, "user,segment\nann,41\nbob,42\n")
        assert worker.bids(request(user={"id": "ann"}))
        assert not worker.bids(request(user={"id": "bob", "data": sent}))


def test_a_postal_code_list(rig):
    lists = [{"id": 3, "values": ["US:97201", "CA:K1A 0B1"]}]
    bidder = _targeted(rig, {"postal_code_list": {"include": [3]}}, postal_code_lists=lists)
    places = [("USA", "97201-1234"), ("CAN", "k1a0b1"), ("CAN", "97201")]
    outcomes = [
        bidder.outcome(request(device={"geo": {"country": c, "zip": z}})) for c, z in places
    ]
    assert outcomes == ["bid", "bid", "targeting"]


def test_a_list_of_100_000_domains(rig, tmp_path):
    file = tmp_path / "domains.txt"
    file.write_text("".join(f"site-{n}.example\n" for n in range(0, 200_000, 2)))
    bidder = _targeted(rig, {"domain": {"exclude_file": str(file)}})
    for n in [0, 1, 199_998, 199_999, *Random(1).sample(range(200_000), 500)]:
        outcome = bidder.outcome(request(site={"page": f"https://m.site-{n}.example/a"}))
        assert outcome == ("bid" if n % 2 else "targeting")
