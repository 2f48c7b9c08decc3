"""Trees and logit models, interpreted slowly and plainly. It shares no code with the product.

A tree is nested tuples:

    ("leaf", number | None | ("compute", feature, factor, offset, low, high), name)
    ("if", [(condition, node), ...], node)
    ("switch", feature, [(("list", values) | ("span", low, high), node), ...], node)
"""

import ipaddress
import math
import operator
import struct

import mmh3

from tests.bidder_core.models.world import DOCUMENTED_IDS

_ORDERINGS = {
    "<": operator.lt,
    "<=": operator.le,
    "=<": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_MISSING = 0xFFFFFFFF


def _is_among(feature, value, literals):
    if feature == "deal_id":
        return any(literal in value for literal in literals)
    if feature == "ip_address":
        return any(value in ipaddress.ip_network(literal) for literal in literals)
    return value in literals


def holds(condition, features):
    match condition:
        case ("not", inner):
            return not holds(inner, features)
        case ("any", terms):
            return any(holds(term, features) for term in terms)
        case ("every", terms):
            return all(holds(term, features) for term in terms)
        case ("legacy", parts):
            return all(holds(part, features) for part in parts)
        case ("absent", feature):
            return features[feature] is None
        case ("not in", feature, literals):
            return not holds(("in", feature, literals), features)
        case (_, feature, *_) if features[feature] is None:
            return False
        case ("present" | "bare", _):
            return True
        case ("in", feature, literals):
            return _is_among(feature, features[feature], literals)
        case ("=", feature, literal):
            return _is_among(feature, features[feature], [literal])
        case ("!=" | "/=", feature, literal):
            return not _is_among(feature, features[feature], [literal])
        case ("range", feature, low, high):
            value = features[feature]
            return (low is None or low <= value) and (high is None or value <= high)
        case (sign, feature, bound):
            return _ORDERINGS[sign](features[feature], bound)
    raise AssertionError(condition)


def _compute(features, feature, factor, offset, low, high):
    if features[feature] is None:
        return None
    value = features[feature] * (1 if factor is None else factor) + (offset or 0)
    value = value if high is None else min(high, value)
    return value if low is None else max(low, value)


def tree_output(node, features):
    """The value, None for no bid, and the leaf's name."""
    match node:
        case ("leaf", ("compute", *arguments), name):
            return _compute(features, *arguments), name
        case ("leaf", value, name):
            return value, name
        case ("switch", feature, cases, default):
            kinds = {"list": "in", "span": "range"}
            branches = [((kinds[kind], feature, *rest), child) for (kind, *rest), child in cases]
            return tree_output(("if", branches, default), features)
        case ("if", branches, otherwise):
            chosen = (child for condition, child in branches if holds(condition, features))
            return tree_output(next(chosen, otherwise), features)
    raise AssertionError(node)


def bucket_of(value, range_log, bucket_log):
    whole = max(int(value), 0)
    magnitude = max(range_log, whole.bit_length() - 1)
    return (magnitude - range_log) * 2**bucket_log + whole // 2 ** (magnitude - bucket_log)


def hash_bucket(keys, seed, size_log):
    data = struct.pack(f"<{len(keys)}I", *keys)
    return mmh3.hash64(data, seed, signed=False)[0] % 2**size_log


class Models:
    """Models by id, each a tree or a logit model's JSON."""

    def __init__(self, id_map=None):
        self.by_id, self._id_map = {}, id_map or {}

    def output(self, model_id, features):
        model = self.by_id[model_id]
        if isinstance(model, tuple):
            return tree_output(model, features)[0]
        z = model["beta0"] + sum(self._term(p, features) for p in model["predictors"])
        probability = 1 / (1 + math.exp(-z)) if z > -700 else 0
        scaled = model.get("scale", 1) * probability + model.get("offset", 0)
        return min(max(model.get("min", 0), scaled), model.get("max", math.inf))

    def id_of(self, feature, text):
        ids = DOCUMENTED_IDS.get(feature, {}) | self._id_map.get(feature, {})
        return ids[text] if text in ids else mmh3.hash(text, 0, signed=False)

    def keys(self, descriptors, features):
        values = [self._described(descriptor, features) for descriptor in descriptors]
        return [_MISSING if value is None else math.floor(value) % 2**32 for value in values]

    def _term(self, predictor, features):
        if predictor["type"] == "scalar":
            value = self._described(predictor["feature_descriptor"], features)
            return predictor["coefficient"] * (value or 0)
        rows = predictor["coefficients"]
        if predictor["type"] == "lookup":
            keys = self.keys(predictor["features"], features)
            found = [row for row in rows if self.row_keys(predictor["features"], row) == keys]
        else:
            keys = self.keys(predictor["keys"], features)
            bucket = hash_bucket(keys, predictor["hash_seeds"][0], predictor["hash_table_size_log"])
            found = [row for row in rows if row["bucket_index0"] == bucket]
        return found[0]["weight"] if found else predictor["default_value"]

    def row_keys(self, descriptors, row):
        return [
            self.id_of(descriptor["feature_keyword"], key) if isinstance(key, str) else key % 2**32
            for descriptor, key in zip(descriptors, row["key"], strict=True)
        ]

    def _described(self, descriptor, features):
        value = self.raw(descriptor, features)
        if value is None:
            return descriptor.get("default_value")
        if isinstance(value, str):
            return self.id_of(descriptor["feature_keyword"], value)
        logs = [descriptor.get(k, 31) for k in ("initial_range_log", "bucket_count_log_per_range")]
        return value if logs == [31, 31] else bucket_of(value, *logs)

    def raw(self, descriptor, features):
        keyword = descriptor["feature_keyword"]
        if keyword == "custom_model":
            return self.output(descriptor["custom_model_id"], features)
        if keyword == "segment_presence":
            return int(bool(features[f"segment[{descriptor['segment_id']}]"]))
        if keyword.startswith("segment_"):
            return features[f"segment[{descriptor['segment_id']}].{keyword[8:]}"]
        if "object_type" in descriptor:
            owner = descriptor["object_type"].replace("campaign", "line_item")
            counters = {"frequency_life": "lifetime_frequency", "frequency_daily": "day_frequency"}
            return features[f"{owner}[{descriptor['object_id']}].{counters.get(keyword, keyword)}"]
        if keyword == "ip_address":
            return features[keyword] and int(features[keyword])
        return features[keyword]
