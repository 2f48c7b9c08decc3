"""Turns text into the codes that the kernel compares. Requests and models go the same way."""

import math
import re
import unicodedata
from collections.abc import Callable, Mapping

import mmh3

from app.catalog.value_warnings import value_warning
from app.common.bounded_cache import BoundedCache
from app.common.normalise import country_code, host_of, language_code
from bidder_core.features import FEATURES, Feature, suggestion

IdMap = Mapping[str, Mapping[str, int]]
"""Ids by feature and normalised text."""

_ZERO_IS_MISSING = ("browser", "language", "os_extended")
_SIZE = re.compile(r"(\d{1,10}) ?[x\u00d7] ?(\d{1,10})")
_SYNONYMS = {
    "device_type": dict.fromkeys(
        ("others (including pc)", "pc", "desktop", "other"), "pc & other devices"
    ),
    "device_class": {
        **dict.fromkeys(("pc", "computer"), "desktop"),
        **dict.fromkeys(("tv", "connected tv", "connected_tv"), "ctv"),
        **dict.fromkeys(("dooh", "out of home"), "out_of_home"),
        "connected device": "connected_device",
    },
    "video_placement": {
        **dict.fromkeys(("in-stream", "in stream", "in_stream"), "instream"),
        **dict.fromkeys(("accompanying", "accompanying content"), "accompanying_content"),
        **dict.fromkeys(("no content", "no_content"), "standalone"),
        **dict.fromkeys(("in-scene", "in scene"), "in_scene"),
    },
    "os_family": {
        "ios": "apple ios",
        "macos": "apple mac",
        "mac": "apple mac",
        "windows": "microsoft windows",
    },
    "user_gender": {"f": "female", "m": "male"},
    "browser": {"google chrome": "chrome", "microsoft edge": "edge", "ie": "internet explorer"},
}


def _folded(text: str) -> str:
    """Return a text in lower case and in NFC, with single spaces."""
    return " ".join(unicodedata.normalize("NFC", text).lower().split())


def _country(text: str) -> str:
    """Return a country's two-letter code, or raise ValueError."""
    if (code := country_code(text)) is None:
        raise ValueError(f"expected a country code of two or three letters, found '{text[:40]}'")
    return code


def _place(example: str) -> Callable[[str], str]:
    """Return the function that normalises places that are written like the example."""

    def normalise(text: str) -> str:
        parts = [part.strip() for part in text.split(":", example.count(":"))]
        if len(parts) <= example.count(":") or not parts[-1]:
            raise ValueError(f"expected the form \"{example}\", found '{text[:40]}'")
        country = _country(parts[0])
        area = parts[1].upper().removeprefix(f"{country}-").replace(" ", "")
        if country == "US" and re.fullmatch(r"\d{5}-\d{4}", area):
            area = area[:5]
        return ":".join((country, area, *map(_folded, parts[2:])))

    return normalise


def _size(text: str) -> str:
    """Return a size in the form `300x250`, or raise ValueError."""
    if not (match := _SIZE.fullmatch(_folded(text))):
        raise ValueError(f"expected a size such as \"300x250\", found '{text[:40]}'")
    return f"{int(match[1])}x{int(match[2])}"


def _os_version(text: str) -> str:
    """Return an operating system and its version, with the system's usual name."""
    family, _, version = _folded(text).rpartition(" ")
    return f"{_SYNONYMS['os_family'].get(family, family)} {version}".strip()


_NORMALISERS: dict[str, Callable[[str], str]] = {
    "country": _country,
    "region": _place("US:OR"),
    "city": _place("US:OR:Portland"),
    "postal_code": _place("US:97201"),
    "domain": host_of,
    "domain_or_app": host_of,
    "content_category": lambda text: text.strip().upper(),
    "exchange": str.strip,
    "language": language_code,
    "size": _size,
    "creative_size": _size,
    "os_extended": _os_version,
    "browser": lambda text: _folded(text).removesuffix(" (all versions)"),
    **dict.fromkeys(("placement", "placement_group", "publisher", "deal_id"), str.strip),
}


def normalise(feature: Feature, text: str) -> str:
    """Return the one spelling of a value. Raises ValueError if the feature cannot have it."""
    text = _NORMALISERS.get(feature.name, _folded)(text)
    text = _SYNONYMS.get(feature.name, {}).get(text, text)
    if feature.choices and text not in feature.choices:
        choices = ", ".join(f'"{choice}"' for choice in feature.choices)
        hint = suggestion(text, feature.choices)
        raise ValueError(f"{feature.name} is one of {choices}, found '{text[:40]}'{hint}")
    return text


def _hashed(text: str) -> int:
    """Hash a text to 52 bits, so that a float holds it and texts almost never collide.

    The low 32 are the MurmurHash3 that logit models use as the key. The high 20 are never all zero,
    so no text is mistaken for an id.
    """
    data = text.encode(errors="replace")
    return (mmh3.mmh3_32_uintdigest(data, 1) >> 12 | 1) << 32 | mmh3.mmh3_32_uintdigest(data, 0)


class Vocabulary:
    """A text's code is its documented or mapped id, else its hash."""

    def __init__(self, id_map: IdMap | None = None) -> None:
        """Take a catalog's id map, which may be empty. With None, any id is taken on trust."""
        self._trusts_ids = id_map is None
        self._ids = {n: {**f.ids, **(id_map or {}).get(n, {})} for n, f in FEATURES.items()}
        self._known = {name: set(ids.values()) for name, ids in self._ids.items()}
        self._codes: BoundedCache[tuple[str, str | int], float] = BoundedCache(self._code)

    def ids_of(self, feature: Feature) -> Mapping[str, int]:
        """Return the normalised texts of a feature that have a documented or a mapped id."""
        return self._ids[feature.name]

    def code(self, feature: Feature, literal: str | int) -> float:
        """Return a literal's code, or NaN for "missing". Raises ValueError if it is unknown."""
        return self._codes[feature.name, literal]

    def _code(self, key: tuple[str, str | int]) -> float:
        """Work out the code of a feature's name and a literal, for the cache."""
        feature, literal = FEATURES[key[0]], key[1]
        if isinstance(literal, int) and not self._is_text(feature, literal):
            return self._id_code(feature, literal)
        text = normalise(feature, str(literal))
        code = self._ids[feature.name].get(text)
        return float(_hashed(text) if code is None else code)

    def warning_for(self, feature: Feature, literal: str | int) -> str | None:
        """Return a warning if the literal will never match, or matches more than it says."""
        if isinstance(literal, str):
            return value_warning(feature, literal, normalise(feature, literal))
        if self._trusts_ids or feature.digits or not feature.source:
            return None
        if literal in self._known[feature.name] or math.isnan(self._id_code(feature, literal)):
            return None
        return f"the {feature.name} id {literal} is not in id_map, so no request will have it"

    def _is_text(self, feature: Feature, number: int) -> bool:
        """Return whether a number stands for its digits as text, rather than for an id."""
        return feature.digits and number not in self._known[feature.name]

    def _id_code(self, feature: Feature, number: int) -> float:
        """Return the code of an id. Raises ValueError if it is out of range."""
        if number == 0 and feature.name in _ZERO_IS_MISSING:
            return math.nan
        known = self._known[feature.name]
        if feature.choices and feature.ids and number not in known:
            raise ValueError(f"{feature.name} is from {min(known)} to {max(known)}, found {number}")
        if not 0 <= number < 2**32:
            raise ValueError(f"an id is from 0 to {2**32 - 1}, found {number}")
        return float(number)
