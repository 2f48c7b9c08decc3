"""The token in a bid's URLs. It carries all that booking needs, so any worker can take a notice.

The payload is masked with a keystream, since it gives the margin away, and then signed. Each
route has a signature of its own, so a URL that a browser sees cannot be made into a billing
notice. All is BLAKE2s, which cannot be extended, so a key may simply come first in the message.
`sign.py` issues and `verify.py` reads the same tokens in compiled code.
"""

import base64
import binascii
import hashlib
import hmac
import struct
from typing import NamedTuple

from app.common.record_packing import struct_of
from app.engine.tokens.keyring import Keyring
from app.engine.tokens.layout import (
    BID_ID_BYTES,
    FORMAT,
    KEY_BYTES,
    KEY_ID_BYTES,
    ORDER_BYTES,
    ORDER_FORMAT,
    ORDER_TOKEN_LENGTH,
    SERIAL_BYTES,
    SIGNATURE_BYTES,
    TOKEN_LENGTH,
    TOKEN_PAYLOAD,
    Route,
    TokenPayload,
)
from app.ledger.records import NO_ORDER
from bidder_core.hashing import DIGEST_BYTES

__all__ = ["OpenedToken", "Route", "TokenPayload", "Tokens", "leading_token", "unpacked_payload"]

_HEADER = struct.Struct(f"<BH{BID_ID_BYTES}s")
_PAYLOAD = struct_of(TOKEN_PAYLOAD)
_FORMATS_BY_LENGTH = {TOKEN_LENGTH: FORMAT, ORDER_TOKEN_LENGTH: ORDER_FORMAT}
_WITHOUT_ORDER = NO_ORDER.to_bytes(8, "little", signed=True).ljust(ORDER_BYTES, b"\0")
_ORDER_STARTS = tuple(
    {base64.urlsafe_b64encode(bytes([ORDER_FORMAT, n]))[:2].decode() for n in range(256)}
)
"""The first two characters of a token hold its format, and part of its key's id."""
_FROM_URL = bytes.maketrans(b"-_+/=", b"+/???")


def unpacked_payload(record: bytes | memoryview) -> TokenPayload:
    """Return the TokenPayload that a TOKEN_PAYLOAD record holds."""
    return TokenPayload._make(_PAYLOAD.unpack(record))


def leading_token(text: str) -> str:
    """Return the token that a text starts with. Its format tells its length."""
    return text[: ORDER_TOKEN_LENGTH if text.startswith(_ORDER_STARTS) else TOKEN_LENGTH]


def _stretched(seed: bytes, size: int) -> bytes:
    """Return `size` pseudorandom bytes that depend on the seed alone."""
    blocks = range(-(-size // DIGEST_BYTES))
    return b"".join([hashlib.blake2s(b"%b%c" % (seed, n)).digest() for n in blocks])[:size]


class OpenedToken(NamedTuple):
    """What a genuine token says."""

    bid_id: str
    payload: TokenPayload


class _Key:
    """The two keys that come from one secret: one masks payloads, and the other signs them."""

    def __init__(self, key_id: int, secret: bytes) -> None:
        self.id = key_id
        self.masks, self.signs = (
            hashlib.blake2b(use, key=secret, digest_size=KEY_BYTES).digest()
            for use in (b"mask", b"sign")
        )

    def masked(self, header: bytes, payload: bytes) -> bytes:
        """Mask or unmask a payload. The header has the bid's id, so no keystream is used twice."""
        stream = _stretched(self.masks + header, len(payload))
        return (int.from_bytes(payload) ^ int.from_bytes(stream)).to_bytes(len(payload))

    def signatures(self, body: bytes) -> bytes:
        """Return the signatures of a header and its masked payload, one for each route."""
        return _stretched(hashlib.blake2s(self.signs + body).digest(), len(Route) * SIGNATURE_BYTES)


class Tokens:
    """Holds the keys that are valid at one time, and reads tokens with them."""

    def __init__(self, keyring: Keyring, now: float) -> None:
        self._keys = {key.id: _Key(key.id, key.secret) for key in keyring.valid(now)}
        self._signing = self._keys[keyring.signer(now).id]
        self.verifying_keys = b"".join(
            key.masks + key.signs + key.id.to_bytes(KEY_ID_BYTES, "little")
            for key in self._keys.values()
        )
        """The keys in the form that `verify.open_token` takes."""

    def signing_secrets(self, bid_prefix: str) -> bytes:
        """Return the secrets in the form that `sign.sign_token` takes."""
        key = self._signing
        header = _HEADER.pack(FORMAT, key.id, bytes.fromhex(bid_prefix))
        return key.masks + key.signs + header[:-SERIAL_BYTES]

    def read(self, route: Route, token: str) -> OpenedToken | None:
        """Return the bid's id and payload, or None unless the token is ours and for this route."""
        try:
            data = binascii.a2b_base64(token.encode().translate(_FROM_URL), strict_mode=True)
        except ValueError:
            return None
        if len(token) not in _FORMATS_BY_LENGTH:
            return None
        body, signature = data[:-SIGNATURE_BYTES], data[-SIGNATURE_BYTES:]
        header = body[: _HEADER.size]
        version, key_id, bid_id = _HEADER.unpack(header)
        key = self._keys.get(key_id)
        if version != _FORMATS_BY_LENGTH[len(token)] or key is None:
            return None
        expected = key.signatures(body)[route * SIGNATURE_BYTES :][:SIGNATURE_BYTES]
        if not hmac.compare_digest(signature, expected):
            return None
        record = key.masked(header, body[_HEADER.size :]) + _WITHOUT_ORDER * (version == FORMAT)
        return OpenedToken(bid_id.hex(), unpacked_payload(record))
