"""A cache for the request's path, whose keys come from outside and may be large."""

from collections.abc import Callable, Hashable
from typing import TypeVar

Key = TypeVar("Key", bound=Hashable)
Value = TypeVar("Value")

_MAX_BYTES = 16 * 2**20
_ENTRY_BYTES = 250


class BoundedCache(dict[Key, Value]):
    """Remembers a function's results as `cache[key]`, and empties itself when it is full."""

    def __init__(self, function: Callable[[Key], Value]) -> None:
        self._function = function
        self._bytes = 0

    def __missing__(self, key: Key) -> Value:
        value = self._function(key)
        self._bytes += _ENTRY_BYTES + 2 * len(key if isinstance(key, str) else repr(key))
        if self._bytes > _MAX_BYTES:
            self.clear()
            self._bytes = 0
        else:
            self[key] = value
        return value

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        """Pickle the cache without its entries."""
        return BoundedCache, (self._function,)
