"""Native 1.0 to 1.2: reading the layout, filling its assets, and writing the response."""

from collections.abc import Callable
from typing import Any, NamedTuple

import orjson
from msgspec import Struct

from app.common.bounded_cache import BoundedCache
from app.openrtb.creative_fit import CreativeFormat, allows_mime
from app.openrtb.decoding import Decoder
from app.openrtb.macros import Links, TrackerUrls
from app.openrtb.repair import MalformedError
from app.openrtb.request import Asset, ImageAsset, Native, NativeRequest
from app.openrtb.vast import VastAd, write_vast

MTYPE = 4
DATA_TYPES = {
    "sponsor": 1,
    "description": 2,
    "rating": 3,
    "likes": 4,
    "downloads": 5,
    "price": 6,
    "sale_price": 7,
    "phone": 8,
    "address": 9,
    "description2": 10,
    "display_url": 11,
    "call_to_action": 12,
}

_ICON, _LOGO, _MAIN_IMAGE = 1, 2, 3
_IMPRESSION, _HALF_IN_VIEW = 1, 2
_PIXEL = 1
_EVENTS_OF_THE_WHOLE_AD = ("impression", "view", "click")
_decode_layout = Decoder(NativeRequest).decode


class Layout(NamedTuple):
    assets: dict[int, Asset]
    """By id."""
    pixel_events: set[int]
    version: str
    is_wrapped: bool


def _read_layout(native: Native) -> Layout | None:
    """Return the layout that a native object asks for, or None if it has no usable one."""
    inline = NativeRequest(assets=native.assets, eventtrackers=native.eventtrackers)
    for given in (native.request, native.request_native, inline):
        try:
            request = _decode_layout(given.encode()) if isinstance(given, str) else given
        except MalformedError:
            continue
        parts = request.native or request
        if request.unreadable or parts.unreadable:
            return None
        if parts.assets:
            is_wrapped = request.native is not None
            version = (parts.ver or native.ver).strip()
            version = {"1": "1.0"}.get(version, version)
            if version not in ("1.0", "1.1", "1.2"):
                version = "1.0" if is_wrapped else "1.2"
            assets = {at if a.id is None else a.id: a for at, a in enumerate(parts.assets)}
            if len(assets) < len(parts.assets):
                return None  # An answer could not say which of two assets it is for.
            events = {t.event for t in parts.eventtrackers if _PIXEL in t.methods}
            return Layout(assets, events, version, is_wrapped)
    return None


layouts = BoundedCache(_read_layout)


class Picture(Struct, frozen=True):
    url: str
    w: int
    h: int
    mimes: frozenset[str]
    """Its type, if that is known."""

    def fits(self, asset: ImageAsset) -> bool:
        """Return whether the image has a size and a type that an asset takes."""
        wide = self.w >= asset.wmin if asset.wmin else asset.w in (0, self.w)
        tall = self.h >= asset.hmin if asset.hmin else asset.h in (0, self.h)
        typed = not asset.mimes or any(allows_mime(asset.mimes, mime) for mime in self.mimes)
        return wide and tall and typed


class Film(NamedTuple):
    ad: VastAd
    url: str


class NativeFormat(CreativeFormat, frozen=True):
    title: str | None
    data: tuple[tuple[int, str], ...]
    image: Picture | None
    icon: Picture | None
    film: Film | None
    needs_view_tracker: bool = False
    """Views earn its revenue, so it does not fit a slot that cannot report them."""

    def mismatch(self, native: Native) -> str:
        """Return why the ad does not fit a native slot, or nothing if it does."""
        layout = layouts[native]
        if layout is None:
            return "the native request cannot be read"
        filled, tracks_views = False, _HALF_IN_VIEW in layout.pixel_events
        for asset_id, asset in layout.assets.items():
            content = self._fill(asset)
            if content is None and asset.required:
                return f"it cannot fill the required asset {asset_id}"
            filled |= content is not None
            tracks_views |= "video" in (content or ())
        if filled and self.needs_view_tracker and not tracks_views:
            return "views earn its revenue, and the slot takes no view tracker"
        return self.barred_by(native) if filled else "it can fill no asset"

    def _fill(self, asset: Asset) -> dict[str, Any] | None:
        """Return the ad's content for one asset, or None if it has none that fits."""
        if asset.img:
            by_type = {_ICON: [self.icon], _LOGO: [self.icon], _MAIN_IMAGE: [self.image]}
            for picture in by_type.get(
                asset.img.type, [] if asset.img.type else [self.image, self.icon]
            ):
                if picture and picture.fits(asset.img):
                    return {"img": {"url": picture.url, "w": picture.w, "h": picture.h}}
            return None
        if asset.video:
            fits = self.film and not (
                asset.video.unreadable or self.film.ad.creative_format.mismatch(asset.video)
            )
            return {"video": {}} if fits else None
        wanted = asset.title or asset.data
        if wanted is None:
            return None
        text = self.title if asset.title else dict(self.data).get(wanted.type)
        if text is None or len(text) > (wanted.len or len(text)):
            return None
        return {"title": {"text": text}} if asset.title else {"data": {"value": text}}

    def _vast(
        self, asset: Asset, url: str, links: Links, trackers: TrackerUrls, bid_id: str
    ) -> str:
        """Return the VAST document for a video asset, with the trackers of its player."""
        assert self.film is not None
        assert asset.video is not None
        version, _ = self.film.ad.creative_format.version_for(asset.video) or ("", 0)
        of_player = {e: urls for e, urls in trackers.items() if e not in _EVENTS_OF_THE_WHOLE_AD}
        return write_vast(self.film.ad, version, url, links, of_player, bid_id)

    def write(
        self,
        native: Native,
        links: Links,
        trackers: TrackerUrls,
        bid_id: str,
        with_macros: Callable[[str], str],
    ) -> str:
        """Return the native response for a slot that the ad fits.

        `with_macros` fills the macros of an image's or a video's URL.
        """
        layout = layouts[native]
        assert layout is not None
        assets = []
        for asset_id, asset in layout.assets.items():
            if content := self._fill(asset):
                if "img" in content:
                    content["img"]["url"] = with_macros(content["img"]["url"])
                if "video" in content and self.film:
                    url = with_macros(self.film.url)
                    content["video"]["vasttag"] = self._vast(asset, url, links, trackers, bid_id)
                assets.append({"id": asset_id} | content)
        link: dict[str, Any] = {"url": links.click}
        if "click" in trackers:
            link["clicktrackers"] = trackers["click"]
        body = {"ver": layout.version, "link": link, "assets": assets}
        body |= _tracker_members(layout, links, trackers)
        return orjson.dumps({"native": body} if layout.is_wrapped else body).decode()


def _tracker_members(layout: Layout, links: Links, trackers: TrackerUrls) -> dict[str, Any]:
    """Return `eventtrackers` for the events that are offered, and `imptrackers` if need be."""
    urls = {
        _IMPRESSION: [links.impression, *trackers.get("impression", ())],
        _HALF_IN_VIEW: [links.view, *trackers.get("view", ())],
    }
    offered = [
        {"event": event, "method": _PIXEL, "url": url}
        for event in urls
        if event in layout.pixel_events
        for url in urls[event]
    ]
    members: dict[str, Any] = {"eventtrackers": offered} if offered else {}
    if _IMPRESSION not in layout.pixel_events:
        members["imptrackers"] = urls[_IMPRESSION]
    return members
