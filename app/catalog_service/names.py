"""The names by which people know the catalog's objects."""

from collections.abc import Iterable, Mapping
from typing import Any

from app.catalog.load.validation import SECTIONS
from app.catalog.stored_objects import Entry, section_of
from app.catalog_service.protocol import Reply
from app.catalog_service.service import CatalogService


def name_of(data: Any) -> str | None:
    """Return an object's name, or None if it has none."""
    return (data.get("name") or None) if isinstance(data, dict) else None


def names_in(objects: Mapping[str, Entry], kinds: Iterable[str]) -> dict[str, dict[int, str]]:
    """Return the names by id for each kind of object, such as `line_item`. Others are skipped."""
    return {
        kind: {
            entry.data["id"]: name
            for entry in section_of(objects, f"{kind}s")
            if (name := name_of(entry.data))
        }
        for kind in kinds
        if f"{kind}s" in SECTIONS and kind != "exchange"
    }


def of_kinds(service: CatalogService, kinds: list[str]) -> Reply:
    """Return `names_in` for the latest catalog."""
    return Reply.of(names_in(service.store.objects, kinds))
