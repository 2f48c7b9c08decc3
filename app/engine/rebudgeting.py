"""A short cut for the commonest edit. When only budgets change, no model is compiled again."""

import hashlib
from dataclasses import replace
from typing import Any

import msgspec

from app.catalog.report import Report
from app.catalog.rules import check_rules
from app.catalog.terms import advertiser_terms, flight_terms
from app.catalog.validation import validate_catalog
from app.engine.plan import Plan


def digest_without_budgets(document: Any) -> bytes | None:
    """Two documents with the same digest differ in budgets at most. None if it cannot be told."""
    try:
        owners = {
            section: [
                {key: item[key] for key in item if key != "budget"} for item in document[section]
            ]
            for section in ("advertisers", "line_items")
        }
        return hashlib.sha256(msgspec.msgpack.encode(document | owners)).digest()
    except (TypeError, LookupError, OverflowError, ValueError, RecursionError):
        return None


def rebudgeted(plan: Plan, report: Report) -> Plan:
    """The plan with the budgets and flights of the report's document. Raises InputError."""
    catalog = validate_catalog(report)
    check_rules(catalog, report)
    warnings = report.finish()
    compiled = plan.compiled
    items = [
        i._replace(budget=flight_terms(catalog.line_items[i.id], catalog))
        for i in compiled.line_items
    ]
    records = compiled.tables.line_items.copy()
    records["start"], records["end"] = (
        [i.budget.start for i in items],
        [i.budget.end for i in items],
    )
    return replace(
        plan,
        compiled=replace(
            compiled, line_items=items, tables=compiled.tables._replace(line_items=records)
        ),
        advertisers={
            number: terms._replace(budget=advertiser_terms(catalog.advertisers[number]))
            for number, terms in plan.advertisers.items()
        },
        version=report.version,
        warnings=warnings,
    )
