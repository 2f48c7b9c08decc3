"""Sends a worker only the changed parts of a catalog, each small enough to read between bids."""

from collections.abc import Iterator
from dataclasses import replace
from operator import is_
from typing import Any, NamedTuple

from app.engine.serving.catalog import ServingCatalog

_SLICE = 100
_LISTS = ("ads", "compiled.line_items")
_DICTS = ("advertisers", "insertion_orders", "flights", "click_urls", "zones", "model_times")


class CatalogPatch(NamedTuple):
    """A new value for one part of a `ServingCatalog`, or for a slice of a list or a dict."""

    name: str
    value: Any
    start: int = 0
    """Where the slice starts, among the list's or the dict's items."""
    length: int = 0
    """The length of the whole new list or dict."""
    replaced: int | None = None
    """How many old items the slice stands in for, if the items after it move."""


def _parts(catalog: ServingCatalog) -> dict[str, Any]:
    """Return the parts of a catalog that can be sent, by their dotted names."""
    groups = {
        "": vars(catalog),
        "compiled.": vars(catalog.compiled),
        "compiled.tables.": catalog.compiled.tables._asdict(),
    }
    parts = {
        prefix + name: part for prefix, group in groups.items() for name, part in group.items()
    }
    for unsent in ("compiled", "compiled.tables", "compiled.index_rules", "warnings"):
        del parts[unsent]
    return parts


def _listed(part: Any) -> list[Any]:
    return list(part.items() if isinstance(part, dict) else part)


def _splice(name: str, before: list[Any], after: list[Any]) -> CatalogPatch | None:
    """Return the one small patch that adds or removes some of a list's items, if there is one."""
    shorter = min(len(before), len(after))
    start = next((n for n, same in enumerate(map(is_, before, after)) if not same), shorter)
    from_the_end = map(is_, reversed(before[start:]), reversed(after[start:]))
    kept = next((n for n, same in enumerate(from_the_end) if not same), shorter - start)
    items = after[start : len(after) - kept]
    if len(before) == len(after) or len(items) > _SLICE:
        return None
    return CatalogPatch(name, items, start, len(after), len(before) - kept - start)


def patches_between(old: ServingCatalog, new: ServingCatalog) -> Iterator[CatalogPatch]:
    """Yield the patches that turn the old catalog into the new one."""
    had = _parts(old)
    for name, part in _parts(new).items():
        if part is had[name]:
            continue
        if name not in (*_LISTS, *_DICTS):
            yield CatalogPatch(name, part)
            continue
        before, after = _listed(had[name]), _listed(part)
        if name in _LISTS and (splice := _splice(name, before, after)):
            yield splice
            continue
        for start in range(0, len(after) + 1, _SLICE):
            if (items := after[start : start + _SLICE]) != before[start : start + _SLICE]:
                yield CatalogPatch(name, items, start, len(after))


class PatchedCatalog:
    """Builds a new catalog from the old one and the patches that arrive."""

    def __init__(self, old: ServingCatalog) -> None:
        self._old = old
        self._parts: dict[str, Any] = {}

    def add(self, patch: CatalogPatch) -> None:
        """Apply one patch, leaving the old catalog as it is."""
        name, value, start, length, replaced = patch
        if name not in (*_LISTS, *_DICTS):
            self._parts[name] = value
            return
        if name not in self._parts:
            old = _listed(_parts(self._old)[name])
            self._parts[name] = old[:length] if replaced is None else old
        self._parts[name][start : start + (_SLICE if replaced is None else replaced)] = value

    def catalog(self) -> ServingCatalog:
        """Return the new catalog, or the old one itself if no patch came."""
        if not self._parts:
            return self._old
        groups: dict[str, dict[str, Any]] = {"": {}, "compiled": {}, "compiled.tables": {}}
        for name, part in self._parts.items():
            group, _, field = name.rpartition(".")
            groups[group][field] = dict(part) if name in _DICTS else part
        tables = self._old.compiled.tables._replace(**groups["compiled.tables"])
        compiled = replace(self._old.compiled, tables=tables, **groups["compiled"])
        return replace(self._old, compiled=compiled, **groups[""])
