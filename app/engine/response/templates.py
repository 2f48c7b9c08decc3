"""Makes the template of an ad's bids: their encoding, with placeholders for what differs."""

import html
from collections.abc import Sequence
from typing import Any
from urllib.parse import quote

import orjson

from app.common.types import Json
from app.engine.dialects.interface import BidDetails
from app.engine.endpoints import ExchangeEndpoint
from app.engine.response.declarations import RequestTerms, declared_members
from app.engine.response.encodings import WHOLE_VALUES, bid_as_json
from app.engine.response.endings import encoder_of
from app.engine.response.placeholders import Placeholder, cut_into_pieces, mark
from app.engine.response.writer import JSON, PROTOBUF_WITH_NATIVE_MESSAGES
from app.engine.serving.catalog import ServingCatalog
from app.engine.serving.creatives import Ad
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

_BID_ID = mark(Placeholder.BID_ID)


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
            values[name] = mark(Placeholder[signal])
        else:
            values[name] = tracking[name]
    return values


def _markup_members(
    ad: Ad, slot: Any, links: Links, values: dict[str, str], *, bills_on_pixel: bool
) -> Json:
    """Return a bid's `adm`, with its `protocol` if it is VAST."""
    in_urls = {
        name: text if name == "CLICK_URL_ENC" else quote(text, safe="")
        for name, text in values.items()
    }

    def with_macros(url: str) -> str:
        return Template(url, in_urls).fill(in_urls)

    trackers = {event: [*map(with_macros, urls)] for event, urls in ad.trackers.items()}
    if isinstance(ad.creative_format, NativeFormat):
        return {"adm": ad.creative_format.write(slot, links, trackers, _BID_ID, with_macros)}
    if isinstance(ad.creative_format, BannerFormat):
        if bills_on_pixel:
            trackers.setdefault("impression", []).insert(0, links.impression)
        if ad.measures_views:
            trackers.setdefault("view", []).insert(0, links.view)
        markup = ad.template.fill({name: html.escape(text) for name, text in values.items()})
        return {"adm": write_banner(markup, ad.creative_format, trackers, _BID_ID)}
    assert ad.vast is not None
    version, protocol = ad.creative_format.version_for(slot) or ("", 0)
    vast = write_vast(ad.vast, version, ad.template.fill(in_urls), links, trackers, _BID_ID)
    return {"protocol": protocol, "adm": vast}


class TemplateMaker:
    def __init__(self, public_url: str) -> None:
        token = mark(Placeholder.TOKEN)
        self._urls = {
            route: f"{public_url}/notice/{route.label}/{token}"
            + mark(Placeholder.SIGNATURE + route)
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
        links = self._links(ad, query, endpoint.bills_on_for(ad.medium))
        values = _macro_values(ad, links, model_macros)
        if ad.medium == "banner":
            values = endpoint.dialect.click_macros(values, ad.template.text)
        bills_on_pixel = endpoint.bills_on_for(ad.medium) in (Route.PIXEL, BILLING_OR_PIXEL)
        bid = {
            "id": _BID_ID,
            **WHOLE_VALUES,
            "cid": mark(Placeholder.LINE_ITEM_ID),
            **orjson.loads(f"{{{ad.fields}}}"),
            **declared_members(ad, terms, slot),
            **_markup_members(ad, slot, links, values, bills_on_pixel=bills_on_pixel),
            "nurl": urls[Route.WIN] + query + _MIN_TO_WIN,
            "burl": urls[Route.BILLING] + query + _MIN_TO_WIN,
            "lurl": urls[Route.LOSS] + query + _MIN_TO_WIN + _LOSS_CODE,
        }
        details = BidDetails(
            ad.revision,
            ad.landing_page,
            ad.restricted_categories,
            terms.billing_id,
            mark(Placeholder.FEEDBACK_TOKEN),
        )
        bid = endpoint.dialect.write_bid(bid, details)
        if terms.encoding == JSON:
            return cut_into_pieces(bid_as_json(bid))
        if terms.encoding == PROTOBUF_WITH_NATIVE_MESSAGES and ad.medium == "native":
            native = orjson.loads(bid.pop("adm"))
            bid["adm_native"] = native.get("native", native)
        return cut_into_pieces(encoder_of(endpoint.dialect_name).bid(bid))

    def _links(self, ad: Ad, query: str, bills_on: int) -> Links:
        """Return an ad's tracking URLs. `app/notices/clicks.py` reads the click's."""
        urls = self._urls
        consent = "".join(f";{name}={mark(Placeholder[name])}" for name in ad.click_consent)
        return Links(
            impression=urls[Route.PIXEL] + query,
            view=urls[Route.VIEW] + (query if bills_on == Route.VIEW else ""),
            click=urls[Route.CLICK] + (consent and f"{consent};"),
            click_pixel=urls[Route.CLICK] + CLICK_PIXEL_QUERY,
            complete=urls[Route.COMPLETE],
        )
