"""Issues a bid's tokens, by the scheme that `app/engine/tokens/codec.py` describes."""

import base64
from hashlib import blake2s

from app.common.record_packing import struct_of
from app.engine.tokens.layout import (
    KEY_BYTES,
    ORDER_BYTES,
    ORDER_FORMAT,
    SERIAL_BYTES,
    SIGNATURE_BYTES,
    TOKEN_PAYLOAD,
    Route,
)
from app.ledger.records import NO_ORDER


def _keystream(seed):
    return b"".join(blake2s(seed + bytes([block])).digest() for block in range(8))


def issue(secrets, serial, payload):
    """Return the token of each Route. `secrets` are what `Tokens.signing_secrets` gives."""
    masking_key, signing_key = secrets[:KEY_BYTES], secrets[KEY_BYTES : 2 * KEY_BYTES]
    header = secrets[2 * KEY_BYTES :] + serial.to_bytes(SERIAL_BYTES)
    packed = struct_of(TOKEN_PAYLOAD).pack(*payload)
    if payload.insertion_order_id == NO_ORDER:
        packed = packed[:-ORDER_BYTES]
    else:
        header = bytes([ORDER_FORMAT]) + header[1:]
    mask = _keystream(masking_key + header)
    body = header + bytes(a ^ b for a, b in zip(packed, mask, strict=False))
    signatures = _keystream(blake2s(signing_key + body).digest())
    return {
        route: base64.urlsafe_b64encode(
            body + signatures[route * SIGNATURE_BYTES :][:SIGNATURE_BYTES]
        ).decode()
        for route in Route
    }
