"""Turns a part of the request record back into structs, for the little that Python works out."""

import math
from typing import Any, TypeVar, cast

from msgspec.structs import replace

from app.engine.request.layout import Member, Storage, item_kind, members_of, storage_of
from app.engine.request.record import ITEM_TABLE, ROW_STRUCTS, RequestRecord
from app.engine.text.spans import Span, slice_of
from app.engine.text.unicode import Texts
from app.openrtb.request import BidRequest, Impression

Struct = TypeVar("Struct")


class RecordReader:
    """Reads the request that the record holds at the moment."""

    def __init__(self, record: RequestRecord, texts: Texts) -> None:
        self._words, self._floats, self._texts = record.words.data, record.floats.data, texts
        self._tables: list[tuple[int, int, int]] = record.tables.tolist()

    def request(self) -> BidRequest:
        """Return the whole request."""
        return self.row(BidRequest, 0)

    def text(self, span: Span) -> str:
        """Return one text of the request."""
        return self._texts.read(span)

    def row(self, struct: type[Struct], row: int) -> Struct:
        """Return one row of the table that holds this kind of object."""
        return self._object(struct, self._first_word(struct, row))

    def medium(self, impression: int, name: str) -> Any:
        """Return the banner, video, audio or native of an impression, and its `battr` with it."""
        start = self._first_word(Impression, impression)
        members = {member.name: member for member in members_of(Impression)}
        medium, battr = (self._value(members[each], start) for each in (name, "battr"))
        return replace(medium, battr=medium.battr + battr) if battr else medium

    def _first_word(self, struct: type, row: int) -> int:
        """Return the place of a row among the record's words."""
        first_word, row_words, _ = self._tables[ROW_STRUCTS.index(struct)]
        return first_word + row * row_words

    def _object(self, struct: type[Struct], start: int) -> Struct:
        """Return the object whose record starts at this word."""
        values: dict[str, Any] = {}
        for member in members_of(cast(type, struct)):
            is_number = member.storage in (Storage.INTEGER, Storage.FLOAT)
            if is_number or self._words[start + member.word]:
                values[member.declared.name] = self._value(member, start)
        return struct(**values)

    def _value(self, member: Member, start: int) -> Any:
        """Return the value of one member of the object that starts at this word."""
        at = start + member.word
        if member.storage is Storage.OBJECT:
            return self._object(member.kind.cls, at)
        if member.storage is Storage.LIST:
            return self._list(item_kind(member.kind), slice_of(self._words[at]))
        if member.storage is Storage.FLOAT:
            number = self._floats[at]
            is_integer = storage_of(member.kind) is Storage.INTEGER
            return None if math.isnan(number) else int(number) if is_integer else number
        word = self._words[at]
        return self._texts.read(word) if member.storage is Storage.TEXT else word

    def _list(self, kind: Any, rows: slice) -> tuple[Any, ...]:
        """Return the items in these rows."""
        if storage_of(kind) is Storage.OBJECT:
            return tuple(self.row(kind.cls, row) for row in range(rows.start, rows.stop))
        items = self._words[self._tables[ITEM_TABLE][0] :][rows].tolist()
        return tuple(map(self._texts.read, items) if storage_of(kind) is Storage.TEXT else items)
