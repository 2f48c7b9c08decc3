"""Python's side of the text buffer: reading it, and converting the values that are not ASCII."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from app.catalog.vocabulary import normalise
from app.common.normalise import host_of
from app.common.reserved_memory import reserved_zeros
from app.engine.text.buffer import SPARE_TEXT_BYTES, TEXT_BYTES, TEXT_STATE, Conversion, TextBuffer
from app.engine.text.spans import Span, pack_span, slice_of
from bidder_core.features import Feature
from bidder_core.jit.decorators import NONE


def _ascii_digits(text: str) -> str:
    """Return the text with the digits of every script written as 0 to 9."""
    return "".join(str(int(each)) if each.isdecimal() else each for each in text)


_CONVERSIONS: dict[Conversion, Callable[[str], str]] = {
    Conversion.STRIP: str.strip,
    Conversion.LOWER: str.lower,
    Conversion.UPPER: str.upper,
    Conversion.SINGLE_SPACES: lambda text: " ".join(text.split()),
    Conversion.HOST: host_of,
    Conversion.DIGITS: _ascii_digits,
}


class Texts:
    """Owns a `TextBuffer`, and the function by which compiled code asks for a conversion."""

    def __init__(self, features: Sequence[Feature]) -> None:
        """`features` are in the order of their sources' numbers."""
        self._conversions: list[Callable[[str], str]] = [
            *(_CONVERSIONS[each] for each in Conversion if each is not Conversion.NORMALISE),
            *(partial(normalise, feature) for feature in features),
        ]
        data, state = reserved_zeros(TEXT_BYTES, np.uint8), np.zeros(1, TEXT_STATE)
        self._data, self._used, self._converted = data.data, state["used"], state["converted"]
        self._callback = self._convert  # The buffer has only its address, so it is kept here.
        self.buffer = TextBuffer(data, state, id(self._callback))
        self.conversions = 0
        """How many values compiled code has left to Python."""

    def read(self, span: Span) -> str:
        """Return the text of a span."""
        return str(self._data[slice_of(span)], "utf-8")

    def append(self, data: bytes) -> Span:
        """Add some bytes to the buffer, and return their span."""
        start = int(self._used[0])
        if start + len(data) + SPARE_TEXT_BYTES > len(self._data):
            raise MemoryError("the request's text buffer is full")
        self._data[start : start + len(data)] = data
        self._used[0] = start + len(data)
        return pack_span(start, start + len(data))

    def _convert(self, conversion: int, span: Span) -> None:
        """Convert one value, and leave the result where compiled code will read it."""
        self.conversions += 1
        try:
            text = self._conversions[conversion](self.read(span))
        except ValueError:
            self._converted[0] = NONE
        else:
            self._converted[0] = self.append(text.encode())
