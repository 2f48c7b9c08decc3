"""Bytes to structs: one fast, strict pass, and the repair path only if that fails."""

import zlib
from typing import Generic, TypeVar

import msgspec

from app.common.text_files import encoding_of
from app.openrtb.json_depth import is_nested_beyond
from app.openrtb.repair import MalformedError, repaired
from app.openrtb.request import MAX_BODY_BYTES, MAX_NESTING, BidRequest, Identifier

Decoded = TypeVar("Decoded")


class TooLargeError(MalformedError):
    def __init__(self) -> None:
        super().__init__(f"the body is over the limit of {MAX_BODY_BYTES:,} bytes")


class _Identified(msgspec.Struct):
    id: Identifier


def inflated(body: bytes) -> bytes:
    """Gzip is known by its first bytes, since senders forget the header. Raises MalformedError."""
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
    if is_nested_beyond(body, MAX_NESTING):
        raise MalformedError(f"the JSON is nested more than {MAX_NESTING} levels deep")


class Decoder(Generic[Decoded]):
    def __init__(self, struct: type[Decoded]) -> None:
        self._struct = struct
        self._decode_strictly = msgspec.json.Decoder(struct).decode

    def decode(self, body: bytes) -> Decoded:
        """Raises MalformedError."""
        _check_nesting(body)
        try:
            return self._decode_strictly(body)
        except (msgspec.DecodeError, UnicodeDecodeError):
            return self._decode_leniently(body)

    def _decode_leniently(self, body: bytes) -> Decoded:
        try:
            if (encoding := encoding_of(body)) != "utf-8":
                body = body.decode(encoding).encode()
                _check_nesting(body)
            # orjson would round an id that is sent as a number of over 64 bits.
            document = msgspec.json.decode(body)
        except (msgspec.DecodeError, UnicodeError) as error:
            cause = str(error).removeprefix("JSON is malformed: ")
            raise MalformedError(f"invalid JSON: {cause}") from None
        return msgspec.convert(repaired(document, self._struct), self._struct)


_decode_request, _decode_id = Decoder(BidRequest).decode, Decoder(_Identified).decode


def decode_request(body: bytes) -> BidRequest:
    """Plain or gzipped. Raises MalformedError."""
    return _decode_request(inflated(body))


def request_id_of(body: bytes) -> str:
    """Empty if it cannot be read."""
    try:
        return _decode_id(inflated(body)).id
    except MalformedError:
        return ""
