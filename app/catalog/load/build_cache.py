"""What earlier loads of a catalog worked out, so that an edit costs only what it changes."""

import hashlib
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import msgspec

Key = TypeVar("Key", bound=Hashable)
Result = TypeVar("Result")

_PASSES_KEPT = 3
"""Results outlive a pass, because loads of the file and of the ledger's catalog alternate."""


def digest(data: bytes) -> bytes:
    """Return the SHA-256 of some bytes."""
    return hashlib.sha256(data).digest()


def fingerprint(data: Any) -> Hashable:
    """Return a key that is equal only for equal data of the same types: 1 is not 1.0."""
    try:
        return digest(msgspec.msgpack.encode(data))
    except (TypeError, OverflowError, ValueError, RecursionError):
        return object()


class CacheSection:
    """Results of one kind. Those that the last few passes did not ask for are forgotten."""

    def __init__(self) -> None:
        self._passes: list[dict[Hashable, Any]] = []

    def begin(self) -> None:
        """Start a pass, and forget the oldest one."""
        self._passes = [{}, *self._passes[:_PASSES_KEPT]]

    def get(self, key: Hashable, make: Callable[..., Result], *arguments: Any) -> Result:
        """Return `make(*arguments)`, from the cache if it is there.

        The result must follow from the key alone, and must never be changed.
        """
        found = next((results for results in self._passes if key in results), None)
        result: Result = make(*arguments) if found is None else found.pop(key)
        self._passes[0][key] = result
        return result

    def forget(self, key: Hashable) -> None:
        """Drop a result of this pass, so that it is made again next time."""
        del self._passes[0][key]


class BuildCache:
    def __init__(self) -> None:
        self._sections: dict[str, CacheSection] = {}
        self._latest: dict[str, tuple[Hashable, Any]] = {}
        self._is_partial = False

    @contextmanager
    def for_a_part(self) -> Iterator[None]:
        """Start no new pass while a part of the catalog is loaded, so nothing is forgotten."""
        self._is_partial = True
        try:
            yield
        finally:
            self._is_partial = False

    def latest(self, kind: str, key: Key, make: Callable[[Key], Result]) -> Result:
        """Return `make(key)`, for a result so large that only the last of its kind is kept."""
        if kind not in self._latest or self._latest[kind][0] != key:
            self._latest[kind] = key, make(key)
        result: Result = self._latest[kind][1]
        return result

    def begin(self, kind: str) -> CacheSection:
        """Start a pass over all the things of one kind."""
        if kind not in self._sections or not self._is_partial:
            self._sections.setdefault(kind, CacheSection()).begin()
        return self._sections[kind]

    def __reduce__(self) -> tuple[type, tuple[()]]:
        """Pickle the cache as an empty one, so that it is not copied to another process."""
        return BuildCache, ()
