"""Prepares each creative for bids: its format, its fixed response fields and its markup."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import msgspec
import orjson

from app.catalog.schema.creatives import (
    Audio,
    Banner,
    Clip,
    Creative,
    Image,
    Native,
    Recording,
    Video,
)
from app.catalog.schema.sections import Advertiser
from app.engine.digests import digest_of
from app.openrtb import creative_fit, native
from app.openrtb.creative_fit import canonical_mimes
from app.openrtb.html_markup import loads_insecurely, mimes_in, read_markup
from app.openrtb.macros import (
    MODEL_MACROS,
    TRACKING_MACROS,
    Template,
    TrackerUrls,
    consent_macro,
    macros_in,
)
from app.openrtb.vast import VastAd

AnyFormat = creative_fit.BannerFormat | creative_fit.StreamFormat | native.NativeFormat
_NOT_OF_THE_AD = {"name", "paused", "frequency_cap"}


@dataclass(frozen=True, slots=True)
class Ad:
    """A creative, as one line item serves it."""

    creative_id: int
    medium: str
    """The name of its object in an impression."""
    creative_format: AnyFormat
    fields: str
    """The members of a bid that never change, as JSON without its braces."""
    categories: dict[int, tuple[str, ...]]
    """Its codes by taxonomy, with the main taxonomy first."""
    dsa: dict[str, str | int] | None
    """What a bid says where the Digital Services Act applies."""
    template: Template
    """A banner's markup, or the URL of a video or audio ad."""
    trackers: TrackerUrls
    measures_views: bool
    """Whether it is a banner that gets the built-in script for views."""
    macros: tuple[str, ...]
    """Those that the bidder fills, in the template and in all of the ad's URLs."""
    model_macros: tuple[str, ...]
    """Those of them that a model fills."""
    click_consent: tuple[str, ...]
    """The consent macros of its `click_url`, whose values the click's URL must carry."""
    vast: VastAd | None
    landing_page: str
    """Its `click_url`, without the query if that has macros."""
    restricted_categories: tuple[int, ...]
    revision: str
    """Its id, with a digest of all that decides how it looks and behaves."""
    digest: int
    """It changes whenever any other member does."""

    @property
    def uses_models(self) -> bool:
        """Whether its markup depends on the leaves that its models reach."""
        return bool(self.model_macros)


def seconds_of(creative_format: AnyFormat) -> int:
    """Return how long a video or audio ad lasts, or 0 for any other."""
    return creative_format.seconds if isinstance(creative_format, creative_fit.StreamFormat) else 0


def needing_view_tracker(ad: Ad) -> Ad:
    """Return a native ad that fits only the slots which can report its views."""
    changed = msgspec.structs.replace(ad.creative_format, needs_view_tracker=True)
    return replace(ad, creative_format=changed)


def _picture(image: Image | None) -> native.Picture | None:
    """Return a native ad's image, whose type its URL tells unless the catalog does."""
    if image is None:
        return None
    mimes = canonical_mimes([image.mime]) if image.mime else mimes_in(image.url.partition("?")[0])
    return native.Picture(image.url, image.w, image.h, mimes)


def _stream_format(
    recording: Video | Audio | Clip, attributes: Collection[int] = (), apis: Collection[int] = ()
) -> creative_fit.StreamFormat:
    """Return all that decides which players can take a video or audio ad."""
    return creative_fit.StreamFormat(
        is_video=not isinstance(recording, Audio),
        seconds=recording.duration,
        mime=recording.mime,
        w=recording.w or 0,
        h=recording.h or 0,
        bitrate=recording.bitrate,
        wraps=f"{float(recording.vast_version):.1f}" if recording.vast_url else None,
        attributes=frozenset(attributes),
        apis=frozenset(apis),
    )


def _source(recording: Recording) -> str:
    """Return the URL of the media file, or of the VAST document that is wrapped."""
    return recording.media_url or recording.vast_url or ""


def _vast_ad(
    creative_format: creative_fit.StreamFormat, creative: Creative, advertiser: Advertiser
) -> VastAd:
    """Return what a VAST document says of the ad."""
    title = creative.name or advertiser.name or advertiser.domain
    return VastAd(creative_format, creative.id, title, creative.click_url is not None)


def _format(creative: Creative, advertiser: Advertiser) -> AnyFormat:
    """Return all that decides which ad slots a creative fits."""
    attributes, apis = frozenset(creative.attributes), frozenset(creative.apis)
    if isinstance(creative, Banner):
        markup, given = creative.markup, creative.mimes
        mimes = creative_fit.markup_mimes(markup) if given is None else canonical_mimes(given)
        kinds = creative_fit.markup_kinds(markup)
        if creative.gets_script:
            kinds |= creative_fit.markup_kinds("<script>")
            mimes |= creative_fit.markup_mimes("<script>")
        return creative_fit.BannerFormat(
            creative.w, creative.h, kinds, mimes, attributes=attributes, apis=apis
        )
    if isinstance(creative, Native):
        named = {name: getattr(creative, name, None) for name in native.DATA_TYPES} | creative.data
        data = tuple((native.DATA_TYPES[name], text) for name, text in named.items() if text)
        image, icon, film = _picture(creative.image), _picture(creative.icon), None
        if clip := creative.video:
            film = native.Film(_vast_ad(_stream_format(clip), creative, advertiser), _source(clip))
        return native.NativeFormat(
            creative.title, data, image, icon, film, attributes=attributes, apis=apis
        )
    return _stream_format(creative, attributes, apis)


def _fields(creative: Creative, advertiser: Advertiser) -> str:
    """Return the members that every bid for this creative has, as JSON without its braces."""
    mtypes = {
        Banner: creative_fit.MTYPE,
        Video: creative_fit.VIDEO_MTYPE,
        Audio: creative_fit.AUDIO_MTYPE,
    }
    language = creative.language or ""
    fields = {
        "crid": str(creative.id),
        "adid": str(creative.id),
        "adomain": [advertiser.domain],
        "mtype": mtypes.get(type(creative), native.MTYPE),
        "w": getattr(creative, "w", None),
        "h": getattr(creative, "h", None),
        "dur": getattr(creative, "duration", None),
        "attr": creative.attributes,
        "apis": creative.apis,
        "api": creative.apis[0] if creative.apis else None,
        "bundle": creative.bundle,
        "language": None if "-" in language else language.lower(),
        "langb": language if "-" in language else None,
    }
    return orjson.dumps({name: value for name, value in fields.items() if value})[1:-1].decode()


def _dsa(creative: Creative, advertiser: Advertiser) -> dict[str, str | int] | None:
    """Return a bid's DSA object, or None if the advertiser has given no names for it."""
    names = advertiser.dsa
    return {**vars(names), "adrender": int(creative.renders_dsa)} if names else None


def _text(creative: Creative) -> str:
    """Return the text in which macros are filled: a banner's markup, or a recording's URL."""
    if isinstance(creative, Native):
        return ""
    return creative.markup if isinstance(creative, Banner) else _source(creative)


def _other_urls(creative: Creative) -> list[str]:
    """Return the URLs that an ad loads, apart from those of its `_text`."""
    urls = [url for listed in creative.tracker_urls.values() for url in listed]
    if isinstance(creative, Native):
        urls += [image.url for image in (creative.image, creative.icon) if image]
        urls += [_source(creative.video)] if creative.video else []
    return urls


def is_insecure(creative: Creative, ad: Ad, macros: Collection[tuple[str, str]]) -> bool:
    """Return whether the ad can load an `http:` URL, with any macros that its models set."""
    urls = [*_other_urls(creative), *(text for name, text in macros if name in ad.template.names)]
    markups = []
    if isinstance(creative, Native):  # A publisher's template may take its texts for HTML.
        words = (creative.title, creative.description, creative.sponsor, creative.call_to_action)
        markups += [text for text in (*words, *creative.data.values()) if text and "<" in text]
    elif isinstance(creative, Banner):
        markups.append(creative.markup)
    else:
        urls.append(_source(creative))
    return any(map(loads_insecurely, urls)) or any(read_markup(m).is_insecure for m in markups)


def _landing_page(url: str) -> str:
    """Return the page that a click URL leads to, in a form that a reviewer can open."""
    page = url.partition("?")[0] if macros_in(url) else url
    return "" if macros_in(page) else page


def _revision(creative: Creative, advertiser: Advertiser) -> str:
    """Return an id that changes with the ad. It ignores defaults, so no upgrade changes it."""
    content = creative.model_dump(mode="json", exclude=_NOT_OF_THE_AD, exclude_defaults=True)
    return f"{creative.id}-{digest_of(content, advertiser.domain) % 2**48:012x}"


def prepare_ad(creative: Creative, advertiser: Advertiser, custom_macros: Collection[str]) -> Ad:
    """Return the ad for a creative. `custom_macros` are the names that its models may set."""
    creative_format, fields = _format(creative, advertiser), _fields(creative, advertiser)
    found = sorted({*macros_in(" ".join([_text(creative), *_other_urls(creative)]))})
    of_models = tuple(name for name in found if name in MODEL_MACROS or name in custom_macros)
    macros = tuple(n for n in found if n in TRACKING_MACROS or n in of_models or consent_macro(n))
    click_consent = filter(None, map(consent_macro, macros_in(creative.click_url or "")))
    vast = (
        _vast_ad(creative_format, creative, advertiser)
        if isinstance(creative_format, creative_fit.StreamFormat)
        else None
    )
    dsa = _dsa(creative, advertiser)
    return Ad(
        creative_id=creative.id,
        medium=creative.type,
        creative_format=creative_format,
        fields=fields,
        categories=creative.all_categories,
        dsa=dsa,
        template=Template(_text(creative), macros),
        trackers=creative.tracker_urls,
        measures_views=isinstance(creative, Banner) and creative.measure_views,
        macros=macros,
        model_macros=of_models,
        click_consent=tuple(sorted({*click_consent})),
        vast=vast,
        landing_page=_landing_page(creative.click_url or ""),
        restricted_categories=creative.restricted_categories,
        revision=_revision(creative, advertiser),
        digest=digest_of(creative.model_dump_json(), fields, advertiser.name, dsa, of_models),
    )
