"""Decodes JSON into structs: strictly at first, and with repairs only if that fails."""

import zlib
from contextlib import suppress
from typing import Generic, TypeVar

import msgspec

from app.common.text_files import encoding_of
from app.openrtb.json_depth import is_nested_beyond
from app.openrtb.repair import MalformedError, repaired
from app.openrtb.request import MAX_BODY_BYTES, MAX_NESTING, BidRequest

Decoded = TypeVar("Decoded")


class TooLargeError(MalformedError):
    """The body is over the size limit, before or after it is inflated."""

    def __init__(self) -> None:
        super().__init__(f"the body is over the limit of {MAX_BODY_BYTES:,} bytes")


def inflated(body: bytes) -> bytes:
    """Inflate a body that starts as gzip does, whatever its headers say. Raises MalformedError."""
    if len(body) > MAX_BODY_BYTES:
        raise TooLargeError
    if not body.startswith(b"\x1f\x8b"):
        return body
    inflater = zlib.decompressobj(wbits=31)
    try:
        body = inflater.decompress(body, MAX_BODY_BYTES + 1)
    except zlib.error as error:
        raise MalformedError(f"invalid gzip: {error}") from None
    if len(body) > MAX_BODY_BYTES:
        raise TooLargeError
    if not inflater.eof:
        raise MalformedError("invalid gzip: it is cut short")
    return body


def _check_nesting(body: bytes) -> None:
    """Raise MalformedError if the JSON is nested too deeply."""
    if is_nested_beyond(body, MAX_NESTING):
        raise MalformedError(f"the JSON is nested more than {MAX_NESTING} levels deep")


def _without_null_members(value: object) -> object:
    """Return a JSON value without its null members, which many senders write for absent ones."""
    if isinstance(value, dict):
        return {name: _without_null_members(v) for name, v in value.items() if v is not None}
    return [*map(_without_null_members, value)] if isinstance(value, list) else value


class Decoder(Generic[Decoded]):
    """Decodes documents of one struct."""

    def __init__(self, struct: type[Decoded]) -> None:
        self._struct = struct
        self._decode_strictly = msgspec.json.Decoder(struct).decode

    def decode(self, body: bytes) -> Decoded:
        """Return the struct that a body holds. Raises MalformedError."""
        _check_nesting(body)
        try:
            return self._decode_strictly(body)
        except (msgspec.DecodeError, UnicodeDecodeError):
            return self._decode_leniently(body)

    def _decode_leniently(self, body: bytes) -> Decoded:
        """Decode a body that has another encoding, null members, or values of the wrong type."""
        try:
            if (encoding := encoding_of(body)) != "utf-8":
                body = body.decode(encoding).encode()
                _check_nesting(body)
            # orjson would round an id that is sent as a number of over 64 bits.
            document = msgspec.json.decode(body)
        except (msgspec.DecodeError, UnicodeError) as error:
            cause = str(error).removeprefix("JSON is malformed: ")
            raise MalformedError(f"invalid JSON: {cause}") from None
        if b"null" in body and (cleaned := _without_null_members(document)) != document:
            with suppress(msgspec.ValidationError):
                return msgspec.convert(cleaned, self._struct)
        return msgspec.convert(repaired(document, self._struct), self._struct)


_decode_request = Decoder(BidRequest).decode


def decode_request(body: bytes) -> BidRequest:
    """Decode a plain or a gzipped request. Raises MalformedError."""
    return _decode_request(inflated(body))
