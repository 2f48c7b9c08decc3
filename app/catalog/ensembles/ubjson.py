"""Decodes Universal Binary JSON, which XGBoost saves by default. It is described at ubjson.org."""

import struct
from typing import Any

_NUMBERS = {b"i": "b", b"U": "B", b"I": "h", b"l": "i", b"L": "q", b"d": "f", b"D": "d"}
_CONSTANTS = {b"Z": None, b"T": True, b"F": False}
_INTEGERS = (b"i", b"U", b"I", b"l", b"L")


def is_ubjson(data: bytes) -> bool:
    """Return whether some bytes start as a UBJSON object, whose first key has a length."""
    return data[:1] == b"{" and data[1:2] in _INTEGERS


def decode_ubjson(data: bytes) -> Any:
    """Return the value that the bytes hold. Raises ValueError, or RecursionError if it is deep."""
    reader = _Reader(data)
    return reader.value(reader.take(1))


class _Reader:
    """Every value takes at least one byte, so the work is bounded by the size of the data."""

    def __init__(self, data: bytes) -> None:
        self._data, self._at = data, 0

    def take(self, size: int) -> bytes:
        """Read this many bytes."""
        if size > len(self._data) - self._at:
            raise ValueError("it is cut short")
        self._at += size
        return self._data[self._at - size : self._at]

    def _skips(self, marker: bytes) -> bool:
        """Read a marker if it comes next, and return whether it did."""
        is_next = self._data.startswith(marker, self._at)
        self._at += is_next
        return is_next

    def _numbers(self, marker: bytes, count: int) -> list[Any]:
        """Read a run of numbers of one type."""
        if marker not in _NUMBERS:
            raise ValueError(f"byte {self._at - 1} is not the type of a number")
        data = self.take(count * struct.calcsize(f">{_NUMBERS[marker]}"))
        return [*struct.unpack(f">{count}{_NUMBERS[marker]}", data)]

    def _length(self) -> int:
        """Read the length of a text or a list."""
        marker = self.take(1)
        if marker not in _INTEGERS or (length := self._numbers(marker, 1)[0]) < 0:
            raise ValueError(f"expected a length before byte {self._at}")
        return int(length)

    def _list(self) -> list[Any]:
        """Read a list, which may state the type of its items and their count."""
        marker = self.take(1) if self._skips(b"$") else None
        if self._skips(b"#"):
            count = self._length()
            if marker:
                return self._numbers(marker, count)
            return [self.value(self.take(1)) for _ in range(count)]
        items = []
        while not self._skips(b"]"):
            items.append(self.value(self.take(1)))
        return items

    def value(self, marker: bytes) -> Any:
        """Read the value that follows a marker of its type."""
        if marker == b"{":
            members = {}
            while not self._skips(b"}"):
                key = self.value(b"S")
                members[key] = self.value(self.take(1))
            return members
        if marker == b"[":
            return self._list()
        if marker == b"S":
            return self.take(self._length()).decode()
        return _CONSTANTS[marker] if marker in _CONSTANTS else self._numbers(marker, 1)[0]
