"""Generates impressions for a catalog. Each is one that some line item targets and can fill."""

import math
import random
from functools import lru_cache
from typing import Any, NamedTuple

import orjson

from app.catalog.load.loader import LoadedCatalog
from app.catalog.schema.creatives import Audio, Banner, Creative, Video
from app.common.types import Json
from app.simulation.billing import medium_of
from app.simulation.targeted_requests import SETTERS, Wanted, wanted_by
from bidder_core.budget.billing_codes import Medium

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
    exchange: str = ""
    """The exchange that sends it, if that cannot be the catalog's first."""

    def click_rate_for(self, advertiser_id: int) -> float:
        """Return the true click rate for a user who has not seen the advertiser before."""
        return self.click_rate * _advertiser_click_factor(advertiser_id, self.site)


@lru_cache(maxsize=2**16)
def _advertiser_click_factor(advertiser_id: int, site: str) -> float:
    """Return a fixed random factor on the click rate, which differs by advertiser and by site."""
    parts = (advertiser_id, 0.3), (f"{advertiser_id} {site}", 0.25)
    return math.exp(sum(random.Random(seed).gauss(-(sigma**2) / 2, sigma) for seed, sigma in parts))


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


def _make_impression(
    creative: Creative, wanted: Wanted, rng: random.Random, first_price_share: float
) -> Impression:
    """Make one impression that fits the creative and has the `wanted` values.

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
    chosen = {name: rng.choice(values) for name, values in (_DEFAULTS | wanted.one_of).items()}
    for name, value in (*chosen.items(), *wanted.all_of):
        SETTERS[name](request, value)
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
        exchange=wanted.exchange(rng),
    )


def make_impressions(
    loaded: LoadedCatalog, seed: int, first_price_share: float
) -> list[Impression]:
    """Make an equal number of impressions for each line item.

    Other line items may match them too.
    """
    catalog, rng = loaded.catalog, random.Random(seed)
    items = [(item, wanted_by(item, loaded)) for item in catalog.line_items.values()]
    return [
        _make_impression(
            catalog.creatives[rng.choice(item.creatives)], wanted, rng, first_price_share
        )
        for item, wanted in items * (_DISTINCT_IMPRESSIONS // len(items) + 1)
    ]
