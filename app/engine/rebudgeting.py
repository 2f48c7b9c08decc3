"""A short cut for the commonest edits. For a budget or a pause, nothing is compiled again."""

from dataclasses import replace

from app.catalog.loading import LoadedCatalog
from app.catalog.objects import Entry, Json
from app.catalog.report import Report
from app.catalog.rules import check_rules
from app.catalog.terms import advertiser_terms, flight_terms
from app.catalog.validation import validate_catalog
from app.engine.plan import Plan


def changes_only_budgets(key: str, before: Entry | None, after: Entry | None) -> bool:
    def the_rest(entry: Entry) -> Json:
        return dict(entry.data, budget=None, paused=None)

    if not (before and after and key.startswith(("advertisers/", "line_items/"))):
        return False
    return the_rest(before) == the_rest(after)


def is_rebudgeted(plan: Plan, served: Plan) -> bool:
    """A full compile always makes new slots."""
    return plan.compiled.slots is served.compiled.slots


def written_over(served: Plan, plan: Plan) -> Plan:
    """A `rebudgeted` plan in the arrays of the one being served, so that the kernel can stay."""
    tables = served.compiled.tables
    for name in ("start", "end", "is_paused"):
        tables.line_items[name] = plan.compiled.tables.line_items[name]
    return replace(plan, compiled=replace(plan.compiled, tables=tables))


def rebudgeted(plan: Plan, loaded: LoadedCatalog, report: Report) -> Plan:
    """The plan of `loaded`, with the report's budgets, flights and pauses. Raises InputError."""
    catalog = validate_catalog(report)
    check_rules(catalog, report)
    warnings = report.finish()
    compiled, loaded = plan.compiled, replace(loaded, catalog=catalog)
    items = [catalog.line_items[terms.id] for terms in compiled.line_items]
    budgets = [flight_terms(item, catalog) for item in items]
    records = compiled.tables.line_items.copy()
    records["start"], records["end"] = [b.start for b in budgets], [b.end for b in budgets]
    records["is_paused"] = [*map(loaded.is_paused, items)]
    return replace(
        plan,
        compiled=replace(
            compiled,
            line_items=[
                terms if terms.budget == budget else terms._replace(budget=budget)
                for terms, budget in zip(compiled.line_items, budgets, strict=True)
            ],
            tables=compiled.tables._replace(line_items=records),
        ),
        advertisers={
            number: terms._replace(budget=advertiser_terms(catalog.advertisers[number]))
            for number, terms in plan.advertisers.items()
        },
        warnings=warnings,
    )
