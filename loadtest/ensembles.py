"""Seeded LightGBM models for the benchmarks, trained on the features of live traffic."""

import gzip
from itertools import islice
from typing import Any

import numpy as np
import orjson

from loadtest import live, traffic
from loadtest.traffic import Json

_ROWS = 20_000
_SEGMENTS = traffic.SEGMENTS[:6]
_POSITIONS = {1: "above", 3: "below"}


def _features_of(request: Json) -> Json:
    """Return the features that a web request gives, as a data scientist would name them."""
    site, device, imp = request["site"], request["device"], request["imp"][0]
    geo, banner = device["geo"], imp["banner"]
    segments = {each["id"] for data in request["user"]["data"] for each in data["segment"]}
    return {
        "domain": site["domain"],
        "publisher": site["publisher"]["id"],
        "placement": imp["tagid"],
        "country": geo["country"],
        "region": f"{geo['country']}:{geo['region']}",
        "language": device["language"],
        "device_type": traffic.DEVICE_TYPES[device["devicetype"]],
        "os_family": device["os"],
        "size": f"{banner['w']}x{banner['h']}",
        "position": _POSITIONS.get(banner["pos"], "unknown"),
        "view_rate": imp["metric"][0]["value"],
        **{f"segment_{number}": float(str(number) in segments) for number in _SEGMENTS},
    }


def training_frame(*, has_own_features: bool = False) -> Any:
    """Return a data frame of 20 columns, or of 23 with those of the creative and the advertiser."""
    import pandas as pd

    bodies = (body for body, _ in islice(live.requests(live.LiveTraffic(), seed=9), _ROWS))
    requests = (orjson.loads(b if b.startswith(b"{") else gzip.decompress(b)) for b in bodies)
    frame, rng = pd.DataFrame(map(_features_of, requests)), np.random.default_rng(1)
    for name, count in (("user_hour", 24), ("user_day", 7), ("user_group", 1000)):
        frame[name] = rng.integers(count, size=_ROWS)
    if has_own_features:
        frame["advertiser_id"] = rng.integers(traffic.ADVERTISERS, size=_ROWS)
        frame["creative"] = 10 * frame["advertiser_id"] + rng.integers(3, size=_ROWS)
        frame["advertiser_day_frequency"] = rng.poisson(1, _ROWS)
    is_text = ~frame.dtypes.map(pd.api.types.is_numeric_dtype)
    ids = ("advertiser_id", "creative") if has_own_features else ()
    return frame.astype(dict.fromkeys((*frame.columns[is_text], *ids), "category"))


def train(frame: Any, trees: int = 100, leaves: int = 31) -> Any:
    """Return a LightGBM model of a factor around 1, which every column moves."""
    import lightgbm

    rng, total = np.random.default_rng(2), np.zeros(len(frame))
    for name in frame:
        codes = frame[name].factorize()[0]
        total += rng.normal(0, 0.08, codes.max() + 1)[codes]
    settings = {"objective": "gamma", "num_leaves": leaves, "min_data_in_leaf": 5}
    settings |= {"num_threads": 1, "verbose": -1, "deterministic": True, "force_row_wise": True}
    return lightgbm.train(settings, lightgbm.Dataset(frame, np.exp(total - total.mean())), trees)


def with_shared_ensemble(catalog: Json, *, has_own_features: bool = False) -> Json:
    """Attach one model of 100 trees of 31 leaves to every line item, beside its own models.

    It is the bid modifier, or else the cadence. Where both are taken, it replaces the logit model.
    """
    text = train(training_frame(has_own_features=has_own_features)).model_to_string()
    model_id = 1 + max(model["id"] for model in catalog["custom_models"])
    catalog["custom_models"].append({"id": model_id, "trees": text})
    for item in catalog["line_items"]:
        free = [slot for slot in ("bid_modifier", "cadence") if slot not in item["models"]]
        item["models"][free[0] if free else "bid_modifier"] = model_id
    return catalog
