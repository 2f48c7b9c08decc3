"""Where in a request each feature of `bidder_core.features` is found.

A category's source gives text, empty if it is missing; or a tuple of texts, all of which
targeting sees and the last of which models see. A number's source gives None if it is missing.
"""

import math
from collections.abc import Callable
from typing import Any

import mmh3

from app.common.normalise import address_number
from app.openrtb import devices
from app.openrtb.request import Impression
from app.openrtb.visit import RequestContext
from bidder_core.features import USER_GROUPS
from bidder_core.units import DAY_SECONDS

SECONDS_IN_A_YEAR = 365.2425 * DAY_SECONDS
_MOBILE_DEVICES = (1, 4, 5)
_POSITIONS = {1: "above", 3: "below"}
_GENDERS = {"f": "female", "female": "female", "m": "male", "male": "male"}
VIEW_METRICS = ("viewability",)
COMPLETION_METRICS = ("video_completion_rate", "completion_rate", "vcr")


def _supply_type(visit: RequestContext) -> str:
    request = visit.request
    if request.app or not request.site:
        return "mobile_app" if request.app else ""
    is_mobile = request.site.mobile == 1 or visit.device.devicetype in _MOBILE_DEVICES
    return "mobile_web" if is_mobile else "web"


def _domain(visit: RequestContext) -> str:
    # Cutting the path off first lets all of a site's pages share one cache entry.
    return visit.place.domain or "/".join(visit.place.page.split("/", 3)[:3])


def _ip_address(visit: RequestContext) -> float | None:
    text = visit.device.ip or visit.device.ipv6
    return address_number(text) if text and not visit.objection else None


def _user_age(visit: RequestContext) -> float | None:
    age = 1970 + int(visit.now // SECONDS_IN_A_YEAR) - visit.user.yob
    return age if 0 <= age <= 120 else None


def _user_group(visit: RequestContext) -> float | None:
    ids = visit.user_ids
    return mmh3.mmh3_32_uintdigest(ids[0].encode()) % USER_GROUPS if ids else None


def _dma(visit: RequestContext) -> float | None:
    metro = visit.geo.metro.strip()
    return int(metro) if metro.isdecimal() and len(metro) < 10 else None


def _size(impression: Impression) -> str:
    banner, video = impression.banner, impression.video
    if banner and banner.w > 0 and banner.h > 0:
        return f"{banner.w}x{banner.h}"
    for shape in (*banner.format, video) if banner else (video,):
        if shape and shape.w > 0 and shape.h > 0:
            return f"{shape.w}x{shape.h}"
    return ""


def _position(impression: Impression) -> str:
    medium = impression.banner or impression.video
    return _POSITIONS.get(medium.pos if medium else 0, "unknown")


VISIT_SOURCES: dict[str, Callable[[RequestContext], Any]] = {
    "country": lambda v: v.country or "",
    "region": lambda v: f"{v.country}:{v.geo.region}",
    "city": lambda v: f"{v.country}:{v.geo.region}:{v.geo.city}",
    "postal_code": lambda v: f"{v.country}:{v.geo.zip}",
    "dma": _dma,
    "domain": _domain,
    "placement_group": lambda v: v.place.id,
    "publisher": lambda v: v.place.publisher.id,
    "supply_type": _supply_type,
    "device_type": lambda v: devices.device_type(v.device),
    "device_model": lambda v: v.device.model and f"{v.device.make} {v.device.model}",
    "os_family": lambda v: devices.os_family(v.device),
    "os_extended": lambda v: devices.os_extended(v.device),
    "browser": lambda v: devices.browser(v.device),
    "language": lambda v: v.device.language or v.device.langb,
    "carrier": lambda v: (v.device.mccmnc, v.device.carrier),
    "ip_address": _ip_address,
    "mobile_app": lambda v: (v.place.id, v.place.name) if v.request.app else "",
    "mobile_app_bundle": lambda v: v.place.bundle,
    "user_gender": lambda v: _GENDERS.get(v.user.gender.lower(), "unknown"),
    "user_age": _user_age,
    "user_group": _user_group,
    "video_duration": lambda v: v.place.content.len,
    "video_delivery_type": lambda v: v.place.content.livestream,
    "video_genre": lambda v: v.place.content.genre,
    "video_rating": lambda v: v.place.content.contentrating,
    "video_network": lambda v: (v.place.content.network.id, v.place.content.network.name),
}

IMPRESSION_SOURCES: dict[str, Callable[[Impression], Any]] = {
    "size": _size,
    "position": _position,
    "placement": lambda impression: impression.tagid,
}


Paths = tuple[str, ...]
"""Fields, with all that is inside them. A path that ends in a dot is only an object's presence."""


def geo_paths(*names: str) -> Paths:
    """The country is among them, since it decides which `geo` is read."""
    return tuple(
        f"{owner}.geo.{name}" for owner in ("device", "user") for name in ("country", *names)
    )


def _place_paths(*names: str) -> Paths:
    return tuple(f"{place}.{name}" for place in ("site", "app", "dooh") for name in names)


AREA = geo_paths("region", "utcoffset")
PLACE = _place_paths("id", "domain", "page", "bundle", "publisher.id")
PLACEMENT = ("imp.tagid",)
PERSON = ("user.gender", "user.yob")
_AGENT = ("device.ua", "device.sua", "device.os", "device.devicetype")
_CONTENT = _place_paths(
    *(f"content.{name}" for name in ("len", "livestream", "genre", "contentrating", "network"))
)

PATHS: dict[str, Paths] = {
    **dict.fromkeys(("country", "region"), AREA),
    "city": geo_paths("region", "city"),
    "postal_code": geo_paths("zip"),
    "dma": geo_paths("metro"),
    **dict.fromkeys(("domain", "placement_group", "publisher", "mobile_app_bundle"), PLACE),
    "supply_type": ("app.", "site.mobile", "device.devicetype"),
    **dict.fromkeys(("device_type", "os_family", "browser"), _AGENT),
    "os_extended": (*_AGENT, "device.osv"),
    "device_model": ("device.make", "device.model"),
    "language": ("device.language", "device.langb"),
    "carrier": ("device.mccmnc", "device.carrier"),
    "mobile_app": ("app.id", "app.name"),
    **dict.fromkeys(("user_gender", "user_age"), PERSON),
    **dict.fromkeys(("ip_address", "user_group"), ()),
    **{name: _CONTENT for name in VISIT_SOURCES if name.startswith("video_")},
    **dict.fromkeys(("size", "position"), ("imp.banner", "imp.video")),
    "placement": PLACEMENT,
}
"""The fields that each source reads, under whose bytes the express path remembers its facts.

Features with the same paths share an entry. Those with none are read in `wire/users.py`.
"""


def view_and_completion_rates(impression: Impression) -> tuple[float, float]:
    """From `imp.metric`. Each is NaN if the request does not give it."""
    view = completion = math.nan
    for metric in reversed(impression.metric):
        if metric.value is not None and metric.type.lower() in VIEW_METRICS:
            view = metric.value
        elif metric.value is not None and metric.type.lower() in COMPLETION_METRICS:
            completion = metric.value
    return view, completion


def price_context_of(visit: RequestContext, impression: Impression) -> tuple[int, int, int]:
    """Hashes of the size, the site or app, and the placement, for the price model."""
    place = visit.place
    name = place.domain or place.bundle or place.id or place.publisher.id
    return mmh3.hash(_size(impression)), mmh3.hash(name), mmh3.hash(impression.tagid)
