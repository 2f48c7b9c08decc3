"""Encodes the members of a bid or of a response, as JSON or as protobuf, around their marks."""

import struct
from collections.abc import Iterator
from typing import Any

import orjson

from app.common.types import Json
from app.engine.response.placeholders import NONCE, Placeholder, mark
from app.openrtb.protobuf_fields import Field, FieldType, Schema

WHOLE_VALUES = {
    "impid": mark(Placeholder.IMPRESSION_ID),
    "price": mark(Placeholder.PRICE),
    "exp": mark(Placeholder.EXPIRY_SECONDS),
}
"""The members of a bid whose values compiled code encodes."""
_DEAL, _OPEN, _CLOSE = (
    mark(each).encode() for each in (Placeholder.DEAL_MEMBER, Placeholder.OPEN, Placeholder.CLOSE)
)


def bid_as_json(bid: Json) -> bytes:
    """Return a bid's JSON object."""
    text = orjson.dumps(bid)
    for value in WHOLE_VALUES.values():
        text = text.replace(f'"{value}"'.encode(), value.encode())
    return text[:-1] + _DEAL + b"}"


def _varint(number: int) -> bytes:
    """Return a number in groups of seven bits, the lowest first."""
    number, groups = number % 2**64, bytearray()
    while number >= 0x80:
        groups.append(number & 0x7F | 0x80)
        number >>= 7
    return bytes([*groups, number])


def _delimited(data: bytes) -> bytes:
    """Return some bytes after their length, which compiled code works out if they have marks."""
    return _OPEN + data + _CLOSE if NONCE.encode() in data else _varint(len(data)) + data


class ProtobufEncoder:
    def __init__(self, schema: Schema) -> None:
        """Of two fields with one name, the later is used. A dialect's `ext` thus replaces IAB's."""
        self._fields = {name: {f.name: f for f in fields} for name, fields in schema.items()}

    def bid(self, bid: Json) -> bytes:
        """Return a bid as a field of its seat."""
        field = self._fields["SeatBid"]["bid"]
        return self._key(field) + _delimited(self.message("Bid", bid) + _DEAL)

    def message(self, name: str, members: Json) -> bytes:
        """Return a message's fields. A list is written unpacked, which every parser accepts."""
        return b"".join(self._each_field(self._fields[name], members))

    def _each_field(self, fields: dict[str, Field], members: Json) -> Iterator[bytes]:
        """Yield each value of each member, after its key."""
        for name, given in members.items():
            for value in given if isinstance(given, list | tuple) else [given]:
                yield self._key(fields[name]) + self._value(fields[name], value)

    @staticmethod
    def _key(field: Field) -> bytes:
        return _varint(field.number << 3 | field.type.wire_type)

    def _value(self, field: Field, value: Any) -> bytes:
        """Return one value without its key."""
        if field.type is FieldType.MESSAGE:
            return _delimited(self.message(field.message, value))
        if value in WHOLE_VALUES.values():
            return str(value).encode()
        if field.type is FieldType.STRING:
            return _delimited(value.encode())
        return struct.pack("<d", value) if field.type is FieldType.DOUBLE else _varint(int(value))
