"""The macros that the bidder fills in a creative. Those of the exchange are left alone."""

import re
from collections.abc import Collection, Mapping, Sequence

from msgspec import Struct

TRACKING_MACROS = ("CLICK_URL", "CLICK_URL_ENC", "CLICK_URL_PIXEL", "VIEW_URL", "CACHEBUSTER")
MODEL_MACROS = ("CUSTOM_MODEL_LEAF_NAME", "CUSTOM_MODEL_ID", "CUSTOM_MODEL_LAST_MODIFIED")
CLICK_PIXEL_QUERY = "?pixel=1"
"""It makes the click route answer with a pixel, and not with a redirect."""

_MACRO = re.compile(r"\$\{([^{}]+)\}")
_CONSENT_MACRO = re.compile(
    r"(?P<GDPR>GDPR(_APPLIES)?)|(?P<GDPR_CONSENT>GDPR_CONSENT(_[0-9]+|_STRING)?)"
    r"|(?P<GPP_STRING>GPP_STRING(_[0-9]+)?)|(?P<GPP_SID>GPP_SID)|(?P<US_PRIVACY>US_PRIVACY)"
)

TrackerUrls = Mapping[str, Sequence[str]]
"""The URLs to call at each event, by the event's name in the catalog."""


def macros_in(text: str) -> list[str]:
    """Return the name of each `${...}` in a text."""
    return _MACRO.findall(text)


def consent_macro(name: str) -> str | None:
    """Return a consent macro's name without a vendor's id, or None if this is not one."""
    match = _CONSENT_MACRO.fullmatch(name)
    return match.lastgroup if match else None


class Links(Struct, gc=False):
    """One bid's tracking URLs."""

    impression: str
    view: str
    click: str
    """It counts a click and redirects. An ad server may append its own page."""
    click_pixel: str
    """It only counts a click."""
    complete: str


class Template:
    """Text with macros. A `${...}` that is not among `names` stays as it is."""

    def __init__(self, text: str, names: Collection[str]) -> None:
        self.text, self._parts = text, [""]
        self.names = []
        for at, part in enumerate(_MACRO.split(text)):
            if at % 2 and part in names:
                self.names.append(part)
                self._parts += ("", "")
            else:
                self._parts[-1] += f"${{{part}}}" if at % 2 else part

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Template) and vars(self) == vars(other)

    def fill(self, escaped_values: Mapping[str, str]) -> str:
        """Return the text with each macro's value, which must already be escaped for its place."""
        parts = self._parts.copy()
        parts[1::2] = map(escaped_values.__getitem__, self.names)
        return "".join(parts)
