"""Lists the ways to buy an impression: the formats that fit, in the open and through each deal."""

import math
from collections import defaultdict
from itertools import product
from typing import Any, NamedTuple

from msgspec.structs import replace

from app.engine.serving.catalog import ServingCatalog
from app.engine.serving.creatives import AnyFormat, seconds_of
from app.openrtb.request import BidRequest, Deal, Impression, Marketplace, Medium
from bidder_core.decision.context import MAX_OFFERS, MAX_WINNERS
from bidder_core.decision.creative_selection import format_sets
from bidder_core.features import Ref
from bidder_core.jit.decorators import NONE
from bidder_core.reasons import Reason
from tests.reference.blocks import Blocks
from tests.reference.floors import Currencies, auction_type, floor_of

_OPEN_ONLY: list[tuple[Deal | None, int, int]] = [(None, NONE, NONE)]


class Offer(NamedTuple):
    slot: Medium
    deal: Deal | None
    formats: int
    deal_feature: int
    buyer: int
    floor_cpm: float
    auction: int


class Pods(NamedTuple):
    ids: list[str]
    most_ads: int
    seconds: float
    dedupe: set[int]


def media_of(impression: Impression) -> list[Medium]:
    given = (impression.banner, impression.video, impression.audio, impression.native)
    media: list[Medium] = [*filter(None, given)]
    if impression.battr:
        return [replace(medium, battr=medium.battr + impression.battr) for medium in media]
    return media


def with_full_screen_sizes(impression: Impression, device) -> Impression:
    """An interstitial takes banners from Prebid's least percentages up to its largest size."""
    banner, least = impression.banner, device.ext.prebid.interstitial
    if not (impression.instl and least and banner):
        return impression
    largest = banner.format[0] if banner.format else banner
    w, h = largest.w, largest.h
    if w <= 1 and h <= 1:
        w, h = (int(pixels / max(device.pxratio, 1)) for pixels in (device.w, device.h))
    if min(w, h) <= 0 or any((banner.wmin, banner.wmax, banner.hmin, banner.hmax)):
        return impression
    wmin, hmin = w * least.minwidthperc // 100, h * least.minheightperc // 100
    return replace(impression, banner=replace(banner, wmin=wmin, wmax=w, hmin=hmin, hmax=h))


def medium_name(medium: Medium) -> str:
    return type(medium).__name__.lower()


def deals_of(request: BidRequest, impression: Impression) -> tuple[Deal, ...]:
    market = impression.pmp or request.pmp
    return market.deals if market else ()


def quantity_of(impression: Impression) -> float:
    given = impression.qty or (impression.ext and impression.ext.qty)
    return given.multiplier if given else 1.0


def pods_of(impression: Impression) -> Pods:
    """The pods that the impression is in; and a dynamic pod's most ads and seconds.

    If it offers both video and audio, the limits of both hold.
    """
    pod_ids, most_ads, seconds = [], 0, math.inf
    for stream in (impression.video, impression.audio):
        if stream is None:
            continue
        if stream.poddur > 0 or stream.maxseq > 0:
            most_ads = min(most_ads or MAX_WINNERS, max(stream.maxseq, 0) or MAX_WINNERS)
            seconds = min(seconds, stream.poddur or math.inf)
            pod_ids.append(stream.podid or f"\n{impression.id}")
        elif stream.podid or stream.sequence:
            # Before 2.6, the impressions of a request's one pod have a sequence number.
            pod_ids.append(stream.podid)
    streams = filter(None, (impression.video, impression.audio))
    return Pods(pod_ids, most_ads, seconds, {rule for each in streams for rule in each.poddedupe})


class OfferMaker:
    def __init__(self, catalog: ServingCatalog, blocks: Blocks, *, has_secure_urls: bool) -> None:
        self._has_secure_urls = has_secure_urls
        self.currencies = Currencies(catalog.header.currency, catalog.header.exchange_rates)
        self._feature_index, self._blocks = catalog.compiled.feature_index, blocks
        self._formats: dict[str, list[tuple[int, AnyFormat]]] = defaultdict(list)
        for number, (medium, creative_format) in enumerate(catalog.formats):
            self._formats[medium].append((number, creative_format))

    def refusal(self, request: BidRequest, seat: str | None, currency: str) -> Reason | None:
        """Why none of its impressions may be bought. `currency` is empty if none will do."""
        if request.unreadable:
            return Reason.UNREADABLE_RESTRICTION
        if (request.wseat and seat not in request.wseat) or seat in request.bseat:
            return Reason.SEAT_BLOCKED
        return None if currency else Reason.UNKNOWN_CURRENCY

    def refusal_of(self, impression: Impression) -> Reason | None:
        if impression.unreadable:
            return Reason.UNREADABLE_RESTRICTION
        is_insecure = impression.secure and not self._has_secure_urls
        return Reason.INSECURE_NOTICE_URL if is_insecure else None

    def _find_fitting(self, medium: Any) -> list[tuple[int, int]]:
        """Sets of the formats that fit, each with the length in seconds that they share."""
        by_seconds = defaultdict(list)
        for number, creative_format in self._formats[medium_name(medium)]:
            if not creative_format.mismatch(medium):
                by_seconds[seconds_of(creative_format)].append(number)
        return [
            (s, seconds) for seconds, formats in by_seconds.items() for s in format_sets(formats)
        ]

    def _markets(
        self, marketplace: Marketplace, seat: str | None
    ) -> list[tuple[Deal | None, int, int]]:
        """Each deal that some line item may buy through, with its feature and a buyer's label.

        Of two deals with one id only the first counts, as a bid could not say which it is for.
        """
        markets = [] if marketplace.private_auction else [*_OPEN_ONLY]
        seen = set()
        for deal in marketplace.deals:
            feature = self._feature_index.get(Ref("deal_id", deal.id))
            if feature is None or feature in seen:
                continue
            seen.add(feature)
            seats = deal.wseat or deal.wseats
            if not deal.unreadable and (not seats or seat in seats):
                buyers = self._blocks.buyers(deal.wadomain) if deal.wadomain else [NONE]
                markets += [(deal, feature, buyer) for buyer in buyers]
        return markets

    def offers(self, request, impression, exchange, currency):
        """Return the offers, and the reason to give if there are none."""
        marketplace = impression.pmp or request.pmp
        markets = self._markets(marketplace, exchange.seat) if marketplace else _OPEN_ONLY
        if not markets:
            return [], Reason.PRIVATE_AUCTION
        offers, reason = [], Reason.NO_MEDIUM
        for slot in media_of(with_full_screen_sizes(impression, request.device)):
            fitting = [] if slot.unreadable else self._find_fitting(slot)
            if not fitting:
                reason = (
                    Reason.UNREADABLE_RESTRICTION if slot.unreadable else Reason.NO_CREATIVE_FITS
                )
            if len(offers) + len(fitting) * len(markets) > MAX_OFFERS:
                return [], Reason.OVER_LIMIT
            for (formats, seconds), (deal, feature, buyer) in product(fitting, markets):
                floor, floor_currency = floor_of(impression, slot, seconds, deal)
                least = self.currencies.least_price(floor, floor_currency, currency)
                if least is None:
                    reason = Reason.UNKNOWN_CURRENCY
                else:
                    auction = auction_type(request, deal, exchange)
                    offers.append(Offer(slot, deal, formats, feature, buyer, least, auction))
        return offers, reason
