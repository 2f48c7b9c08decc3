"""The benchmark's three catalogs. `python -m loadtest.workloads NAME FILE` writes one."""

import random
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

import orjson

from loadtest import models, traffic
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


def _creative_ids(advertiser: int) -> list[int]:
    return [10 * advertiser + n for n in range(len(traffic.SIZES))]


def _catalog(line_items: list[Json], custom_models: list[Json]) -> Json:
    advertisers = range(traffic.ADVERTISERS)
    markup = (
        '<a href="${CLICK_URL}"><img src="https://cdn.example/%d.png" width="%d" height="%d"></a>'
        '<script src="https://cdn.example/view.js" data-on-view="${VIEW_URL}"></script>'
    )
    return {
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
    """It has a creative of every size, so each one that passes targeting is valued."""
    advertiser = number % traffic.ADVERTISERS
    item = {"id": number, "advertiser_id": advertiser, "creatives": _creative_ids(advertiser)}
    return item | {
        "budget": {"daily": rng.randrange(20_000, 100_000)},
        "pacing": {"strategy": "adaptive"},
    }


def modelled(line_items: int, domains: int) -> Json:
    """Each line item includes this many of the 500 domains."""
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
    """Every pair of a country and a size has three or four flat-price line items."""
    rng = random.Random(1)
    items = []
    for number in range(100):
        w, h = traffic.SIZES[number % len(traffic.SIZES)]
        country = traffic.COUNTRIES[number % len(traffic.COUNTRIES)]
        targeting = {"country": {"include": [country]}, "size": {"include": [f"{w}x{h}"]}}
        revenue = {"type": "cpm", "value": round(rng.uniform(3, 6), 2)}
        items.append(_line_item(number, rng) | {"revenue": revenue, "targeting": targeting})
    return _catalog(items, [])


CATALOGS: dict[str, Callable[[], Json]] = {
    "reference": partial(modelled, 1000, 190),
    "light": light,
    "large": partial(modelled, 10_000, 19),
}


def write_catalog(name: str, path: Path) -> Path:
    path.write_bytes(orjson.dumps(CATALOGS[name]()))
    return path


if __name__ == "__main__":
    write_catalog(sys.argv[1], Path(sys.argv[2]))
