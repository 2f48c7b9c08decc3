"""BLAKE2s (RFC 7693) and MurmurHash3_x86_32 for compiled code, equal to the libraries'."""

import math
from typing import Any

import numpy as np

from bidder_core.jit import Array, step
from bidder_core.wire.machine import Buffer, word_at
from bidder_core.wire.scanner import first_bytes

BLOCK_BYTES, DIGEST_BYTES = 64, 32
UNKEYED = 0x01010000 | DIGEST_BYTES
"""The first word of BLAKE2s's parameters, which has the lengths of the key and the digest."""

_U32 = np.uint32
_IV = tuple(_U32(math.isqrt(prime << 64) & 0xFFFFFFFF) for prime in (2, 3, 5, 7, 11, 13, 17, 19))
_SCHEDULE = (
    *("0123456789abcdef", "ea489fd61c02b753", "b8c052fdae367194", "7931dcbe265a40f8"),
    *("905724afe1bc683d", "2c6a0b834d75fe19", "c51fed4a0763928b", "db7ec13950f4862a"),
    *("6fe9b308c2d714a5", "a2847615fb9e3cd0"),
)
_ORDERS = np.array([[4 * int(word, 16) for word in words] for words in _SCHEDULE], np.uint8)
"""For each round, the places in a block of the words that it takes."""


@step
def _rotate_right(word: int | _U32, bits: int) -> _U32:
    return _U32(_U32(word) >> _U32(bits) | _U32(word) << _U32(32 - bits))


@step
def _mix(a: Any, b: Any, c: Any, d: Any, block: Array, order: Array, at: int) -> Any:
    for half, (first_turn, second_turn) in enumerate(((16, 12), (8, 7))):
        a = _U32(a + _U32(word_at(block, order[at + half])) + b)
        d = _rotate_right(d ^ a, first_turn)
        c = _U32(c + d)
        b = _rotate_right(b ^ c, second_turn)
    return a, b, c, d


@step
def _compress(state: Array, block: Array, length: int, is_last: bool) -> None:
    v0, v1, v2, v3 = state[0], state[1], state[2], state[3]
    v4, v5, v6, v7 = state[4], state[5], state[6], state[7]
    v8, v9, va, vb, vc, vd, ve, vf = _IV
    vc, ve = _U32(vc ^ length), _U32(~ve if is_last else ve)
    for turn in range(len(_ORDERS)):
        order = _ORDERS[turn]
        v0, v4, v8, vc = _mix(v0, v4, v8, vc, block, order, 0)
        v1, v5, v9, vd = _mix(v1, v5, v9, vd, block, order, 2)
        v2, v6, va, ve = _mix(v2, v6, va, ve, block, order, 4)
        v3, v7, vb, vf = _mix(v3, v7, vb, vf, block, order, 6)
        v0, v5, va, vf = _mix(v0, v5, va, vf, block, order, 8)
        v1, v6, vb, vc = _mix(v1, v6, vb, vc, block, order, 10)
        v2, v7, v8, vd = _mix(v2, v7, v8, vd, block, order, 12)
        v3, v4, v9, ve = _mix(v3, v4, v9, ve, block, order, 14)
    mixed = v0 ^ v8, v1 ^ v9, v2 ^ va, v3 ^ vb, v4 ^ vc, v5 ^ vd, v6 ^ ve, v7 ^ vf
    for at in range(8):
        state[at] ^= mixed[at]


@step
def blake2s(message: Array, length: int, parameters: int, digest: Array) -> None:
    """`digest` is eight uint32s. `message` is bytes, with a block and a word to spare.

    It is padded where it lies. A key is the first block, and is declared in `parameters`.
    """
    for at in range(length, length + -length % BLOCK_BYTES):
        message[at] = 0
    for at in range(8):
        digest[at] = _IV[at]
    digest[0] ^= parameters
    for start in range(0, length, BLOCK_BYTES):
        end = min(start + BLOCK_BYTES, length)
        _compress(digest, message[start:], end, end == length)


@step
def murmur32(text: Buffer, start: int, end: int) -> int:
    """With the seed 0."""
    state = _U32(0)
    for at in range(start, end, 4):
        word = first_bytes(word_at(text, at), min(end - at, 4))
        state = _U32(state ^ _U32(_rotate_right(word * 0xCC9E2D51, 17) * 0x1B873593))
        if at + 4 <= end:
            state = _U32(_rotate_right(state, 19) * 5 + 0xE6546B64)
    mixed = np.int64(state) ^ (end - start)
    mixed = (mixed ^ mixed >> 16) * 0x85EBCA6B & 0xFFFFFFFF
    mixed = (mixed ^ mixed >> 13) * 0xC2B2AE35 & 0xFFFFFFFF
    return int(mixed ^ mixed >> 16)
