"""Loads a few changed line items into a large catalog, without checking all the others again.

They are loaded as a small catalog of their own, with all that they refer to. So they meet every
check of a whole load, and nothing else refers to a line item in a way that could fail one.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import TypeVar

from app.catalog.load.loader import LoadedCatalog, load_catalog
from app.catalog.load.validation import SECTIONS
from app.catalog.stored_objects import SETTINGS, Entry, StoredLoadContext
from app.common.types import Json
from bidder_core.features import GEO_RADIUS
from bidder_core.models.compile import models_read_by

Value = TypeVar("Value")

_LARGEST_SHARE = 0.05
"""If more of the line items have changed, a whole load is about as quick."""
_TAKEN_IN_PART = ("advertisers", "insertion_orders", "creatives", "custom_models", "line_items")


def are_a_few_line_items(keys: Collection[str], loaded: LoadedCatalog) -> bool:
    """Return whether these changed objects are all line items, and few among the catalog's."""
    is_few = len(keys) <= _LARGEST_SHARE * len(loaded.catalog.line_items)
    return is_few and all(key.startswith("line_items/") for key in keys)


def _with_inputs(loaded: LoadedCatalog, model_ids: Iterable[int]) -> set[int]:
    """Return those of the models that exist, and all that they read."""
    found, waiting = set(), [*model_ids]
    while waiting:
        if (model_id := waiting.pop()) in loaded.models and model_id not in found:
            found.add(model_id)
            waiting += models_read_by(loaded.models[model_id].model)
    return found


def _document_for(ids: Iterable[int], objects: Mapping[str, Entry], loaded: LoadedCatalog) -> Json:
    """Return the data of a catalog that has only these line items, and what they need."""

    def stored(section: str, wanted: Iterable[object]) -> list[Json]:
        keys = (f"{section}/{number}" for number in dict.fromkeys(wanted))
        return [objects[key].data for key in keys if key in objects]

    items = stored("line_items", ids)
    creatives = stored("creatives", (n for item in items for n in item["creatives"]))
    orders = stored("insertion_orders", (item.get("insertion_order_id") for item in items))
    owners = (each["advertiser_id"] for each in (*items, *creatives, *orders))
    models = _with_inputs(loaded, (n for item in items for n in item.get("models", {}).values()))
    parts = stored("advertisers", owners), orders, creatives, stored("custom_models", models), items
    whole = {
        section: stored(section, getattr(loaded.catalog, section))
        for section in SECTIONS
        if section not in _TAKEN_IN_PART
    }
    return dict(objects[SETTINGS].data) | whole | dict(zip(_TAKEN_IN_PART, parts, strict=True))


def _replaced(
    old: dict[int, Value], ids: Collection[int], new: dict[int, Value]
) -> dict[int, Value]:
    """Return `old` in order of id, with `new` in place of whatever it had for these ids."""
    merged = {number: value for number, value in old.items() if number not in ids} | new
    return {number: merged[number] for number in sorted(merged)}


def reloaded(
    loaded: LoadedCatalog, objects: Mapping[str, Entry], ids: Collection[int]
) -> LoadedCatalog:
    """Return the catalog with these line items as `objects` has them. Raises InputError.

    Its warnings are only those about these line items.
    """
    document = _document_for(ids, objects, loaded)
    load_context = StoredLoadContext(document, objects, loaded.build_cache)
    load_context.areas = {
        circles: ref for ref, circles in loaded.lists.items() if ref.name == GEO_RADIUS.name
    }
    part = load_catalog(load_context.folder, load_context)
    line_items = _replaced(loaded.catalog.line_items, ids, part.catalog.line_items)
    return replace(
        loaded,
        catalog=replace(loaded.catalog, line_items=line_items),
        targeting=_replaced(loaded.targeting, ids, part.targeting),
        lists=part.lists,
        warnings=[warning for warning in part.warnings if warning.file.startswith("line_items/")],
    )
