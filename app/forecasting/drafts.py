"""Compiles a catalog that has a line item which is not saved, or a change which is not."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from app.catalog.load.context import LoadContext
from app.catalog.load.loader import load_catalog
from app.catalog.stored_objects import (
    Entry,
    StoredLoadContext,
    checked_text,
    document_of,
    objects_of,
    parsed,
)
from app.catalog_service.merge import patched
from app.catalog_service.store import Store
from app.common.text_files import Diagnostic, InputError
from app.common.types import Json
from app.engine.serving.catalog import ServingCatalog, compile_catalog, without_collection
from app.ledger.protocol import Ledger

_SECTION = "line_items"
_ONLY_IN_ANSWERS = "version", "warnings"
"""The API adds these keys to a line item, so a draft that was read from it has them."""


class UnknownLineItemError(Exception):
    """A change is for a line item that the catalog does not have."""


class Draft(NamedTuple):
    """A whole line item; or, with `changes_id`, a JSON Merge Patch of that one."""

    data: Json
    changes_id: int | None = None


def stored_entries(ledger: Ledger) -> dict[str, Entry]:
    """Return the ledger's catalog, with its deleted line items as empty entries."""
    store = Store(lambda: ledger)
    store.catch_up()
    return {k: e for k, e in store.entries.items() if k.startswith(f"{_SECTION}/")} | store.objects


def file_entries(path: Path) -> dict[str, Entry]:
    """Return the objects of a catalog's file. Raises InputError."""
    load_context = LoadContext(path)
    texts = objects_of(load_catalog(path, load_context), load_context)
    return {key: Entry(0, 0.0, text) for key, text in texts.items()}


def _unused_id(keys: Iterable[str]) -> int:
    """Return an id that no line item has had, so that the draft inherits no history."""
    used = {int(key.partition("/")[2]) for key in keys if key.startswith(f"{_SECTION}/")}
    return min(set(range(1, len(used) + 2)) - used)


def _line_item_of(draft: Draft, entries: dict[str, Entry]) -> Json:
    """Return the whole line item that a draft stands for."""
    data = {name: value for name, value in draft.data.items() if name not in _ONLY_IN_ANSWERS}
    if draft.changes_id is None:
        return data if data.get("id") is not None else data | {"id": _unused_id(entries)}
    key = f"{_SECTION}/{draft.changes_id}"
    if key not in entries or not entries[key].text:
        raise UnknownLineItemError(f"there is no line item {draft.changes_id}")
    if data.get("id", draft.changes_id) != draft.changes_id:
        raise InputError(Diagnostic(f"{key}/id", 0, 0, "id: an id cannot be changed"))
    changed: Json = patched(parsed(entries[key].text), data)
    return changed


@without_collection()
def catalog_with(draft: Draft, entries: dict[str, Entry]) -> tuple[ServingCatalog, int]:
    """Return the catalog as it would be with the draft saved, and the line item's id.

    Raises InputError and UnknownLineItemError.
    """
    entry = Entry(0, 0.0, checked_text(_SECTION, _line_item_of(draft, entries)))
    objects = {key: each for key, each in entries.items() if each.text}
    objects[f"{_SECTION}/{entry.data['id']}"] = entry
    load_context = StoredLoadContext(document_of(objects), objects)
    return compile_catalog(load_catalog(load_context.folder, load_context)), entry.data["id"]
