"""Hash functions, a read-only hash table and a random stream, for compiled code.

BLAKE2s (RFC 7693) and MurmurHash3 give the same results here as in their libraries.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from bidder_core.jit.decorators import Array, record, step, subroutine
from bidder_core.jit.intrinsics import Buffer, first_bytes, word_at

U64 = np.uint64
MASK_64 = 2**64 - 1
GOLDEN = 0x9E3779B97F4A7C15

ENTRY = record(key="u8", value="f8")
"""A cell of a table. An empty one has the value NaN."""


@step
def _rotate(x: U64, bits: int) -> U64:
    """Rotate 64 bits to the left."""
    return (x << U64(bits)) | (x >> U64(64 - bits))


@step
def avalanche(x: U64) -> U64:
    """Mix the bits with MurmurHash3's finaliser, so that each input bit moves every output bit."""
    x = (x ^ (x >> U64(33))) * U64(0xFF51AFD7ED558CCD)
    x = (x ^ (x >> U64(33))) * U64(0xC4CEB9FE1A85EC53)
    return x ^ (x >> U64(33))


@step
def _pair(keys: Array, at: int, count: int) -> U64:
    """Return two uint32 keys as one little-endian word, with zeros past `count`."""
    low = U64(keys[at]) if at < count else U64(0)
    high = U64(keys[at + 1]) if at + 1 < count else U64(0)
    return low | (high << U64(32))


@step
def murmur3(keys: Array, count: int, seed: int) -> U64:
    """Return the low half of the MurmurHash3_x64_128 of the first `count` uint32 keys."""
    c1, c2 = U64(0x87C37B91114253D5), U64(0x4CF5AD432745937F)
    h1 = h2 = U64(seed)
    for at in range(0, count, 4):
        whole_block = at + 4 <= count
        h1 ^= _rotate(_pair(keys, at, count) * c1, 31) * c2
        if whole_block:
            h1 = (_rotate(h1, 27) + h2) * U64(5) + U64(0x52DCE729)
        h2 ^= _rotate(_pair(keys, at + 2, count) * c2, 33) * c1
        if whole_block:
            h2 = (_rotate(h2, 31) + h1) * U64(5) + U64(0x38495AB5)
    h1 ^= U64(4 * count)
    h2 ^= U64(4 * count)
    h1 += h2
    h2 += h1
    return avalanche(h1) + avalanche(h2)


def fold(keys: tuple[int, ...]) -> int:
    """Combine several uint32s into one 64-bit key, as `fold_keys` does in compiled code."""
    folded = 0
    for key in keys:
        folded = (folded * GOLDEN + key) & MASK_64
    return folded


@step
def fold_keys(keys: Array, count: int) -> U64:
    """Combine the first `count` keys into one, as `fold` does in Python."""
    folded = U64(0)
    for at in range(count):
        folded = folded * U64(GOLDEN) + U64(keys[at])
    return folded


def append_table(cells: list[tuple[int, float]], items: Mapping[int, float]) -> tuple[int, int]:
    """Add a table, at most half full, to `cells`. Returns the `start` and `mask` for `find`."""
    mask = (1 << (2 * len(items)).bit_length()) - 1
    table = [(0, math.nan)] * (mask + 1)
    empty = table[0]
    for item in items.items():
        at = ((item[0] * GOLDEN & MASK_64) >> 32) & mask
        while table[at] is not empty:
            at = (at + 1) & mask
        table[at] = item
    cells += table
    return len(cells) - len(table), mask


@step
def home_of(key: U64, mask: int) -> int:
    """Return the place in a table where the search for a key starts."""
    return int(np.int64((key * U64(GOLDEN)) >> U64(32)) & mask)


@step
def find(cells: Array, start: int, mask: int, key: U64) -> float:
    """Return the value that is stored under `key`, or NaN."""
    at = home_of(key, mask)
    while cells[start + at].key != key and not math.isnan(cells[start + at].value):
        at = (at + 1) & mask
    value: float = cells[start + at].value
    return value


@step
def draw(state: Array) -> float:
    """Return the next number in [0, 1) of the stream whose state is `state[0]`, a uint64."""
    state[0] += U64(GOLDEN)
    return float(avalanche(state[0]) >> U64(11)) * 2.0**-53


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
    """Rotate 32 bits to the right."""
    return _U32(_U32(word) >> _U32(bits) | _U32(word) << _U32(32 - bits))


@step
def _mix(a: Any, b: Any, c: Any, d: Any, block: Array, order: Array, at: int) -> Any:
    """Apply BLAKE2s's mixing function G to four words."""
    for half, (first_turn, second_turn) in enumerate(((16, 12), (8, 7))):
        a = _U32(a + _U32(word_at(block, order[at + half])) + b)
        d = _rotate_right(d ^ a, first_turn)
        c = _U32(c + d)
        b = _rotate_right(b ^ c, second_turn)
    return a, b, c, d


@subroutine
def _compress(state: Array, block: Array, length: int, is_last: bool) -> None:
    """Mix one block into the state of a BLAKE2s hash."""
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
    """Write the BLAKE2s hash of a message into `digest`, which is eight uint32s.

    The message is padded in place, so it needs a block and a word to spare. A key goes in the first
    block, and is declared in `parameters`.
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
def murmur32(text: Buffer, start: int, end: int, seed: int) -> int:
    """Return the MurmurHash3_x86_32 of these bytes."""
    state = _U32(seed)
    for at in range(start, end, 4):
        word = first_bytes(word_at(text, at), min(end - at, 4))
        state = _U32(state ^ _U32(_rotate_right(word * 0xCC9E2D51, 17) * 0x1B873593))
        if at + 4 <= end:
            state = _U32(_rotate_right(state, 19) * 5 + 0xE6546B64)
    mixed = np.int64(state) ^ (end - start)
    mixed = (mixed ^ mixed >> 16) * 0x85EBCA6B & 0xFFFFFFFF
    mixed = (mixed ^ mixed >> 13) * 0xC2B2AE35 & 0xFFFFFFFF
    return int(mixed ^ mixed >> 16)
