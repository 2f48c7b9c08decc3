"""Creative formats: all that decides whether a banner, a video or an audio ad fits a slot.

Many creatives can share one format.
"""

from collections.abc import Iterable

from msgspec import Struct

from app.openrtb.html_markup import read_markup
from app.openrtb.request import Banner, Format, Medium, Stream, Video

JAVASCRIPT_MIME = "application/javascript"
_HLS_MIME = "application/x-mpegurl"
_MIME_ALIASES = {
    **dict.fromkeys(("image/jpg", "image/pjpeg"), "image/jpeg"),
    **dict.fromkeys(("text/javascript", "application/x-javascript"), JAVASCRIPT_MIME),
    **dict.fromkeys(("audio/mp3", "audio/mpeg3", "audio/x-mp3", "audio/x-mpeg"), "audio/mpeg"),
    **dict.fromkeys(("audio/m4a", "audio/x-m4a"), "audio/mp4"),
    **dict.fromkeys(("audio/x-wav", "audio/wave", "audio/vnd.wave"), "audio/wav"),
    **dict.fromkeys(("application/vnd.apple.mpegurl", "application/mpegurl"), _HLS_MIME),
    "audio/x-aac": "audio/aac",
    "video/x-mp4": "video/mp4",
    "video/3gp": "video/3gpp",
    "video/flv": "video/x-flv",
}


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


def allows_mime(allowed: Iterable[str], mime: str) -> bool:
    """Return whether a slot's `mimes` have a type, in any spelling or in a range like `video/*`."""
    (canonical,) = canonical_mimes([mime])
    covering = canonical, f"{canonical.partition('/')[0]}/*", "*/*"
    return not canonical_mimes(allowed).isdisjoint(covering)


MTYPE = 1
_XHTML_TEXT, _XHTML_BANNER, _JAVASCRIPT, _IFRAME = 1, 2, 3, 4


def markup_kinds(markup: str) -> frozenset[int]:
    """Return the `btype` values that would block this markup."""
    found = read_markup(markup)
    tags = (_JAVASCRIPT, found.has_script_element), (_IFRAME, found.has_frame)
    kinds = {kind for kind, is_there in tags if is_there}
    kinds = kinds or {_XHTML_BANNER if found.has_picture else _XHTML_TEXT}
    return frozenset(kinds | {_JAVASCRIPT} if found.has_event_handler else kinds)


def markup_mimes(markup: str) -> frozenset[str]:
    """Return the types of file that the markup loads or runs."""
    runs_script = _JAVASCRIPT in markup_kinds(markup)
    return canonical_mimes(read_markup(markup).mimes) | (
        {JAVASCRIPT_MIME} if runs_script else set()
    )


def is_flexible(shape: Format) -> bool:
    """Return whether a banner's format gives a ratio in place of a size."""
    return shape.wratio > 0 and shape.hratio > 0 and not (shape.w and shape.h)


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
        takes_html = not banner.mimes or allows_mime(banner.mimes, "text/html")
        if not (
            takes_html or (self.mimes and all(allows_mime(banner.mimes, m) for m in self.mimes))
        ):
            return "mimes has neither text/html nor every type that it loads"
        return self.barred_by(banner)

    def _is_listed_in(self, banner: Banner) -> bool:
        """Return whether the slot names exactly this size."""
        sizes = [(banner.w, banner.h), *((shape.w, shape.h) for shape in banner.format)]
        return (self.w, self.h) in sizes

    def flexible_format_in(self, banner: Banner) -> Format | None:
        """Return the ratio by which the ad fits a slot that does not name its size, or None."""
        for shape in filter(is_flexible, banner.format):
            if self.w * shape.hratio == self.h * shape.wratio and self.w >= shape.wmin:
                return None if self._is_listed_in(banner) else shape
        return None

    def _has_size_for(self, banner: Banner) -> bool:
        """Return whether the slot takes a banner of this size."""
        w, h = self.w, self.h
        if self._is_listed_in(banner) or self.flexible_format_in(banner):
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
_STREAMING_MIMES = _HLS_MIME, "application/dash+xml"
_STREAMING, _PROGRESSIVE, _DOWNLOAD = 1, 2, 3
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
        return not canonical_mimes([self.mime]).isdisjoint(_STREAMING_MIMES)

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
        if not allows_mime(stream.mimes, self.mime):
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
        methods = {_STREAMING} if self.is_streamed else {_PROGRESSIVE, _DOWNLOAD}
        if stream.delivery and methods.isdisjoint(stream.delivery):
            return "delivery does not have its method"
        if isinstance(stream, Video):
            if stream.linearity not in (0, _LINEAR):
                return "the slot is for an overlay"
            if not stream.boxingallowed and not self._has_shape_of(stream):
                return "its shape is not the player's, and boxing is not allowed"
        return self.barred_by(stream)

    def _has_shape_of(self, player: Video) -> bool:
        """Return whether the ad fills the player to within a pixel, as 854x480 does 640x360."""
        difference = abs(self.w * player.h - self.h * player.w)
        return difference < max(self.w, self.h, player.w, player.h)
