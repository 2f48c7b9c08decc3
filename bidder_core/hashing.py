"""Hash functions, a read-only hash table and a random stream, for compiled code."""

import math
from collections.abc import Mapping

import numpy as np

from bidder_core.jit import Array, record, step

U64 = np.uint64
MASK_64 = 2**64 - 1
GOLDEN = 0x9E3779B97F4A7C15

ENTRY = record(key="u8", value="f8")
"""A cell of a table. An empty one has the value NaN."""


@step
def _rotate(x: U64, bits: int) -> U64:
    return (x << U64(bits)) | (x >> U64(64 - bits))


@step
def avalanche(x: U64) -> U64:
    """MurmurHash3's finaliser: every input bit moves every output bit."""
    x = (x ^ (x >> U64(33))) * U64(0xFF51AFD7ED558CCD)
    x = (x ^ (x >> U64(33))) * U64(0xC4CEB9FE1A85EC53)
    return x ^ (x >> U64(33))


@step
def _pair(keys: Array, at: int, count: int) -> U64:
    low = U64(keys[at]) if at < count else U64(0)
    high = U64(keys[at + 1]) if at + 1 < count else U64(0)
    return low | (high << U64(32))


@step
def murmur3(keys: Array, count: int, seed: int) -> U64:
    """The low half of MurmurHash3_x64_128 over the first `count` uint32 keys, little-endian."""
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
    """One 64-bit key from several uint32s. `fold_keys` is its compiled twin."""
    folded = 0
    for key in keys:
        folded = (folded * GOLDEN + key) & MASK_64
    return folded


@step
def fold_keys(keys: Array, count: int) -> U64:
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
    """Where in a table the search for a key starts."""
    return int(np.int64((key * U64(GOLDEN)) >> U64(32)) & mask)


@step
def find(cells: Array, start: int, mask: int, key: U64) -> float:
    """The value stored under `key`, or NaN."""
    at = home_of(key, mask)
    while cells[start + at].key != key and not math.isnan(cells[start + at].value):
        at = (at + 1) & mask
    value: float = cells[start + at].value
    return value


@step
def draw(state: Array) -> float:
    """The next number in [0, 1) from the stream whose state is `state[0]`, a uint64."""
    state[0] += U64(GOLDEN)
    return float(avalanche(state[0]) >> U64(11)) * 2.0**-53
