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


class Template:
    """Text split once at its macros. A `${...}` that is not among `names` stays as it is."""

    def __init__(self, text: str, names: Collection[str], escape: Callable[[str], str]) -> None:
        self._escape = escape
        self._texts, self.names = [""], []
        for at, part in enumerate(_MACRO.split(text)):
            if at % 2 and part in names:
                self.names.append(part)
                self._texts.append("")
            else:
                self._texts[-1] += f"${{{part}}}" if at % 2 else part

    def fill(self, values: Mapping[str, str]) -> str:
        """A macro without a value becomes empty."""
        text = self._texts[0]
        for at, name in enumerate(self.names, 1):
            text += self._escape(values.get(name, "")) + self._texts[at]
        return text
