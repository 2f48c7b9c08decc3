"""Answers a bid request in plain Python, with the state and the decision of a real bidder."""

import math
from collections import defaultdict
from typing import NamedTuple
from urllib.parse import urlsplit

import numpy as np
from msgspec.structs import replace

from app.common.normalise import is_loopback
from app.engine.lookups import Block, Medium
from app.openrtb.decoding import decode_request
from bidder_core.decision.decide import decide
from bidder_core.decision.records import HOLD
from bidder_core.jit.decorators import NONE
from bidder_core.reasons import Reason
from tests.reference.bids import BidWriter, Sale, declarations
from tests.reference.blocks import Blocks
from tests.reference.consent_macros import consent_values
from tests.reference.feature_values import FeatureReader, values_at
from tests.reference.local_time import utc_offset_minutes
from tests.reference.offers import OfferMaker, deals_of, pods_of, quantity_of
from tests.reference.request_context import read_context
from tests.reference.sources import price_context_of, view_and_completion_rates

_TELEVISIONS = (3, 7)


class Answer(NamedTuple):
    request_id: str
    reason: Reason
    response: dict | None = None
    logged_texts: list[list[str]] = ()
    """Those of each bid that is logged."""


def _with_settings_of(exchange, request):
    """Return the request with what the exchange's settings say in place of its absent fields."""
    return replace(
        request,
        tmax=request.tmax if request.tmax > 0 else exchange.tmax or 0,
        cattax=request.cattax or exchange.cattax,
        imp=tuple(replace(imp, secure=imp.secure or exchange.secure) for imp in request.imp),
    )


class ReferenceBidder:
    def __init__(self, bidder, loaded, public_url):
        """`loaded` is the LoadedCatalog of the catalog that the bidder serves."""
        self._bidder, self._writer = bidder, BidWriter(bidder, public_url)
        catalog, url = bidder.catalog, urlsplit(public_url)
        self._features = FeatureReader(loaded, catalog.compiled.feature_index)
        self._blocks = Blocks(catalog.compiled.feature_index, loaded)
        has_secure_urls = url.scheme == "https" or is_loopback(url.hostname or "")
        self._offers = OfferMaker(catalog, self._blocks, has_secure_urls=has_secure_urls)

    def answer(self, body, endpoint, observer=None):
        """Raises MalformedError. With an observer it is a dry run.

        The observer gets each impression's reason, the privacy signal, and whether it was decided.
        """
        bidder, exchange = self._bidder, endpoint.exchange
        request = _with_settings_of(exchange, decode_request(body))
        now, currencies = bidder.clock(), self._offers.currencies
        if request.tmax > 0 and now >= now + (request.tmax - exchange.network_ms) / 1000:
            return Answer(request.id, Reason.TOO_LATE)
        currency = currencies.for_bids(request.cur)
        reason = bidder.state.obstacle(now) or self._offers.refusal(
            request, exchange.seat, currency
        )
        if reason is not None:
            return Answer(request.id, reason)

        context = read_context(request, bidder.catalog.header.privacy, now, self._has_opted_out)
        users = [*map(bidder.hash_user, context.user_ids)]
        is_test = request.test != 0 or observer is not None
        consent, rate = consent_values(request, context.verdict), currencies.rates[currency]
        user, may_attribute = [*users, 0][0], context.verdict.may_attribute
        sale = Sale(endpoint, now, user, may_attribute, is_test, currency, rate, consent)
        loaded = [row for user in users for row in self._memberships_of(user, now)]
        shared = self._features.of_request(context, exchange, loaded)
        shared += self._blocks.of_request(request)
        reason, bids, texts = self._bid_on_each(context, sale, shared, observer)
        if not bids:
            return Answer(request.id, reason)
        seat = {"bid": bids} | ({"seat": exchange.seat} if exchange.seat else {})
        response = {"id": request.id, "bidid": bids[0]["id"], "cur": currency, "seatbid": [seat]}
        return Answer(request.id, reason, response, texts)

    def _has_opted_out(self, user_id):
        return self._bidder.users.has_opted_out(self._bidder.hash_user(user_id))

    def _memberships_of(self, user, now):
        """A live record hides a loaded one, and an erasure hides all that came before it."""
        store, users = self._bidder.segments, self._bidder.users
        live = users.memberships.records_of(user, now)
        rows = [
            row for row in store.memberships[store.users == user].tolist() if row[0] not in live
        ]
        rows += [
            (segment, math.nan if record.value is None else record.value, record.changed_at)
            for segment, record in live.items()
            if not record.is_removal
        ]
        return [row for row in rows if row[2] > users.unusable_until(user)]

    def _bid_on_each(self, context, sale, shared, observer):
        """Of two impressions with one id, only the first counts. No pod has an advertiser twice."""
        bidder, reasons, bids, texts = self._bidder, {}, [], []
        bids_in_pod = defaultdict(list)
        for impression in context.request.imp:
            if impression.id in reasons:
                continue
            pods, values = pods_of(impression), [*shared]
            for buyer, creative_id, dedupe in (ad for pod in pods.ids for ad in bids_in_pod[pod]):
                values += values_at([buyer], Block.POD)
                values += self._blocks.of_pod_ad(creative_id, dedupe | pods.dedupe)
            reason, offers = self._describe(context, sale, impression, values)
            is_decided, winners = reason is None, 0
            if is_decided:
                bidder.decision.scratch.impression["is_exhaustive"] = observer is not None
                winners, _, reason, _ = decide(bidder.decision.context)
            for winner in bidder.decision.scratch.winners[:winners]:
                hold, until = winner.tobytes()[-HOLD.itemsize :], sale.endpoint.hold_until(sale.now)
                bidder.state.holds.add(until, [int(winner["serial"])], hold)
                bids.append(self._writer.bid(winner, sale, impression, offers[winner["offer"]]))
                texts += [] if sale.is_test else [self._features.logged_texts(context, impression)]
                buyer = bidder.catalog.compiled.tables.line_items["buyer"][winner["line_item"]]
                bids[-1] |= declarations(bidder.catalog.ads[winner["ad"]], context.request)
                for pod in pods.ids:
                    bids_in_pod[pod].append((buyer, int(bids[-1]["crid"]), pods.dedupe))
            reasons[impression.id] = Reason(reason)
            if observer:
                observer(Reason(reason), context.privacy_signal, is_decided)
        return max(reasons.values()), bids, texts

    def _describe(self, context, sale, impression, shared):
        """Fill the decision's input. Return None or the reason why not, and the offers."""
        request, exchange = context.request, sale.endpoint.exchange
        if refusal := self._offers.refusal_of(impression):
            return refusal, []
        offers, obstacle = self._offers.offers(request, impression, exchange, sale.currency)
        if not offers:
            return obstacle, []
        values = shared + self._features.of_impression(impression, deals_of(request, impression))
        values += self._blocks.of_impression(impression, request.cattax)
        scratch, pods = self._bidder.decision.scratch, pods_of(impression)
        if len(values) > len(scratch.feature_values):
            return Reason.OVER_LIMIT, []
        scratch.feature_values[: len(values)] = np.array(values, scratch.feature_values.dtype)
        for at, offer in enumerate(offers):
            numbers = offer.formats, offer.deal_feature, offer.buyer, offer.floor_cpm, offer.auction
            scratch.offers[at] = *numbers, NONE
        view_rate, completion_rate = view_and_completion_rates(impression)
        described = price_context_of(context, impression) | {
            "feature_count": len(values),
            "offer_count": len(offers),
            "now": sale.now,
            "user": sale.user,
            "utc_offset_minutes": utc_offset_minutes(context),
            "view_rate": view_rate,
            "completion_rate": completion_rate,
            "view_risk_premium": exchange.view_risk_premium,
            "view_billed_media": sum(
                1 << medium
                for medium in Medium
                if exchange.bill_on_for(medium.name.lower()) == "view"
            ),
            "quantity": quantity_of(impression),
            "currency_rate": sale.currency_rate,
            "is_in_pod": len(pods.ids),
            "pod_ads": pods.most_ads,
            "pod_seconds": pods.seconds,
            "separates_categories": 2 in pods.dedupe,
            "separates_media_files": 4 in pods.dedupe,
            "is_test": sale.is_test,
            "hold_until": sale.endpoint.hold_until(sale.now),
            "expiry_seconds": max(impression.exp, 0),
            "is_app": request.app is not None,
            "is_tv": request.device.devicetype in _TELEVISIONS,
            "is_interstitial": impression.instl != 0,
            "exchange": sale.endpoint.checksum,
        }
        for name, value in described.items():
            scratch.impression[name] = value
        return None, offers
