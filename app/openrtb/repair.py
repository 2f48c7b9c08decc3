"""Coerces what senders really send into the types that `request.py` declares.

It works by kind of deviation, not by field, so a new field gets every repair.
"""

import re
from functools import cache
from typing import Any

from msgspec import inspect

from app.openrtb.list_spellings import items_of
from app.openrtb.request import UNREADABLE

_NUMBER = re.compile(r"[-+]?(\d{1,40}\.?\d{0,40}|\.\d{1,40})([eE][-+]?\d{1,3})?", re.ASCII)
_TRUTH = {"true": 1, "false": 0}
_ABSENT = object()
_MAX_EXACT = 2**53


class MalformedError(ValueError):
    """The sender is at fault, and no part of the request can be answered."""


class _UnreadableError(Exception):
    def __init__(self, path: str, restricts: bool) -> None:
        self.path, self.restricts = path, restricts


_described = cache(inspect.type_info)


def repaired(document: Any, struct: type) -> dict[str, Any]:
    """Return the parts of a JSON document that the struct has, each of the declared type."""
    if not isinstance(document, dict):
        raise MalformedError("expected a JSON object")
    kind = _described(struct)
    assert isinstance(kind, inspect.StructType)
    return _object(document, kind, "")


def _restricts(kind: inspect.Type) -> bool:
    """Return whether a field limits what may be bid, so that it must not be ignored."""
    return isinstance(kind, inspect.Metadata) and bool(kind.extra)


def _object(value: dict[str, Any], kind: inspect.StructType, path: str) -> dict[str, Any]:
    """Repair an object. A restriction that cannot be read is noted in the nearest holder."""
    result: dict[str, Any] = {}
    for member in kind.fields:
        name = member.encode_name
        if name == UNREADABLE or not (member.required or name in value):
            continue
        at = f"{path}.{name}" if path else name
        try:
            coerced = _coerce(value.get(name), member.type, at, _restricts(member.type))
        except _UnreadableError as error:
            if member.required:
                raise MalformedError(f"{error.path} cannot be read") from None
            if error.restricts and all(f.encode_name != UNREADABLE for f in kind.fields):
                raise
            if error.restricts:
                result[UNREADABLE] = error.path
            continue
        if coerced is not _ABSENT:
            result[name] = coerced
        elif member.required:
            raise MalformedError(f"{at} is missing")
    return result


def _coerce(value: Any, kind: inspect.Type, path: str, restricts: bool) -> Any:
    """Return a value as the declared type, or _ABSENT. Raises _UnreadableError."""
    if value is None or value == [] or (isinstance(value, str) and not value.strip()):
        return _ABSENT
    is_description = isinstance(kind, inspect.StrType) and not restricts
    while isinstance(kind, inspect.Metadata | inspect.UnionType):
        kind = kind.type if isinstance(kind, inspect.Metadata) else _best_member(value, kind)
    if isinstance(kind, inspect.VarTupleType):
        return _array(value, kind, path, restricts)
    if isinstance(value, list):
        if not is_description and any(other != value[0] for other in value):
            raise _UnreadableError(path, restricts)
        return _coerce(value[0], kind, path, restricts)
    if isinstance(kind, inspect.StructType):
        if isinstance(value, dict):
            return _object(value, kind, path)
    elif (scalar := _scalar(value, kind)) is not None:
        return scalar
    raise _UnreadableError(path, restricts)


def _best_member(value: Any, union: inspect.UnionType) -> inspect.Type:
    """Return the one of a field's types that has the value's shape."""
    lists = [kind for kind in union.types if isinstance(kind, inspect.VarTupleType)]
    if lists and isinstance(value, str) and not _NUMBER.fullmatch(value.strip()):
        return lists[0]
    if not isinstance(value, dict | list):
        return union.types[0]
    shape = inspect.StructType if isinstance(value, dict) else inspect.VarTupleType
    best = next((kind for kind in union.types if isinstance(kind, shape)), None)
    if best is None and isinstance(value, list) and value:
        return _best_member(value[0], union)
    return best or union.types[0]


def _array(value: Any, kind: inspect.VarTupleType, path: str, restricts: bool) -> Any:
    """Return a value as a list of the declared items, or _ABSENT if it has none."""
    try:
        value = items_of(value, kind.item_type)
    except ValueError:
        raise _UnreadableError(path, restricts) from None
    if kind.max_length is not None and len(value) > kind.max_length:
        raise MalformedError(f"{path} has {len(value)} items, over the limit of {kind.max_length}")
    items = []
    for index, item in enumerate(value):
        try:
            coerced = _coerce(item, kind.item_type, f"{path}[{index}]", restricts)
        except _UnreadableError as error:
            if error.restricts or kind.min_length:
                raise
        else:
            if coerced is not _ABSENT:
                items.append(coerced)
    return items or _ABSENT


def _scalar(value: Any, kind: inspect.Type) -> Any:
    """Return the value as a string, an integer or a float, or None if it is not clearly one."""
    if isinstance(value, dict):
        return None
    if isinstance(kind, inspect.StrType):
        if isinstance(value, bool) or (isinstance(value, float) and abs(value) > _MAX_EXACT):
            return None
        text = str(int(value) if isinstance(value, float) and value.is_integer() else value)
        return text if len(text) <= (kind.max_length or len(text)) else None
    assert isinstance(kind, inspect.IntType | inspect.FloatType)
    if isinstance(value, bool) and isinstance(kind, inspect.FloatType):
        return None
    if isinstance(value, str):
        text = value.strip().lower()
        is_flag = isinstance(kind, inspect.IntType)
        value = float(text) if _NUMBER.fullmatch(text) else _TRUTH.get(text) if is_flag else None
    if value is None or kind.ge is None or kind.le is None or not kind.ge <= value <= kind.le:
        return None
    if isinstance(kind, inspect.FloatType):
        return float(value)
    return int(value) if value == int(value) else None
