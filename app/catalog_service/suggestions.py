"""The API's jobs that list what can be targeted, and suggest values by name."""

import calendar
import unicodedata
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from itertools import islice

from app.catalog.load.rule_checks import check_options
from app.catalog.load.targeting import LISTED_FEATURES, targetable
from app.catalog.schema.line_items import Rule
from app.catalog.schema.sections import Catalog
from app.catalog.value_warnings import BROWSERS
from app.catalog_service.protocol import RefusedError, Reply
from app.catalog_service.service import CatalogService
from app.common.types import Json
from bidder_core.features import ALIASES, FEATURES, GEO_RADIUS, VIEWABILITY, Feature, Scope

Names = dict[str | int, str]
"""Values as a catalog writes them, each with its name."""

_MOST_OF_A_RULE = 200
"""Only this many values of each rule are suggested, so that long block lists cost little."""
_SIZES = "300x250 728x90 320x50 160x600 300x600 970x250 336x280 320x480 320x100 468x60"
_CATEGORIES = (
    *("Arts and entertainment", "Automotive", "Business", "Careers", "Education"),
    *("Family and parenting", "Health and fitness", "Food and drink", "Hobbies and interests"),
    *("Home and garden", "Law, government and politics", "News", "Personal finance", "Society"),
    *("Science", "Pets", "Sports", "Style and fashion", "Technology and computing", "Travel"),
    *("Real estate", "Shopping", "Religion and spirituality", "Uncategorised"),
    *("Non-standard content", "Illegal content"),
)
"""What `IAB1` to `IAB26` are about."""
_CHOICE_NAMES = {
    "ctv": "Connected TV",
    "instream": "In-stream",
    "apple ios": "Apple iOS",
    "pc & other devices": "PC and other devices",
    "above": "Above the fold",
    "below": "Below the fold",
}


@cache
def _countries() -> Names:
    import pycountry

    names = {c.alpha_2: getattr(c, "common_name", c.name) for c in pycountry.countries}
    return dict(sorted(names.items(), key=lambda entry: _folded(entry[1])))


@cache
def _regions() -> Names:
    import pycountry

    return {
        region.code.replace("-", ":"): f"{region.name}, {_countries()[region.country_code]}"
        for region in pycountry.subdivisions
    }


@cache
def _languages() -> Names:
    import pycountry

    return {each.alpha_2: each.name for each in pycountry.languages if hasattr(each, "alpha_2")}


def _in_words(choices: Sequence[str]) -> Names:
    """Name each of a feature's fixed values."""
    return {text: _CHOICE_NAMES.get(text, text.replace("_", " ").capitalize()) for text in choices}


_NAMES: dict[str, Callable[[], Names]] = {
    "country": _countries,
    "region": _regions,
    "language": _languages,
    "browser": lambda: _in_words(BROWSERS),
    "user_day": lambda: {day: calendar.day_name[day - 1] for day in range(7)},
    "user_hour": lambda: {hour: f"{hour:02}:00 to {hour:02}:59" for hour in range(24)},
    "size": lambda: {size: size for size in _SIZES.split()},
    "content_category": lambda: {f"IAB{n}": name for n, name in enumerate(_CATEGORIES, 1)},
}


def _folded(text: str) -> str:
    """Return a text in lower case and without accents."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def feature_named(name: str) -> Feature:
    """Return a feature that can be targeted, or refuse with 422."""
    try:
        return targetable(name)
    except ValueError as error:
        raise RefusedError(422, str(error)) from None


def _rule_keys(feature: Feature) -> list[str]:
    """Return the keys that a rule on this feature may have, as the catalog's check sees it."""
    keys = []
    for key in Rule.model_fields:
        for beside in ({}, {"include": [1]}):
            with suppress(ValueError):
                check_options(feature.name, Rule().model_copy(update=beside | {key: [1]}))
                keys.append(key)
                break
    return keys


def features(_: CatalogService) -> Reply:
    """List the features that a rule can name and that requests can have."""
    items: list[Json] = []
    for feature in (*FEATURES.values(), GEO_RADIUS, VIEWABILITY):
        with suppress(ValueError):
            if targetable(feature.name).scope is not Scope.NOBODY:
                aliases = [alias for alias, name in ALIASES.items() if name == feature.name]
                described = {"name": feature.name, "source": feature.source, "aliases": aliases}
                items.append(described | {"keys": _rule_keys(feature)})
    return Reply.of({"items": items})


def _in_use(feature: Feature, catalog: Catalog) -> Names:
    """Return the plain values that the catalog's rules on a feature name."""
    rules = (item.targeting.get(feature.name) for item in catalog.line_items.values())
    sides = (side for r in rules if r for side in (r.include, r.exclude, r.all) if side)
    given = (value for side in sides for value in islice(side, _MOST_OF_A_RULE))
    return {value: str(value) for value in given if isinstance(value, str | int)}


def _names_of(feature: Feature, catalog: Catalog) -> Names:
    """Return all the values of a feature that are worth suggesting."""
    if feature.name == "exchange":
        return {name: name for name in catalog.exchanges}
    if feature.name in LISTED_FEATURES:
        lists = getattr(catalog, f"{feature.name}s").values()
        return {entry.id: entry.name or f"List {entry.id}" for entry in lists}
    if feature.name in _NAMES:
        return _NAMES[feature.name]()
    return _in_words(feature.choices) or _in_use(feature, catalog)


def _best_first(names: Names, query: str) -> list[str | int]:
    """Return the values that have every word: exact matches, then those that start so."""
    query = _folded(query.strip())
    ranks: dict[str | int, int] = {}
    for value, name in names.items():
        texts = str(value).casefold(), name.casefold() if name.isascii() else _folded(name)
        if all(word in texts[0] or word in texts[1] for word in query.split()):
            ranks[value] = 0 if query in texts else 1 if texts[1].startswith(query) else 2
    return sorted(ranks, key=ranks.__getitem__)


def values(
    service: CatalogService, name: str, query: str, wanted: Sequence[str], limit: int
) -> Reply:
    """Suggest a feature's values for some words, or name the `wanted` ones."""
    names = _names_of(feature_named(name), service.publisher.loaded.catalog)
    if only := set(wanted):
        names = {value: text for value, text in names.items() if str(value) in only}
    found = _best_first(names, query)
    items = [{"value": value, "name": names[value]} for value in found[:limit]]
    return Reply.of({"items": items, "total": len(found)})
