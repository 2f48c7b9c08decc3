"""A catalog for `bidder simulate`, of line items that compete for the same sites.

python -m loadtest.competition FILE [LINE_ITEMS]
"""

import random
import sys
from pathlib import Path

import orjson

from loadtest.traffic import Json

_CLICK_RATE = "value: compute(predicted_iab_view_rate, 0.0033, _, _, _)"
_KINDS: tuple[Json, ...] = (
    {"goal": {"type": "cpc", "value": 2}, "revenue": {"type": "cost_plus", "margin": 0.15}},
    {"goal": {"type": "cpc", "value": 2}, "revenue": {"type": "dynamic_cpm", "min_margin": 0.1}},
    {"goal": {"type": "viewable_cpm", "value": 7}, "revenue": {"type": "cost_plus", "margin": 0.1}},
)
_PREFERENCES = {
    "device_type": ("phone", "tablet", "pc & other devices"),
    "os_family": ("android", "apple ios", "microsoft windows"),
    "browser": ("chrome", "safari", "firefox"),
    "position": ("above", "below", "unknown"),
    "country": ("US", "CA", "AU"),
}


def _bid_modifier(rng: random.Random) -> Json:
    """Return a logit model, so that no two line items want just the same impressions."""
    predictors = [
        {
            "type": "lookup",
            "features": [{"type": "categorical_descriptor", "feature_keyword": name}],
            "coefficients": [
                {"key": [key], "weight": round(rng.gauss(0, 0.25), 3)} for key in keys
            ],
        }
        for name, keys in _PREFERENCES.items()
    ]
    return {"beta0": -1, "scale": 4, "predictors": predictors}


def competition(count: int) -> Json:
    """Return a catalog with as many sites as line items, each of which targets up to ten sites."""
    rng, sites = random.Random(1), [f"site-{n}.example" for n in range(count)]
    items, models = [], [{"id": 1, "bonsai": _CLICK_RATE}]
    for number in range(count):
        kind = _KINDS[number % len(_KINDS)]
        item: Json = {"id": number, "advertiser_id": 1, "creatives": [1], **kind}
        item["models"] = {"click_imp": 1} if kind["goal"]["type"] == "cpc" else {}
        item["models"]["bid_modifier"] = number + 2
        models.append({"id": number + 2, "logit": _bid_modifier(rng)})
        item["budget"] = {"daily": round(rng.uniform(15, 25), 2)}
        items.append(
            item | {"targeting": {"domain": {"include": rng.sample(sites, min(count, 10))}}}
        )
    creative = {"id": 1, "advertiser_id": 1, "w": 300, "h": 250, "markup": "${CLICK_URL}"}
    return {
        "advertisers": [
            {"id": 1, "domain": "advertiser.example", "attribution": {"post_view_days": 0}}
        ],
        "creatives": [creative | {"click_url": "https://advertiser.example/"}],
        "custom_models": models,
        "line_items": items,
    }


if __name__ == "__main__":
    Path(sys.argv[1]).write_bytes(
        orjson.dumps(competition(int(sys.argv[2]) if sys.argv[2:] else 100))
    )
