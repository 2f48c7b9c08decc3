"""Describes how one object changed, briefly enough to read, and never with a secret."""

from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from typing import Any

from app.catalog.load.build_cache import digest
from app.catalog.stored_objects import HIDDEN, as_text, parsed, without_secrets
from app.catalog_service.names import name_of
from app.common.types import Json
from bidder_core.models.kinds import JSON_SOURCE_KEYS

FieldPath = tuple[str, ...]

_MOST_FIELDS, _MOST_MEMBERS, _LONGEST_TEXT = 40, 20, 300
_LARGEST_MODEL_BYTES = 2**16
"""A larger JSON model is compared as a whole."""


def _leaves(data: Any, at: FieldPath = ()) -> Iterator[tuple[FieldPath, Any]]:
    """Yield each plain value or list of values, with its path. Flights are taken one by one."""
    if isinstance(data, list) and at[-1:] in (("flights",), ("predictors",)):
        data = {str(index): member for index, member in enumerate(data)}
    if isinstance(data, dict):
        for name, value in data.items():
            yield from _leaves(value, (*at, name))
    elif data is not None:
        yield at, data


def _with_small_model(text: str) -> Any:
    """Parse an object. A large JSON model is replaced by its size and its digest."""
    data = parsed(text)
    if len(text) > _LARGEST_MODEL_BYTES and isinstance(data, dict):
        for key in data.keys() & set(JSON_SOURCE_KEYS):
            source = as_text(data[key]).encode()
            data[key] = f"a model of {len(source):,} bytes ({digest(source).hex()[:8]})"
    return data


def _abridged(value: Any) -> Any:
    """Return a value, or the start of its text if that is long."""
    text = value if isinstance(value, str) else as_text(value)
    return value if len(text) <= _LONGEST_TEXT else f"{text[:_LONGEST_TEXT]}…"


def _members(value: Any) -> list[Any]:
    """Return a list's members, or a text's lines."""
    if isinstance(value, str):
        return value.splitlines()
    return value if isinstance(value, list) else []


def _only_in(members: list[Any], others: list[Any]) -> list[Any]:
    """Return the members that `others` lacks, counting repeats."""
    unmatched, found = Counter(map(repr, others)), []
    for member in members:
        unmatched[text := repr(member)] -= 1
        if unmatched[text] < 0:
            found.append(member)
    return found


def _field(path: FieldPath, before: Any, after: Any) -> Json:
    """Describe one changed value. For a list or for lines of text, say what went and came."""
    old, new = _members(before), _members(after)
    field: Json = {"path": "/".join(path)}
    if isinstance(before, list) or isinstance(after, list) or max(len(old), len(new)) > 1:
        went, came = _only_in(old, new), _only_in(new, old)
        if went or came:
            return field | {
                "removed": [*map(_abridged, went[:_MOST_MEMBERS])],
                "added": [*map(_abridged, came[:_MOST_MEMBERS])],
                "omitted": len(went[_MOST_MEMBERS:]) + len(came[_MOST_MEMBERS:]),
            }
    return field | {"before": _abridged(before), "after": _abridged(after)}


class ObjectChange:
    """One object's stored text before and after a change. It is empty where there is none."""

    def __init__(self, key: str, before: str, after: str) -> None:
        self.key, self.before, self.after = key, before, after

    @cached_property
    def _sides(self) -> list[Any]:
        return [_with_small_model(self.before), _with_small_model(self.after)]

    @cached_property
    def values(self) -> dict[FieldPath, tuple[Any, Any]]:
        """Return each changed value before and after, by its path. Secrets are among them."""
        old, new = (dict(_leaves(side)) for side in self._sides)
        pairs = {path: (old.get(path), new.get(path)) for path in new | old}
        return {path: (was, now) for path, (was, now) in pairs.items() if was != now}

    def overlaps(self, other: "ObjectChange") -> bool:
        """Return whether two changes of this object touch the same value."""
        if not all((self.before, self.after, other.before, other.after)):
            return True
        return not self.values.keys().isdisjoint(other.values)

    def described(self) -> Json:
        """Return the change as the API gives it."""
        safe = [dict(_leaves(without_secrets(self.key, side))) for side in self._sides]
        paths = [path for path in self.values if path != ("id",)]

        def shown(path: FieldPath) -> Iterator[Any]:
            for value, safe_values in zip(self.values[path], safe, strict=True):
                yield None if value is None else safe_values.get(path, HIDDEN)

        return {
            "object": self.key,
            "name": name_of(self._sides[1]) or name_of(self._sides[0]),
            "change": "changed"
            if self.before and self.after
            else "added"
            if self.after
            else "removed",
            "fields": [_field(path, *shown(path)) for path in paths[:_MOST_FIELDS]],
            "field_count": len(paths),
        }
