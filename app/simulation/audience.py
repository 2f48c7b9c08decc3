"""Generates impressions for a catalog. Each is one that some line item targets and can fill."""

import math
import random
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import orjson

from app.catalog.load.context import path_in
from app.catalog.load.list_files import read_list
from app.catalog.load.loader import LoadedCatalog
from app.catalog.schema.creatives import Audio, Banner, Creative, Video
from app.catalog.schema.line_items import LineItem
from app.catalog.vocabulary import normalise
from app.common.types import Json
from app.simulation.billing import medium_of
from bidder_core.budget.billing_codes import Medium
from bidder_core.features import Feature, FeatureKind, find_feature

_DISTINCT_IMPRESSIONS = 20_000
_DEFAULTS: dict[str, list[Any]] = {
    "country": ["US", "US", "CA", "AU"],
    "device_type": ["phone", "phone", "pc & other devices", "tablet"],
    "domain": [f"site-{n}.example" for n in range(40)],
    "position": ["above", "below", "unknown"],
    "os_family": ["android", "apple ios", "microsoft windows"],
    "browser": ["chrome", "chrome", "safari", "firefox"],
    "language": ["en", "en", "es"],
}
"""The values to draw from for a feature that the line item does not target."""
_CLICK_FACTORS = {"above": 1.5, "below": 0.5, "phone": 1.3, "pc & other devices": 0.5}
"""How position and device change the click rate. Rivals' bids ignore these factors."""
_DEVICE_TYPES, _POSITIONS = {"phone": 4, "tablet": 5}, {"above": 1, "below": 3}
_USER_AGENTS = {"edge": "Edg/", "internet explorer": "MSIE", "opera": "OPR/"}


class Impression(NamedTuple):
    """A kind of impression that the simulated exchange sells, with its true rates and prices."""

    request: bytes
    """The bid request, with `%d` in place of the user's number."""
    floor_cpm: float
    rival_median_cpm: float
    is_first_price: bool
    view_rate: float
    click_rate: float
    site: str
    medium: Medium = Medium.WEB_DISPLAY

    def click_rate_for(self, advertiser_id: int) -> float:
        """Return the true click rate for a user who has not seen the advertiser before."""
        return self.click_rate * _advertiser_click_factor(advertiser_id, self.site)


@lru_cache(maxsize=2**16)
def _advertiser_click_factor(advertiser_id: int, site: str) -> float:
    """Return a fixed random factor on the click rate, which differs by advertiser and by site."""
    parts = (advertiser_id, 0.3), (f"{advertiser_id} {site}", 0.25)
    return math.exp(sum(random.Random(seed).gauss(-(sigma**2) / 2, sigma) for seed, sigma in parts))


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


SETTERS: dict[str, Callable[[Json, str], None]] = {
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
    "segment": lambda r, text: r["user"].update(data=[{"segment": [{"id": text}]}]),
    "supply_type": _set_supply_type,
    "mobile_app": lambda r, text: _move_to_app(r, name=text),
    "mobile_app_bundle": lambda r, text: _move_to_app(r, bundle=text),
}
"""For each feature whose `include` rule the traffic can meet, a function that sets it in a request.
"""


def _media_object(creative: Creative) -> Json:
    """Return the `banner`, `video`, `audio` or `native` object of an impression that fits the
    creative.
    """
    if isinstance(creative, Banner):
        return {"banner": {"w": creative.w, "h": creative.h, "api": creative.apis}}
    if isinstance(creative, Video | Audio):
        stream = {"mimes": [creative.mime], "api": creative.apis}
        return {creative.type: stream | ({"w": creative.w, "h": creative.h} if creative.w else {})}
    assets = [{"id": 1, "title": {"len": 1000}}, {"id": 2, "img": {}}]
    trackers = [{"event": event, "methods": [1]} for event in (1, 2)]
    return {
        "native": {"request": {"assets": assets, "eventtrackers": trackers}, "api": creative.apis}
    }


def _as_text(feature: Feature, literal: object) -> str:
    """Return a targeting value as a bid request would spell it."""
    if feature.kind is not FeatureKind.CATEGORY or feature.digits:
        return str(literal)
    by_id = {number: text for text, number in feature.ids.items()}
    return (
        by_id.get(literal, str(literal))
        if isinstance(literal, int)
        else normalise(feature, str(literal))
    )


def _included_values(item: LineItem, loaded: LoadedCatalog) -> dict[str, list[str]]:
    """Return the values that the line item's `include` rules list, by feature."""
    included = {}
    for name, rule in item.targeting.items():
        feature, literals = find_feature(name), list(rule.include or ())
        if rule.include_file:
            path = path_in(loaded.folder, rule.include_file)
            literals += (text for _, text in read_list(path, feature.name))
        if literals and feature.name in SETTERS:
            included[feature.name] = [_as_text(feature, literal) for literal in literals]
    return included


def _make_impression(
    creative: Creative, wanted: dict[str, list[str]], rng: random.Random, first_price_share: float
) -> Impression:
    """Make one impression that fits the creative and has one of each feature's `wanted` values.

    Impressions that are more viewable are clicked more often and cost more.
    """
    view_rate = round(rng.betavariate(3, 2), 3)
    floor_cpm = rng.choice((0, 0, 0.1, 0.25, 0.5))
    is_first_price = rng.random() < first_price_share
    imp = {
        "id": "1",
        "bidfloor": floor_cpm,
        "metric": [{"type": "viewability", "value": view_rate}],
    }
    request: Json = {
        "id": "1",
        "at": 1 if is_first_price else 2,
        "imp": [imp | _media_object(creative)],
    }
    request |= {
        "site": {"id": "1"},
        "device": {"geo": {}},
        "user": {"id": "USER"},
        "regs": {"gdpr": 0},
    }
    chosen = {name: rng.choice(values) for name, values in (_DEFAULTS | wanted).items()}
    for name, text in chosen.items():
        SETTERS[name](request, text)
    site = random.Random(chosen["domain"])
    quality = math.exp(site.gauss(0, 0.3)) * view_rate / 0.6
    return Impression(
        request=orjson.dumps(request)
        .replace(b"%", b"%%")
        .replace(b'"user":{"id":"USER"', b'"user":{"id":"user-%d"'),
        floor_cpm=floor_cpm,
        rival_median_cpm=(1 if isinstance(creative, Banner) else 4)
        * math.exp(site.gauss(0, 0.3))
        * math.sqrt(quality),
        is_first_price=is_first_price,
        view_rate=view_rate,
        click_rate=0.002
        * quality
        * math.prod(
            _CLICK_FACTORS.get(text, 1) for text in (chosen["position"], chosen["device_type"])
        ),
        site=chosen["domain"],
        medium=medium_of(request),
    )


def make_impressions(
    loaded: LoadedCatalog, seed: int, first_price_share: float
) -> list[Impression]:
    """Make an equal number of impressions for each line item.

    Other line items may match them too.
    """
    catalog, rng = loaded.catalog, random.Random(seed)
    items = [(item, _included_values(item, loaded)) for item in catalog.line_items.values()]
    return [
        _make_impression(
            catalog.creatives[rng.choice(item.creatives)], wanted, rng, first_price_share
        )
        for item, wanted in items * (_DISTINCT_IMPRESSIONS // len(items) + 1)
    ]
