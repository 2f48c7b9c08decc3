"""Writes a winner of the internal auction as an OpenRTB bid, with its signed URLs and markup."""

import html
import json
import re
from typing import NamedTuple
from urllib.parse import quote

from app.engine.endpoints import ExchangeEndpoint
from app.engine.tokens.layout import BILLING_OR_PIXEL, NO_ATTRIBUTION, Route, TokenPayload
from app.ledger.records import NO_ORDER
from app.openrtb.banner import write_banner
from app.openrtb.macros import Links
from app.openrtb.vast import write_vast
from bidder_core.jit.decorators import NONE
from bidder_core.models.tables import ModelSlot
from tests.reference.blocks import needs_dsa
from tests.reference.consent_macros import value_of
from tests.reference.offers import quantity_of
from tests.reference.tokens import issue

_EARNING_ROUTES = {"cpc": Route.CLICK, "viewable_cpm": Route.VIEW}
_MIN_TO_WIN = "&min_to_win=${AUCTION_MIN_TO_WIN}"


class Sale(NamedTuple):
    """What the bids of one request share."""

    endpoint: ExchangeEndpoint
    now: float
    user: int
    may_attribute: bool
    is_test: bool
    currency: str
    currency_rate: float
    consent: dict[str, str]
    """The value of each consent macro."""


def _in_url(text):
    return quote(text, safe="")


def _escaped_link(link, escape):
    """The consent values in a click's URL are encoded already, and are not encoded twice."""
    parts = re.split(r"(?<=[A-Z]=)([^;]*)(?=;)", link)
    parts[::2] = map(escape, parts[::2])
    return "".join(parts)


def declarations(ad, request):
    """Return an ad's categories, in the request's taxonomy if it can, and any DSA object."""
    members = {"ext": {"dsa": ad.dsa}} if needs_dsa(request) else {}
    for taxonomy in sorted(ad.categories, key=lambda taxonomy: taxonomy != request.cattax)[:1]:
        members["cat"] = [*ad.categories[taxonomy]]
        members |= {"cattax": taxonomy} if taxonomy != 1 else {}
    return members


def _ratio(ad, slot):
    shape = ad.creative_format.flexible_format_in(slot) if ad.medium == "banner" else None
    return {"wratio": shape.wratio, "hratio": shape.hratio} if shape else {}


class BidWriter:
    def __init__(self, bidder, public_url):
        self._bidder, self._public_url = bidder, public_url.rstrip("/")

    def bid(self, winner, sale, impression, offer):
        """Return the bid for a WINNER record, as a JSON object."""
        bidder, endpoint, serial = self._bidder, sale.endpoint, int(winner["serial"])
        ad, bid_id = bidder.catalog.ads[winner["ad"]], bidder.state.bid_id(serial)
        payload = self._payload(winner, sale, quantity_of(impression))
        tokens = issue(bidder.tokens.signing_secrets(bidder.state.bid_prefix), serial, payload)
        urls = {r: f"{self._public_url}/notice/{r.label}/{token}" for r, token in tokens.items()}
        query = endpoint.price_query
        if payload.quantity != 1:
            query += "&quantity=${AUCTION_MULTIPLIER}"
        consent = [f"{name}={sale.consent[name]};" for name in ad.click_consent]
        links = Links(
            urls[Route.PIXEL] + query,
            urls[Route.VIEW] + (query if payload.bills_on == Route.VIEW else ""),
            urls[Route.CLICK] + (";" if consent else "") + "".join(consent),
            urls[Route.CLICK] + "?pixel=1",
            urls[Route.COMPLETE],
        )
        longest = endpoint.notice_seconds
        return {
            "id": bid_id,
            "impid": impression.id,
            "price": payload.price_cpm,
            "cid": str(payload.line_item_id),
            **json.loads(f"{{{ad.fields}}}"),
            **_ratio(ad, offer.slot),
            "exp": min(impression.exp, longest) if impression.exp > 0 else longest,
            **({"dealid": offer.deal.id} if offer.deal else {}),
            **self._markup(winner, offer.slot, links, bid_id, payload.bills_on, sale.consent),
            "nurl": urls[Route.WIN] + query + _MIN_TO_WIN,
            "burl": urls[Route.BILLING] + query + _MIN_TO_WIN,
            "lurl": urls[Route.LOSS] + query + _MIN_TO_WIN + "&reason=${AUCTION_LOSS}",
        }

    def _payload(self, winner, sale, quantity):
        catalog, days, endpoint = self._bidder.catalog, self._bidder.state.days, sale.endpoint
        item, ad = catalog.compiled.line_items[winner["line_item"]], catalog.ads[winner["ad"]]
        bills_on, is_cost_plus = endpoint.bills_on_for(ad.medium), item.revenue_type == "cost_plus"
        features = bytearray(winner["impression_features"].tobytes())
        features[-1] |= NO_ATTRIBUTION if sale.user and not sale.may_attribute else 0
        has_order = item.insertion_order_id is not None
        earns_on = _EARNING_ROUTES.get(item.revenue_type, bills_on)
        markup, flat_cpm = (
            (item.markup, item.flat_cpm) if is_cost_plus else (0.0, winner["revenue_cpm"])
        )
        if item.revenue_type == "viewable_cpm" and bills_on == Route.VIEW:
            flat_cpm = item.event_nanos / 10**6
        elif item.revenue_type == "viewable_cpm":
            markup = self._bidder.decision.scratch.candidates[winner["candidate"]]["view_rate"]
        return TokenPayload(
            line_item_id=item.id,
            advertiser_id=item.advertiser_id,
            creative_id=ad.creative_id,
            user=sale.user,
            bid_at=float(winner["bid_at"]),
            hold_until=endpoint.hold_until(sale.now),
            expires=int(sale.now) + endpoint.notice_seconds,
            line_item_day=days[winner["account"]],
            advertiser_day=days[winner["advertiser_account"]],
            exchange=endpoint.checksum,
            bills_on=bills_on,
            earns_on=earns_on,
            is_test=sale.is_test,
            is_price_encrypted=endpoint.is_price_encrypted,
            price_cpm=float(winner["price_cpm"]),
            currency_rate=sale.currency_rate,
            quantity=quantity,
            markup=markup,
            flat_cpm=flat_cpm,
            expected_nanos=winner["charge_nanos"] if earns_on != bills_on else 0,
            event_nanos=item.event_nanos or winner["goal_note"],
            impression_features=bytes(features),
            insertion_order_id=item.insertion_order_id if has_order else NO_ORDER,
            insertion_order_day=days[winner["order_account"]] if has_order else 0,
        )

    def _markup(self, winner, slot, links, bid_id, bills_on, consent):
        ad = self._bidder.catalog.ads[winner["ad"]]
        in_html, in_url = (
            self._macros(ad, winner, links, bid_id, consent, escape)
            for escape in (html.escape, _in_url)
        )

        def with_macros(url):
            return re.sub(r"\$\{([^{}]+)\}", lambda macro: in_url.get(macro[1], macro[0]), url)

        trackers = {event: [*map(with_macros, urls)] for event, urls in ad.trackers.items()}
        if ad.medium == "native":
            return {"adm": ad.creative_format.write(slot, links, trackers, bid_id, with_macros)}
        if ad.medium == "banner":
            if bills_on in (Route.PIXEL, BILLING_OR_PIXEL):
                trackers["impression"] = [links.impression, *trackers.get("impression", ())]
            if ad.measures_views:
                trackers["view"] = [links.view, *trackers.get("view", ())]
            markup = ad.template.fill(in_html)
            return {"adm": write_banner(markup, ad.creative_format, trackers, bid_id)}
        version, protocol = ad.creative_format.version_for(slot)
        vast = write_vast(ad.vast, version, ad.template.fill(in_url), links, trackers, bid_id)
        return {"protocol": protocol, "adm": vast}

    def _macros(self, ad, winner, links, bid_id, consent, escape):
        """Return each macro, escaped for its place. A model's goes before one of the same name."""
        macros = {name: value_of(name, consent) for name in ad.macros}
        return macros | {
            "CLICK_URL": _escaped_link(links.click, escape),
            "CLICK_URL_ENC": _escaped_link(links.click, _in_url),
            "CLICK_URL_PIXEL": escape(links.click_pixel),
            "VIEW_URL": escape(links.view),
            "CACHEBUSTER": bid_id,
            **{name: escape(self._model_macros(winner).get(name, "")) for name in ad.model_macros},
        }

    def _model_macros(self, winner):
        """The nonvaluation model names the leaf; without one, the first slot with a named leaf."""
        catalog, candidates = self._bidder.catalog, self._bidder.decision.scratch.candidates
        compiled, leaves = catalog.compiled, candidates[winner["candidate"]]["leaves"].tolist()
        macros, named_by, name = {}, None, ""
        for slot, model_id in compiled.line_items[winner["line_item"]].models.items():
            leaf = leaves[ModelSlot[slot.upper()]]
            leaf_name = "" if leaf == NONE else compiled.leaf_names[leaf].decode()
            macros |= compiled.leaf_macros.get(leaf, {})
            if named_by is None or (leaf_name and not name) or slot == "nonvaluation":
                named_by, name = model_id, leaf_name
        return macros | {
            "CUSTOM_MODEL_LEAF_NAME": name or "---",
            "CUSTOM_MODEL_ID": str(named_by or 0),
            "CUSTOM_MODEL_LAST_MODIFIED": str(catalog.model_times.get(named_by, 0)),
        }
