"""Forms: all that decides whether a creative fits a slot. Many creatives can share one."""

import re
from collections.abc import Iterable

from msgspec import Struct

from app.openrtb.request import Medium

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
        """The rule common to all media that keeps this form out, or nothing."""
        if not self.attributes.isdisjoint(medium.battr):
            return "battr blocks one of its attributes"
        return "" if self.apis.issubset(medium.api) else "api lacks a framework that it needs"


def canonical_mimes(mimes: Iterable[str]) -> frozenset[str]:
    bare = (mime.partition(";")[0].strip().lower() for mime in mimes)
    return frozenset(_MIME_ALIASES.get(mime, mime) for mime in bare)


def mimes_in(text: str) -> frozenset[str]:
    """The types of file that the URLs in some text end in."""
    return frozenset(_MIMES_BY_ENDING[ending.lower()] for ending in _ENDING.findall(text))
