"""Writes a winner of the internal auction as an OpenRTB bid, with its signed URLs and markup."""

import math
from typing import Any, NamedTuple

from msgspec import Struct

from app.catalog.exchanges import Exchange
from app.catalog.terms import LineItemTerms
from app.engine.ads import Ad, quoted
from app.engine.plan import Plan, exchange_checksum
from app.engine.state import LiveState
from app.engine.tokens import Route, Tokens
from app.openrtb.banners import pixel
from app.openrtb.macros import Links
from app.openrtb.native import NativeForm
from app.openrtb.request import Deal
from app.openrtb.vast import write_vast
from bidder_core.jit import NONE, Array
from bidder_core.models.tables import ModelSlot

BILLING_ROUTES = {"billing": Route.BILLING, "win": Route.WIN, "pixel": Route.IMPRESSION}
_EARNING_ROUTES = {"cpc": Route.CLICK, "viewable_cpm": Route.VIEW}
_NO_LEAF_NAME = "---"
_WIN, _BILLING, _LOSS, _IMPRESSION, _VIEW, _CLICK = map(int, Route)


class Outlet(NamedTuple):
    """An exchange, with what each of its bids needs worked out."""

    exchange: Exchange
    checksum: int
    bills_on: int
    price_query: str
    notice_seconds: int

    @classmethod
    def of(cls, exchange: Exchange) -> "Outlet":
        encryption = exchange.price_encryption
        return cls(
            exchange,
            exchange_checksum(exchange.id),
            BILLING_ROUTES[exchange.bill_on].value,
            "?price=" + (encryption.macro if encryption else "${AUCTION_PRICE}"),
            math.ceil(exchange.notice_hours * 3600),
        )


class Sale(Struct, gc=False):
    """What the bids of one request share."""

    outlet: Outlet
    now: float
    hold_until: int
    user: int
    is_test: bool
    currency: str
    currency_rate: float


class BidWriter:
    def __init__(self, plan: Plan, state: LiveState, public_url: str, candidates: Array) -> None:
        self._plan, self._days, self._candidates = plan, state.days, candidates
        self._items, self._ads = plan.compiled.line_items, plan.ads
        self._urls = [f"{public_url}/notice/{route.label}/" for route in Route]

    def write(
        self,
        bid_id: str,
        winner: tuple[Any, ...],
        sale: Sale,
        offer: tuple[Any, Deal | None],
        quantity: float,
        tokens: Tokens,
    ) -> dict[str, Any]:
        """`winner` is a `records.WINNER`."""
        candidate, item_row, ad_row, _, price, revenue_cpm, account, advertiser_account, nanos = (
            winner[:9]
        )
        item, ad, outlet = self._items[item_row], self._ads[ad_row], sale.outlet
        is_cost_plus = item.revenue_type == "cost_plus"
        earns_on = _EARNING_ROUTES.get(item.revenue_type)
        signed = tokens.issue(
            bid_id,
            (
                *(item.id, item.advertiser_id, ad.creative_id, sale.user),
                *(sale.now, sale.hold_until, int(sale.now) + outlet.notice_seconds),
                *(self._days[account], self._days[advertiser_account]),
                *(outlet.checksum, outlet.bills_on, earns_on or outlet.bills_on),
                *(sale.is_test, outlet.exchange.price_encryption is not None),
                *(price, sale.currency_rate, quantity),
                *((item.markup, item.flat_cpm) if is_cost_plus else (0.0, revenue_cpm)),
                *(nanos if earns_on else 0, item.event_nanos),
            ),
        )
        urls, query = self._urls, outlet.price_query
        if quantity != 1:
            query += "&quantity=${AUCTION_MULTIPLIER}"
        bid = {
            "id": bid_id,
            "price": price,
            **ad.fields,
            "nurl": f"{urls[_WIN]}{signed[_WIN]}{query}",
            "burl": f"{urls[_BILLING]}{signed[_BILLING]}{query}",
            "lurl": f"{urls[_LOSS]}{signed[_LOSS]}{query}&reason=${{AUCTION_LOSS}}",
        }
        medium, deal = offer
        if deal is not None:
            bid["dealid"] = deal.id
        links = Links(
            f"{urls[_IMPRESSION]}{signed[_IMPRESSION]}{query}",
            urls[_VIEW] + signed[_VIEW],
            urls[_CLICK] + signed[_CLICK],
        )
        if isinstance(ad.form, NativeForm):
            bid["adm"] = ad.form.write(medium, links, bid_id)
            return bid
        text = ad.template.fill(self._macros(ad, item, candidate, links, bid_id))
        if ad.vast is None:
            bid["adm"] = text + pixel(links.impression) if outlet.bills_on == _IMPRESSION else text
        else:
            version, bid["protocol"] = ad.vast.form.version_for(medium) or ("", 0)
            bid["adm"] = write_vast(ad.vast, version, text, links, bid_id)
        return bid

    def _macros(
        self, ad: Ad, item: LineItemTerms, candidate: int, links: Links, bid_id: str
    ) -> dict[str, str]:
        macros = {"CLICK_URL": links.click, "VIEW_URL": links.view, "CACHEBUSTER": bid_id}
        if "CLICK_URL_ENC" in ad.template.names:
            # A video or audio ad's template is a URL, which encodes every value itself.
            macros["CLICK_URL_ENC"] = links.click if ad.vast else quoted(links.click)
        return self._model_macros(item, candidate) | macros if ad.uses_models else macros

    def _model_macros(self, item: LineItemTerms, candidate: int) -> dict[str, str]:
        """The nonvaluation model speaks first; without one, the first slot with a named leaf."""
        compiled, leaves = self._plan.compiled, self._candidates[candidate]["leaves"].tolist()
        macros: dict[str, str] = {}
        speaker, name = None, ""
        for slot, model_id in item.models.items():
            leaf = leaves[ModelSlot[slot.upper()]]
            leaf_name = "" if leaf == NONE else compiled.leaf_names[leaf].decode()
            macros |= compiled.leaf_macros.get(leaf, {})
            if speaker is None or (leaf_name and not name) or slot == "nonvaluation":
                speaker, name = model_id, leaf_name
        return macros | {
            "CUSTOM_MODEL_LEAF_NAME": name or _NO_LEAF_NAME,
            "CUSTOM_MODEL_ID": str(speaker or 0),
            "CUSTOM_MODEL_LAST_MODIFIED": str(
                0 if speaker is None else self._plan.model_times[speaker]
            ),
        }
