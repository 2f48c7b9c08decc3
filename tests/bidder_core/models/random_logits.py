"""Makes random logit models whose tables have rows for some of the given requests."""

from tests.bidder_core.models.reference import hash_bucket
from tests.bidder_core.models.world import CATEGORIES

_CATEGORICAL = [*CATEGORIES, "user_hour", "dma", "ip_address", "advertiser_id", "media_type"]
_SEGMENTS = [("presence", 41), ("presence", 43), ("value", 41), ("value", 43), ("age", 43)]
_COUNTERS = [
    ("frequency_daily", "line_item", 9000),
    ("frequency_life", "advertiser", 2),
    ("recency", "campaign", 9000),
]


def _numeric_descriptor(rng, earlier_ids):
    kind = rng.choice(["scalar", "segment", "frequency_recency", "custom_model"])
    if kind == "segment":
        attribute, segment = rng.choice(_SEGMENTS)
        fields = {"feature_keyword": f"segment_{attribute}", "segment_id": segment}
    elif kind == "frequency_recency":
        keys = ("feature_keyword", "object_type", "object_id")
        fields = dict(zip(keys, rng.choice(_COUNTERS), strict=True))
    elif kind == "custom_model":
        fields = {"feature_keyword": "custom_model", "custom_model_id": rng.choice(earlier_ids)}
    else:
        fields = {"feature_keyword": rng.choice(["predicted_iab_view_rate", "cookie_age"])}
    if rng.random() < 0.6:
        fields["default_value"] = rng.choice([0, -1, 2, 100])
    if logs := rng.choice([None, (31, 31), (4, 2), (0, 0), (3, 3), (2, 1)]):
        fields["initial_range_log"], fields["bucket_count_log_per_range"] = logs
    return {"type": f"{kind}_descriptor", **fields}


def _descriptor(rng, earlier_ids):
    if rng.random() < 0.3:
        return _numeric_descriptor(rng, earlier_ids)
    return {"type": "categorical_descriptor", "feature_keyword": rng.choice(_CATEGORICAL)}


def _weight(rng):
    return round(rng.uniform(-1, 1), 3)


def _lookup_key(rng, models, descriptor, features):
    """The text itself or its id. A publisher or bundle that is written as a number is text."""
    raw, (key,) = models.raw(descriptor, features), models.keys([descriptor], features)
    is_text_only = descriptor["feature_keyword"] in ("publisher", "mobile_app_bundle")
    if isinstance(raw, str) and (is_text_only or rng.random() < 0.5):
        return raw
    return -1 if key == 2**32 - 1 else key


def _predictor(rng, models, earlier_ids, samples):
    kind = rng.choice(["scalar", "lookup", "hashed"])
    if kind == "scalar":
        descriptor = _numeric_descriptor(rng, earlier_ids)
        return {"type": kind, "coefficient": _weight(rng) / 50, "feature_descriptor": descriptor}
    descriptors = [_descriptor(rng, earlier_ids) for _ in range(rng.randint(1, 5))]
    seen = {tuple(models.keys(descriptors, f)): f for f in rng.sample(samples, len(samples) // 2)}
    if kind == "lookup":
        keys = ([_lookup_key(rng, models, d, f) for d in descriptors] for f in seen.values())
        table = {"features": descriptors, "coefficients": [{"key": key} for key in keys]}
    else:
        seed, size_log = rng.randrange(2**32), rng.choice([0, 3, 20, 63, 64])
        buckets = sorted({hash_bucket(keys, seed, size_log) for keys in seen})
        table = {"keys": descriptors, "hash_seeds": [seed, 1], "hash_table_size_log": size_log}
        table["coefficients"] = [{"bucket_index0": bucket} for bucket in buckets]
    for row in table["coefficients"]:
        row["weight"] = _weight(rng)
    return {"type": kind, "default_value": _weight(rng), **table}


def random_logit(rng, models, earlier_ids, samples):
    """It may read the models with `earlier_ids`. `samples` are the features of some requests."""
    predictors = [_predictor(rng, models, earlier_ids, samples) for _ in range(rng.randint(0, 4))]
    options = {"scale": rng.choice([5, 2000]), "offset": _weight(rng), "min": 0.2, "max": 900}
    chosen = {key: value for key, value in options.items() if rng.random() < 0.5}
    return {"beta0": rng.uniform(-3, 1), "predictors": predictors, **chosen}
