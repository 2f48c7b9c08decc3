"""The token in a bid's URLs. It carries all that booking needs, so any worker can take a notice.

The terms are masked with a keystream, since they give the margin away, and then signed. Each
route has a signature of its own, so a URL that a browser sees cannot be made into a billing
notice. All is BLAKE2s, which cannot be extended, so a key may simply come first in the message.
`app/engine/tokens/sign.py` issues the same tokens in compiled code.
"""

import binascii
import hashlib
import hmac
import struct
from enum import IntEnum, auto
from operator import itemgetter

from msgspec import Struct

from app.engine.tokens.keyring import Keyring
from app.engine.tokens.layout import BODY_LENGTH, SERIAL_BYTES, SIGNATURE_BYTES, SIGNATURE_LENGTH
from bidder_core.hashing import DIGEST_BYTES

FORMAT = 1
"""Any other is refused as forged. A fleet is upgraded a node at a time, so a release must read a
new format before a later one issues it."""


class Route(IntEnum):
    """The order is that of the signatures."""

    WIN = 0
    BILLING = auto()
    LOSS = auto()
    IMPRESSION = auto()
    VIEW = auto()
    CLICK = auto()
    COMPLETE = auto()

    @property
    def label(self) -> str:
        return self.name.lower()


class TokenPayload(Struct, frozen=True, gc=False):
    line_item_id: int
    advertiser_id: int
    creative_id: int
    user: int
    bid_at: float
    hold_until: int
    expires: int
    line_item_day: int
    advertiser_day: int
    exchange: int
    """A checksum of its id."""
    bills_on: int
    """The Route that books the impression."""
    earns_on: int
    """The Route that earns the revenue: that one, a view or a click."""
    is_test: bool
    is_price_encrypted: bool
    price_cpm: float
    """In the bid's currency."""
    currency_rate: float
    quantity: float
    markup: float
    flat_cpm: float
    """An impression is charged `cost * markup + flat_cpm`, if it earns the revenue itself."""
    expected_nanos: int
    event_nanos: int
    impression_features: bytes
    """What the learner needs to know of the impression: an `IMPRESSION_FEATURES` record."""


_HEADER = struct.Struct("<BH12s")
_PAYLOAD = struct.Struct("<qqqqdIIHHIBB??dddddqq16s")
TOKEN_LENGTH = BODY_LENGTH + SIGNATURE_LENGTH
_SIGNATURES = [
    slice(start, start + SIGNATURE_LENGTH)
    for start in range(BODY_LENGTH, BODY_LENGTH + len(Route) * SIGNATURE_LENGTH, SIGNATURE_LENGTH)
]
_cut_signatures = itemgetter(*_SIGNATURES)
_TOKEN_BYTES = TOKEN_LENGTH * 3 // 4
_TO_URL, _FROM_URL = bytes.maketrans(b"+/", b"-_"), bytes.maketrans(b"-_+/=", b"+/???")


def packed_payload(payload: tuple[object, ...]) -> bytes:
    """From the fields of Terms to a `wire.tokens.TERMS`."""
    return _PAYLOAD.pack(*payload)


def _stretched(seed: bytes, size: int) -> bytes:
    blocks = range(-(-size // DIGEST_BYTES))
    return b"".join([hashlib.blake2s(b"%b%c" % (seed, n)).digest() for n in blocks])[:size]


class _Key:
    def __init__(self, key_id: int, secret: bytes) -> None:
        self.id = key_id
        self.masks, self.signs = (
            hashlib.blake2b(use, key=secret, digest_size=32).digest() for use in (b"mask", b"sign")
        )

    def masked(self, header: bytes, payload: bytes) -> bytes:
        """Its own inverse. The header holds the bid's id, so no keystream is used twice."""
        stream = _stretched(self.masks + header, _PAYLOAD.size)
        return (int.from_bytes(payload) ^ int.from_bytes(stream)).to_bytes(_PAYLOAD.size)

    def signatures(self, body: bytes) -> bytes:
        return _stretched(hashlib.blake2s(self.signs + body).digest(), len(Route) * SIGNATURE_BYTES)


class Tokens:
    def __init__(self, keyring: Keyring, now: float) -> None:
        self._keys = {key.id: _Key(key.id, key.secret) for key in keyring.valid(now)}
        self._signing = self._keys[keyring.signer(now).id]

    def sealing(self, bid_prefix: str) -> bytes:
        """The secrets that `wire.tokens.sign_token` takes."""
        key = self._signing
        header = _HEADER.pack(FORMAT, key.id, bytes.fromhex(bid_prefix))
        return key.masks + key.signs + header[:-SERIAL_BYTES]

    def issue(self, bid_id: str, payload: tuple[object, ...]) -> tuple[str, tuple[str, ...]]:
        """The text that a bid's tokens start with, and the signature that ends each Route's.

        `terms` has the fields of Terms, and `bid_id` is 24 hex digits.
        """
        key = self._signing
        header = _HEADER.pack(FORMAT, key.id, bytes.fromhex(bid_id))
        body = header + key.masked(header, packed_payload(payload))
        text = binascii.b2a_base64(body + key.signatures(body)).translate(_TO_URL).decode()
        return text[:BODY_LENGTH], _cut_signatures(text)

    def read(self, route: Route, token: str) -> tuple[str, TokenPayload] | None:
        """The bid's id and terms, or None if the token is not one of ours for this route."""
        try:
            data = binascii.a2b_base64(token.encode().translate(_FROM_URL), strict_mode=True)
        except ValueError:
            return None
        if len(data) != _TOKEN_BYTES:
            return None
        body, signature = data[:-SIGNATURE_BYTES], data[-SIGNATURE_BYTES:]
        header = body[: _HEADER.size]
        version, key_id, bid_id = _HEADER.unpack(header)
        key = self._keys.get(key_id)
        if version != FORMAT or key is None:
            return None
        expected = key.signatures(body)[route * SIGNATURE_BYTES :][:SIGNATURE_BYTES]
        if not hmac.compare_digest(signature, expected):
            return None
        return bid_id.hex(), TokenPayload(
            *_PAYLOAD.unpack(key.masked(header, body[_HEADER.size :]))
        )
