"""Finds the items of a list that a sender has written as something other than a JSON array."""

import re
from typing import Any

import msgspec
from msgspec import inspect

from app.openrtb.json_depth import is_nested_beyond
from app.openrtb.request import MAX_NESTING

_CLOSERS = {"[": "]", "(": ")", "{": "}"}
_COMMA = re.compile(r",|%2C", re.IGNORECASE)
_BETWEEN_WORDS = re.compile(r"[,;|\s]|%2C", re.IGNORECASE)
_BETWEEN_NUMBERS = re.compile(r"[,;|\s_]|%2C", re.IGNORECASE)
"""Apps store GPP's section ids as `2_6`."""


def items_of(value: Any, item_type: inspect.Type) -> list[Any]:
    """Return the items that a JSON value stands for. Raises ValueError for a broken list."""
    if isinstance(value, str):
        return _items_in_text(value.strip(), item_type)
    if isinstance(value, dict):
        # PHP writes an array that has lost an item as an object with the indices as its keys.
        return items_of([*value.values()], item_type) if all(map(str.isdigit, value)) else [value]
    if not isinstance(value, list):
        return [value]
    return [
        item
        for entry in value
        for item in (items_of(entry, item_type) if _is_list(entry, item_type) else [entry])
    ]


def _is_list(entry: Any, item_type: inspect.Type) -> bool:
    """Return whether an entry of an array holds several items, as in `[[2, 6]]` or `["2_6"]`."""
    if not isinstance(entry, str):
        return isinstance(entry, list)
    if isinstance(item_type, inspect.StrType):
        return item_type.pattern is not None and "," in entry
    return True


def _items_in_text(text: str, item_type: inspect.Type) -> list[Any]:
    """Return the items of a list that is JSON in a text, is printed by a program, or is joined."""
    has_objects = isinstance(item_type, inspect.StructType)
    if closer := _CLOSERS.get(text[:1]):
        parsed = _parsed(text)
        if isinstance(parsed, list | dict):
            return items_of(parsed, item_type)
        if has_objects or not text.endswith(closer):
            raise ValueError("the list is neither JSON nor a list of plain items")
        text = text[1:-1]
    if has_objects:
        return [text]
    if isinstance(item_type, inspect.StrType):
        separator = _COMMA if item_type.pattern is None else _BETWEEN_WORDS
    else:
        separator = _BETWEEN_NUMBERS
    return [item.strip().strip("'\"") for item in separator.split(text)]


def _parsed(text: str) -> Any:
    """Return the JSON value in a text, or None."""
    data = text.encode(errors="replace")
    try:
        return None if is_nested_beyond(data, MAX_NESTING) else msgspec.json.decode(data)
    except msgspec.DecodeError:
        return None
