"""Every feature that a model or a targeting rule can name."""

import difflib
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple, Protocol

USER_GROUPS = 1000


class FeatureKind(Enum):
    CATEGORY = auto()
    NUMBER = auto()
    ADDRESS = auto()
    MEMBERSHIP = auto()
    """Present or absent for each key, as `segment[41]` is."""


class Scope(Enum):
    """Who supplies the value."""

    REQUEST = auto()
    KERNEL = auto()
    """Drawn at random, or taken from the line item and creative that are bidding."""
    HISTORY = auto()
    """Read from the frequency table."""
    NOBODY = auto()


@dataclass(frozen=True)
class Feature:
    name: str
    kind: FeatureKind
    source: str
    """Where the value comes from, for the docs."""
    scope: Scope = Scope.REQUEST
    low: float = -math.inf
    high: float = math.inf
    ids: Mapping[str, int] = field(default_factory=dict)
    """Xandr's documented ids, by normalised text."""
    choices: tuple[str, ...] = ()
    """All the values there are, if that is a closed list."""
    digits: bool = False
    """Requests give it as text that is often a number, so `123` and `"123"` are the same."""
    keyed: bool = False
    """Written with an `[ID]`."""


class Ref(NamedTuple):
    """A feature with its `[ID]`, if it has one."""

    name: str
    key: int | str | None = None

    def __str__(self) -> str:
        owner, dot, attribute = self.name.partition(".")
        return self.name if self.key is None else f"{owner}[{self.key}]{dot}{attribute}"


class Vocabulary(Protocol):
    """Turns the literals of a model into the numbers that the kernel compares."""

    def code(self, feature: Feature, literal: str | int) -> float:
        """Return a literal's code, or NaN for "missing". Raises ValueError if it is unknown."""

    def warning_for(self, feature: Feature, literal: str | int) -> str | None:
        """Return a warning if no request can ever match the literal."""


OWNERS = ("advertiser", "line_item", "creative")
COUNTERS = (
    "hour_frequency",
    "day_frequency",
    "week_frequency",
    "month_frequency",
    "lifetime_frequency",
    "recency",
)


def _category(name: str, source: str, *, digits: bool = False) -> Feature:
    """Declare a category that the request gives."""
    return Feature(name, FeatureKind.CATEGORY, source, digits=digits)


def _closed(name: str, source: str, *choices: str, first_id: int | None = None) -> Feature:
    """Declare a category that has a fixed list of values."""
    ids = {} if first_id is None else {text: i for i, text in enumerate(choices, first_id)}
    scope = Scope.REQUEST if source else Scope.NOBODY
    return Feature(name, FeatureKind.CATEGORY, source, scope, ids=ids, choices=choices)


def _rate(name: str, source: str = "") -> Feature:
    """Declare a number from 0 to 1 that the kernel supplies, or that has no source."""
    return Feature(name, FeatureKind.NUMBER, source, Scope.KERNEL if source else Scope.NOBODY, 0, 1)


def _unsourced(name: str, kind: FeatureKind = FeatureKind.CATEGORY) -> Feature:
    """Declare a feature that a model may name, and that is always missing here."""
    return Feature(name, kind, "", Scope.NOBODY)


def _of_bidder(name: str, source: str, kind: FeatureKind = FeatureKind.CATEGORY) -> Feature:
    """Declare a feature that the kernel supplies."""
    return Feature(name, kind, source, Scope.KERNEL)


def _history(owner: str, counter: str) -> Feature:
    """Declare a frequency or recency feature."""
    recency = counter == "recency"
    source = "minutes since the last impression" if recency else "booked impressions"
    return Feature(
        f"{owner}.{counter}", FeatureKind.NUMBER, source, Scope.HISTORY, -recency, keyed=True
    )


_LANGUAGES = ("en", "zh", "es", "ja", "fr", "de", "ar", "pt", "ru", "ko", "it", "nl")
_SYSTEMS = (
    *("unknown", "android", "apple ios", "apple mac", "microsoft windows"),
    *("blackberry os", "microsoft mobile", "linux", "symbian os"),
)
_DEVICE_CLASSES = ("desktop", "phone", "tablet", "ctv", "connected_device", "out_of_home")
VIDEO_PLACEMENTS = (
    *("instream", "accompanying_content", "interstitial", "standalone", "pause"),
    *("screensaver", "overlay", "squeezeback", "in_scene"),
)
"""They are in the order of `plcmt`, whose first value is 1."""
_AUDIENCES = ("general", "children", "young_adult", "mature")
_LOCAL_TIME = "`device.geo.utcoffset`, else the line item's time zone"
_VIEW_RATE = "`imp.metric` of type `viewability`, else the built-in prediction"
_SEGMENTS = "`user.data[].segment[]`, and loaded first-party segments"

_DECLARED = (
    Feature(
        "country", FeatureKind.CATEGORY, "`device.geo.country`, else `user.geo`", ids={"US": 233}
    ),
    _category("region", 'country and `geo.region`: `"US:OR"`'),
    _category("city", 'country, region and `geo.city`: `"US:OR:Portland"`'),
    Feature("dma", FeatureKind.NUMBER, "`geo.metro`", low=0),
    _category("postal_code", 'country and `geo.zip`: `"US:97201"`'),
    Feature(
        "postal_code_list", FeatureKind.MEMBERSHIP, "the catalog's `postal_code_lists`", keyed=True
    ),
    Feature(
        "geo_radius_list", FeatureKind.MEMBERSHIP, "the catalog's `geo_radius_lists`", keyed=True
    ),
    Feature("user_day", FeatureKind.NUMBER, f"0 is Sunday; {_LOCAL_TIME}", Scope.KERNEL, 0, 6),
    Feature("user_hour", FeatureKind.NUMBER, _LOCAL_TIME, Scope.KERNEL, 0, 23),
    _category("size", '`banner.w` and `h`, else the first format, else the player: `"728x90"`'),
    _closed("position", "`banner.pos`, `video.pos`", "unknown", "above", "below", first_id=0),
    _category("domain", "`site.domain`, else the host of `site.page`, without `www.`"),
    _category("domain_or_app", "`domain` and `mobile_app_bundle` together", digits=True),
    _category("content_category", "`cat` of the content, page, section, site or app", digits=True),
    _category("exchange", "the id of the exchange that sent the request", digits=True),
    _category("placement", "`imp.tagid`", digits=True),
    _category("placement_group", "`id` of the site, app or screen", digits=True),
    _category("publisher", "`publisher.id`", digits=True),
    Feature("seller_member_id", FeatureKind.NUMBER, "the exchange's `seller_member_id`", low=0),
    _category("deal_id", "any of `imp.pmp.deals[].id`", digits=True),
    Feature("deal_list", FeatureKind.MEMBERSHIP, "the catalog's `deal_lists`", keyed=True),
    _closed("supply_type", "`app`, `site.mobile`", "web", "mobile_web", "mobile_app", first_id=0),
    _closed("device_type", "`device.devicetype`", "pc & other devices", "phone", "tablet"),
    _closed("device_class", "`device.devicetype`, else `dooh`, else `ua`", *_DEVICE_CLASSES),
    _category("device_model", '`device.make` and `model`: `"Apple iPhone"`'),
    _closed("os_family", "`device.sua`, `os`, else `ua`", *_SYSTEMS, first_id=1),
    _category("os_extended", '`os_family` and `device.osv`: `"Android 14"`'),
    Feature("browser", FeatureKind.CATEGORY, "`device.sua`, else `device.ua`", ids={"chrome": 8}),
    Feature(
        "language",
        FeatureKind.CATEGORY,
        "`device.language`, `langb`",
        ids={text: i for i, text in enumerate(_LANGUAGES, 1)},
    ),
    _category("carrier", "`device.carrier`, else `mccmnc`", digits=True),
    Feature("ip_address", FeatureKind.ADDRESS, "`device.ip`, else `ipv6`"),
    _category("mobile_app", "`app.name`, else `app.id`", digits=True),
    _category("mobile_app_bundle", "`app.bundle`", digits=True),
    _closed("user_gender", "`user.gender`", "female", "male", "unknown"),
    Feature("user_age", FeatureKind.NUMBER, "`user.yob`", low=0),
    Feature("user_group", FeatureKind.NUMBER, "a stable hash of the user id", low=0, high=999),
    _closed("video_placement", "`video.plcmt`, else `placement`", *VIDEO_PLACEMENTS, first_id=1),
    Feature("video_duration", FeatureKind.NUMBER, "`content.len`, in seconds", low=0),
    Feature("video_delivery_type", FeatureKind.NUMBER, "`content.livestream`", low=0),
    _category("video_genre", "`content.genre`", digits=True),
    _category("video_rating", "`content.contentrating`", digits=True),
    _category("video_network", "`content.network`", digits=True),
    Feature("segment", FeatureKind.MEMBERSHIP, _SEGMENTS, keyed=True),
    Feature("segment.value", FeatureKind.NUMBER, _SEGMENTS, keyed=True),
    Feature(
        "segment.age", FeatureKind.NUMBER, "minutes since added; loaded segments only", keyed=True
    ),
    _rate("predicted_iab_view_rate", _VIEW_RATE),
    _rate("predicted_iab_video_view_rate", f"video only: {_VIEW_RATE}"),
    _rate("predicted_video_completion_rate", "`imp.metric`, else built in; 0 if not video"),
    _rate("estimated_click_rate", "the built-in prediction"),
    _of_bidder("estimated_average_price", "the price model's median CPM", FeatureKind.NUMBER),
    _of_bidder("estimated_clearing_price", "the price model's 80th percentile", FeatureKind.NUMBER),
    *(_rate(f"random{n}", "one draw for each impression") for n in (1, 2, 3)),
    _rate("uniform", "one draw for each line item"),
    _of_bidder("creative", "the chosen creative's id", FeatureKind.NUMBER),
    _of_bidder("creative_size", "the chosen creative's size"),
    _of_bidder("advertiser_id", "the bidding advertiser", FeatureKind.NUMBER),
    _of_bidder("brand_category", "the chosen creative's first category"),
    _of_bidder("media_type", "the chosen creative's `type`"),
    *(_history(owner, counter) for owner in OWNERS for counter in COUNTERS),
    _rate("predicted_iab_view_rate_over_total"),
    _rate("predicted_iab_video_view_rate_over_total"),
    _rate("predicted_100pv1s_display_view_rate"),
    _rate("predicted_100pv1s_display_view_rate_over_total"),
    _rate("predicted_100pv50pd_video_view_rate"),
    _rate("predicted_100pv50pd_video_view_rate_over_total"),
    _rate("predicted_video_completion_rate_over_total"),
    _unsourced("cookie_age", FeatureKind.NUMBER),
    _unsourced("inventory_url_id"),
    _unsourced("mobile_app_instance"),
    _unsourced("video_program_type"),
    _unsourced("spend_protection", FeatureKind.NUMBER),
    _closed("appnexus_intended_audience", "", *_AUDIENCES),
    _closed("seller_intended_audience", "", *_AUDIENCES),
    _closed("appnexus_audited", "", "false", "true", first_id=0),
    _closed("self_audited", "", "false", "true", first_id=0),
)

FEATURES = {feature.name: feature for feature in _DECLARED}

GEO_RADIUS = Feature("geo_radius", FeatureKind.MEMBERSHIP, "`geo.lat` and `lon`")
VIEWABILITY = _rate("viewability", _VIEW_RATE)
_TARGETED = FEATURES | {feature.name: feature for feature in (GEO_RADIUS, VIEWABILITY)}
"""Only targeting names the last two. Models read them as `geo_radius_list[ID]` and
`predicted_iab_view_rate`.
"""

ALWAYS_READ = (
    *("domain", "mobile_app_bundle", "publisher", "placement", "country", "region"),
    *("device_type", "os_family", "browser", "language", "supply_type", "size", "position"),
    *("device_class", "content_category", "video_placement"),
)
"""The logs and the built-in predictions need these, whatever the catalog uses."""

ALIASES = {
    "zip": "postal_code",
    "user_group_id": "user_group",
    "estimated_iab_viewthrough_rate": "predicted_iab_view_rate",
    "estimated_video_completion_rate": "predicted_video_completion_rate",
    "advertiser_day_freq": "advertiser.day_frequency",
    "advertiser_life_freq": "advertiser.lifetime_frequency",
}

# There are no splits here, so a campaign is its line item.
for _written, _owner in (*zip(OWNERS, OWNERS, strict=True), ("campaign", "line_item")):
    ALIASES[f"{_written}.frequency"] = f"{_owner}.lifetime_frequency"
    for _counter in COUNTERS:
        ALIASES[f"{_written}.{_counter}"] = f"{_owner}.{_counter}"
        ALIASES[f"{_written}_{_counter}"] = f"{_owner}.{_counter}"


def suggestion(word: str, known: Mapping[str, object] | tuple[str, ...] | list[str]) -> str:
    """Return `; did you mean 'x'?` for the nearest known word, or an empty text."""
    nearest = difflib.get_close_matches(word.strip().lower()[:100], list(known), 1)
    return f"; did you mean '{nearest[0]}'?" if nearest else ""


def _find(name: str, known: Mapping[str, Feature]) -> Feature:
    """Return the known feature with this name or alias. Raises ValueError if there is none."""
    feature = known.get(ALIASES.get(name, name))
    if feature is None:
        raise ValueError(f"unknown feature '{name[:80]}'{suggestion(name, [*known, *ALIASES])}")
    return feature


def find_feature(name: str) -> Feature:
    """Return the feature that a model names. Raises ValueError if there is none."""
    return _find(name, FEATURES)


def find_targeted(name: str) -> Feature:
    """Return the feature that a targeting rule names. Raises ValueError if there is none."""
    return _find(name, _TARGETED)


def no_source_warning(feature: Feature) -> str | None:
    """Return a warning if the feature is always missing here."""
    if feature.scope is Scope.NOBODY:
        return f"this bidder has no source for '{feature.name}', so it is always missing"
    return None
