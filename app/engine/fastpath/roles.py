"""Finds and reads the scanner's values by their roles."""

from bidder_core.jit.decorators import NONE, Array, Record, step
from bidder_core.jit.intrinsics import Buffer, byte_at

_UPPER_A, _UPPER_Z, _TO_LOWER = ord("A"), ord("Z"), 0x20


@step
def length_of(value: Record) -> int:
    """Of a string, in bytes and without its quotes."""
    return int(value.end - value.start - 2)


@step
def lower_at(text: Buffer, at: int) -> int:
    byte: int = byte_at(text, at)
    return byte | _TO_LOWER if _UPPER_A <= byte <= _UPPER_Z else byte


@step
def member_of(values: Array, count: int, item: int, role: int) -> int:
    """The value with this role inside an array's item, or NONE."""
    for at in range(item + 1, count):
        if values[at].role == values[item].role:
            break
        if values[at].role == role:
            return at
    return NONE


@step
def meaning_of(words: Array, role: int, text: Buffer, value: Record) -> int:
    """That of a plain string in any letter case, or 0."""
    for word in words:
        if word.role == role and word.length == length_of(value):
            at = 0
            while at < word.length and word.text[at] == lower_at(text, value.start + 1 + at):
                at += 1
            if at == word.length:
                return int(word.meaning)
    return 0
