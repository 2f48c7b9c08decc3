"""Prepares each creative for the wire: its form, its fixed response fields and its markup."""

import html
from collections.abc import Collection
from dataclasses import dataclass
from functools import partial
from typing import Any
from urllib.parse import quote

from app.catalog.creatives import Audio, Banner, Creative, Image, Native, Video
from app.catalog.schema import Advertiser
from app.names import has_insecure_url
from app.openrtb import banners, native, streams
from app.openrtb.forms import canonical_mimes, mimes_in
from app.openrtb.macros import MODEL_MACROS, TRACKING_MACROS, Template
from app.openrtb.vast import VastAd

AnyForm = banners.BannerForm | streams.StreamForm | native.NativeForm

quoted = partial(quote, safe="")


@dataclass(frozen=True, slots=True)
class Ad:
    creative_id: int
    medium: str
    """The name of its object in an impression."""
    form: AnyForm
    fields: dict[str, Any]
    """The members of a bid that never change."""
    template: Template
    """A banner's markup, or the URL of a video or audio ad."""
    uses_models: bool
    """Whether the template has a macro that a model fills."""
    vast: VastAd | None


def _picture(image: Image | None) -> native.Picture | None:
    if image is None:
        return None
    mimes = canonical_mimes([image.mime]) if image.mime else mimes_in(image.url.partition("?")[0])
    return native.Picture(image.url, image.w, image.h, mimes)


def _form(creative: Creative) -> AnyForm:
    attributes, apis = frozenset(creative.attributes), frozenset(creative.apis)
    if isinstance(creative, Banner):
        markup = creative.markup
        mimes = mimes_in(markup) if creative.mimes is None else canonical_mimes(creative.mimes)
        kinds = banners.markup_kinds(markup)
        return banners.BannerForm(
            creative.w, creative.h, kinds, mimes, attributes=attributes, apis=apis
        )
    if isinstance(creative, Native):
        named = {name: getattr(creative, name, None) for name in native.DATA_TYPES} | creative.data
        data = tuple((native.DATA_TYPES[name], text) for name, text in named.items() if text)
        image, icon = _picture(creative.image), _picture(creative.icon)
        return native.NativeForm(
            creative.title, data, image, icon, attributes=attributes, apis=apis
        )
    return streams.StreamForm(
        is_video=isinstance(creative, Video),
        seconds=creative.duration,
        mime=creative.mime,
        w=creative.w or 0,
        h=creative.h or 0,
        bitrate=creative.bitrate,
        wraps=f"{float(creative.vast_version):.1f}" if creative.vast_url else None,
        attributes=attributes,
        apis=apis,
    )


def _fields(creative: Creative, advertiser: Advertiser, line_item_id: int) -> dict[str, Any]:
    mtypes = {Banner: banners.MTYPE, Video: streams.VIDEO_MTYPE, Audio: streams.AUDIO_MTYPE}
    language = creative.language or ""
    fields = {
        "cid": str(line_item_id),
        "crid": str(creative.id),
        "adid": str(creative.id),
        "adomain": [advertiser.domain],
        "mtype": mtypes.get(type(creative), native.MTYPE),
        "w": getattr(creative, "w", None),
        "h": getattr(creative, "h", None),
        "dur": getattr(creative, "duration", None),
        "cat": creative.categories,
        "cattax": creative.category_taxonomy if creative.category_taxonomy != 1 else None,
        "attr": creative.attributes,
        "apis": creative.apis,
        "api": creative.apis[0] if creative.apis else None,
        "bundle": creative.bundle,
        "langb" if "-" in language else "language": language
        if "-" in language
        else language.lower(),
        "ext": advertiser.dsa and {"dsa": {**vars(advertiser.dsa), "adrender": 0}},
    }
    return {name: value for name, value in fields.items() if value}


def _text(creative: Creative) -> str:
    if isinstance(creative, Native):
        return ""
    if isinstance(creative, Banner):
        return creative.markup
    return creative.media_url or creative.vast_url or ""


def is_insecure(creative: Creative, ad: Ad, macros: Collection[tuple[str, str]]) -> bool:
    """Whether its markup can have an `http:` URL. `macros` are those that its models may set."""
    texts = [_text(creative), *(text for name, text in macros if name in ad.template.names)]
    if isinstance(creative, Native):
        texts += [image.url for image in (creative.image, creative.icon) if image]
        texts += [*creative.data.values(), creative.title or "", creative.description or ""]
    return any(map(has_insecure_url, texts))


def prepare_ad(
    creative: Creative, advertiser: Advertiser, line_item_id: int, custom_macros: Collection[str]
) -> Ad:
    form = _form(creative)
    names = {*TRACKING_MACROS, *MODEL_MACROS, *custom_macros}
    template = Template(
        _text(creative), names, html.escape if isinstance(creative, Banner) else quoted
    )
    vast = None
    if isinstance(form, streams.StreamForm):
        title = creative.name or advertiser.name or advertiser.domain
        vast = VastAd(form, creative.id, title, creative.click_url is not None)
    uses_models = any(name not in TRACKING_MACROS for name in template.names)
    fields = _fields(creative, advertiser, line_item_id)
    return Ad(creative.id, creative.type, form, fields, template, uses_models, vast)
