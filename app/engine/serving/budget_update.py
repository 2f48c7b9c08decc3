"""A short cut for the commonest edits. For a budget or a pause, nothing is compiled again."""

from collections.abc import Collection
from dataclasses import replace

from app.catalog.load.budgets import advertiser_budget, budget_periods
from app.catalog.load.loader import LoadedCatalog
from app.catalog.load.rules import check_rules
from app.catalog.load.validation import SECTIONS, validate_section
from app.catalog.stored_objects import Entry, StoredLoadContext, section_of
from app.common.types import Json
from app.engine.serving.catalog import ServingCatalog, flights_of, insertion_orders_of

_OWNERS = ("advertisers", "insertion_orders", "line_items")


def changes_only_budgets(key: str, before: Entry | None, after: Entry | None) -> bool:
    """Return whether an edit of one stored object touches only its budget, flights or pause."""

    def the_rest(entry: Entry) -> Json:
        return dict(entry.data, budget=None, flights=None, paused=None)

    if not (before and after and key.partition("/")[0] in _OWNERS):
        return False
    return the_rest(before) == the_rest(after)


def written_over(served: ServingCatalog, catalog: ServingCatalog) -> ServingCatalog:
    """Copy a `rebudgeted` catalog's changes into the served arrays, which compiled code holds."""
    tables = served.compiled.tables
    for name in ("start", "end", "is_paused"):
        tables.line_items[name] = catalog.compiled.tables.line_items[name]
    return replace(catalog, compiled=replace(catalog.compiled, tables=tables))


def _with_changes(
    loaded: LoadedCatalog, changed: dict[str, Entry]
) -> tuple[LoadedCatalog, Collection[int]]:
    """Check and apply the changed objects. Return the result, and the changed line items' ids."""
    old = loaded.catalog
    load_context = StoredLoadContext(
        {s: [e.data for e in section_of(changed, s)] for s in _OWNERS}, {}
    )
    advertisers, orders, items = (validate_section(section, load_context) for section in _OWNERS)
    load_context.places = {
        (s, i): () for s in SECTIONS for i in getattr(old, s)
    } | load_context.places
    new = replace(
        old,
        advertisers=old.advertisers | advertisers,
        insertion_orders=old.insertion_orders | orders,
        line_items=old.line_items | items,
    )
    check_rules(replace(new, line_items=items), load_context)
    return replace(loaded, catalog=new, warnings=load_context.finish()), items.keys()


def rebudgeted(
    catalog: ServingCatalog, loaded: LoadedCatalog, changed: dict[str, Entry]
) -> tuple[ServingCatalog, LoadedCatalog]:
    """Return both after changes of only budgets, flights and pauses. Raises InputError."""
    loaded, item_ids = _with_changes(loaded, changed)
    source, compiled = loaded.catalog, catalog.compiled
    items = [
        settings._replace(budget=budget_periods(source.line_items[settings.id], source)[0])
        if settings.id in item_ids
        else settings
        for settings in compiled.line_items
    ]
    records = compiled.tables.line_items.copy()
    records["start"] = [settings.budget.start for settings in items]
    records["end"] = [settings.budget.end for settings in items]
    records["is_paused"] = [loaded.is_paused(source.line_items[settings.id]) for settings in items]
    tables = compiled.tables._replace(line_items=records)
    return replace(
        catalog,
        compiled=replace(compiled, line_items=items, tables=tables),
        advertisers={
            number: settings._replace(budget=advertiser_budget(source.advertisers[number]))
            for number, settings in catalog.advertisers.items()
        },
        insertion_orders=insertion_orders_of(source, items),
        flights=flights_of(source),
        warnings=loaded.warnings,
    ), loaded
