"""The keyed hash that is stored in place of a user's id."""

import hashlib


class KeyedHash:
    """Hashes user ids with one key."""

    def __init__(self, key: bytes) -> None:
        self.key, self._keyed = key, hashlib.blake2s(key=key, digest_size=8)

    def __call__(self, user_id: str) -> int:
        """Return 63 bits that are never 0. Letter case is ignored, since IFAs come in both."""
        state = self._keyed.copy()
        state.update(user_id.strip().lower().encode(errors="replace"))
        return int.from_bytes(state.digest()) >> 1 or 1
