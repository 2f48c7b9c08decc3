"""Warms the caches for the next few line items, all at once.

Valuing a line item is a chain of reads, each from where the last one pointed, and in a large
catalog most of them miss. Following several chains a link at a time overlaps those misses.
Nothing here changes a result.
"""

from bidder_core.context import Context
from bidder_core.frequency import prefetch_counters
from bidder_core.jit import NONE, Array, Record, step
from bidder_core.models.evaluation import next_jump
from bidder_core.models.tables import VALUATION_SLOTS, ModelTables
from bidder_core.prefetch import prefetch, prefetch_rows

_MOST_STEPS = 12


@step
def _fetch_parts(context: Context, item: Record) -> None:
    catalog = context.catalog
    prefetch_rows(catalog.ads, item.first_ad, item.end_ad)
    prefetch(catalog.reads, item.first_read)
    prefetch(catalog.caps, item.cap)
    prefetch(context.pacers, item.account)
    prefetch(context.accounts, item.account)
    for slot in range(VALUATION_SLOTS):
        if item.models[slot] != NONE:
            prefetch_rows(catalog.models.models, item.models[slot], item.models[slot] + 1)


@step
def _fetch_counters(context: Context, item: Record) -> None:
    catalog, user = context.catalog, context.scratch.impression[0].user
    prefetch(catalog.labels, catalog.ads[item.first_ad].first_label)
    if item.cap != NONE:
        prefetch_counters(context.frequency, user, catalog.caps[item.cap], True)
    if item.first_read < item.end_read:
        prefetch_counters(context.frequency, user, catalog.reads[item.first_read], False)


@step
def _fetch_models(tables: ModelTables, item: Record, jumps: Array, trees: int) -> int:
    """Add the root of each of its trees to `jumps`, and return their new number."""
    for slot in range(VALUATION_SLOTS):
        if item.models[slot] != NONE:
            model = tables.models[item.models[slot]]
            if model.is_tree:
                jumps[trees] = model.root
                prefetch(tables.tests, model.root)
                trees += 1
    return trees


@step
def _walk_together(tables: ModelTables, jumps: Array, trees: int, values: Array) -> None:
    """Features of the bidder itself are those of the last one, so a walk can go astray."""
    for _ in range(_MOST_STEPS):
        for at in range(trees):
            if jumps[at] >= 0 and tables.tests[jumps[at]].case_count:
                test = tables.tests[jumps[at]]
                prefetch_rows(tables.cases, test.yes, test.yes + test.case_count)
        is_walking = False
        for at in range(trees):
            if jumps[at] >= 0:
                jumps[at] = jump = next_jump(tables, tables.tests[jumps[at]], values)
                is_walking = True
                if jump >= 0:
                    prefetch(tables.tests, jump)
                else:
                    prefetch(tables.leaves, ~jump)
        if not is_walking:
            break


@step
def scout(context: Context, squad: Array, size: int) -> None:
    """`squad` has the line items, as QUEUED."""
    items, models, jumps = context.catalog.line_items, context.catalog.models, context.scratch.jumps
    for at in range(size):
        prefetch_rows(items, squad[at].line_item, squad[at].line_item + 1)
    for at in range(size):
        _fetch_parts(context, items[squad[at].line_item])
    trees = 0
    for at in range(size):
        _fetch_counters(context, items[squad[at].line_item])
        trees = _fetch_models(models, items[squad[at].line_item], jumps, trees)
    _walk_together(models, jumps, trees, context.scratch.values)
