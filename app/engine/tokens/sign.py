"""Signs a bid's token in compiled code. `codec.py` describes the scheme."""

from typing import NamedTuple

import numpy as np

from app.engine.tokens.layout import (
    BODY_BYTES,
    FEEDBACK_BODY_BYTES,
    FEEDBACK_FORMAT,
    HEADER_BYTES,
    KEY_BYTES,
    ORDER_BYTES,
    ORDER_FORMAT,
    ROUTES,
    SERIAL_BYTES,
    SIGNATURE_BYTES,
    TOKEN_PAYLOAD,
)
from app.ledger.records import NO_ORDER
from bidder_core.hashing import BLOCK_BYTES, DIGEST_BYTES, UNKEYED, blake2s
from bidder_core.jit.decorators import Array, step, subroutine
from bidder_core.jit.intrinsics import Buffer, byte_at, copy_bytes

_PAYLOAD_BYTES, _SIGNATURES_BYTES = TOKEN_PAYLOAD.itemsize, ROUTES * SIGNATURE_BYTES
_SIGNED_BYTES = HEADER_BYTES + _PAYLOAD_BYTES + _SIGNATURES_BYTES
BASE64 = np.frombuffer(
    b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_", np.uint8
)


class TokenSigner(NamedTuple):
    """The buffers in which one token is signed or verified."""

    payload: Array
    """One TOKEN_PAYLOAD, which is not masked."""
    message: Array
    """What is being hashed."""
    stream: Array
    """The digests that come of it."""
    signed: Array
    """The header, the masked payload and every signature."""
    text: Array
    """The same in base64."""


def new_token_signer() -> TokenSigner:
    """Return empty buffers."""
    return TokenSigner(
        payload=np.zeros(1, TOKEN_PAYLOAD),
        message=np.zeros(KEY_BYTES + BODY_BYTES + ORDER_BYTES + 2 * BLOCK_BYTES, np.uint8),
        stream=np.zeros((-(-_PAYLOAD_BYTES // DIGEST_BYTES), 8), np.uint32),
        signed=np.zeros(_SIGNED_BYTES, np.uint8),
        text=np.zeros(_SIGNED_BYTES * 4 // 3, np.uint8),
    )


@step
def body_bytes(signer: TokenSigner) -> int:
    """Return the size of the header and the payload, by the format that the header gives."""
    if signer.signed[0] == FEEDBACK_FORMAT:
        return FEEDBACK_BODY_BYTES
    return BODY_BYTES + ORDER_BYTES if signer.signed[0] == ORDER_FORMAT else BODY_BYTES


@step
def body_length(signer: TokenSigner) -> int:
    """Return the number of characters that the header and the payload take in the token's text."""
    return body_bytes(signer) // 3 * 4


@step
def _stretch(signer: TokenSigner, seed_bytes: int, size: int) -> None:
    """Fill the stream from the seed that the message starts with."""
    for block in range(-(-size // DIGEST_BYTES)):
        signer.message[seed_bytes] = block
        blake2s(signer.message, seed_bytes + 1, UNKEYED, signer.stream[block])


@step
def make_keystream(signer: TokenSigner, keys: Buffer, key_start: int) -> None:
    """Fill the stream with the payload's mask, from the header and the key that starts there."""
    copy_bytes(signer.message, 0, keys, key_start, KEY_BYTES)
    copy_bytes(signer.message, KEY_BYTES, signer.signed, 0, HEADER_BYTES)
    _stretch(signer, KEY_BYTES + HEADER_BYTES, _PAYLOAD_BYTES)


@step
def make_signatures(signer: TokenSigner, keys: Buffer, key_start: int) -> None:
    """Fill the stream with each route's signature of the header and the masked payload."""
    message, size = signer.message, body_bytes(signer)
    copy_bytes(message, 0, keys, key_start, KEY_BYTES)
    copy_bytes(message, KEY_BYTES, signer.signed, 0, size)
    blake2s(message, KEY_BYTES + size, UNKEYED, signer.stream[0])
    copy_bytes(message, 0, signer.stream, 0, DIGEST_BYTES)
    _stretch(signer, DIGEST_BYTES, _SIGNATURES_BYTES)


@step
def sign_token(signer: TokenSigner, secrets: Buffer, serial: int) -> None:
    """Mask and sign the signer's payload, and write the token's text.

    `secrets` is the key that masks, the key that signs, and a header without its serial number.
    """
    signed = signer.signed
    copy_bytes(signed, 0, secrets, 2 * KEY_BYTES, HEADER_BYTES - SERIAL_BYTES)
    if signer.payload[0].insertion_order_id != NO_ORDER:
        signed[0] = ORDER_FORMAT
    for at in range(SERIAL_BYTES):
        signed[HEADER_BYTES - 1 - at] = serial >> 8 * at & 0xFF
    seal(signer, secrets)


@subroutine
def seal(signer: TokenSigner, secrets: Buffer) -> None:
    """Mask the payload and sign it under the header that is in place, and write the text."""
    signed = signer.signed
    make_keystream(signer, secrets, 0)
    for at in range(_PAYLOAD_BYTES):  # In a shorter format, the signatures overwrite the end.
        signed[HEADER_BYTES + at] = byte_at(signer.payload, at) ^ byte_at(signer.stream, at)

    make_signatures(signer, secrets, KEY_BYTES)
    copy_bytes(signed, body_bytes(signer), signer.stream, 0, _SIGNATURES_BYTES)

    for group in range((body_bytes(signer) + _SIGNATURES_BYTES) // 3):
        bits = 0
        for at in range(3):
            bits = bits << 8 | byte_at(signed, 3 * group + at)
        for at in range(4):
            signer.text[4 * group + at] = BASE64[bits >> 18 - 6 * at & 63]
