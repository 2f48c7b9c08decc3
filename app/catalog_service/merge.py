"""Brings a changed file together with the edits that the API has made since the last one."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from app.catalog.stored_objects import as_text, parsed

_INDEPENDENT = ("budget", "targeting", "models")
"""The members of these keys are merged one by one. Others, such as a goal, are taken whole."""


class Edit(NamedTuple):
    """An object as the last file had it, and as the API has left it. Empty where there is none."""

    in_file: str
    edited: str


class Conflict(NamedTuple):
    """A value that the API and the file have both changed, in different ways."""

    at: str
    before: Any
    edited: Any
    in_file: Any

    def __str__(self) -> str:
        return (
            f"{self.at}: the API {_change(self.before, self.edited)},"
            f" and the file {_change(self.before, self.in_file)}"
        )


class _Sides(NamedTuple):
    """One value as the last file had it, as the API has left it, and as the new file has it."""

    before: Any
    edited: Any
    in_file: Any


def _change(before: Any, after: Any) -> str:
    """Describe a change in words. Only numbers are quoted, since text may be long or secret."""
    if after is None:
        return "removed it"
    if isinstance(after, int | float):
        return f"set it to {as_text(after)}"
    return "added it" if before is None else "changed it"


def _merged(at: str, sides: _Sides, conflicts: list[Conflict], depth: int = 0) -> Any:
    """Merge one value three ways. A conflict is added to `conflicts`, and the file wins it."""
    before, edited, in_file = sides
    if edited in (before, in_file):
        return in_file
    if in_file == before:
        return edited
    if (depth == 0 and all(isinstance(side, dict) for side in sides)) or (
        depth == 1 and at.rpartition("/")[2] in _INDEPENDENT
    ):
        old, ours, theirs = (side or {} for side in sides)
        members = {
            name: _merged(
                f"{at}/{name}",
                _Sides(old.get(name), ours.get(name), theirs.get(name)),
                conflicts,
                depth + 1,
            )
            for name in theirs | ours
        }
        return {name: value for name, value in members.items() if value is not None}
    conflicts.append(Conflict(at, *sides))
    return in_file


def merge(
    file: Mapping[str, str], edits: Mapping[str, Edit]
) -> tuple[dict[str, Edit], list[Conflict]]:
    """Return the edits as they apply to the new file, and the conflicts, which the file wins."""
    kept: dict[str, Edit] = {}
    conflicts: list[Conflict] = []
    for key, edit in edits.items():
        text = file.get(key, "")
        in_file = parsed(text)
        data = _merged(key, _Sides(parsed(edit.in_file), parsed(edit.edited), in_file), conflicts)
        if data != in_file:
            kept[key] = Edit(text, as_text(data))
    return kept, conflicts


def reverted(key: str, before: Any, after: Any, now: Any) -> tuple[Any, list[Conflict]]:
    """Take one change back out of an object as it is now. Return it, and any conflicts."""
    conflicts: list[Conflict] = []
    return _merged(key, _Sides(after, before, now), conflicts), conflicts


def patched(data: Any, patch: Any) -> Any:
    """Apply a JSON Merge Patch (RFC 7396)."""
    if not isinstance(patch, dict):
        return patch
    old = data if isinstance(data, dict) else {}
    new = {name: patched(old.get(name), value) for name, value in patch.items()}
    return {name: value for name, value in (old | new).items() if value is not None}


def differences(before: Any, after: Any, at: str = "") -> Iterator[tuple[str, Any, Any]]:
    """Yield the path of each value that differs, with the value before and after."""
    if isinstance(before, dict) and isinstance(after, dict):
        for name in before | after:
            path = f"{at}/{name}" if at else name
            yield from differences(before.get(name), after.get(name), path)
    elif before != after:
        yield at, before, after
