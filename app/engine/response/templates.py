"""Makes the template of an ad's bids: their JSON, with placeholders for what differs."""

import html
import re
import secrets
import struct
from collections.abc import Sequence
from typing import Any
from urllib.parse import quote

from app.engine.endpoints import ExchangeEndpoint
from app.engine.response.declarations import RequestTerms, declared_members
from app.engine.response.json_writer import PLACEHOLDER_BITS, Placeholder
from app.engine.serving.catalog import ServingCatalog
from app.engine.serving.creatives import Ad, in_json
from app.engine.tokens.layout import BILLING_OR_PIXEL, Route
from app.openrtb.banner import write_banner
from app.openrtb.creative_fit import BannerFormat
from app.openrtb.macros import CLICK_PIXEL_QUERY, Links, Template, consent_macro
from app.openrtb.native import NativeFormat
from app.openrtb.vast import write_vast
from bidder_core.jit.decorators import NONE
from bidder_core.models.tables import ModelSlot

_NO_LEAF_NAME = "---"
_QUANTITY = "&quantity=${AUCTION_MULTIPLIER}"
_MIN_TO_WIN = "&min_to_win=${AUCTION_MIN_TO_WIN}"
_LOSS_CODE = "&reason=${AUCTION_LOSS}"

_NONCE = secrets.token_hex(16)
"""A placeholder's mark is letters and digits, so no escaping changes it, and no ad can have it."""
_MARK = re.compile(f"{_NONCE}(..)".encode())
_pack_word = struct.Struct("q").pack


def _mark(placeholder: int) -> str:
    """Return the text that stands for a placeholder until the template is cut into pieces."""
    return f"{_NONCE}{placeholder:02x}"


_BID_ID = _mark(Placeholder.BID_ID)


def _model_macros(catalog: ServingCatalog, line_item: int, leaves: Sequence[int]) -> dict[str, str]:
    """Return the macros that a line item's models set, from the leaf that each has reached.

    The nonvaluation model names the leaf. Without one, the first slot with a named leaf does.
    """
    compiled, macros = catalog.compiled, dict[str, str]()
    named_by, name = None, ""
    for slot, model_id in compiled.line_items[line_item].models.items():
        leaf = leaves[ModelSlot[slot.upper()]]
        leaf_name = "" if leaf == NONE else compiled.leaf_names[leaf].decode()
        macros |= compiled.leaf_macros.get(leaf, {})
        if named_by is None or (leaf_name and not name) or slot == "nonvaluation":
            named_by, name = model_id, leaf_name
    modified = 0 if named_by is None else catalog.model_times[named_by]
    return macros | {
        "CUSTOM_MODEL_LEAF_NAME": name or _NO_LEAF_NAME,
        "CUSTOM_MODEL_ID": str(named_by or 0),
        "CUSTOM_MODEL_LAST_MODIFIED": str(modified),
    }


def _macro_values(ad: Ad, links: Links, model_macros: dict[str, str]) -> dict[str, str]:
    """Return the value of each of the ad's macros, not yet escaped for its place."""
    tracking = {
        "CLICK_URL": links.click,
        "CLICK_URL_ENC": quote(links.click, safe=""),
        "CLICK_URL_PIXEL": links.click_pixel,
        "VIEW_URL": links.view,
        "CACHEBUSTER": _BID_ID,
    }
    values = {}
    for name in ad.macros:
        if name in ad.model_macros:
            values[name] = model_macros.get(name, "")
        elif signal := consent_macro(name):
            values[name] = _mark(Placeholder[signal])
        else:
            values[name] = tracking[name]
    return values


def _markup_members(
    ad: Ad, slot: Any, links: Links, values: dict[str, str], *, bills_on_pixel: bool
) -> str:
    """Return a bid's `adm` as JSON, with its `protocol` if it is VAST."""
    in_urls = {
        name: text if name == "CLICK_URL_ENC" else quote(text, safe="")
        for name, text in values.items()
    }

    def with_macros(url: str) -> str:
        return Template(url, in_urls).fill(in_urls)

    trackers = {event: [*map(with_macros, urls)] for event, urls in ad.trackers.items()}
    if isinstance(ad.creative_format, NativeFormat):
        adm = ad.creative_format.write(slot, links, trackers, _BID_ID, with_macros)
        return f'"adm":"{in_json(adm)}"'
    if isinstance(ad.creative_format, BannerFormat):
        if bills_on_pixel:
            trackers.setdefault("impression", []).insert(0, links.impression)
        if ad.measures_views:
            trackers.setdefault("view", []).insert(0, links.view)
        markup = ad.template.fill({name: html.escape(text) for name, text in values.items()})
        return f'"adm":"{in_json(write_banner(markup, ad.creative_format, trackers, _BID_ID))}"'
    assert ad.vast is not None
    version, protocol = ad.creative_format.version_for(slot) or ("", 0)
    vast = write_vast(ad.vast, version, ad.template.fill(in_urls), links, trackers, _BID_ID)
    return f'"protocol":{protocol},"adm":"{in_json(vast)}"'


class TemplateMaker:
    """Writes JSON as text. What it does not quote is safe by construction: tokens and URLs."""

    def __init__(self, public_url: str) -> None:
        token = _mark(Placeholder.TOKEN)
        self._urls = {
            route: f"{public_url}/notice/{route.label}/{token}"
            + _mark(Placeholder.SIGNATURE + route)
            for route in Route
        }

    def template(
        self,
        catalog: ServingCatalog,
        candidate: Any,
        slot: Any,
        endpoint: ExchangeEndpoint,
        quantity: float,
        terms: RequestTerms,
    ) -> bytes:
        """Return the template for a winning CANDIDATE in this ad slot."""
        ad, urls = catalog.ads[candidate["ad"]], self._urls
        query = endpoint.price_query if quantity == 1 else endpoint.price_query + _QUANTITY
        model_macros = {}
        if ad.uses_models:
            leaves = candidate["leaves"].tolist()
            model_macros = _model_macros(catalog, candidate["line_item"], leaves)
        links = self._links(ad, query)
        values = _macro_values(ad, links, model_macros)
        bills_on_pixel = endpoint.bills_on_for(ad.medium) in (Route.PIXEL, BILLING_OR_PIXEL)
        text = (
            f'{{"id":"{_BID_ID}","impid":{_mark(Placeholder.IMPRESSION_ID)}'
            f',"price":{_mark(Placeholder.PRICE)},"cid":"{_mark(Placeholder.LINE_ITEM_ID)}"'
            f",{ad.fields}{declared_members(ad, terms, slot)}"
            f',"exp":{_mark(Placeholder.EXPIRY_SECONDS)}{_mark(Placeholder.DEAL_MEMBER)}'
            f",{_markup_members(ad, slot, links, values, bills_on_pixel=bills_on_pixel)}"
            f',"nurl":"{urls[Route.WIN]}{query}{_MIN_TO_WIN}"'
            f',"burl":"{urls[Route.BILLING]}{query}{_MIN_TO_WIN}"'
            f',"lurl":"{urls[Route.LOSS]}{query}{_MIN_TO_WIN}{_LOSS_CODE}"}}{_mark(Placeholder.END)}'
        )
        parts = _MARK.split(text.encode())
        return b"".join(
            _pack_word(len(piece) << PLACEHOLDER_BITS | int(placeholder, 16)) + piece
            for piece, placeholder in zip(parts[::2], parts[1::2], strict=False)
        )

    def _links(self, ad: Ad, query: str) -> Links:
        """Return an ad's tracking URLs. `app/notices/clicks.py` reads the click's."""
        urls = self._urls
        consent = "".join(f";{name}={_mark(Placeholder[name])}" for name in ad.click_consent)
        return Links(
            impression=urls[Route.PIXEL] + query,
            view=urls[Route.VIEW],
            click=urls[Route.CLICK] + (consent and f"{consent};"),
            click_pixel=urls[Route.CLICK] + CLICK_PIXEL_QUERY,
            complete=urls[Route.COMPLETE],
        )
