"""The benchmark's catalogs and workloads.

`python -m loadtest.workloads NAME FILE` writes a catalog.
"""

import random
import sys
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import orjson

from loadtest import consent, ensembles, inventory, live, models, traffic
from loadtest.live import LiveTraffic, Trait
from loadtest.traffic import Json

_CPC, _VIEWS = {"type": "cpc", "value": 1.5}, {"type": "viewable_cpm", "value": 7}
_CLICKS, _VALUES, _FACTORS = (0.0005, 0.004), (1, 8), (0.6, 1.4)
_KINDS: tuple[tuple[Json, Json, str, tuple[float, float]], ...] = (
    # A goal, a revenue row, and the slot and range of the line item's tree.
    (_CPC, {"type": "cost_plus", "margin": 0.15}, "click_imp", _CLICKS),
    (_CPC, {"type": "cpc", "value": 1, "min_margin": 0.1}, "click_imp", _CLICKS),
    (
        {"type": "cpa", "value": 40},
        {"type": "dynamic_cpm", "min_margin": 0.1},
        "conv_imp",
        (2e-5, 2e-4),
    ),
    (
        {"type": "custom"},
        {"type": "cpm", "value": 2.5, "min_margin": 0.1},
        "expected_value",
        _VALUES,
    ),
    ({"type": "custom"}, {"type": "cost_plus", "pay_per": "view"}, "expected_value", _VALUES),
    (_VIEWS, {"type": "viewable_cpm", "value": 5}, "cadence", _FACTORS),
    (_VIEWS, {"type": "viewable_cpm", "value": 5, "pay_per": "view"}, "cadence", _FACTORS),
    ({"type": "none"}, {"type": "cost_plus", "margin_cpm": 0.2}, "cadence", _FACTORS),
)
_DEAL_BUYERS_SHARE = 0.05
_TARGETED_DEALS = [inventory.deal_id(publisher, n) for publisher in range(200) for n in range(4)]
"""These are half of the deals of the largest publishers."""
_DEALS_OF_A_LINE_ITEM = 200
_COMMON_BUNDLES = [inventory.bundle(rank) for rank in range(500)]
_EXCLUDED_BUNDLES = 150


def _creative_ids(advertiser: int) -> list[int]:
    return [10 * advertiser + n for n in range(len(traffic.SIZES))]


def _catalog(line_items: list[Json], custom_models: list[Json]) -> Json:
    advertisers = range(traffic.ADVERTISERS)
    markup = (
        '<a href="${CLICK_URL}"><img src="https://cdn.example/%d.png" width="%d" height="%d"></a>'
        '<script src="https://cdn.example/view.js" data-on-view="${VIEW_URL}"></script>'
    )
    return {
        "privacy": {"tcf_vendor_id": consent.VENDOR_ID},
        "advertisers": [{"id": n, "domain": f"brand-{n}.example"} for n in advertisers],
        "creatives": [
            {"id": creative, "advertiser_id": n, "type": "banner", "w": w, "h": h}
            | {"categories": [f"IAB{1 + n % 23}"], "click_url": f"https://brand-{n}.example/"}
            | {"markup": markup % (creative, w, h)}
            for n in advertisers
            for creative, (w, h) in zip(_creative_ids(n), traffic.SIZES, strict=True)
        ],
        "custom_models": custom_models,
        "line_items": line_items,
    }


def _line_item(number: int, rng: random.Random) -> Json:
    """Return a paced line item with a creative of every size, so that it is valued if it passes."""
    advertiser = number % traffic.ADVERTISERS
    item = {"id": number, "advertiser_id": advertiser, "creatives": _creative_ids(advertiser)}
    return item | {
        "budget": {"daily": rng.randrange(20_000, 100_000)},
        "pacing": {"strategy": "adaptive"},
    }


def modelled(line_items: int, domains: int) -> Json:
    """Return a catalog with custom models, whose line items each include `domains` of the 500."""
    rng = random.Random(1)
    items, custom_models = [], []
    for number in range(line_items):
        goal, revenue, slot, leaves = rng.choice(_KINDS)
        custom_models.append({"id": 2 * number, "bonsai": models.tree(rng, *leaves)})
        item = _line_item(number, rng) | {"goal": goal, "revenue": revenue, "max_bid": 20}
        item["models"] = attached = {slot: 2 * number}
        if goal["type"] == "none":
            item["max_avg_cpm"] = 4
        if number % 2:
            custom_models.append({"id": 2 * number + 1, "logit": models.logit(rng)})
            attached["bid_modifier"] = 2 * number + 1
        if number % 3 == 0:
            item["frequency_cap"] = {"hour": 10, "day": 20}
        item["targeting"] = {
            "country": {"include": rng.sample(traffic.COUNTRIES, 5)},
            "device_type": {"include": rng.sample(list(traffic.DEVICE_TYPES.values()), 2)},
            "domain": {"include": rng.sample(traffic.DOMAINS, domains)},
            "segment": {"include": rng.sample(traffic.SEGMENTS, 8)},
        }
        items.append(item)
    return _catalog(items, custom_models)


def light() -> Json:
    """Return a catalog with three or four flat-price line items for each country and size."""
    rng = random.Random(1)
    items = []
    for number in range(100):
        w, h = traffic.SIZES[number % len(traffic.SIZES)]
        country = traffic.COUNTRIES[number % len(traffic.COUNTRIES)]
        targeting = {"country": {"include": [country]}, "size": {"include": [f"{w}x{h}"]}}
        revenue = {"type": "cpm", "value": round(rng.uniform(3, 6), 2)}
        items.append(_line_item(number, rng) | {"revenue": revenue, "targeting": targeting})
    return _catalog(items, [])


def with_deals(catalog: Json) -> Json:
    """Make the last twentieth of the line items buy only through deals that live traffic offers."""
    rng, items = random.Random(2), catalog["line_items"]
    for item in items[len(items) - round(_DEAL_BUYERS_SHARE * len(items)) :]:
        deals = rng.sample(_TARGETED_DEALS, _DEALS_OF_A_LINE_ITEM)
        item["targeting"]["deal_id"] = {"include": deals}
    return catalog


def _other_media(advertiser: int) -> list[Json]:
    """Return an advertiser's video, audio and native creatives."""
    files = f"https://cdn.example/{advertiser}"
    video = {"type": "video", "w": 1280, "h": 720, "mime": "video/mp4", "media_url": f"{files}.mp4"}
    creatives: list[Json] = [
        video | {"duration": 15},
        video | {"duration": 30},
        {"type": "audio", "duration": 15, "mime": "audio/mpeg", "media_url": f"{files}.mp3"},
        {"type": "native", "title": "New this season", "sponsor": f"Brand {advertiser}"}
        | {"description": "See the whole range, with free delivery."}
        | {"image": {"url": f"{files}.jpg", "w": 1200, "h": 627}},
    ]
    shared = {"advertiser_id": advertiser, "click_url": f"https://brand-{advertiser}.example/"}
    first_id = _creative_ids(advertiser)[-1] + 1
    return [creative | shared | {"id": first_id + n} for n, creative in enumerate(creatives)]


def with_apps_and_media(catalog: Json) -> Json:
    """Give each line item creatives of every medium, and make half of them buy apps, not sites."""
    rng = random.Random(3)
    media = [_other_media(advertiser) for advertiser in range(traffic.ADVERTISERS)]
    catalog["creatives"] += [creative for creatives in media for creative in creatives]
    for item in catalog["line_items"]:
        item["creatives"] += [creative["id"] for creative in media[item["advertiser_id"]]]
        if item["id"] // 2 % 2:  # Pairs alternate, since every other line item has a logit model.
            del item["targeting"]["domain"]
            item["targeting"] |= {
                "supply_type": {"include": ["mobile_app"]},
                "mobile_app_bundle": {"exclude": rng.sample(_COMMON_BUNDLES, _EXCLUDED_BUNDLES)},
            }
    return catalog


CATALOGS: dict[str, Callable[[], Json]] = {
    # The numbers of domains are those at which about 50 line items pass targeting.
    "reference": lambda: with_deals(modelled(1000, 200)),
    "light": lambda: with_deals(light()),
    "large": lambda: with_deals(modelled(10_000, 20)),
    "mixed": lambda: with_deals(with_apps_and_media(modelled(1000, 400))),
    "trees": lambda: ensembles.with_shared_ensemble(CATALOGS["reference"]()),
    "own-trees": lambda: ensembles.with_shared_ensemble(
        CATALOGS["reference"](), has_own_features=True
    ),
}


class Workload(NamedTuple):
    """A catalog, and the traffic that is sent to it."""

    catalog: str
    traffic: LiveTraffic | None
    """None stands for plain traffic: the same 10,000 requests, over and over."""
    connections: int = 32
    bid_shares: tuple[float, float] = 0.5, 1.0
    """A run is no result unless the share of requests that get a bid is in this range."""


def _reference_with(*traits: Trait) -> Workload:
    return Workload("reference", LiveTraffic(frozenset(traits)))


WORKLOADS = {
    "reference": Workload("reference", LiveTraffic()),
    "light": Workload("light", LiveTraffic()),
    "large": Workload("large", LiveTraffic()),
    "trees": Workload("trees", LiveTraffic()),
    "own-trees": Workload("own-trees", LiveTraffic()),
    "protobuf": Workload("reference", LiveTraffic(is_protobuf=True)),
    "none": _reference_with(),
    "tails+consent+trace": _reference_with(Trait.TAILS, Trait.CONSENT, Trait.TRACE),
    "plain-reference": Workload("reference", None),
    "plain-light": Workload("light", None),
    "sparse": Workload("reference", live.SPARSE, bid_shares=(0.04, 0.06)),
    "mixed": Workload("mixed", live.MIXED, connections=2000),
} | {trait.value: _reference_with(trait) for trait in Trait}


def write_catalog(name: str, path: Path) -> Path:
    path.write_bytes(orjson.dumps(CATALOGS[name]()))
    return path


if __name__ == "__main__":
    write_catalog(sys.argv[1], Path(sys.argv[2]))
