"""Where in a request each feature of `bidder_core.features` is found.

A category's source gives text, empty if it is missing; or a tuple of texts, all of which
targeting sees and the last of which models see. A number's source gives None if it is missing.
"""

import math
import re
from collections.abc import Callable
from typing import Any

import mmh3

from app.common.normalise import address_number, host_and_parents, host_of, store_id_in
from app.openrtb.request import Impression
from bidder_core.features import USER_GROUPS, VIDEO_PLACEMENTS
from bidder_core.units import DAY_SECONDS
from tests.reference import devices
from tests.reference.request_context import RequestContext

SECONDS_IN_A_YEAR = 365.2425 * DAY_SECONDS
_MOBILE_DEVICES = (1, 4, 5)
_POSITIONS = {1: "above", 3: "below"}
_GENDERS = {"f": "female", "female": "female", "m": "male", "male": "male"}
VIEW_METRICS = ("viewability",)
COMPLETION_METRICS = ("video_completion_rate", "completion_rate", "vcr")


def _supply_type(context: RequestContext) -> str:
    request = context.request
    if request.app or not request.site:
        return "mobile_app" if request.app else ""
    is_mobile = request.site.mobile == 1 or context.device.devicetype in _MOBILE_DEVICES
    return "mobile_web" if is_mobile else "web"


def _page(context: RequestContext) -> str:
    return "/".join(context.place.page.split("/", 3)[:3])


def _domain(context: RequestContext) -> str:
    return context.place.domain or _page(context)


def _other_domains(context: RequestContext) -> list[str]:
    return [_page(context)] if host_of(_page(context)) != host_of(_domain(context)) else []


def _other_bundles(context: RequestContext) -> list[str]:
    place = context.place
    return [store_id_in(place.storeurl), store_id_in(place.bundle)] if place.bundle else []


def content_categories(context: RequestContext) -> list[str]:
    """Return every code of a content taxonomy, from the narrowest list to the widest."""
    place, content = context.place, context.place.content
    lists = [
        (content.cat, content.cattax),
        (place.pagecat + place.sectioncat + place.cat, place.cattax),
    ]
    texts = (text for codes, cattax in lists if cattax in (0, 1, 2, 5, 6, 7, 9) for text in codes)
    codes = [code for text in texts for code in re.sub("[,;]", " ", text).split()]
    providers = (p for p in content.data if p.ext.segtax in (1, 2, 5, 6, 7, 9))
    codes += (s.id.strip() for provider in providers for s in provider.segment if s.id.strip())
    return [code.upper() for code in codes]


def _video_placement(impression: Impression) -> str:
    video = impression.video
    if video and 0 < video.plcmt <= len(VIDEO_PLACEMENTS):
        return VIDEO_PLACEMENTS[video.plcmt - 1]
    older = {1: "instream", 5: "interstitial"} | dict.fromkeys((2, 3, 4), "standalone")
    return older.get(video.placement, "") if video else ""


def _ip_address(context: RequestContext) -> float | None:
    text = context.device.ip or context.device.ipv6
    return address_number(text) if text and not context.privacy_signal else None


def _user_age(context: RequestContext) -> float | None:
    age = 1970 + int(context.now // SECONDS_IN_A_YEAR) - context.user.yob
    return age if 0 <= age <= 120 else None


def _user_group(context: RequestContext) -> float | None:
    ids = context.user_ids
    return mmh3.mmh3_32_uintdigest(ids[0].strip().lower().encode()) % USER_GROUPS if ids else None


def _dma(context: RequestContext) -> float | None:
    metro = context.geo.metro.strip()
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


REQUEST_SOURCES: dict[str, Callable[[RequestContext], Any]] = {
    "country": lambda c: c.country or "",
    "region": lambda c: f"{c.country}:{c.geo.region}",
    "city": lambda c: f"{c.country}:{c.geo.region}:{c.geo.city}",
    "postal_code": lambda c: f"{c.country}:{c.geo.zip}",
    "dma": _dma,
    "domain": _domain,
    "domain_or_app": lambda c: (
        *host_and_parents(host_of(_domain(c)))[::-1],
        store_id_in(c.place.storeurl),
        store_id_in(c.place.bundle),
        c.place.bundle,
    ),
    "content_category": lambda c: content_categories(c)[:1],
    "placement_group": lambda c: c.place.id,
    "publisher": lambda c: c.place.publisher.id,
    "supply_type": _supply_type,
    "device_type": lambda c: devices.device_type(c.device),
    "device_class": lambda c: devices.device_class(c.device, c.request.dooh is not None),
    "device_model": lambda c: c.device.model and f"{c.device.make} {c.device.model}",
    "os_family": lambda c: devices.os_family(c.device),
    "os_extended": lambda c: devices.os_extended(c.device),
    "browser": lambda c: devices.browser(c.device),
    "language": lambda c: c.device.language or c.device.langb,
    "carrier": lambda c: (c.device.mccmnc, c.device.carrier),
    "ip_address": _ip_address,
    "mobile_app": lambda c: (c.place.id, c.place.name) if c.request.app else "",
    "mobile_app_bundle": lambda c: c.place.bundle or store_id_in(c.place.storeurl),
    "user_gender": lambda c: _GENDERS.get(c.user.gender.lower(), "unknown"),
    "user_age": _user_age,
    "user_group": _user_group,
    "video_duration": lambda c: c.place.content.len,
    "video_delivery_type": lambda c: c.place.content.livestream,
    "video_genre": lambda c: c.place.content.genre,
    "video_rating": lambda c: c.place.content.contentrating,
    "video_network": lambda c: (c.place.content.network.id, c.place.content.network.name),
}

OTHER_NAMES = {
    "domain": _other_domains,
    "mobile_app_bundle": _other_bundles,
    "domain_or_app": _other_domains,
}
"""Further texts of a feature, which are read only if it is targeted."""

IMPRESSION_SOURCES: dict[str, Callable[[Impression], Any]] = {
    "size": _size,
    "position": _position,
    "video_placement": _video_placement,
    "placement": lambda impression: impression.tagid,
}


def view_and_completion_rates(impression: Impression) -> tuple[float, float]:
    """From `imp.metric`. Each is NaN if the request does not give it."""
    view = completion = math.nan
    for metric in reversed(impression.metric):
        if metric.value is not None and metric.type.lower() in VIEW_METRICS:
            view = metric.value
        elif metric.value is not None and metric.type.lower() in COMPLETION_METRICS:
            completion = metric.value
    return view, completion


def price_context_of(context: RequestContext, impression: Impression) -> dict[str, int]:
    """Hashes of the size, the site or app, and the placement, for the price model."""
    place = context.place
    name = place.domain or place.bundle or place.id or place.publisher.id
    texts = {"size": _size(impression), "place": name, "placement": impression.tagid}
    return {field: mmh3.hash(text) for field, text in texts.items()}
