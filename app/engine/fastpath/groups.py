"""What the express path remembers: groups of fields, and what the general code makes of each.

A group's paths must name every field that its functions read.
"""

import itertools
import math
import struct
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from msgspec.structs import replace

from app.common.bounded_cache import BoundedCache
from app.engine.bids import ExchangeEndpoint, markup_terms
from app.engine.blocks import Blocks
from app.engine.facts import FactEncoder
from app.engine.fastpath.layout import READING, Group
from app.engine.offers import OfferMaker, Offers, deals_of, pods_of, quantity_of
from app.engine.packing import Facts
from app.openrtb import features
from app.openrtb.features import Paths
from app.openrtb.local_time import utc_offset_minutes
from app.openrtb.request import BidRequest, Provider
from app.openrtb.visit import RequestContext
from bidder_core.decision.records import FEATURE_VALUE, IMPRESSION, OFFER
from bidder_core.jit.decorators import fields
from bidder_core.reasons import Reason

_MEDIA = ("banner", "video", "audio", "native")
_OF_IMPRESSION = ("pmp", "bidfloorcur", "secure", "qty", "ext", "badv", "bcat", "battr")
_SALE = (
    *("cur", "wseat", "bseat", "test", "at", "pmp", "cattax"),
    *(f"imp.{name}" for name in (*_MEDIA, *_OF_IMPRESSION)),
)
_PRIVACY = (
    *("regs", "device.lmt", "device.dnt", "user.consent", "user.ext.consent"),
    *features.geo_paths(),
)
_BLOCK_LISTS = (("badv",), ("cattax", "bcat", "acat"), ("wlang", "wlangb", "bapp"))
_NO_REQUEST = BidRequest("", ())

_CODES = {"i": "q", "f": "d"}
_HEAD = struct.Struct("ihh")
_OFFER_CODES = "".join(_CODES[OFFER[name].kind] for name in fields(OFFER))
_PATCHES = {
    name: partial(struct.Struct(f"q{_CODES[kind.kind]}").pack, ~at if record is READING else at)
    for record in (IMPRESSION, READING)
    for name, (kind, at, *_) in (record.fields or {}).items()
}


class Entry(NamedTuple):
    feature_values: Facts = b""
    settings: dict[str, Any] = {}
    """Fields of the IMPRESSION and of the READING."""
    offers: Offers | None = None


Part = Callable[[RequestContext, ExchangeEndpoint], Entry]


def _packed(parts: list[Entry]) -> bytes:
    feature_values = b"".join(part.feature_values for part in parts)
    patches = [_PATCHES[name](value) for part in parts for name, value in part.settings.items()]
    numbers = [number for part in parts if part.offers for number in part.offers.numbers]
    count = len(numbers) // len(_OFFER_CODES)
    head = _HEAD.pack(len(feature_values) // FEATURE_VALUE.itemsize, len(patches), count)
    return b"".join((head, feature_values, *patches, struct.pack(_OFFER_CODES * count, *numbers)))


def _area(visit: RequestContext, _: ExchangeEndpoint) -> Entry:
    return Entry(settings={"utc_offset_minutes": utc_offset_minutes(visit)})


def _setting(name: str, at: int, visit: RequestContext, _: ExchangeEndpoint) -> Entry:
    return Entry(settings={name: features.price_context_of(visit, visit.request.imp[0])[at]})


class Groups:
    """For requests with one impression. The groups are numbered as `layout.Group` begins."""

    def __init__(self, encoder: FactEncoder, blocks: Blocks, offers: OfferMaker) -> None:
        self._encoder, self._blocks, self._offers = encoder, blocks, offers
        numbers = itertools.count()
        self._styles: BoundedCache[tuple[object, ...], int] = BoundedCache(lambda _: next(numbers))
        parts: dict[Paths, list[Part]] = {
            _SALE: [self._sale, partial(_setting, "size", 0)],
            _PRIVACY: [self._privacy],
            features.PERSON: [],
            features.AREA: [_area],
            features.PLACE: [partial(_setting, "place", 1)],
            features.PLACEMENT: [partial(_setting, "placement", 2)],
            **{names: [partial(self._block_list, names)] for names in _BLOCK_LISTS},
        }
        for name in encoder.features:
            if paths := features.PATHS[name]:
                paths = _SALE if set(paths) <= set(_SALE) else paths
                parts.setdefault(paths, []).append(partial(self._feature, name))
        self.paths: list[Paths] = [*[()] * Group.SALE, *parts]
        self._parts = list(parts.values())

    def entry(self, group: int, visit: RequestContext, endpoint: ExchangeEndpoint) -> bytes:
        return _packed([part(visit, endpoint) for part in self._parts[group - Group.SALE]])

    def segment_entry(self, number: int, visit: RequestContext) -> bytes:
        """For one of the user's segments, counted across all providers."""
        listed = ((source, segment) for source in visit.user.data for segment in source.segment)
        source, segment = next(itertools.islice(listed, number, None))
        alone = Provider(source.id, source.name, (segment,))
        return _packed([Entry(self._encoder.of_provider(alone))])

    def offers(self, request: BidRequest, endpoint: ExchangeEndpoint) -> tuple[str, Offers]:
        """With the bid's currency. Where the impression's own floor applies, it is left NaN."""
        maker, seat, impression = self._offers, endpoint.exchange.seat, request.imp[0]
        currency = maker.currencies.for_bids(request.cur) or ""
        obstacle = maker.refusal(request, seat, currency) or maker.refusal_of(impression)
        if obstacle is not None:
            return currency, Offers([], [], obstacle)
        return currency, maker.offers(
            request, replace(impression, bidfloor=math.nan), seat, currency
        )

    def _sale(self, visit: RequestContext, endpoint: ExchangeEndpoint) -> Entry:
        request, impression, exchange = visit.request, visit.request.imp[0], endpoint.exchange
        (currency, offers), currencies = self.offers(request, endpoint), self._offers.currencies
        rate = currencies.rate_between(impression.bidfloorcur, currency) if currency else None
        settings: dict[str, Any] = {
            "network_ms": exchange.network_ms,
            "floor_rate": math.nan if rate is None else rate,
            "obstacle": Reason.BID if offers.terms else offers.obstacle,
        }
        if not offers.terms:
            return Entry(settings=settings)
        (pods, pod_ads, pod_seconds), quantity = pods_of(impression), quantity_of(impression)
        settings |= {
            "style": self._styles[exchange.id, currency, quantity == 1, markup_terms(impression)],
            "exchange": endpoint.checksum,
            "view_risk_premium": exchange.view_risk_premium,
            "currency_rate": currencies.rates[currency],
            "quantity": quantity,
            "is_in_pod": len(pods),
            "pod_ads": pod_ads,
            "pod_seconds": pod_seconds,
            "is_test": request.test != 0,
        }
        feature_values = self._encoder.of_exchange(exchange)
        feature_values += self._encoder.of_deals(deals_of(request, impression))
        return Entry(
            feature_values + self._blocks.of_impression(impression, request.cattax),
            settings,
            offers,
        )

    def _privacy(self, visit: RequestContext, endpoint: ExchangeEndpoint) -> Entry:
        feature_values = self._block_list(("regs",), visit, endpoint).feature_values
        return Entry(feature_values, {"may_track": not visit.objection})

    def _block_list(self, names: Paths, visit: RequestContext, _: ExchangeEndpoint) -> Entry:
        lists = {name: getattr(visit.request, name) for name in names}
        return Entry(self._blocks.of_request(replace(_NO_REQUEST, **lists)))

    def _feature(self, name: str, visit: RequestContext, _: ExchangeEndpoint) -> Entry:
        return Entry(self._encoder.of_feature(name, visit, visit.request.imp[0]))
