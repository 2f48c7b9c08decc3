"""Decodes a protobuf request in Python, for the irregular ones that the compiled scanner declines.

It makes the document that the same request would be in JSON, so that one repair serves both.
"""

import struct
from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import msgspec
from msgspec import inspect

from app.openrtb.protobuf_fields import Field, FieldType, Schema, WireType
from app.openrtb.repair import MalformedError, repaired
from app.openrtb.request import BidRequest

MOST_VARINT_BYTES = 10
_FIXED_BYTES: dict[int, int] = {WireType.FIXED64: 8, WireType.FIXED32: 4}
_UNREADABLE: dict[str, Any] = {"": None}
"""Repair cannot take an object for a number or a text."""


def malformed_at(place: int) -> MalformedError:
    """Return the error for a field that starts at this byte and cannot be framed."""
    return MalformedError(
        f"invalid protobuf: the field at byte {place} is a group, has no known wire type,"
        " or runs past the end of its message"
    )


class _Member(NamedTuple):
    is_list: bool
    struct: type | None


@cache
def _members(parent: type) -> dict[str, _Member]:
    """Return for each member of a struct whether it is a list, and the struct that it holds."""

    def unwrapped(kind: inspect.Type) -> list[inspect.Type]:
        if isinstance(kind, inspect.UnionType):
            return [inner for each in kind.types for inner in unwrapped(each)]
        return unwrapped(kind.type) if isinstance(kind, inspect.Metadata) else [kind]

    def described(kinds: list[inspect.Type]) -> _Member:
        if isinstance(kinds[0], inspect.VarTupleType):
            return described(unwrapped(kinds[0].item_type))._replace(is_list=True)
        return _Member(
            False, next((k.cls for k in kinds if isinstance(k, inspect.StructType)), None)
        )

    info = inspect.type_info(parent)
    assert isinstance(info, inspect.StructType)
    return {field.name: described(unwrapped(field.type)) for field in info.fields}


def _varint(data: bytes, at: int, end: int) -> tuple[int, int]:
    """Return the number that starts here, and its end. Raises MalformedError."""
    number = 0
    for place in range(at, min(end, at + MOST_VARINT_BYTES)):
        number |= (data[place] & 0x7F) << 7 * (place - at)
        if data[place] < 0x80:
            return number & 2**64 - 1, place + 1
    raise malformed_at(at)


def _framed(data: bytes, at: int, end: int) -> Iterator[tuple[int, int, int, int]]:
    """Yield each field's number and wire type, and where its value starts and ends."""
    while at < end:
        key, start = _varint(data, at, end)
        number, wire_type = divmod(key, 8)
        if wire_type == WireType.DELIMITED:
            size, start = _varint(data, start, end)
        elif wire_type == WireType.VARINT:
            size = _varint(data, start, end)[1] - start
        else:
            size = _FIXED_BYTES.get(wire_type, end)
        if not 0 < number < 2**29 or start + size > end:
            raise malformed_at(at)
        yield number, wire_type, start, (at := start + size)


def _values(field: Field, data: bytes, start: int, end: int) -> Iterator[Any]:
    """Yield the text or the number in these bytes, or each number of a packed list."""
    if field.type is FieldType.STRING:
        yield data[start:end].decode(errors="replace")
    elif field.type is FieldType.DOUBLE:
        yield struct.unpack_from("<d", data, start)[0]
    while field.type.wire_type is WireType.VARINT and start < end:
        number, start = _varint(data, start, end)
        bits = 64 if field.type is FieldType.INT64 else 32
        signed = (number + 2 ** (bits - 1)) % 2**bits - 2 ** (bits - 1)
        yield int(number != 0) if field.type is FieldType.BOOL else signed


class ProtobufDecoder:
    def __init__(self, schema: Schema) -> None:
        self._fields = {name: {f.number: f for f in fields} for name, fields in schema.items()}

    def decode(self, body: bytes) -> BidRequest:
        """Return the request that a body holds. Raises MalformedError."""
        document: dict[str, Any] = {}
        self._merge(document, "BidRequest", BidRequest, body, range(len(body)))
        try:
            return msgspec.convert(document, BidRequest)
        except msgspec.ValidationError:
            return msgspec.convert(repaired(document, BidRequest), BidRequest)

    def _merge(
        self, document: dict[str, Any], message: str, parent: type, data: bytes, part: range
    ) -> None:
        """Add a message's fields to a document. A later value replaces an earlier one."""
        fields = self._fields[message]
        for number, wire_type, start, end in _framed(data, part.start, part.stop):
            if (field := fields.get(number)) is None:
                continue
            is_list, inner = _members(parent)[field.name]
            for other in fields.values() if field.is_exclusive else ():
                if other.is_exclusive and other is not field:
                    document.pop(other.name, None)
            is_packed = is_list and wire_type == WireType.DELIMITED
            if wire_type != field.type.wire_type and not is_packed:
                values: list[Any] = [0 if field.type is FieldType.MESSAGE else _UNREADABLE]
            elif field.type is FieldType.MESSAGE and inner:
                earlier = document.get(field.name)
                values = [earlier if isinstance(earlier, dict) else {}]
                self._merge(values[0], field.message, inner, data, range(start, end))
            else:
                values = [*_values(field, data, start, end)]
            if is_list:
                document.setdefault(field.name, []).extend(values)
            else:
                document[field.name] = values[0]
