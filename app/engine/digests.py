"""Digests of content, which key the caches. What a reload leaves alone keeps its digest."""

import hashlib

import msgspec


def digest_of(*parts: object) -> int:
    """Return 64 bits that stand for some plain data. They are the same in every process."""
    text = msgspec.json.encode(parts, order="deterministic")
    return int.from_bytes(hashlib.blake2b(text, digest_size=8).digest(), signed=True)
