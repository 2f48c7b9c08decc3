"""Verifies and unmasks a notice's token in compiled code. `codec.py` describes the scheme."""

import numpy as np

from app.engine.tokens.layout import (
    FORMAT,
    HEADER_BYTES,
    KEY_BYTES,
    KEY_ID_BYTES,
    ORDER_FORMAT,
    ORDER_TOKEN_LENGTH,
    SIGNATURE_BYTES,
    TOKEN_LENGTH,
)
from app.engine.tokens.sign import BASE64, TokenSigner, body_bytes, make_keystream, make_signatures
from app.ledger.records import NO_ORDER
from bidder_core.jit.decorators import NONE, Array, step
from bidder_core.jit.intrinsics import Buffer, byte_at, copy_bytes

_KEY_ID_START = 2 * KEY_BYTES
_SIX_BITS = np.array([BASE64.tobytes().find(byte) for byte in range(256)], np.int8)
"""What each character of base64 stands for. Any other character has -1."""


@step
def _decode(text: Array, start: int, end: int, decoded: Array) -> bool:
    """Decode the token in this part of the text, and return whether all of it is base64."""
    for group in range((end - start) // 4):
        bits = 0
        for at in range(4):
            bits = bits << 6 | _SIX_BITS[text[start + 4 * group + at]]
        if bits < 0:
            return False
        for at in range(3):
            decoded[3 * group + at] = bits >> 16 - 8 * at & 0xFF
    return True


@step
def _find_key(keys: Buffer, header: Array) -> int:
    """Return where the keys that the header names start, or NONE if they are not valid now."""
    for start in range(0, len(keys), _KEY_ID_START + KEY_ID_BYTES):
        key_id = start + _KEY_ID_START
        if keys[key_id] == header[1] and keys[key_id + 1] == header[2]:
            return start
    return NONE


@step
def _is_signed_for(signer: TokenSigner, route: int) -> bool:
    """Compare the token's signature with the route's, in a time that does not depend on either."""
    difference = 0
    for at in range(SIGNATURE_BYTES):
        expected = byte_at(signer.stream, route * SIGNATURE_BYTES + at)
        difference |= expected ^ byte_at(signer.signed, body_bytes(signer) + at)
    return difference == 0


@step
def unseal(
    signer: TokenSigner, keys: Buffer, version: int, route: int, text: Array, start: int, end: int
) -> bool:
    """Return whether a text of this format's length is signed for a route, and unmask it if so."""
    signed = signer.signed
    if not _decode(text, start, end, signed) or signed[0] != version:
        return False
    key_start = _find_key(keys, signed)
    if key_start == NONE:
        return False
    make_signatures(signer, keys, key_start + KEY_BYTES)
    if not _is_signed_for(signer, route):
        return False
    make_keystream(signer, keys, key_start)
    for at in range(HEADER_BYTES, body_bytes(signer)):
        signed[at] ^= byte_at(signer.stream, at - HEADER_BYTES)
    return True


@step
def open_token(
    signer: TokenSigner, keys: Buffer, route: int, text: Array, start: int, end: int
) -> bool:
    """Return whether the text is one of our tokens for this route.

    If so, the signer has its payload, and `signed` starts with its header. `keys` has the key that
    masks, the key that signs and the id, for each secret that is valid.
    """
    version = ORDER_FORMAT if end - start == ORDER_TOKEN_LENGTH else FORMAT
    if end - start not in (TOKEN_LENGTH, ORDER_TOKEN_LENGTH):
        return False
    if not unseal(signer, keys, version, route, text, start, end):
        return False
    signer.payload[0].insertion_order_id, signer.payload[0].insertion_order_day = NO_ORDER, 0
    copy_bytes(signer.payload, 0, signer.signed, HEADER_BYTES, body_bytes(signer) - HEADER_BYTES)
    return True
