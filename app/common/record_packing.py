"""Packs and unpacks single numpy records with `struct`, which is many times as fast as numpy."""

import struct
from typing import Any

import numpy as np

_CODES = {"i8": "q", "f8": "d", "b1": "?", "u4": "I", "u2": "H", "u1": "B"}


def struct_of(dtype: np.dtype[Any]) -> struct.Struct:
    """Return the struct with a record's layout. A text or an array in it is one bytes value."""
    codes = "<"
    for name, (field, offset, *_) in (dtype.fields or {}).items():
        if field.kind not in "SV" and field.str[1:] not in _CODES:
            raise TypeError(f"the field {name} has the type {field}, which cannot be packed")
        codes += "x" * (offset - struct.calcsize(codes))
        codes += _CODES.get(field.str[1:], f"{field.itemsize}s")
    return struct.Struct(codes + "x" * (dtype.itemsize - struct.calcsize(codes)))
