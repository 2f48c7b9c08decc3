"""Facts travel to the kernel packed, so that a remembered one costs a single copy."""

import struct
from collections.abc import Iterable

Facts = bytes
"""Any number of `records.FACT`s."""

_FACT = struct.Struct("qd")
fact = _FACT.pack
"""One fact, from its slot and its value."""


def facts_at(slots: Iterable[int | None], value: float = 1) -> Facts:
    """The same value in each slot that the catalog has."""
    return b"".join(fact(slot, value) for slot in slots if slot is not None)


def unpacked(facts: Facts) -> dict[int, float]:
    return dict(_FACT.iter_unpack(facts))
