"""Warns of a targeted or tested value that will never match, or that matches more than it says.

These are warnings because an exchange may send anything, and because older catalogs must load.
"""

import difflib
import re
import unicodedata
from collections.abc import Callable, Mapping
from functools import cache

from app.common.cells import is_rounded_id
from app.common.normalise import host_of
from bidder_core.features import FEATURES, Feature

BROWSERS = (
    *("android browser", "brave", "chrome", "edge", "firefox", "internet explorer", "opera"),
    *("safari", "samsung internet", "uc browser", "yandex"),
)
"""Every name that app/engine/features/devices.py can give."""
PLAUSIBLE_NUMBERS = {
    "dma": (500, 881, "a market area's code is from 500 to 881"),
    "user_age": (0, 120, "it is an age in years, and not a year of birth"),
    "video_delivery_type": (0, 1, "it is 1 for live video, and otherwise 0"),
}
"""The least and the most that requests give, and what the number means."""

_LANGUAGE_ALIASES = {
    "jp": "ja",
    "cn": "zh",
    "dk": "da",
    "cz": "cs",
    "gr": "el",
    "ua": "uk",
    "us": "en",
    "gb": "en",
    "sp": "es",
    "deutsch": "de",
    "espanol": "es",
    "francais": "fr",
    "greek": "el",
    "italiano": "it",
    "portugues": "pt",
    "nederlands": "nl",
    "mandarin": "zh",
    "farsi": "fa",
}
"""Country codes and other names that people write for a language."""
_OTHER_LANGUAGE_CODES = ("iw", "in", "ji", "xx", "fil", "yue", "ceb", "haw")
"""Devices send these too, although ISO 639-1 lacks them."""
_POSTAL_DIGITS = dict.fromkeys(("US", "DE", "FR", "IT", "ES", "FI", "MX"), 5) | dict.fromkeys(
    ("AU", "AT", "BE", "CH", "DK", "NO", "NZ", "ZA"), 4
)
_IDS = ("placement", "placement_group", "publisher", "deal_id", "segment", "mobile_app_bundle")
_UNUSUAL = re.compile(r"[^\w :./-]|^- |^\d[\d. ]*[. ]\d+$")
_PATH = re.compile(r"(?:[a-z]+://)?+[^/?#]+(/+[^/]|/*[?#].)", re.IGNORECASE)
_SUFFIX = re.compile(r"(?:co|com|org|net|ac|gov|edu)\.[a-z]{2}")
_BUNDLE = re.compile(r"(?:com|org|net)\.\w{3,}(?:\.\w+)*\.(?!com$|net$|org$|example$)\w{3,}")
_STORE_ID = re.compile(r"[?&]id=([\w.]+)|(?:^|/)id(\d{6,})")
_NEVER = "will not match"


def _plain_letters(text: str) -> str:
    """Return a text in lower case, without accents."""
    return unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode().lower()


def _nearest(word: str, codes_by_name: Mapping[str, str]) -> str:
    """Return `; did you mean 'x'?` with the code whose name is nearest, or an empty text."""
    word = _plain_letters(word)[:60]
    within = (n for n in codes_by_name if len(n) > 3 < len(word) and (n in word or word in n))
    near = (
        [word] if word in codes_by_name else difflib.get_close_matches(word, codes_by_name, 1, 0.7)
    )
    name = next(iter(near), None) or next(within, None)
    return f"; did you mean '{codes_by_name[name]}'?" if name else ""


@cache
def _languages() -> dict[str, str]:
    """Return each language's two-letter code, by its codes and by its English name."""
    import pycountry

    return _LANGUAGE_ALIASES | {
        _plain_letters(name).partition(" (")[0]: language.alpha_2
        for language in pycountry.languages
        if hasattr(language, "alpha_2")
        for key in ("name", "bibliographic", "alpha_3", "alpha_2")
        if (name := getattr(language, key, None))
    }


@cache
def _regions(country: str) -> dict[str, str]:
    """Return a country's ISO 3166-2 regions in the form `US:OR`, by name."""
    import pycountry

    regions = [region for region in pycountry.subdivisions if region.country_code == country]
    return {_plain_letters(region.name): region.code.replace("-", ":") for region in regions}


def _language(written: str, value: str) -> str | None:
    is_usual = value in FEATURES["language"].ids or value in _OTHER_LANGUAGE_CODES
    if not is_usual and _languages().get(value) != value:
        return f"{_NEVER}, since requests give a code of two letters{_nearest(value, _languages())}"
    return None if written.lower() == value else f"stands for all of '{value}', and nothing else"


def _region(written: str, value: str) -> str | None:
    country, code = value.split(":")[:2]
    # Outside North America, exchanges also send short codes of other standards.
    is_code = len(code) <= 3 and country not in ("US", "CA")
    if not code or is_code or f"{country}:{code}" in _regions(country).values():
        return None
    hint = _nearest(written.split(":")[1].strip(), _regions(country))
    return f"{_NEVER}, since requests give a region's ISO code{hint}"


def _city(written: str, value: str) -> str | None:
    if "," in value:
        return f"{_NEVER}; write the city's name alone after its country and region"
    return _region(written, value)


def _postal_code(written: str, value: str) -> str | None:
    country, code = value.split(":")
    digits = _POSTAL_DIGITS.get(country)
    if digits and not (code.isdecimal() and len(code) == digits):
        has_lost_zeros = code.isdecimal() and digits - 1 - (country == "US") <= len(code) < digits
        hint = f"; did you mean '{country}:{code.zfill(digits)}'?" if has_lost_zeros else ""
        return f"{_NEVER}, since a postal code there has {digits} digits{hint}"
    return f"stands for all of {value}" if country == "US" and "-" in written[3:] else None


def _domain(written: str, value: str) -> str | None:
    if _PATH.match(written):
        return f"stands for the whole of {value}, since a page's path is not read"
    if "." not in value or " " in value:
        return f"{_NEVER} one site; write a domain such as news.example"
    if _SUFFIX.fullmatch(value):
        return f"stands for every site that ends in .{value}"
    if _BUNDLE.fullmatch(value):
        return "looks like an app's bundle id, which mobile_app_bundle matches"
    return None


def _bundle(written: str, value: str) -> str | None:
    if found := _STORE_ID.search(value):
        return f"{_NEVER}; did you mean '{found[1] or found[2]}'?"
    if " " in value or "://" in value:
        return f"{_NEVER}; write a bundle id such as com.example.news, or a store's number"
    return None


def _domain_or_app(written: str, value: str) -> str | None:
    is_store_page = host_of(written) in ("play.google.com", "apps.apple.com")
    return _domain(written, value) if _PATH.match(written) and not is_store_page else None


def _browser(written: str, value: str) -> str | None:
    if value in BROWSERS:
        return None
    hint = _nearest(value, dict(zip(BROWSERS, BROWSERS, strict=True)))
    return _NEVER + (hint or f"; the browsers are {', '.join(BROWSERS)}")


def _os_version(written: str, value: str) -> str | None:
    families = FEATURES["os_family"].choices
    if value not in families and any(value.startswith(f"{family} ") for family in families):
        return None
    hint = _nearest(value.rstrip("0123456789. "), dict(zip(families, families, strict=True)))
    return f'{_NEVER}; write an os_family and a version, as in "Android 14"{hint}'


def _device_type(written: str, value: str) -> str | None:
    if written.lower() not in ("desktop", "pc"):
        return None
    return (
        "stands for every device but phones and tablets, so also for televisions and out-of-home"
        " screens; use device_class with 'desktop' for computers alone"
    )


def _size(written: str, value: str) -> str | None:
    return f"{_NEVER}, since no slot has a side of 0" if "0" in value.split("x") else None


def _media_type(written: str, value: str) -> str | None:
    types = ("banner", "video", "audio", "native")
    return None if value in types else f"{_NEVER}; the types are {', '.join(types)}"


_CHECKS: dict[str, Callable[[str, str], str | None]] = {
    "language": _language,
    "region": _region,
    "city": _city,
    "postal_code": _postal_code,
    "domain": _domain,
    "domain_or_app": _domain_or_app,
    "mobile_app_bundle": _bundle,
    "browser": _browser,
    "os_extended": _os_version,
    "device_type": _device_type,
    "size": _size,
    "creative_size": _size,
    "media_type": _media_type,
}
"""Each takes a value as it was written and in its normal form, and returns what is wrong."""


def _slip(feature: Feature, written: str, value: str) -> str | None:
    """Return what is wrong with a value that was pasted or typed with more than the value."""
    if "*" in value:
        return f"{_NEVER}, since * is not a wildcard"
    if not value.isprintable():
        return f"{_NEVER}, since it has an invisible character"
    if value[:1] in "\"'“\u2018" or value.startswith("- "):
        return f"{_NEVER}, since the {value[:1]} is part of it"
    if feature.name in _IDS:
        if is_rounded_id(written):
            return f"{_NEVER}, since a spreadsheet has rounded it; save the column as text"
        if re.fullmatch(r"\d+\.0|\d{1,3}([,. ]\d{3})+", value):
            digits = "".join(filter(str.isdigit, value.removesuffix(".0")))
            return f"{_NEVER}; did you mean '{digits}'?"
        if re.search(r"[,;] |^\d+(,\d+)+$", value):
            return "is one value; write several as separate items of the list"
    return None


def value_warning(feature: Feature, written: str, value: str) -> str | None:
    """Return a warning about a text, given as it was written and in its normal form."""
    written, check = written.strip(), _CHECKS.get(feature.name)
    cause = _slip(feature, written, value) if value and _UNUSUAL.search(written) else None
    cause = cause or (check(written, value) if check else None)
    return cause and f"the {feature.name} '{written[:60]}' {cause}"


def number_warning(feature: str, least: float, most: float) -> str | None:
    """Return a warning if requests never give a number in this range."""
    low, high, meaning = PLAUSIBLE_NUMBERS.get(feature, (least, most, ""))
    return None if least <= high and most >= low else f"this {feature} {_NEVER}: {meaning}"
