"""What Python has worked out, remembered under the bytes that it follows from.

A key is some 64-bit words, and is compared in full, so a hash collision costs only time. Entries
lie in a ring, where the newest overwrite the oldest. A bucket holds, for each of its entries, a
position that counts every word ever written, and above that a few bits of the key's hash.
"""

from typing import NamedTuple

import numpy as np

from bidder_core.hashing import GOLDEN, U64, avalanche
from bidder_core.jit.decorators import NONE, Array, aligned_zeros, kernel, step
from bidder_core.jit.intrinsics import (
    Buffer,
    copy_bytes,
    first_bytes,
    prefetch,
    prefetch_rows,
    word_at,
)

KEY_WORDS = 4104
"""Not a power of two, or all keys would share cache lines."""
LENGTH, HASH, KIND = range(3)
"""The words that a key starts with."""

_WAYS = 8
_WORDS_FORESEEN = 16
_POSITION_BITS = 50
_POSITION = 2**_POSITION_BITS - 1
_WORDS_FOR_A_BUCKET = 128


class ByteCache(NamedTuple):
    buckets: Array
    ring: Array
    written: Array
    seed: int


def new_byte_cache(words: int, seed: int) -> ByteCache:
    """`words` is a power of two. Pages take memory only once they are written."""
    # One array, since numpy asks for huge pages only for large ones.
    memory = aligned_zeros(words // _WORDS_FOR_A_BUCKET * _WAYS + words, np.dtype(np.int64))
    return ByteCache(memory[:-words], memory[-words:], np.array([2 * words]), seed)


@step
def start_key(key: Array, kind: int) -> None:
    key[LENGTH], key[KIND] = KIND + 1, kind


@step
def add_word(key: Array, word: int) -> None:
    """For a key that is known to be short."""
    key[key[LENGTH]] = word
    key[LENGTH] += 1


@step
def add_text(key: Array, label: int, text: Buffer, start: int, end: int) -> bool:
    """False if there is no room. `label` is under 2**16."""
    at = key[LENGTH]
    if at + (end - start) // 8 + 2 > KEY_WORDS:
        return False
    key[at] = (end - start) << 16 | label
    while start < end:
        at += 1
        key[at] = first_bytes(word_at(text, start), end - start)
        start += 8
    key[LENGTH] = at + 1
    return True


@step
def _place_of(memo: ByteCache, key: Array) -> tuple[int, int]:
    """The first cell of its bucket, and the high bits of its cell there."""
    return int(key[HASH] * _WAYS & (len(memo.buckets) - 1)), int(key[HASH] & ~_POSITION)


@step
def finish_key(memo: ByteCache, key: Array) -> None:
    """Hash it, and start to load its bucket."""
    mixed = U64(memo.seed)
    for at in range(KIND, key[LENGTH]):
        mixed = (mixed ^ U64(key[at])) * U64(GOLDEN)
        mixed ^= mixed >> U64(32)
    key[HASH] = np.int64(avalanche(mixed))
    prefetch(memo.buckets, _place_of(memo, key)[0])


@step
def foresee(memo: ByteCache, key: Array) -> None:
    """Start to load what `recall` will read. Several keys can then wait for memory together."""
    bucket, mark = _place_of(memo, key)
    for cell in memo.buckets[bucket : bucket + _WAYS]:
        if cell & ~_POSITION == mark:
            start = cell & (len(memo.ring) - 1)
            prefetch_rows(memo.ring, start, start + key[LENGTH] + _WORDS_FORESEEN)
            return


@step
def recall(memo: ByteCache, key: Array) -> int:
    """The byte of the ring at which a finished key's value starts, or NONE."""
    (bucket, mark), ring, words = _place_of(memo, key), memo.ring, key[LENGTH]
    for cell in memo.buckets[bucket : bucket + _WAYS]:
        position = cell & _POSITION
        if cell - position == mark and position >= memo.written[0] - len(ring):
            start, same = position & (len(ring) - 1), 0
            while same < words and ring[start + same] == key[same]:
                same += 1
            if same == words:
                return int(8 * (start + words))
    return NONE


@kernel
def remember(memo: ByteCache, key: Array, value: bytes) -> bool:
    """False if it is so large that it would push out much else."""
    ring, position, words = memo.ring, memo.written[0], key[LENGTH] + (len(value) + 7) // 8
    if words > len(ring) // 4:
        return False
    room = len(ring) - position % len(ring)
    position += room if words > room else 0
    memo.written[0], start = position + words, 8 * (position % len(ring))
    copy_bytes(ring, start, key, 0, 8 * key[LENGTH])
    copy_bytes(ring, start + 8 * key[LENGTH], value, 0, len(value))
    oldest, mark = _place_of(memo, key)
    for at in range(oldest, oldest + _WAYS):
        if memo.buckets[at] & _POSITION < memo.buckets[oldest] & _POSITION:
            oldest = at
    memo.buckets[oldest] = mark | position
    return True
