"""Makes up impressions for a catalog: each is one that some line item targets and can fill."""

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
from bidder_core.features import Feature, Kind, find_feature

_KINDS_OF_IMPRESSION = 20_000
_DEFAULTS: dict[str, list[Any]] = {
    "country": ["US", "US", "CA", "AU"],
    "device_type": ["phone", "phone", "pc & other devices", "tablet"],
    "domain": [f"site-{n}.example" for n in range(40)],
    "position": ["above", "below", "unknown"],
    "os_family": ["android", "apple ios", "microsoft windows"],
    "browser": ["chrome", "chrome", "safari", "firefox"],
    "language": ["en", "en", "es"],
}
_CLICK_FACTORS = {"above": 1.5, "below": 0.5, "phone": 1.3, "pc & other devices": 0.5}
"""Rivals do not price these in."""
_DEVICE_TYPES, _POSITIONS = {"phone": 4, "tablet": 5}, {"above": 1, "below": 3}
_AGENTS = {"edge": "Edg/", "internet explorer": "MSIE", "opera": "OPR/"}


class Impression(NamedTuple):
    request: bytes
    """With `%d` for the user's number."""
    floor_cpm: float
    rival_median_cpm: float
    is_first_price: bool
    view_rate: float
    click_rate: float
    site: str

    def click_rate_for(self, advertiser_id: int) -> float:
        """The truth, for a user who has not seen the advertiser before."""
        return self.click_rate * _appeal(advertiser_id, self.site)


@lru_cache(maxsize=2**16)
def _appeal(advertiser_id: int, site: str) -> float:
    """Advertisers differ, and each does better on some sites than the others do."""
    parts = (advertiser_id, 0.3), (f"{advertiser_id} {site}", 0.25)
    return math.exp(sum(random.Random(seed).gauss(-(sigma**2) / 2, sigma) for seed, sigma in parts))


def _place(*fields: str) -> Callable[[Json, str], None]:
    return lambda request, text: request["device"]["geo"].update(
        zip(fields, text.split(":"), strict=False)
    )


def _in_app(request: Json, **fields: str) -> None:
    request["app"] = (request.pop("site", None) or request["app"]) | fields


def _property(request: Json) -> Json:
    found: Json = request.get("app") or request["site"]
    return found


def _position(request: Json, text: str) -> None:
    medium = request["imp"][0].get("banner") or request["imp"][0].get("video") or {}
    medium["pos"] = _POSITIONS.get(text, 0)


def _supply_type(request: Json, text: str) -> None:
    if text == "mobile_app":
        _in_app(request)
    _property(request)["mobile"] = int(text != "web")


SETTERS: dict[str, Callable[[Json, str], None]] = {
    "country": _place("country"),
    "region": _place("country", "region"),
    "city": _place("country", "region", "city"),
    "postal_code": _place("country", "zip"),
    "dma": _place("metro"),
    "domain": lambda r, text: _property(r).update(domain=text),
    "publisher": lambda r, text: _property(r).update(publisher={"id": text}),
    "placement_group": lambda r, text: _property(r).update(id=text),
    "placement": lambda r, text: r["imp"][0].update(tagid=text),
    "position": _position,
    "deal_id": lambda r, text: r["imp"][0].update(pmp={"deals": [{"id": text}]}),
    "device_type": lambda r, text: r["device"].update(devicetype=_DEVICE_TYPES.get(text, 2)),
    "os_family": lambda r, text: r["device"].update(os=text),
    "browser": lambda r, text: r["device"].update(ua=_AGENTS.get(text, text)),
    "language": lambda r, text: r["device"].update(language=text),
    "carrier": lambda r, text: r["device"].update(carrier=text),
    "user_gender": lambda r, text: r["user"].update(gender=text),
    "segment": lambda r, text: r["user"].update(data=[{"segment": [{"id": text}]}]),
    "supply_type": _supply_type,
    "mobile_app": lambda r, text: _in_app(r, name=text),
    "mobile_app_bundle": lambda r, text: _in_app(r, bundle=text),
}
"""The features whose `include` rules the simulated traffic can meet."""


def _medium(creative: Creative) -> Json:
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
    if feature.kind is not Kind.CATEGORY or feature.digits:
        return str(literal)
    by_id = {number: text for text, number in feature.ids.items()}
    return (
        by_id.get(literal, str(literal))
        if isinstance(literal, int)
        else normalise(feature, str(literal))
    )


def _included(item: LineItem, loaded: LoadedCatalog) -> dict[str, list[str]]:
    included = {}
    for name, rule in item.targeting.items():
        feature, literals = find_feature(name), list(rule.include or ())
        if rule.include_file:
            path = path_in(loaded.folder, rule.include_file)
            literals += (text for _, text in read_list(path, feature.name))
        if literals and feature.name in SETTERS:
            included[feature.name] = [_as_text(feature, literal) for literal in literals]
    return included


def _impression(
    creative: Creative, wanted: dict[str, list[str]], rng: random.Random, first_price_share: float
) -> Impression:
    """Better-seen impressions are clicked more, and cost more."""
    view_rate = round(rng.betavariate(3, 2), 3)
    floor_cpm = rng.choice((0, 0, 0.1, 0.25, 0.5))
    is_first_price = rng.random() < first_price_share
    slot = {
        "id": "1",
        "bidfloor": floor_cpm,
        "metric": [{"type": "viewability", "value": view_rate}],
    }
    request: Json = {"id": "1", "at": 1 if is_first_price else 2, "imp": [slot | _medium(creative)]}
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
    )


def make_impressions(
    loaded: LoadedCatalog, seed: int, first_price_share: float
) -> list[Impression]:
    """An equal share is made for each line item. Other line items may match them too."""
    catalog, rng = loaded.catalog, random.Random(seed)
    items = [(item, _included(item, loaded)) for item in catalog.line_items.values()]
    return [
        _impression(catalog.creatives[rng.choice(item.creatives)], wanted, rng, first_price_share)
        for item, wanted in items * (_KINDS_OF_IMPRESSION // len(items) + 1)
    ]
