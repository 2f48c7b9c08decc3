"""A read-only hash table from a text to some integers. Python builds it; compiled code searches it.

Each entry has a section, so that one table can hold several kinds of text apart.
"""

from collections.abc import Iterable
from typing import NamedTuple

import mmh3
import numpy as np

from app.engine.text.spans import Span, are_equal, end_of, pack_span, span_of, start_of
from bidder_core.hashing import murmur32
from bidder_core.jit.decorators import NONE, Array, record, step, subroutine
from bidder_core.jit.intrinsics import Buffer

CELL = record(checksum="u4", section="i4", text="i8", values="i8")
"""An entry. Its text and its values are spans, and an empty cell has no values."""


class TextTable(NamedTuple):
    cells: Array
    text: Array
    values: Array


class TextTableBuilder:
    """Collects the entries of a `TextTable`."""

    def __init__(self) -> None:
        self._entries: dict[tuple[int, bytes], list[int]] = {}
        self._text = bytearray()

    def add(self, section: int, text: str, values: Iterable[int]) -> None:
        """Add these values to those that the text already has in this section."""
        self._entries.setdefault((section, text.encode(errors="surrogatepass")), []).extend(values)

    def keep(self, text: bytes) -> Span:
        """Store a text that is never searched for, and return its span in the table's text."""
        self._text += text
        return pack_span(len(self._text) - len(text), len(self._text))

    def build(self) -> TextTable:
        """Return the table. It is at most half full, so a search ends soon."""
        mask, all_values = (1 << (2 * len(self._entries)).bit_length()) - 1, list[int]()
        cells: dict[int, tuple[int, int, Span, Span]] = {}
        for (section, text), values in self._entries.items():
            checksum = at = mmh3.mmh3_32_uintdigest(text, section)
            while at & mask in cells:
                at += 1
            all_values += values
            if values:
                value_span = pack_span(len(all_values) - len(values), len(all_values))
                cells[at & mask] = checksum, section, self.keep(text), value_span
        table = np.zeros(mask + 1, CELL)
        table[list(cells)] = np.array(list(cells.values()), CELL)
        return TextTable(table, np.array(self._text, np.uint8), np.array(all_values, np.int64))


@subroutine
def look_up(table: TextTable, section: int, text: Buffer, span: Span) -> Span:
    """Return the span of a text's `values`, which is empty if the section does not have it."""
    checksum = at = murmur32(text, start_of(span), end_of(span), section)
    while True:
        cell = table.cells[at & (len(table.cells) - 1)]
        if not cell.values:
            return span_of(0, 0)
        is_likely = cell.checksum == checksum and cell.section == section
        if is_likely and are_equal(text, span, table.text, cell.text):
            return int(cell.values)
        at += 1


@step
def look_up_one(table: TextTable, section: int, text: Buffer, span: Span) -> int:
    """Return the first value of a text, or NONE if the section does not have it."""
    values = look_up(table, section, text, span)
    return int(table.values[start_of(values)]) if values else NONE
