"""Reads a logit model from its JSON document, collecting every fault with its path."""

import ipaddress
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from bidder_core.features import (
    Feature,
    FeatureKind,
    Ref,
    Scope,
    Vocabulary,
    find_feature,
    no_source_warning,
    suggestion,
)

ENVELOPE = "custom-model-logit"
MISSING_KEY = 0xFFFFFFFF
MAX_HASHED_KEYS = 5
MAX_LOOKUP_KEYS = 16
MODEL_OUTPUT = "custom_model"
"""The name of the Ref under which another model's output is read."""

Path = tuple[str | int, ...]


class PathFault(NamedTuple):
    path: Path
    message: str
    is_error: bool = True


class Descriptor(NamedTuple):
    ref: Ref
    categorical: bool
    default: float = math.nan
    range_log: int = -1
    """`initial_range_log`, or -1 for the raw value."""
    bucket_log: int = -1


class Scalar(NamedTuple):
    descriptor: Descriptor
    coefficient: float


class Lookup(NamedTuple):
    descriptors: list[Descriptor]
    weights: dict[tuple[int, ...], float]
    default: float


class Hashed(NamedTuple):
    descriptors: list[Descriptor]
    weights: dict[int, float]
    default: float
    seed: int
    size_log: int


@dataclass
class Logit:
    """A parsed logit model. It must not be used if any of its faults is an error."""

    beta0: float = 0.0
    scale: float = 1.0
    offset: float = 0.0
    low: float = 0.0
    high: float = math.inf
    predictors: list[Scalar | Lookup | Hashed] = field(default_factory=list)
    refs: dict[Ref, Path] = field(default_factory=dict)
    faults: list[PathFault] = field(default_factory=list)


_SPELLINGS = {
    "predictor_type": "type",
    "hash_seed": "hash_seeds",
    "hashed_seeds": "hash_seeds",
    "freq_rec_descriptor": "frequency_recency_descriptor",
}
_MODEL_KEYS = (
    *("beta0", "predictors", "min", "max", "offset", "scale"),
    *("id", "member_id", "name", "active", "created_on", "last_modified"),
)
_TABLE_KEYS = ("type", "coefficients", "default_value")
_PREDICTOR_KEYS = {
    "scalar": ("type", "coefficient", "feature_descriptor"),
    "lookup": (*_TABLE_KEYS, "features"),
    "hashed": (*_TABLE_KEYS, "keys", "hash_seeds", "hash_table_size_log", "hash_id"),
}
_COMMON_KEYS = (
    *("type", "feature_keyword", "default_value"),
    *("initial_range_log", "bucket_count_log_per_range"),
)
_DESCRIPTOR_KEYS = {
    "categorical_descriptor": _COMMON_KEYS,
    "scalar_descriptor": _COMMON_KEYS,
    "segment_descriptor": (*_COMMON_KEYS, "segment_id"),
    "frequency_recency_descriptor": (*_COMMON_KEYS, "object_type", "object_id"),
    "custom_model_descriptor": (*_COMMON_KEYS, "custom_model_id"),
}
_SEGMENT_FEATURES = {
    "segment_presence": "segment",
    "segment_age": "segment.age",
    "segment_value": "segment.value",
}
_COUNTERS = {
    "frequency_life": "lifetime_frequency",
    "frequency_daily": "day_frequency",
    "recency": "recency",
}
_OWNERS = ("advertiser", "line_item", "campaign", "creative")
_MAX_ID = 2**53 - 1
_NUMBER = re.compile(r"-?\d{1,30}(\.\d+)?([eE][-+]?\d+)?", re.ASCII)


def _as_number(value: object) -> object:
    """Return a value as a number if it is one. Exports write 7.0 for 7, and quote long ones."""
    if isinstance(value, str) and _NUMBER.fullmatch(value):
        value = int(value) if value.isdecimal() else float(value)
    is_whole = isinstance(value, float) and value.is_integer() and abs(value) <= _MAX_ID
    return int(value) if isinstance(value, float) and is_whole else value


class _Fields:
    """One JSON object. A getter that meets a fault records it and returns a stand-in."""

    def __init__(self, value: object, path: Path, faults: list[PathFault]) -> None:
        self.path, self.faults = path, faults
        self.is_object = isinstance(value, dict)
        self.values: dict[str, Any] = {}
        if isinstance(value, dict):
            self.values = {_SPELLINGS.get(k, str(k)): v for k, v in value.items() if v is not None}
        else:
            faults.append(PathFault(path, "expected an object"))

    def fault(self, key: str, message: str, is_error: bool = True) -> None:
        """Record an error or a warning at one of the object's keys."""
        if self.is_object:
            self.faults.append(PathFault((*self.path, key), message, is_error))

    def allow(self, known: tuple[str, ...]) -> None:
        """Record an error for each key that is not one of these."""
        for key in self.values:
            if key not in known:
                self.fault(key, f"unknown key '{key}'{suggestion(str(key), known)}")

    def _wrong(self, key: str, expected: str) -> None:
        """Record that a key is missing, or does not hold what was expected."""
        found = f"found {self.values[key]!r:.40}" if key in self.values else "and is required"
        self.fault(key, f"'{key}' must be {expected}, {found}")

    def number(self, key: str, default: float | None = None) -> float:
        """Return the number under a key, which is required unless there is a default."""
        if key not in self.values and default is not None:
            return default
        value = _as_number(self.values.get(key))
        if isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300:
            return float(value)
        self._wrong(key, "a number")
        return 0.0

    def integer(self, key: str, high: int, default: int | None = None) -> int:
        """Return the whole number under a key, from 0 to `high`."""
        if key not in self.values and default is not None:
            return default
        value = _as_number(self.values.get(key))
        if type(value) is int and 0 <= value <= high:
            return value
        self._wrong(key, f"a whole number from 0 to {high}")
        return 0

    def choice(self, key: str, choices: Iterable[str]) -> str:
        """Return the text under a key, which must be one of the choices."""
        value = self.values.get(key)
        if isinstance(value, str) and (value := _SPELLINGS.get(value, value)) in choices:
            return value
        self._wrong(key, "one of " + ", ".join(choices))
        return ""

    def child(self, key: str) -> "_Fields":
        """Return the object under a key."""
        return _Fields(self.values.get(key), (*self.path, key), self.faults)

    def children(self, key: str) -> list["_Fields"]:
        """Return the objects in the list under a key."""
        items = self.values.get(key)
        if not isinstance(items, list):
            self._wrong(key, "a list")
            return []
        return [_Fields(item, (*self.path, key, i), self.faults) for i, item in enumerate(items)]


def parse_logit(document: object, vocabulary: Vocabulary) -> Logit:
    """Read a model, with or without its `custom-model-logit` envelope."""
    model = Logit()
    fields = _Fields(document, (), model.faults)
    if ENVELOPE in fields.values:
        fields.allow((ENVELOPE,))
        fields = fields.child(ENVELOPE)
    fields.allow(_MODEL_KEYS)
    model.beta0 = fields.number("beta0")
    model.scale = fields.number("scale", 1.0)
    model.offset = fields.number("offset", 0.0)
    model.low = fields.number("min", 0.0)
    model.high = fields.number("max", math.inf)
    if model.low > model.high:
        fields.fault("min", f"'min' ({model.low:g}) is above 'max' ({model.high:g})")
    reader = _PredictorReader(model, vocabulary)
    for predictor in fields.children("predictors"):
        if kind := predictor.choice("type", _PREDICTOR_KEYS):
            predictor.allow(_PREDICTOR_KEYS[kind])
            model.predictors.append(getattr(reader, kind)(predictor))
    return model


class _PredictorReader:
    def __init__(self, model: Logit, vocabulary: Vocabulary) -> None:
        self._model = model
        self._vocabulary = vocabulary

    def scalar(self, fields: _Fields) -> Scalar:
        """Read a predictor that multiplies one feature by a coefficient."""
        feature, descriptor = self._descriptor(fields.child("feature_descriptor"))
        if feature and feature.kind is FeatureKind.CATEGORY and not feature.ids:
            cause = f"'{feature.name}' is a category, so the coefficient multiplies its id or hash"
            fields.fault("feature_descriptor", cause, is_error=False)
        return Scalar(descriptor, fields.number("coefficient"))

    def lookup(self, fields: _Fields) -> Lookup:
        """Read a predictor that has a weight for each combination of feature values."""
        described = self._descriptors(fields, "features", MAX_LOOKUP_KEYS)
        weights: dict[tuple[int, ...], float] = {}
        written: dict[tuple[int, ...], list[object]] = {}
        for row in fields.children("coefficients"):
            row.allow(("key", "weight"))
            literals, weight = row.values.get("key"), row.number("weight")
            if not isinstance(literals, list) or len(literals) != len(described):
                row.fault("key", f"'key' must list one value for each feature: {len(described)}")
                continue
            try:
                key = tuple(
                    self._key(feature, literal, row)
                    for (feature, _), literal in zip(described, literals, strict=True)
                )
            except ValueError as error:
                row.fault("key", str(error))
                continue
            if written.get(key) == literals:
                row.fault("key", f"the key {literals} is listed twice")
            elif key in written:
                cause = f"the key {literals} has the same id as {written[key]}"
                row.fault("key", f"{cause}; if they differ, give one an id in id_map")
            weights[key], written[key] = weight, literals
        return Lookup([d for _, d in described], weights, fields.number("default_value", 0.0))

    def hashed(self, fields: _Fields) -> Hashed:
        """Read a predictor that has a weight for each bucket of a hash of feature values."""
        descriptors = [d for _, d in self._descriptors(fields, "keys", MAX_HASHED_KEYS)]
        seeds = fields.values.get("hash_seeds")
        if isinstance(seeds, list) and seeds:
            fields.values["hash_seeds"] = seeds[0]
        seed = fields.integer("hash_seeds", 2**32 - 1)
        size_log = fields.integer("hash_table_size_log", 64)
        if size_log != _as_number(fields.values.get("hash_table_size_log")):
            size_log = 64  # It is at fault already: do not blame every bucket too.
        rows = []
        if "hash_id" in fields.values and "coefficients" not in fields.values:
            fields.fault("hash_id", "a table stored at Xandr cannot be read; give 'coefficients'")
        else:
            rows = fields.children("coefficients")
        weights: dict[int, float] = {}
        for row in rows:
            row.allow(("bucket_index0", "bucket_index1", "weight"))
            row.integer("bucket_index1", 0, default=0)
            bucket = row.integer("bucket_index0", 2**size_log - 1)
            if bucket in weights and bucket == _as_number(row.values.get("bucket_index0")):
                row.fault("bucket_index0", f"bucket {bucket} is listed twice")
            weights[bucket] = row.number("weight")
        return Hashed(descriptors, weights, fields.number("default_value", 0.0), seed, size_log)

    def _descriptors(
        self, fields: _Fields, key: str, most: int
    ) -> list[tuple[Feature | None, Descriptor]]:
        """Read a list of 1 to `most` descriptors."""
        children = fields.children(key)
        if isinstance(fields.values.get(key), list) and not 1 <= len(children) <= most:
            fields.fault(key, f"'{key}' takes 1 to {most} descriptors, found {len(children)}")
        return [self._descriptor(child) for child in children]

    def _descriptor(self, fields: _Fields) -> tuple[Feature | None, Descriptor]:
        """Read a descriptor. Its feature is None for a model's output, and after a fault."""
        kind = fields.choice("type", _DESCRIPTOR_KEYS)
        feature, ref = None, Ref("")
        if kind:
            fields.allow(_DESCRIPTOR_KEYS[kind])
        if kind == "custom_model_descriptor":
            ref = Ref(MODEL_OUTPUT, fields.integer("custom_model_id", _MAX_ID))
        elif kind:
            feature, ref = self._feature(kind, fields)
        if ref.name:
            self._model.refs.setdefault(ref, fields.path)

        default = fields.number("default_value", math.nan)
        if ref.name == "segment":
            default = 0.0
        range_log = fields.integer("initial_range_log", 31, default=31)
        bucket_log = fields.integer("bucket_count_log_per_range", 31, default=31)
        if bucket_log > range_log:
            cause = "'bucket_count_log_per_range' must be given, and at most 'initial_range_log'"
            fields.fault("bucket_count_log_per_range", cause)
        elif bucket_log < 31 and "initial_range_log" not in fields.values:
            cause = "'bucket_count_log_per_range' needs an 'initial_range_log'"
            fields.fault("bucket_count_log_per_range", cause)
        if bucket_log == 31:
            range_log = bucket_log = -1
        categorical = feature is not None and feature.kind in (
            FeatureKind.CATEGORY,
            FeatureKind.ADDRESS,
        )
        return feature, Descriptor(ref, categorical, default, range_log, bucket_log)

    def _feature(self, kind: str, fields: _Fields) -> tuple[Feature | None, Ref]:
        """Return the feature that a descriptor names, with its Ref."""
        key = None
        if kind == "segment_descriptor":
            name = _SEGMENT_FEATURES.get(fields.choice("feature_keyword", _SEGMENT_FEATURES))
            key = fields.integer("segment_id", _MAX_ID)
        elif kind == "frequency_recency_descriptor":
            counter = _COUNTERS.get(fields.choice("feature_keyword", _COUNTERS))
            owner = fields.choice("object_type", _OWNERS)
            name = f"{owner}.{counter}" if owner and counter else None
            key = fields.integer("object_id", _MAX_ID) if "object_id" in fields.values else None
        else:
            name = str(fields.values.get("feature_keyword", ""))
        if name is None:
            return None, Ref("")
        try:
            feature = find_feature(name)
            if name == "deal_id" or (
                key is None and feature.keyed and feature.scope is not Scope.HISTORY
            ):
                raise ValueError(f"'{name}' cannot be used in a {kind}")
        except ValueError as error:
            fields.fault("feature_keyword", str(error))
            return None, Ref("")
        if warning := no_source_warning(feature):
            fields.fault("feature_keyword", warning, is_error=False)
        return feature, Ref(feature.name, key)

    def _key(self, feature: Feature | None, literal: object, row: _Fields) -> int:
        """Return one part of a lookup's key as a uint32. Raises ValueError if it cannot be one."""
        if isinstance(literal, float) or not feature or feature.kind is not FeatureKind.CATEGORY:
            literal = _as_number(literal)
        if literal in (-1, MISSING_KEY):
            return MISSING_KEY
        if feature and feature.kind is FeatureKind.CATEGORY and isinstance(literal, str | int):
            literal = int(literal) if isinstance(literal, bool) else literal
            code = self._vocabulary.code(feature, literal)
            if warning := self._vocabulary.warning_for(feature, literal):
                row.fault("key", warning, is_error=False)
            return MISSING_KEY if math.isnan(code) else int(code) & MISSING_KEY
        if feature and feature.kind is FeatureKind.ADDRESS and isinstance(literal, str):
            return int(ipaddress.IPv4Address(literal))
        if isinstance(literal, int) and -(2**31) <= literal <= MISSING_KEY:
            return literal & MISSING_KEY
        raise ValueError(f"this part of a key must be a 32-bit whole number, found {literal!r:.40}")
