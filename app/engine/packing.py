"""Facts travel to the kernel packed, so that a remembered one costs a single copy."""

import struct
from collections.abc import Iterable

Facts = bytes
"""Any number of `records.FEATURE_VALUE`s."""

_FACT = struct.Struct("qd")
fact = _FACT.pack
"""One fact, from its slot and its value."""


def facts_at(slots: Iterable[int | None], value: float = 1) -> Facts:
    """The same value in each slot that the catalog has."""
    return b"".join(fact(feature, value) for feature in slots if feature is not None)


def unpacked(feature_values: Facts) -> dict[int, float]:
    return dict(_FACT.iter_unpack(feature_values))
