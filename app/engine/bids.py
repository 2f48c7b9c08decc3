"""Writes a winner of the internal auction as an OpenRTB bid, with its signed URLs and markup."""

import html
import math
from typing import Any
from urllib.parse import quote

import orjson
from msgspec import Struct

from app.catalog.exchanges import Exchange
from app.catalog.terms import LineItemTerms
from app.engine.ads import Ad, in_json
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
_EARNING_ROUTES = {"cpc": Route.CLICK.value, "viewable_cpm": Route.VIEW.value}
_NO_LEAF_NAME = "---"
_IMPRESSION = Route.IMPRESSION.value
_QUANTITY = "&quantity=${AUCTION_MULTIPLIER}"
_MIN_TO_WIN = "&min_to_win=${AUCTION_MIN_TO_WIN}"
_LOSS_CODE = "&reason=${AUCTION_LOSS}"


class Outlet:
    """An exchange, with what each of its bids needs worked out."""

    def __init__(self, exchange: Exchange) -> None:
        self.exchange = exchange
        self.checksum = exchange_checksum(exchange.id)
        self.bills_on = BILLING_ROUTES[exchange.bill_on].value
        encryption = exchange.price_encryption
        self.is_price_encrypted = encryption is not None
        self.price_query = "?price=" + (encryption.macro if encryption else "${AUCTION_PRICE}")
        self.notice_seconds = math.ceil(exchange.notice_hours * 3600)
        self.seat_member = (
            f',"seat":{orjson.dumps(exchange.seat).decode()}' if exchange.seat else ""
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
    tokens: Tokens
    bid_ids: list[str]
    bids: list[str]
    """As JSON."""
    line_item_ids: list[int]


class BidWriter:
    """Writes JSON as text. What it does not quote is safe by construction: tokens and URLs."""

    def __init__(self, plan: Plan, state: LiveState, public_url: str, candidates: Array) -> None:
        self._plan, self._days, self._candidates = plan, state.days, candidates
        self._ads = plan.ads
        self._urls = [f"{public_url}/notice/{route.label}/" for route in Route]
        rows = plan.compiled.tables.line_items[["account", "advertiser_account"]].tolist()
        self._items = [
            (i.id, i.advertiser_id, *row, _EARNING_ROUTES.get(i.revenue_type, 0), i.event_nanos)
            + ((i.markup, i.flat_cpm) if i.revenue_type == "cost_plus" else (0.0, None))
            for i, row in zip(plan.compiled.line_items, rows, strict=True)
        ]

    def add_bid(
        self,
        bid_id: str,
        winner: tuple[Any, ...],
        sale: Sale,
        impression_id: str,
        offer: tuple[Any, Deal | None],
        quantity: float,
    ) -> None:
        """Add a bid to the sale. `winner` is a `records.WINNER`."""
        _, candidate, item_row, ad_row, _, price, revenue_cpm, charge_nanos, profile, _ = winner
        item_id, advertiser_id, row, advertiser_row, earns_on, event_nanos, markup, flat_cpm = (
            self._items[item_row]
        )
        ad, outlet = self._ads[ad_row], sale.outlet
        terms = (
            item_id,
            advertiser_id,
            ad.creative_id,
            sale.user,
            sale.now,
            sale.hold_until,
            int(sale.now) + outlet.notice_seconds,
            self._days[row],
            self._days[advertiser_row],
            outlet.checksum,
            outlet.bills_on,
            earns_on or outlet.bills_on,
            sale.is_test,
            outlet.is_price_encrypted,
            price,
            sale.currency_rate,
            quantity,
            markup,
            revenue_cpm if flat_cpm is None else flat_cpm,
            charge_nanos if earns_on else 0,
            event_nanos,
            profile,
        )
        token, (win, billing, loss, render, view, click, complete) = sale.tokens.issue(
            bid_id, terms
        )
        win_url, billing_url, loss_url, render_url, view_url, click_url, complete_url = self._urls
        query = outlet.price_query if quantity == 1 else outlet.price_query + _QUANTITY
        links = Links(
            f"{render_url}{token}{render}{query}",
            f"{view_url}{token}{view}",
            f"{click_url}{token}{click}",
            f"{complete_url}{token}{complete}",
        )
        medium, deal = offer
        extras = "" if deal is None else f',"dealid":"{in_json(deal.id)}"'
        if ad.medium == "banner":
            markup_json = ad.template.fill(self._macros(ad, item_row, candidate, links, bid_id))
            if outlet.bills_on == _IMPRESSION:
                markup_json += in_json(pixel(links.impression))
        elif ad.vast is not None:
            url = ad.template.fill(self._macros(ad, item_row, candidate, links, bid_id))
            version, protocol = ad.vast.form.version_for(medium) or ("", 0)
            extras += f',"protocol":{protocol}'
            markup_json = in_json(write_vast(ad.vast, version, url, links, bid_id))
        else:
            assert isinstance(ad.form, NativeForm)
            markup_json = in_json(ad.form.write(medium, links, bid_id))
        sale.bid_ids.append(bid_id)
        sale.line_item_ids.append(item_id)
        sale.bids.append(
            f'{{"id":"{bid_id}","impid":{orjson.dumps(impression_id).decode()}'
            f',"price":{orjson.dumps(price).decode()},{ad.fields}{extras},"adm":"{markup_json}"'
            f',"nurl":"{win_url}{token}{win}{query}{_MIN_TO_WIN}"'
            f',"burl":"{billing_url}{token}{billing}{query}{_MIN_TO_WIN}"'
            f',"lurl":"{loss_url}{token}{loss}{query}{_MIN_TO_WIN}{_LOSS_CODE}"}}'
        )

    def _macros(
        self, ad: Ad, item_row: int, candidate: int, links: Links, bid_id: str
    ) -> dict[str, str]:
        """Escaped for a banner's HTML, or for the URL of a video or audio ad."""
        macros = {"CLICK_URL": links.click, "VIEW_URL": links.view, "CACHEBUSTER": bid_id}
        if "CLICK_URL_ENC" in ad.template.names:
            macros["CLICK_URL_ENC"] = quote(links.click, safe="")
        if ad.vast:
            macros |= {name: quote(macros[name], safe="") for name in ("CLICK_URL", "VIEW_URL")}
        if ad.uses_models:
            given = self._model_macros(self._plan.compiled.line_items[item_row], candidate)
            for name in set(ad.template.names) - macros.keys():
                text = given.get(name, "")
                macros[name] = quote(text, safe="") if ad.vast else in_json(html.escape(text))
        return macros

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
