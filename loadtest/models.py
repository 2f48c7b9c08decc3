"""Seeded custom models for the benchmark's catalogs."""

import random
from collections.abc import Callable

from loadtest import traffic
from loadtest.traffic import Json

TREE_DEPTH = 6
"""Every path has this many conditions, so a tree has 64 leaves."""


def _listed(rng: random.Random, values: tuple[str, ...], count: int) -> str:
    return "(" + ", ".join(f'"{value}"' for value in rng.sample(values, count)) + ")"


_CONDITIONS: tuple[Callable[[random.Random], str], ...] = (
    lambda r: f"country in {_listed(r, traffic.COUNTRIES, 4)}",
    lambda r: f"domain in {_listed(r, traffic.DOMAINS, 8)}",
    lambda r: f"publisher in {_listed(r, traffic.PUBLISHERS, 12)}",
    lambda r: f"language in {_listed(r, traffic.LANGUAGES, 3)}",
    lambda r: f'device_type = "{r.choice(list(traffic.DEVICE_TYPES.values()))}"',
    lambda r: f'os_family = "{r.choice(("Android", "Apple iOS", "Microsoft Windows"))}"',
    lambda r: f'every browser = "Chrome (all versions)", position = {r.randrange(3)}',
    lambda r: f"user_hour range ({r.randrange(12)}, {r.randrange(12, 24)})",
    lambda r: f"predicted_iab_view_rate > {r.uniform(0.4, 0.8):.2f}",
    lambda r: "any " + ", ".join(f"segment[{n}]" for n in r.sample(traffic.SEGMENTS, 3)),
    lambda r: f"segment[{r.choice(traffic.SEGMENTS)}].value >= {r.randint(2, 8)}",
    lambda r: f"user_group < {r.randrange(200, 800)}",
    lambda r: f"advertiser.day_frequency < {r.randint(1, 5)}",
)


def tree(rng: random.Random, low: float, high: float, depth: int = 0) -> str:
    """Return a Bonsai tree whose leaves lie between `low` and `high`."""
    indent = "\t" * depth
    if depth == TREE_DEPTH:
        return f"{indent}{rng.uniform(low, high):.6g}\n"
    yes, no = tree(rng, low, high, depth + 1), tree(rng, low, high, depth + 1)
    return f"{indent}if {rng.choice(_CONDITIONS)(rng)}:\n{yes}{indent}else:\n{no}"


def _category(name: str) -> Json:
    return {"type": "categorical_descriptor", "feature_keyword": name}


def logit(rng: random.Random) -> Json:
    """Return a multiplier around 1, from 12 predictors: 3 scalar, 5 lookup and 4 hashed."""

    def weight() -> float:
        return round(rng.gauss(0, 0.15), 4)

    def scalar(kind: str, keyword: str, **rest: object) -> Json:
        descriptor = {"type": kind, "feature_keyword": keyword, "default_value": 0, **rest}
        return {"type": "scalar", "coefficient": weight(), "feature_descriptor": descriptor}

    def lookup(name: str, keys: list[str] | list[int]) -> Json:
        rows = [{"key": [key], "weight": weight()} for key in keys]
        return {"type": "lookup", "features": [_category(name)], "coefficients": rows}

    def hashed(*names: str) -> Json:
        return {
            "type": "hashed",
            "keys": list(map(_category, names)),
            "hash_seeds": [rng.randrange(2**16)],
            "hash_table_size_log": 8,
            "coefficients": [
                {"bucket_index0": n, "weight": weight()} for n in rng.sample(range(256), 48)
            ],
        }

    buckets = {"initial_range_log": 2, "bucket_count_log_per_range": 1}
    predictors = [
        scalar("scalar_descriptor", "predicted_iab_view_rate"),
        scalar("segment_descriptor", "segment_presence", segment_id=rng.choice(traffic.SEGMENTS)),
        scalar(
            "segment_descriptor",
            "segment_value",
            segment_id=rng.choice(traffic.SEGMENTS),
            **buckets,
        ),
        lookup("country", list(traffic.COUNTRIES)),
        lookup("user_hour", list(range(24))),
        lookup("device_type", list(traffic.DEVICE_TYPES.values())),
        lookup("language", list(traffic.LANGUAGES)),
        lookup("domain", rng.sample(traffic.DOMAINS, 30)),
        hashed("domain", "position"),
        hashed("country", "browser"),
        hashed("publisher", "os_family", "user_day"),
        hashed("placement"),
    ]
    return {"beta0": 0, "scale": 2, "predictors": predictors}
