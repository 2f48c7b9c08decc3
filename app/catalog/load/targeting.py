"""Resolves targeting rules and value lists to the keys that the index is built from."""

import math
from collections.abc import Callable, Hashable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

from app.catalog.load.build_cache import fingerprint
from app.catalog.load.context import LoadContext
from app.catalog.load.list_files import MAX_LIST_BYTES, parse_list
from app.catalog.load.segment_owners import owned_segment
from app.catalog.load.source_files import Location
from app.catalog.schema.fields import DAY_NUMBERS, is_domain
from app.catalog.schema.line_items import LineItem, Rule
from app.catalog.schema.sections import Catalog, ValueList
from app.catalog.vocabulary import Vocabulary
from app.common.normalise import host_of
from app.common.text_files import MAX_FAULTS, Diagnostic, InputError
from bidder_core.features import (
    FEATURES,
    Feature,
    FeatureKind,
    Ref,
    Scope,
    find_feature,
    no_source_warning,
)

Key = int | Ref
"""A value's code; or, for a feature with several values at once, the Ref of that value."""

CLOCK_FEATURES = ("user_day", "user_hour")
LISTED_FEATURES = {"postal_code_list": "postal_code", "deal_list": "deal_id"}


class Keys(NamedTuple):
    include: frozenset[Key] | None
    """None lets every value through."""
    exclude: frozenset[Key]


def clock_mask(keys: Keys | None, size: int) -> int:
    """Return a bit for each day or hour that a rule lets through."""
    allowed = keys.include if keys and keys.include is not None else range(size)
    return sum(1 << n for n in range(size) if n in allowed and not (keys and n in keys.exclude))


def _segment(literal: Any) -> Ref:
    """Return the Ref of a targeted segment."""
    if isinstance(literal, dict):
        owner = {key: value for key, value in literal.items() if key != "id"}
        return owned_segment(str(_plain(literal.get("id", 0))), owner if "id" in literal else {})
    text = str(_plain(literal)).strip()
    is_number = text.isascii() and text.isdecimal() and len(text) < 18 and text == str(int(text))
    return Ref("segment", int(text) if is_number else text)


def _plain(literal: Any) -> str | int:
    """Return a literal if it is a text or a whole number, or raise ValueError."""
    if isinstance(literal, bool) or not isinstance(literal, str | int) or literal == "":
        raise ValueError(f"expected text or a whole number, found {literal!r:.40}; try quotes")
    return literal


def _whole_number(feature: Feature, literal: str | int) -> int:
    """Return a numeric feature's targeted value, or raise ValueError."""
    text = str(literal).strip().lower()
    if feature.name == "user_day" and text in DAY_NUMBERS:
        return DAY_NUMBERS[text]
    high = min(feature.high, 2**53)
    if not (text.isdecimal() and len(text) < 18 and feature.low <= int(text) <= high):
        span = f" from {feature.low:g} to {high:g}" if feature.high < math.inf else ""
        raise ValueError(f"expected a whole number{span}, found {literal!r:.40}")
    return int(text)


def _targetable(name: str) -> Feature:
    """Return the feature with this name. Raises ValueError if it cannot be targeted."""
    feature = find_feature(name)
    of_request = feature.scope in (Scope.REQUEST, Scope.NOBODY) or name in CLOCK_FEATURES
    if not of_request or feature.kind is FeatureKind.ADDRESS or "." in feature.name:
        raise ValueError(f"'{name}' cannot be targeted; test it in a tree that ends in no_bid")
    return feature


class TargetingResolver:
    def __init__(self, vocabulary: Vocabulary, load_context: LoadContext) -> None:
        self._vocabulary, self._load_context = vocabulary, load_context
        self._files: dict[tuple[Path, str], frozenset[Key]] = {}
        self._known_keys: dict[tuple[str, str], Key] = {}
        self._resolved = load_context.build_cache.begin("targeting")

    def lists(self, catalog: Catalog) -> dict[Ref, frozenset[Key]]:
        """Return the members of each `postal_code_list[ID]` and `deal_list[ID]`."""
        members = {}
        for name, listed in LISTED_FEATURES.items():
            entries: dict[int, ValueList] = getattr(catalog, f"{name}s")
            for entry in entries.values():
                at = self._load_context.places[f"{name}s", entry.id]
                keys = self._inline(FEATURES[listed], entry.values or (), (*at, "values"))
                in_file = self._file(FEATURES[listed], entry.file, (*at, "file"))
                members[Ref(name, entry.id)] = keys | in_file
        return members

    def line_item(self, item: LineItem) -> dict[str, Keys]:
        """Return the keys of a line item's rules, by feature."""
        resolved = {}
        for name, rule in item.targeting.items():
            at = (*self._load_context.places["line_items", item.id], "targeting", name)
            try:
                feature = _targetable(name)
                if feature.name in resolved:
                    raise ValueError(f"'{feature.name}' is targeted twice")
            except ValueError as error:
                self._load_context.error(at, str(error))
                continue
            if warning := no_source_warning(feature):
                self._load_context.warning(at, warning)
            resolved[feature.name] = self._rule(feature, rule, at)
        return resolved

    def _rule(self, feature: Feature, rule: Rule, at: Location) -> Keys:
        """Return the keys that a rule includes and excludes."""

        def side(name: str, values: list[Any] | None, file: str | None) -> frozenset[Key]:
            in_file = self._file(feature, file, (*at, f"{name}_file"))
            return in_file | self._inline(feature, values, (*at, name)) if values else in_file

        faults_before = len(self._load_context.diagnostics)
        include = None
        if rule.include is not None or rule.include_file is not None:
            include = side("include", rule.include, rule.include_file)
            is_faulty = any(d.is_error for d in self._load_context.diagnostics[faults_before:])
            if not include and not is_faulty:
                self._load_context.error(
                    at, f"{feature.name}: include is empty, so nothing would match"
                )
        return Keys(include, side("exclude", rule.exclude, rule.exclude_file))

    def _cached(
        self, resolve: Callable[..., frozenset[Key]], feature: Feature, given: Hashable, *rest: Any
    ) -> frozenset[Key]:
        """Return the keys that `resolve` gives, from an earlier load if possible.

        Values are resolved again if they had a fault or a warning, or if they name the catalog's
        lists.
        """
        key, diagnostic_count = (
            (self._vocabulary, feature.name, given),
            len(self._load_context.diagnostics),
        )
        keys = self._resolved.get(key, resolve, feature, *rest)
        if (
            len(self._load_context.diagnostics) > diagnostic_count
            or feature.name in LISTED_FEATURES
        ):
            self._resolved.forget(key)
        return keys

    def _inline(self, feature: Feature, values: Iterable[Any], at: Location) -> frozenset[Key]:
        """Return the keys of values that are written in the catalog."""
        return self._cached(self._resolve_values, feature, fingerprint(values), values, at)

    def _resolve_values(
        self, feature: Feature, values: Iterable[Any], at: Location
    ) -> frozenset[Key]:
        """Resolve each value, and record an error for each that is invalid."""
        keys = set()
        for index, literal in enumerate(values):
            try:
                keys.add(self._key(feature, literal, (*at, index)))
            except ValueError as error:
                self._load_context.error((*at, index), f"{feature.name}: {error}")
        return frozenset(keys)

    def _file(self, feature: Feature, name: str | None, at: Location) -> frozenset[Key]:
        """Return the keys of the values in a list file, reading it only once."""
        path = None if name is None else self._load_context.file(name, at)
        if path is None:
            return frozenset()
        if (path, feature.name) not in self._files:
            try:
                text = self._load_context.read_table(path, MAX_LIST_BYTES)
                keys = self._cached(self._resolve_lines, feature, text, path, name, at)
            except InputError as error:
                self._load_context.diagnostics += error.diagnostics
                keys = frozenset()
            self._files[path, feature.name] = keys
        return self._files[path, feature.name]

    def _resolve_lines(
        self, feature: Feature, path: Path, name: str, at: Location
    ) -> frozenset[Key]:
        """Resolve each line of a list file, and record its faults."""
        keys, faults = set(), []
        listed = parse_list(path, self._load_context.texts[path], feature.name)
        self._load_context.diagnostics += listed.warnings
        for line, text in listed.values:
            try:
                keys.add(self._key(feature, text, at))
            except ValueError as error:
                faults.append(Diagnostic(str(path), line, 1, str(error)))
        if not keys and not faults:
            self._load_context.warning(at, f"{name} lists nothing")
        self._load_context.diagnostics += faults[:MAX_FAULTS]
        return frozenset(keys)

    def _key(self, feature: Feature, literal: Any, at: Location) -> Key:
        """Return a value's key, remembering those of texts."""
        if not isinstance(literal, str) or feature.name in LISTED_FEATURES:
            return self._resolve(feature, literal, at)
        if (feature.name, literal) not in self._known_keys:
            self._known_keys[feature.name, literal] = self._resolve(feature, literal, at)
        return self._known_keys[feature.name, literal]

    def _resolve(self, feature: Feature, literal: Any, at: Location) -> Key:
        """Return a value's key. Raises ValueError if the feature cannot have that value."""
        if feature.name == "segment":
            return _segment(literal)
        literal = _plain(literal)
        if feature.name == "deal_id":
            return Ref("deal_id", str(literal).strip())
        if feature.name in LISTED_FEATURES:
            if (f"{feature.name}s", literal) not in self._load_context.places:
                raise ValueError(f"there is no list {literal} in {feature.name}s")
            return Ref(feature.name, literal)
        if feature.kind is FeatureKind.NUMBER:
            return _whole_number(feature, literal)
        if (
            feature.name == "domain"
            and isinstance(literal, str)
            and not is_domain(host_of(literal))
        ):
            raise ValueError(f"expected a domain such as news.example, found '{literal[:60]}'")
        code = self._vocabulary.code(feature, literal)
        if math.isnan(code):
            raise ValueError(f"{literal} stands for a missing value, which cannot be targeted")
        if warning := self._vocabulary.warning_for(feature, literal):
            self._load_context.warning(at, warning)
        return int(code)
