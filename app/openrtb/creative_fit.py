"""Forms: all that decides whether a creative fits a slot. Many creatives can share one.

Which banners fit a slot.

Which video and audio creatives fit a slot, and in which version of VAST.
"""

import re
from collections.abc import Iterable

from msgspec import Struct

from app.openrtb.request import Banner, Medium, Stream, Video

_MIME_ALIASES = {
    "image/jpg": "image/jpeg",
    "text/javascript": "application/javascript",
    "application/x-javascript": "application/javascript",
    "audio/mp3": "audio/mpeg",
}
_MIMES_BY_ENDING = {
    "png": "image/png",
    "jpg": "image/jpeg",
    "jpeg": "image/jpeg",
    "gif": "image/gif",
    "webp": "image/webp",
    "svg": "image/svg+xml",
    "js": "application/javascript",
}
_ENDING = re.compile(rf"\.({'|'.join(_MIMES_BY_ENDING)})(?![\w./-])", re.IGNORECASE)


class CreativeFormat(Struct, frozen=True, kw_only=True):
    attributes: frozenset[int]
    apis: frozenset[int]

    def barred_by(self, medium: Medium) -> str:
        """Return the rule common to all media that keeps this format out, or nothing."""
        if not self.attributes.isdisjoint(medium.battr):
            return "battr blocks one of its attributes"
        return "" if self.apis.issubset(medium.api) else "api lacks a framework that it needs"


def canonical_mimes(mimes: Iterable[str]) -> frozenset[str]:
    """Return some MIME types, each in its one spelling."""
    bare = (mime.partition(";")[0].strip().lower() for mime in mimes)
    return frozenset(_MIME_ALIASES.get(mime, mime) for mime in bare)


def mimes_in(text: str) -> frozenset[str]:
    """Return the types of file that the URLs in some text end in."""
    return frozenset(_MIMES_BY_ENDING[ending.lower()] for ending in _ENDING.findall(text))


MTYPE = 1
_XHTML_TEXT, _XHTML_BANNER, _JAVASCRIPT, _IFRAME = 1, 2, 3, 4
_PICTURE = re.compile(r"<(img|picture|svg|video|canvas)\b|url\(")
_HANDLER = re.compile(r"<[^<>]*(\son[a-z]+\s*=|javascript:)")


def markup_kinds(markup: str) -> frozenset[int]:
    """Return the `btype` values that would block this markup."""
    markup = markup.lower()
    kinds = {
        kind for tag, kind in (("<script", _JAVASCRIPT), ("<iframe", _IFRAME)) if tag in markup
    }
    kinds = kinds or {_XHTML_BANNER if _PICTURE.search(markup) else _XHTML_TEXT}
    return frozenset(kinds | {_JAVASCRIPT} if _HANDLER.search(markup) else kinds)


def markup_mimes(markup: str) -> frozenset[str]:
    """Return the types of file that the markup loads or runs."""
    runs_script = _JAVASCRIPT in markup_kinds(markup)
    return mimes_in(markup) | ({"application/javascript"} if runs_script else set())


class BannerFormat(CreativeFormat, frozen=True):
    w: int
    h: int
    kinds: frozenset[int]
    mimes: frozenset[str]

    def mismatch(self, banner: Banner) -> str:
        """Return why the ad does not fit the slot, or nothing if it does."""
        if not self._has_size_for(banner):
            return f"the slot does not take {self.w}x{self.h}"
        if not self.kinds.isdisjoint(banner.btype):
            return "btype blocks its kind of markup"
        allowed = canonical_mimes(banner.mimes)
        if allowed and "text/html" not in allowed and not (self.mimes and self.mimes <= allowed):
            return "mimes has neither text/html nor every type that it loads"
        return self.barred_by(banner)

    def _has_size_for(self, banner: Banner) -> bool:
        """Return whether the slot takes a banner of this size."""
        w, h = self.w, self.h
        if (banner.w, banner.h) == (w, h):
            return True
        for shape in banner.format:
            if (shape.w, shape.h) == (w, h):
                return True
            is_flexible = shape.wratio > 0 and shape.hratio > 0 and not (shape.w and shape.h)
            if is_flexible and w * shape.hratio == h * shape.wratio and w >= shape.wmin:
                return True
        if not (banner.wmin or banner.wmax or banner.hmin or banner.hmax):
            return False
        return _in_range(w, banner.wmin, banner.wmax, banner.w) and _in_range(
            h, banner.hmin, banner.hmax, banner.h
        )


def _in_range(pixels: int, least: int, most: int, preferred: int) -> bool:
    """Check one side against OpenRTB 2.3's size range, or else against the preferred size."""
    if not (least or most):
        return pixels == preferred
    return least <= pixels <= (most or pixels)


def pixel(url: str) -> str:
    """Return the HTML of an invisible image that calls a URL."""
    source = url.replace("&", "&amp;")
    return f'<img src="{source}" width="1" height="1" alt="" style="position:absolute">'


VIDEO_MTYPE, AUDIO_MTYPE = 2, 3
INLINE_PROTOCOLS = {"4.3": 15, "4.2": 13, "4.1": 11, "4.0": 7, "3.0": 3, "2.0": 2}
WRAPPER_PROTOCOLS = {"4.3": 16, "4.2": 14, "4.1": 12, "4.0": 8, "3.0": 6, "2.0": 5}

_DEFAULT_VERSION = "3.0"
_STREAMING_MIMES = (
    "application/x-mpegurl",
    "application/vnd.apple.mpegurl",
    "application/dash+xml",
)
_STREAMING, _PROGRESSIVE = 1, 2
_LINEAR = 1


class StreamFormat(CreativeFormat, frozen=True):
    is_video: bool
    seconds: int
    mime: str
    w: int
    h: int
    bitrate: int | None
    wraps: str | None
    """The version of the VAST that it wraps, if it does."""

    @property
    def is_streamed(self) -> bool:
        """Whether the media file is streamed, and not downloaded."""
        return self.mime in _STREAMING_MIMES

    def version_for(self, stream: Stream) -> tuple[str, int] | None:
        """Return the newest VAST version that the slot takes, with its protocol number."""
        old = stream.protocol
        offered = stream.protocols or (old if isinstance(old, tuple) else (old,) if old else ())
        protocols = WRAPPER_PROTOCOLS if self.wraps else INLINE_PROTOCOLS
        oldest = self.wraps or "2.0"
        if not offered:
            version = max(oldest, _DEFAULT_VERSION)
            return version, protocols[version]
        return next(((v, p) for v, p in protocols.items() if p in offered and v >= oldest), None)

    def mismatch(self, stream: Stream) -> str:
        """Return why the ad does not fit the slot, or nothing if it does."""
        if canonical_mimes([self.mime]).isdisjoint(canonical_mimes(stream.mimes)):
            return f"mimes does not have {self.mime}"
        longest = min(stream.maxduration or self.seconds, stream.poddur or self.seconds)
        is_exact = not stream.rqddurs or self.seconds in stream.rqddurs
        if not (stream.minduration <= self.seconds <= longest and is_exact):
            return f"the slot does not take {self.seconds} seconds"
        if self.version_for(stream) is None:
            return f"protocols has no VAST {'wrapper' if self.wraps else 'version'} that it can use"
        bitrate = self.bitrate
        if bitrate and not stream.minbitrate <= bitrate <= (stream.maxbitrate or bitrate):
            return f"the slot does not take {bitrate} Kbps"
        delivery = _STREAMING if self.is_streamed else _PROGRESSIVE
        if stream.delivery and delivery not in stream.delivery:
            return "delivery does not have its method"
        if isinstance(stream, Video):
            if stream.linearity not in (0, _LINEAR):
                return "the slot is for an overlay"
            if not stream.boxingallowed and self.w * stream.h != self.h * stream.w:
                return "its shape is not the player's, and boxing is not allowed"
        return self.barred_by(stream)
