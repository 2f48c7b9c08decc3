"""What earlier loads of a catalog worked out, so that an edit costs only what it changes."""

import hashlib
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import msgspec

Key = TypeVar("Key", bound=Hashable)
Result = TypeVar("Result")

_PASSES_KEPT = 3
"""A file and the ledger's catalog take turns, and each may have things that the other lacks."""


def digest(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()


def fingerprint(data: Any) -> Hashable:
    """Equal only for equal data of the same types: 1 is not 1.0 or true."""
    try:
        return digest(msgspec.msgpack.encode(data))
    except (TypeError, OverflowError, ValueError, RecursionError):
        return object()


class CacheSection:
    """Results of one kind. Those that the last few passes did not ask for are forgotten."""

    def __init__(self) -> None:
        self._passes: list[dict[Hashable, Any]] = []

    def begin(self) -> None:
        self._passes = [{}, *self._passes[:_PASSES_KEPT]]

    def get(self, key: Hashable, make: Callable[..., Result], *arguments: Any) -> Result:
        """`make(*arguments)`, which must follow from the key alone and must never be changed."""
        found = next((results for results in self._passes if key in results), None)
        result: Result = make(*arguments) if found is None else found.pop(key)
        self._passes[0][key] = result
        return result

    def forget(self, key: Hashable) -> None:
        del self._passes[0][key]


class BuildCache:
    def __init__(self) -> None:
        self._sections: dict[str, CacheSection] = {}
        self._latest: dict[str, tuple[Hashable, Any]] = {}

    def latest(self, kind: str, key: Key, make: Callable[[Key], Result]) -> Result:
        """`make(key)`, for a result so large that only one of its kind is kept."""
        if kind not in self._latest or self._latest[kind][0] != key:
            self._latest[kind] = key, make(key)
        result: Result = self._latest[kind][1]
        return result

    def begin(self, kind: str) -> CacheSection:
        """Start a pass over all the things of one kind."""
        section = self._sections.setdefault(kind, CacheSection())
        section.begin()
        return section

    def __reduce__(self) -> tuple[type, tuple[()]]:
        """It goes to another process empty."""
        return BuildCache, ()
