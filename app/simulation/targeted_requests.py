"""Gives a simulated request the values that a line item's targeting asks for."""

import random
from collections.abc import Callable
from typing import Any, NamedTuple

from app.catalog.load.context import path_in
from app.catalog.load.list_files import read_list
from app.catalog.load.loader import LoadedCatalog
from app.catalog.load.targeting import AREA_FEATURES
from app.catalog.schema.line_items import LineItem, Rule
from app.catalog.vocabulary import normalise
from app.common.normalise import domain_or_bundle
from app.common.types import Json
from bidder_core.features import VIDEO_PLACEMENTS, Feature, FeatureKind, Ref, find_targeted

_DEVICE_TYPES = {"desktop": 2, "ctv": 3, "phone": 4, "tablet": 5} | {
    "connected_device": 6,
    "out_of_home": 8,
}
_POSITIONS = {"above": 1, "below": 3}
_USER_AGENTS = {"edge": "Edg/", "internet explorer": "MSIE", "opera": "OPR/"}


class Wanted(NamedTuple):
    """What a request needs, to meet a line item's rules."""

    one_of: dict[str, list[Any]]
    all_of: list[tuple[str, Any]]
    exchanges: list[str]
    """There are none if any will do."""

    def exchange(self, rng: random.Random) -> str:
        """Return the id of an exchange that the line item buys on, or nothing for any."""
        return rng.choice(self.exchanges) if self.exchanges else ""


def _geo_setter(*fields: str) -> Callable[[Json, str], None]:
    """Return a setter that splits a value such as `US:NY` over these fields of `device.geo`."""
    return lambda request, text: request["device"]["geo"].update(
        zip(fields, text.split(":"), strict=False)
    )


def _move_to_app(request: Json, **fields: str) -> None:
    """Make the request come from an app, and set these fields of the app."""
    request["app"] = (request.pop("site", None) or request["app"]) | fields


def _site_or_app(request: Json) -> Json:
    found: Json = request.get("app") or request["site"]
    return found


def _set_position(request: Json, text: str) -> None:
    medium = request["imp"][0].get("banner") or request["imp"][0].get("video") or {}
    medium["pos"] = _POSITIONS.get(text, 0)


def _set_supply_type(request: Json, text: str) -> None:
    if text == "mobile_app":
        _move_to_app(request)
    _site_or_app(request)["mobile"] = int(text != "web")


def _set_domain_or_app(request: Json, text: str) -> None:
    """Set the domain, or the bundle id if the text looks like one. Either meets the rule."""
    if text.isdecimal() or text.startswith(("com.", "org.", "net.")):
        _move_to_app(request, bundle=text)
    else:
        _site_or_app(request)["domain"] = text


def _add_segment(request: Json, segment: Json) -> None:
    """Add a segment of a provider, which is nameless unless the rule names one."""
    provider: Json = {
        "id": str(segment.get("provider", "")),
        "segment": [{"id": str(segment["id"])}],
    }
    provider["ext"] = {"segtax": int(segment.get("segtax", 0))}
    request["user"].setdefault("data", []).append(provider)


def _set_video_placement(request: Json, text: str) -> None:
    request["imp"][0].get("video", {})["plcmt"] = VIDEO_PLACEMENTS.index(text) + 1


SETTERS: dict[str, Callable[[Json, Any], None]] = {
    "country": _geo_setter("country"),
    "region": _geo_setter("country", "region"),
    "city": _geo_setter("country", "region", "city"),
    "postal_code": _geo_setter("country", "zip"),
    "dma": _geo_setter("metro"),
    "domain": lambda r, text: _site_or_app(r).update(domain=text),
    "publisher": lambda r, text: _site_or_app(r).update(publisher={"id": text}),
    "placement_group": lambda r, text: _site_or_app(r).update(id=text),
    "placement": lambda r, text: r["imp"][0].update(tagid=text),
    "position": _set_position,
    "deal_id": lambda r, text: r["imp"][0].update(pmp={"deals": [{"id": text}]}),
    "device_type": lambda r, text: r["device"].update(devicetype=_DEVICE_TYPES.get(text, 2)),
    "os_family": lambda r, text: r["device"].update(os=text),
    "browser": lambda r, text: r["device"].update(ua=_USER_AGENTS.get(text, text)),
    "language": lambda r, text: r["device"].update(language=text),
    "carrier": lambda r, text: r["device"].update(carrier=text),
    "user_gender": lambda r, text: r["user"].update(gender=text),
    "segment": _add_segment,
    "content_category": lambda r, text: _site_or_app(r).setdefault("cat", []).append(text),
    "device_class": lambda r, text: r["device"].update(devicetype=_DEVICE_TYPES[text]),
    "video_placement": _set_video_placement,
    "domain_or_app": _set_domain_or_app,
    "geo_radius": lambda r, circle: r["device"]["geo"].update(lat=circle.lat, lon=circle.lon),
    "supply_type": _set_supply_type,
    "mobile_app": lambda r, text: _move_to_app(r, name=text),
    "mobile_app_bundle": lambda r, text: _move_to_app(r, bundle=text),
}
"""For each feature whose `include` rule the traffic can meet, a function that sets it in a request.
"""


def _as_sent(feature: Feature, literal: object) -> Any:
    """Return a targeting value as a bid request would spell it."""
    if feature.name == "segment":
        return literal if isinstance(literal, dict) else {"id": literal}
    if feature.name == "domain_or_app":
        return domain_or_bundle(str(literal))
    if feature.kind is not FeatureKind.CATEGORY or feature.digits:
        return str(literal)
    by_id = {number: text for text, number in feature.ids.items()}
    return (
        by_id.get(literal, str(literal))
        if isinstance(literal, int)
        else normalise(feature, str(literal))
    )


def _listed(
    feature: Feature, values: list[Any] | None, file: str | None, loaded: LoadedCatalog
) -> list[Any]:
    """Return the values on one side of a rule."""
    in_file = read_list(path_in(loaded.folder, file), feature.name) if file else ()
    return [_as_sent(feature, value) for value in (*(values or ()), *(v for _, v in in_file))]


def _exchanges(feature: Feature, rule: Rule, loaded: LoadedCatalog) -> list[str]:
    """Return the exchanges that a rule lets through."""
    included = _listed(feature, rule.include, rule.include_file, loaded)
    excluded = _listed(feature, rule.exclude, rule.exclude_file, loaded)
    return [e for e in loaded.catalog.exchanges if e in (included or [e]) and e not in excluded]


def wanted_by(item: LineItem, loaded: LoadedCatalog) -> Wanted:
    """Return the values that a line item's rules include or require."""
    wanted = Wanted({}, [], [])
    for name, rule in item.targeting.items():
        feature = find_targeted(name)
        if name == "exchange":
            wanted.exchanges.extend(_exchanges(feature, rule, loaded))
        elif name in AREA_FEATURES and (areas := loaded.targeting[item.id][name].include):
            circles = (c for area in areas if isinstance(area, Ref) for c in loaded.lists[area])
            wanted.one_of["geo_radius"] = [*circles]
        elif feature.name in SETTERS and name not in AREA_FEATURES:
            wanted.all_of.extend((feature.name, _as_sent(feature, v)) for v in rule.all or ())
            if included := _listed(feature, rule.include, rule.include_file, loaded):
                wanted.one_of[feature.name] = included
    return wanted
