"""The macros that the bidder fills in a creative. Those of the exchange are left alone."""

import re
from collections.abc import Callable, Collection, Mapping

from msgspec import Struct

TRACKING_MACROS = ("CLICK_URL", "CLICK_URL_ENC", "VIEW_URL", "CACHEBUSTER")
MODEL_MACROS = ("CUSTOM_MODEL_LEAF_NAME", "CUSTOM_MODEL_ID", "CUSTOM_MODEL_LAST_MODIFIED")

_MACRO = re.compile(r"\$\{([^{}]+)\}")


class Links(Struct, gc=False):
    """One bid's tracking URLs."""

    impression: str
    view: str
    click: str
    complete: str


class Template:
    """Text with macros. A `${...}` that is not among `names` stays as it is."""

    def __init__(
        self, text: str, names: Collection[str], escape: Callable[[str], str] = str
    ) -> None:
        """`escape` is applied to the text between the macros."""
        self._parts = [""]
        self.names = []
        for at, part in enumerate(_MACRO.split(text)):
            if at % 2 and part in names:
                self.names.append(part)
                self._parts += ("", "")
            else:
                self._parts[-1] += escape(f"${{{part}}}" if at % 2 else part)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Template) and vars(self) == vars(other)

    def fill(self, escaped_values: Mapping[str, str]) -> str:
        """Return the text with each macro's value, which must already be escaped for its place."""
        parts = self._parts.copy()
        parts[1::2] = map(escaped_values.__getitem__, self.names)
        return "".join(parts)
