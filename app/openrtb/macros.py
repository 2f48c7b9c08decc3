"""The macros that the bidder fills in a creative. Those of the exchange are left alone."""

import re
from collections.abc import Collection, Mapping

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
    """Text with macros. A `${...}` that is not among `names` stays as it is."""

    def __init__(self, text: str, names: Collection[str]) -> None:
        parts = _MACRO.split(text.replace("%", "%%"))
        self.names = []
        for at in range(1, len(parts), 2):
            name = parts[at].replace("%%", "%")
            if name in names:
                self.names.append(name)
            parts[at] = "%s" if name in names else f"${{{parts[at]}}}"
        self._format = "".join(parts)

    def fill(self, escaped_values: Mapping[str, str]) -> str:
        return self._format % tuple(map(escaped_values.__getitem__, self.names))
