"""Resolves targeting rules and value lists to the keys that the index is built from."""

import math
from collections.abc import Callable, Hashable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

from app.catalog.load.build_cache import fingerprint
from app.catalog.load.circles import Circle, circle_of, with_radius
from app.catalog.load.context import LoadContext
from app.catalog.load.list_files import MAX_LIST_BYTES, parse_list
from app.catalog.load.rule_checks import check_content_categories, check_exchanges, check_options
from app.catalog.load.segment_ages import AGE_KEYS, aged_segment
from app.catalog.load.segment_owners import owned_segment
from app.catalog.load.source_files import Location
from app.catalog.schema.fields import DAY_NUMBERS, is_domain
from app.catalog.schema.line_items import LineItem, Rule
from app.catalog.schema.sections import Catalog, ValueList
from app.catalog.taxonomies import Taxonomies, canonical_code
from app.catalog.vocabulary import Vocabulary
from app.common.normalise import domain_or_bundle, host_of
from app.common.text_files import MAX_FAULTS, MAX_WARNINGS, Diagnostic, InputError
from bidder_core.features import (
    GEO_RADIUS,
    VIEWABILITY,
    Feature,
    FeatureKind,
    Ref,
    Scope,
    find_targeted,
    no_source_warning,
)

Key = int | Ref | Circle
"""A value's code; or, for a feature with several values at once, the Ref of that value.

A circle is a member of a list. A rule's circles become a list of their own, with a Ref.
"""

CLOCK_FEATURES = ("user_day", "user_hour")
LISTED_FEATURES = {
    "postal_code_list": "postal_code",
    "deal_list": "deal_id",
    "geo_radius_list": GEO_RADIUS.name,
}
AREA_FEATURES = ("geo_radius", "geo_radius_list")
NAMED_VALUES = ("deal_id", "content_category")
"""Each value of these that a rule names is a feature of its own."""


class Keys(NamedTuple):
    include: frozenset[Key] | None
    """None lets every value through."""
    exclude: frozenset[Key]
    required: frozenset[Key] = frozenset()
    """Those that must all be present."""
    least: float = 0.0
    """The minimum of `viewability`."""
    adds_open_auction: bool = False
    """Whether the included deals are bought beside the open auction, and not in place of it."""


def clock_mask(keys: Keys | None, size: int) -> int:
    """Return a bit for each day or hour that a rule lets through."""
    allowed = keys.include if keys and keys.include is not None else range(size)
    return sum(1 << n for n in range(size) if n in allowed and not (keys and n in keys.exclude))


def _segment(literal: Any) -> Ref:
    """Return the Ref of a targeted segment."""
    if isinstance(literal, dict) and literal.keys() & AGE_KEYS:
        return aged_segment(literal).ref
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


def targetable(name: str) -> Feature:
    """Return the feature with this name. Raises ValueError if it cannot be targeted."""
    feature = find_targeted(name)
    of_request = feature.scope in (Scope.REQUEST, Scope.NOBODY)
    of_request |= name in (*CLOCK_FEATURES, VIEWABILITY.name)
    if not of_request or feature.kind is FeatureKind.ADDRESS or "." in feature.name:
        raise ValueError(f"'{name}' cannot be targeted; test it in a tree that ends in no_bid")
    return feature


class TargetingResolver:
    def __init__(
        self,
        catalog: Catalog,
        vocabulary: Vocabulary,
        taxonomies: Taxonomies,
        load_context: LoadContext,
    ) -> None:
        self._catalog, self._taxonomies = catalog, taxonomies
        self._vocabulary, self._load_context = vocabulary, load_context
        self._files: dict[tuple[Path, str], frozenset[Key]] = {}
        self._known_keys: dict[tuple[str, str], Key] = {}
        self._resolved = load_context.build_cache.begin("targeting")
        self._areas: dict[frozenset[Key], Ref] = load_context.areas

    def lists(self) -> dict[Ref, frozenset[Key]]:
        """Return the members of the catalog's lists, and the circles of each rule so far."""
        members = {ref: circles for circles, ref in self._areas.items()}
        for name, listed in LISTED_FEATURES.items():
            entries: dict[int, ValueList] = getattr(self._catalog, f"{name}s")
            for entry in entries.values():
                at, feature = self._load_context.places[f"{name}s", entry.id], find_targeted(listed)
                keys = self._inline(feature, entry.values or (), (*at, "values"))
                keys |= self._file(feature, entry.file, (*at, "file"))
                is_area = feature is GEO_RADIUS
                members[Ref(name, entry.id)] = self._circles(keys, None, at) if is_area else keys
        return members

    def _circles(self, points: frozenset[Key], km: float | None, at: Location) -> frozenset[Key]:
        """Return the points with a radius each, and record an error if one has none."""
        try:
            return with_radius(points, km)
        except ValueError as error:
            self._load_context.error(at, str(error))
            return points

    def _area(self, points: frozenset[Key], km: float | None, at: Location) -> frozenset[Key]:
        """Return the one key that stands for all these points. Equal areas share it."""
        ref = Ref(GEO_RADIUS.name, len(self._areas))
        return frozenset([self._areas.setdefault(self._circles(points, km, at), ref)])

    def line_item(self, item: LineItem) -> dict[str, Keys]:
        """Return the keys of a line item's rules, by feature."""
        resolved = {}
        for name, rule in item.targeting.items():
            at = (*self._load_context.places["line_items", item.id], "targeting", name)
            try:
                feature = targetable(name)
                if feature.name in resolved:
                    raise ValueError(f"'{feature.name}' is targeted twice")
                check_options(feature.name, rule)
            except ValueError as error:
                self._load_context.error(at, str(error))
                continue
            if warning := no_source_warning(feature):
                self._load_context.warning(at, warning)
            resolved[feature.name] = keys = self._rule(feature, rule, at)
            if feature.name == "exchange":
                check_exchanges(rule, self._catalog, self._load_context, at)
            elif feature.name == "content_category":
                named = keys.exclude | keys.required | (keys.include or set())
                codes = [str(key.key) for key in named if isinstance(key, Ref)]
                check_content_categories(codes, self._taxonomies, self._load_context, at)
        return resolved

    def _rule(self, feature: Feature, rule: Rule, at: Location) -> Keys:
        """Return the keys that a rule includes and excludes."""

        def side(name: str, values: list[Any] | None, file: str | None) -> frozenset[Key]:
            in_file = self._file(feature, file, (*at, f"{name}_file"))
            keys = in_file | self._inline(feature, values, (*at, name)) if values else in_file
            return self._area(keys, rule.km, at) if keys and feature is GEO_RADIUS else keys

        faults_before = len(self._load_context.diagnostics)
        include = None
        if rule.include is not None or rule.include_file is not None:
            include = side("include", rule.include, rule.include_file)
            is_faulty = any(d.is_error for d in self._load_context.diagnostics[faults_before:])
            if not include and not is_faulty:
                self._load_context.error(
                    at, f"{feature.name}: include is empty, so nothing would match"
                )
        exclude = side("exclude", rule.exclude, rule.exclude_file)
        required = side("all", rule.all, None)
        return Keys(include, exclude, required, rule.min or 0.0, bool(rule.open_auction))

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
                if warning := self._text_warning(feature, literal):
                    self._load_context.warning((*at, index), warning)
            except ValueError as error:
                self._load_context.error((*at, index), f"{feature.name}: {error}")
        return frozenset(keys)

    def _text_warning(self, feature: Feature, literal: Any) -> str | None:
        """Return a warning if a valid text will never match, or matches more than it says."""
        return self._vocabulary.warning_for(feature, literal) if isinstance(literal, str) else None

    def _file(self, feature: Feature, name: str | None, at: Location) -> frozenset[Key]:
        """Return the keys of the values in a list file, reading it only once."""
        path = None if name is None else self._load_context.file(name, at)
        if path is None:
            return frozenset()
        if (path, feature.name) not in self._files:
            try:
                text = self._load_context.read_table(path, MAX_LIST_BYTES)
                keys = self._cached(self._resolve_lines, feature, text, path, name, at)
                warnings: list[Diagnostic] = self._resolved.get((feature.name, text), list)
                self._load_context.diagnostics += [w._replace(file=str(path)) for w in warnings]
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
        warnings = [*listed.warnings]
        for line, text in listed.values:
            try:
                keys.add(self._key(feature, text, at))
                if len(warnings) <= MAX_WARNINGS and (cause := self._text_warning(feature, text)):
                    more = "; later lines are not checked" * (len(warnings) == MAX_WARNINGS)
                    warnings.append(Diagnostic(str(path), line, 1, cause + more, is_error=False))
            except ValueError as error:
                faults.append(Diagnostic(str(path), line, 1, str(error)))
        # The warnings are cached beside the keys, so that a long list is not resolved again.
        self._resolved.get((feature.name, self._load_context.texts[path]), list, warnings)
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
        if feature is GEO_RADIUS:
            return circle_of(literal)
        literal = _plain(literal)
        if feature.name == "content_category":
            return Ref(feature.name, canonical_code(str(literal)))
        if feature.name == "domain_or_app" and isinstance(literal, str):
            literal = domain_or_bundle(literal)
            if len(literal.split()) != 1:
                raise ValueError(f"expected a domain or an app's bundle id, found '{literal[:60]}'")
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
        if isinstance(literal, int) and (warning := self._vocabulary.warning_for(feature, literal)):
            self._load_context.warning(at, warning)
        return int(code)
