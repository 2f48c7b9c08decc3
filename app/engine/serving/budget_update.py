"""A short cut for the commonest edits. For a budget or a pause, nothing is compiled again."""

from collections.abc import Collection
from dataclasses import replace

from app.catalog.load.loader import LoadedCatalog
from app.catalog.load.rules import check_rules
from app.catalog.load.validation import SECTIONS, validate_section
from app.catalog.runtime_settings import advertiser_budget, line_item_budget
from app.catalog.stored_objects import Entry, StoredLoadContext, section_of
from app.common.types import Json
from app.engine.serving.catalog import ServingCatalog

_OWNERS = ("advertisers", "line_items")


def changes_only_budgets(key: str, before: Entry | None, after: Entry | None) -> bool:
    def the_rest(entry: Entry) -> Json:
        return dict(entry.data, budget=None, paused=None)

    if not (before and after and key.partition("/")[0] in _OWNERS):
        return False
    return the_rest(before) == the_rest(after)


def is_rebudgeted(catalog: ServingCatalog, served: ServingCatalog) -> bool:
    """A full compile always makes new slots."""
    return catalog.compiled.feature_index is served.compiled.feature_index


def written_over(served: ServingCatalog, catalog: ServingCatalog) -> ServingCatalog:
    """A `rebudgeted` plan in the arrays of the one being served, so that the kernel can stay."""
    tables = served.compiled.tables
    for name in ("start", "end", "is_paused"):
        tables.line_items[name] = catalog.compiled.tables.line_items[name]
    return replace(catalog, compiled=replace(catalog.compiled, tables=tables))


def _with_changes(
    loaded: LoadedCatalog, changed: dict[str, Entry]
) -> tuple[LoadedCatalog, Collection[int]]:
    """Checks only the changed objects. It also returns the ids of the line items among them."""
    old = loaded.catalog
    load_context = StoredLoadContext(
        {s: [e.data for e in section_of(changed, s)] for s in _OWNERS}, {}
    )
    advertisers, items = (validate_section(section, load_context) for section in _OWNERS)
    load_context.places = {
        (s, i): () for s in SECTIONS for i in getattr(old, s)
    } | load_context.places
    new = replace(old, advertisers=old.advertisers | advertisers, line_items=old.line_items | items)
    check_rules(replace(new, line_items=items), load_context)
    return replace(loaded, catalog=new, warnings=load_context.finish()), items.keys()


def rebudgeted(
    catalog: ServingCatalog, loaded: LoadedCatalog, changed: dict[str, Entry]
) -> tuple[ServingCatalog, LoadedCatalog]:
    """Both, after changes of only budgets, flights and pauses. Raises InputError."""
    loaded, item_ids = _with_changes(loaded, changed)
    source, compiled = loaded.catalog, catalog.compiled
    items = [
        terms._replace(budget=line_item_budget(source.line_items[terms.id], source))
        if terms.id in item_ids
        else terms
        for terms in compiled.line_items
    ]
    records = compiled.tables.line_items.copy()
    records["start"] = [terms.budget.start for terms in items]
    records["end"] = [terms.budget.end for terms in items]
    records["is_paused"] = [loaded.is_paused(source.line_items[terms.id]) for terms in items]
    tables = compiled.tables._replace(line_items=records)
    return replace(
        catalog,
        compiled=replace(compiled, line_items=items, tables=tables),
        advertisers={
            number: terms._replace(budget=advertiser_budget(source.advertisers[number]))
            for number, terms in catalog.advertisers.items()
        },
        warnings=loaded.warnings,
    ), loaded
