"""Writes a winner of the internal auction as an OpenRTB bid, with its signed URLs and markup."""

import html
import math
from typing import Any, NamedTuple
from urllib.parse import quote

import orjson
from msgspec import Struct

from app.catalog.runtime_settings import LineItemSettings
from app.catalog.schema.sections import Exchange
from app.engine.offers import quantity_of
from app.engine.serving.catalog import ServingCatalog, exchange_checksum
from app.engine.serving.creatives import Ad, in_json
from app.engine.tokens.codec import Route, Tokens
from app.engine.worker_state import WorkerState
from app.openrtb.creative_fit import pixel
from app.openrtb.macros import Links
from app.openrtb.native import NativeFormat
from app.openrtb.request import Deal, Impression
from app.openrtb.vast import write_vast
from bidder_core.decision.records import WINNER
from bidder_core.jit.decorators import NONE, Array, fields
from bidder_core.models.tables import ModelSlot

BILLING_ROUTES = {"billing": Route.BILLING, "win": Route.WIN, "pixel": Route.IMPRESSION}
_EARNING_ROUTES = {"cpc": Route.CLICK.value, "viewable_cpm": Route.VIEW.value}
_CANDIDATE, _LINE_ITEM, _AD, _PRICE, _REVENUE, _CHARGE, _IMPRESSION_FEATURES = map(
    fields(WINNER).index,
    (
        "candidate",
        "line_item",
        "ad",
        "price_cpm",
        "revenue_cpm",
        "charge_nanos",
        "impression_features",
    ),
)
_NO_LEAF_NAME = "---"
_IMPRESSION = Route.IMPRESSION.value
_QUANTITY = "&quantity=${AUCTION_MULTIPLIER}"
_MIN_TO_WIN = "&min_to_win=${AUCTION_MIN_TO_WIN}"
_LOSS_CODE = "&reason=${AUCTION_LOSS}"


class ExchangeEndpoint:
    """An exchange, with what each of its bids needs worked out."""

    def __init__(self, exchange: Exchange, number: int) -> None:
        self.exchange, self.number = exchange, number
        self.checksum = exchange_checksum(exchange.id)
        self.bills_on = BILLING_ROUTES[exchange.bill_on].value
        encryption = exchange.price_encryption
        self.is_price_encrypted = encryption is not None
        self.price_query = "?price=" + (encryption.macro if encryption else "${AUCTION_PRICE}")
        self.notice_seconds = math.ceil(exchange.notice_hours * 3600)
        self.seat_member = f',"seat":{as_json(exchange.seat)}' if exchange.seat else ""

    def hold_until(self, now: float) -> int:
        return math.ceil(now + self.exchange.hold_seconds)


class BidFields(NamedTuple):
    """All that differs in the text of two bids for one creative, on like impressions."""

    bid_id: str
    impression_id: str
    """This and the price are JSON."""
    price: str
    token: str
    signatures: tuple[str, ...]


class BidContext(Struct, gc=False):
    """What the bids of one request share."""

    endpoint: ExchangeEndpoint
    now: float
    hold_until: int
    user: int
    is_test: bool
    currency: str
    currency_rate: float
    bid_ids: list[str] = []
    bids: list[str] = []
    """As JSON."""
    line_item_ids: list[int] = []


def as_json(value: str | float) -> str:
    return orjson.dumps(value).decode()


def response_text(
    request_id: str, bid_id: str, currency: str, endpoint: ExchangeEndpoint, bids: str
) -> str:
    """`request_id` and `bids` are JSON."""
    return (
        f'{{"id":{request_id},"bidid":"{bid_id}","cur":"{currency}"'
        f',"seatbid":[{{"bid":[{bids}]{endpoint.seat_member}}}]}}'
    )


def markup_terms(impression: Impression) -> tuple[object, ...]:
    """All that `BidWriter.text` reads of an impression's media."""
    streams = impression.video, impression.audio
    return impression.native, *(
        stream and (stream.protocols, stream.protocol) for stream in streams
    )


def charges_of(item: LineItemSettings) -> tuple[Any, ...]:
    """All that a bid's terms, and so a template, take from its line item."""
    markup = (item.markup, item.flat_cpm) if item.revenue_type == "cost_plus" else (0.0, None)
    earns_on = _EARNING_ROUTES.get(item.revenue_type, 0)
    return item.id, item.advertiser_id, earns_on, item.event_nanos, *markup


class BidWriter:
    """Writes JSON as text. What it does not quote is safe by construction: tokens and URLs."""

    def __init__(
        self, catalog: ServingCatalog, state: WorkerState, public_url: str, candidates: Array
    ) -> None:
        self._catalog, self._days, self._candidates = catalog, state.days, candidates
        self._ads = catalog.ads
        self._urls = [f"{public_url}/notice/{route.label}/" for route in Route]
        rows = catalog.compiled.tables.line_items[["account", "advertiser_account"]].tolist()
        self._items = [
            (*row, *charges_of(item))
            for item, row in zip(catalog.compiled.line_items, rows, strict=True)
        ]

    def add_bid(
        self,
        bid_id: str,
        winner: tuple[Any, ...],
        sale: BidContext,
        tokens: Tokens,
        impression: Impression,
        offer: tuple[Any, Deal | None],
    ) -> None:
        """Add a bid to the sale. `winner` is a `records.WINNER`."""
        quantity, price = quantity_of(impression), as_json(winner[_PRICE])
        terms = self.terms(winner, sale, quantity, winner[_REVENUE])
        particulars = BidFields(bid_id, as_json(impression.id), price, *tokens.issue(bid_id, terms))
        sale.bid_ids.append(bid_id)
        sale.line_item_ids.append(terms[0])
        sale.bids.append(self.text(winner, offer, sale.endpoint, quantity, particulars))

    def terms(
        self, winner: tuple[Any, ...], sale: BidContext, quantity: float, revenue_cpm: float
    ) -> tuple[Any, ...]:
        """The fields of `tokens.Terms`."""
        row, advertiser_row, item_id, advertiser_id, earns_on, event_nanos, markup, flat_cpm = (
            self._items[winner[_LINE_ITEM]]
        )
        endpoint = sale.endpoint
        return (
            item_id,
            advertiser_id,
            self._ads[winner[_AD]].creative_id,
            sale.user,
            sale.now,
            sale.hold_until,
            int(sale.now) + endpoint.notice_seconds,
            self._days[row],
            self._days[advertiser_row],
            endpoint.checksum,
            endpoint.bills_on,
            earns_on or endpoint.bills_on,
            sale.is_test,
            endpoint.is_price_encrypted,
            winner[_PRICE],
            sale.currency_rate,
            quantity,
            markup,
            revenue_cpm if flat_cpm is None else flat_cpm,
            winner[_CHARGE] if earns_on else 0,
            event_nanos,
            winner[_IMPRESSION_FEATURES],
        )

    def text(
        self,
        winner: tuple[Any, ...],
        offer: tuple[Any, Deal | None],
        endpoint: ExchangeEndpoint,
        quantity: float,
        particulars: BidFields,
    ) -> str:
        ad, item_row, candidate = self._ads[winner[_AD]], winner[_LINE_ITEM], winner[_CANDIDATE]
        bid_id, impression_id, price, token, signatures = particulars
        win, billing, loss, render, view, click, complete = signatures
        win_url, billing_url, loss_url, render_url, view_url, click_url, complete_url = self._urls
        query = endpoint.price_query if quantity == 1 else endpoint.price_query + _QUANTITY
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
            if endpoint.bills_on == _IMPRESSION:
                markup_json += in_json(pixel(links.impression))
        elif ad.vast is not None:
            url = ad.template.fill(self._macros(ad, item_row, candidate, links, bid_id))
            version, protocol = ad.vast.creative_format.version_for(medium) or ("", 0)
            extras += f',"protocol":{protocol}'
            markup_json = in_json(write_vast(ad.vast, version, url, links, bid_id))
        else:
            assert isinstance(ad.creative_format, NativeFormat)
            markup_json = in_json(ad.creative_format.write(medium, links, bid_id))
        return (
            f'{{"id":"{bid_id}","impid":{impression_id},"price":{price}'
            f',{ad.fields}{extras},"adm":"{markup_json}"'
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
            given = self._model_macros(self._catalog.compiled.line_items[item_row], candidate)
            for name in set(ad.template.names) - macros.keys():
                text = given.get(name, "")
                macros[name] = quote(text, safe="") if ad.vast else in_json(html.escape(text))
        return macros

    def _model_macros(self, item: LineItemSettings, candidate: int) -> dict[str, str]:
        """The nonvaluation model speaks first; without one, the first slot with a named leaf."""
        compiled, leaves = self._catalog.compiled, self._candidates[candidate]["leaves"].tolist()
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
                0 if speaker is None else self._catalog.model_times[speaker]
            ),
        }
