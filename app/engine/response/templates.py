"""Makes the template of an ad's bids: their JSON, with placeholders for what differs."""

import html
import re
import secrets
import struct
from collections.abc import Sequence
from typing import Any
from urllib.parse import quote

from app.engine.endpoints import ExchangeEndpoint
from app.engine.response.json_writer import PLACEHOLDER_BITS, Placeholder
from app.engine.serving.catalog import ServingCatalog
from app.engine.serving.creatives import Ad, in_json
from app.engine.tokens.layout import BILLING_OR_PIXEL, Route
from app.openrtb.creative_fit import pixel
from app.openrtb.macros import Links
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


def _filled(ad: Ad, links: Links, model_macros: dict[str, str]) -> str:
    """Return a banner's markup, or a video or audio ad's URL, with each macro escaped for it."""
    macros = {"CLICK_URL": links.click, "VIEW_URL": links.view, "CACHEBUSTER": _BID_ID}
    if ad.vast:
        macros = {name: quote(text, safe="") for name, text in macros.items()}
    macros["CLICK_URL_ENC"] = quote(links.click, safe="")
    for name in set(ad.template.names) - macros.keys():
        text = model_macros.get(name, "")
        macros[name] = quote(text, safe="") if ad.vast else in_json(html.escape(text))
    return ad.template.fill(macros)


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
    ) -> bytes:
        """Return the template for a winning CANDIDATE in this ad slot."""
        ad, urls = catalog.ads[candidate["ad"]], self._urls
        query = endpoint.price_query if quantity == 1 else endpoint.price_query + _QUANTITY
        model_macros = {}
        if ad.uses_models:
            leaves = candidate["leaves"].tolist()
            model_macros = _model_macros(catalog, candidate["line_item"], leaves)
        text = (
            f'{{"id":"{_BID_ID}","impid":{_mark(Placeholder.IMPRESSION_ID)}'
            f',"price":{_mark(Placeholder.PRICE)},"cid":"{_mark(Placeholder.LINE_ITEM_ID)}"'
            f',{ad.fields},"exp":{_mark(Placeholder.EXPIRY_SECONDS)}{_mark(Placeholder.DEAL_MEMBER)}'
            f",{self._markup_members(ad, slot, endpoint, query, model_macros)}"
            f',"nurl":"{urls[Route.WIN]}{query}{_MIN_TO_WIN}"'
            f',"burl":"{urls[Route.BILLING]}{query}{_MIN_TO_WIN}"'
            f',"lurl":"{urls[Route.LOSS]}{query}{_MIN_TO_WIN}{_LOSS_CODE}"}}{_mark(Placeholder.END)}'
        )
        parts = _MARK.split(text.encode())
        return b"".join(
            _pack_word(len(piece) << PLACEHOLDER_BITS | int(placeholder, 16)) + piece
            for piece, placeholder in zip(parts[::2], parts[1::2], strict=False)
        )

    def _markup_members(
        self,
        ad: Ad,
        slot: Any,
        endpoint: ExchangeEndpoint,
        query: str,
        model_macros: dict[str, str],
    ) -> str:
        """Return a bid's `adm` as JSON, with its `protocol` if it is VAST."""
        urls = self._urls
        links = Links(
            urls[Route.PIXEL] + query,
            urls[Route.VIEW],
            urls[Route.CLICK],
            urls[Route.COMPLETE],
        )
        if isinstance(ad.creative_format, NativeFormat):
            return f'"adm":"{in_json(ad.creative_format.write(slot, links, _BID_ID))}"'
        filled = _filled(ad, links, model_macros)
        if ad.vast is not None:
            version, protocol = ad.vast.creative_format.version_for(slot) or ("", 0)
            vast = write_vast(ad.vast, version, filled, links, _BID_ID)
            return f'"protocol":{protocol},"adm":"{in_json(vast)}"'
        if endpoint.bills_on_for(ad.medium) in (Route.PIXEL, BILLING_OR_PIXEL):
            filled += in_json(pixel(links.impression))
        return f'"adm":"{filled}"'
