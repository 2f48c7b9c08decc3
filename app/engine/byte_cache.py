"""Keeps what Python has worked out for a shape, under a key that compiled code builds.

A key is some 64-bit words, and is compared in full, so a hash collision costs only time. Entries
lie in a ring, where the newest overwrite the oldest. A bucket holds, for each of its entries, a
position that counts every word ever written, and above that a few bits of the key's hash.
"""

import secrets
from typing import NamedTuple

import numpy as np

from bidder_core.hashing import GOLDEN, U64, avalanche
from bidder_core.jit.decorators import NONE, Array, aligned_zeros, step, subroutine
from bidder_core.jit.intrinsics import Buffer, first_bytes, word_at

KEY_WORDS = 4096
_LENGTH, _HASH, _FIRST_WORD = range(3)
"""A key starts with its length and its hash."""

_WAYS = 8
_POSITION_BITS = 50
_POSITION = 2**_POSITION_BITS - 1
_WORDS_FOR_A_BUCKET = 128


class ByteCache(NamedTuple):
    buckets: Array
    ring: Array
    written: Array
    seed: int


def new_byte_cache(words: int) -> ByteCache:
    """Return an empty cache. `words` is a power of two. Pages take memory once they are written."""
    # It is one array, since numpy asks for huge pages only for large ones.
    memory = aligned_zeros(words // _WORDS_FOR_A_BUCKET * _WAYS + words, np.dtype(np.int64))
    return ByteCache(memory[:-words], memory[-words:], np.array([2 * words]), secrets.randbits(63))


def remember(cache: ByteCache, key: Array, value: bytes) -> None:
    """Store a value under the key that `recall` has just missed."""
    ring, position = cache.ring, int(cache.written[0])
    length, key_hash = key[:_FIRST_WORD].tolist()
    entry = np.frombuffer(key[:length].tobytes() + value + bytes(-len(value) % 8), np.int64)
    if len(entry) > len(ring) // 4:
        raise ValueError(f"{len(value):,} bytes are too many for one entry of the cache")
    room = len(ring) - position % len(ring)
    position += room if len(entry) > room else 0
    ring[position % len(ring) :][: len(entry)] = entry
    cache.written[0] = position + len(entry)
    bucket = cache.buckets[key_hash * _WAYS % len(cache.buckets) :][:_WAYS]
    bucket[(bucket & _POSITION).argmin()] = key_hash & ~_POSITION | position


@step
def start_key(key: Array) -> None:
    """Make the key empty."""
    key[_LENGTH] = _FIRST_WORD


@step
def is_full(key: Array) -> bool:
    """Return whether the key has run out of room, and so may have lost words."""
    return bool(key[_LENGTH] == len(key))


@step
def add_word(key: Array, word: int) -> None:
    """Add a word to the key, if it has room."""
    if not is_full(key):
        key[key[_LENGTH]] = word
        key[_LENGTH] += 1


@subroutine
def add_bytes(key: Array, text: Buffer, start: int, end: int) -> None:
    """Add a text's length and its bytes to the key."""
    add_word(key, end - start)
    for at in range(start, end, 8):
        add_word(key, first_bytes(word_at(text, at), end - at))


@subroutine
def recall(cache: ByteCache, key: Array) -> int:
    """Return the word of the ring at which the key's value starts, or NONE."""
    ring, words, mixed = cache.ring, key[_LENGTH], U64(cache.seed)
    for at in range(_FIRST_WORD, words):
        mixed = (mixed ^ U64(key[at])) * U64(GOLDEN)
        mixed ^= mixed >> U64(32)
    key[_HASH] = np.int64(avalanche(mixed))
    bucket = key[_HASH] * _WAYS & (len(cache.buckets) - 1)
    for at in range(bucket, bucket + _WAYS):
        position = cache.buckets[at] & _POSITION
        is_likely = cache.buckets[at] - position == key[_HASH] & ~_POSITION
        if is_likely and position >= cache.written[0] - len(ring):
            start, same = position & (len(ring) - 1), 0
            while same < words and ring[start + same] == key[same]:
                same += 1
            if same == words:
                return int(start + words)
    return NONE
