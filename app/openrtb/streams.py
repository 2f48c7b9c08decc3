"""Which video and audio creatives fit a slot, and in which version of VAST."""

from app.openrtb.forms import CreativeFormat, canonical_mimes
from app.openrtb.request import Stream, Video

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
        return self.mime in _STREAMING_MIMES

    def version_for(self, stream: Stream) -> tuple[str, int] | None:
        """The newest VAST version that the slot takes, with its protocol number."""
        old = stream.protocol
        offered = stream.protocols or (old if isinstance(old, tuple) else (old,) if old else ())
        protocols = WRAPPER_PROTOCOLS if self.wraps else INLINE_PROTOCOLS
        oldest = self.wraps or "2.0"
        if not offered:
            version = max(oldest, _DEFAULT_VERSION)
            return version, protocols[version]
        return next(((v, p) for v, p in protocols.items() if p in offered and v >= oldest), None)

    def mismatch(self, stream: Stream) -> str:
        """Why it does not fit, or nothing."""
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
