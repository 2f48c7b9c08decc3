"""Derives the request record's layout from the structs of `app/openrtb/request.py`.

An object is a record, which holds its single objects within it. Every other member takes one word:
a number is itself, a text is a span of the text buffer, and a list is a span of rows in the table
of its items. An integer that may be absent is a float, and NaN stands for its absence.
"""

import math
from collections.abc import Iterator
from enum import IntEnum, auto
from functools import cache
from typing import Any, NamedTuple

import msgspec
import numpy as np
from msgspec import inspect

from bidder_core.jit.decorators import Array

WORD_BYTES = 8
PRESENCE = "is_present"
"""The first word of every object. An absent object holds the defaults of its members."""


class Storage(IntEnum):
    """How the record holds a value."""

    INTEGER = 0
    FLOAT = auto()
    TEXT = auto()
    OBJECT = auto()
    LIST = auto()


class Member(NamedTuple):
    """One field of a record."""

    name: str
    storage: Storage
    word: int
    """Its place within the record."""
    kind: Any
    """msgspec's description of its type."""
    declared: inspect.Field
    """Its field in the struct. A field that can have either of two types has two members."""


def alternatives(kind: inspect.Type) -> Iterator[inspect.Type]:
    """Yield each type that a declared type allows, without its annotations."""
    if isinstance(kind, inspect.Metadata):
        yield from alternatives(kind.type)
    elif isinstance(kind, inspect.UnionType):
        for each in kind.types:
            yield from alternatives(each)
    else:
        yield kind


def item_kind(kind: inspect.VarTupleType) -> Any:
    """Return the type of a list's items."""
    (item,) = alternatives(kind.item_type)
    return item


def storage_of(kind: inspect.Type, *, is_optional: bool = False) -> Storage:
    """Return how the record holds a value of this type."""
    storages: dict[type, Storage] = {
        inspect.IntType: Storage.FLOAT if is_optional else Storage.INTEGER,
        inspect.FloatType: Storage.FLOAT,
        inspect.StrType: Storage.TEXT,
        inspect.StructType: Storage.OBJECT,
        inspect.VarTupleType: Storage.LIST,
    }
    return storages[type(kind)]


@cache
def members_of(struct: type) -> tuple[Member, ...]:
    """Return the members of a struct's record. A field's second type is named as `gpc_text` is."""
    described, members, word = inspect.type_info(struct), [], 1
    assert isinstance(described, inspect.StructType)
    for field in described.fields:
        kinds: list[Any] = [k for k in alternatives(field.type) if type(k) is not inspect.NoneType]
        for kind in kinds:
            storage = storage_of(kind, is_optional=field.default is None)
            name = field.name if kind is kinds[0] else f"{field.name}_{storage.name.lower()}"
            members.append(Member(name, storage, word, kind, field))
            word += words_in(kind.cls) if storage is Storage.OBJECT else 1
    return tuple(members)


@cache
def dtype_of(struct: type) -> np.dtype[Any]:
    """Return the dtype of a struct's record."""

    def field_type(member: Member) -> Any:
        if member.storage is Storage.OBJECT:
            return dtype_of(member.kind.cls)
        return "f8" if member.storage is Storage.FLOAT else "i8"

    members = [(member.name, field_type(member)) for member in members_of(struct)]
    return np.dtype([(PRESENCE, "i8"), *members], align=True)


def words_in(struct: type) -> int:
    """Return the size of a struct's record."""
    return dtype_of(struct).itemsize // WORD_BYTES


@cache
def defaults_of(struct: type) -> Array:
    """Return the words of an absent object."""
    words = np.zeros(words_in(struct), np.int64)
    for member in members_of(struct):
        default = member.declared.default
        if member.storage is Storage.OBJECT:
            inner = defaults_of(member.kind.cls)
            words[member.word : member.word + len(inner)] = inner
        elif member.storage is Storage.FLOAT:
            words.view(np.float64)[member.word] = math.nan if default is None else default
        elif member.storage is Storage.INTEGER and default not in ((), msgspec.NODEFAULT):
            words[member.word] = default
    return words
