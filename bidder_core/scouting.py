"""Warms the caches for the next few line items, all at once.

Valuing a line item is a chain of reads, each from where the last one pointed, and in a large
catalog most of them miss. Following several chains a link at a time overlaps those misses.
The leaves that they end at also hint who will bid most, and valuing those first spares the rest.
Nothing here changes a winner or a price.
"""

from bidder_core.context import Context
from bidder_core.frequency import prefetch_counters
from bidder_core.jit import NONE, Array, Record, step
from bidder_core.models.evaluation import next_jump
from bidder_core.models.tables import VALUATION_SLOTS, ModelTables
from bidder_core.prefetch import prefetch, prefetch_rows
from bidder_core.revenue import MAX_CPM

_MOST_STEPS = 12
_USUAL_SHARE_OF_A_LOGIT = 0.5
"""Of its highest output."""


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
def _fetch_models(context: Context, member: int, trees: int) -> int:
    """Start a walk at the root of each of its trees, and return the new number of walks."""
    tables, queued = context.catalog.models, context.scratch.squad[member]
    item = context.catalog.line_items[queued.line_item]
    queued.guess_cpm = min(queued.ceiling_cpm, MAX_CPM)
    for slot in range(VALUATION_SLOTS):
        if item.models[slot] != NONE:
            model = tables.models[item.models[slot]]
            if model.is_tree:
                walk = context.scratch.walks[trees]
                walk.jump, walk.member, walk.highest = model.root, member, model.highest
                prefetch(tables.tests, model.root)
                trees += 1
            else:
                queued.guess_cpm *= _USUAL_SHARE_OF_A_LOGIT
    return trees


@step
def _walk_together(tables: ModelTables, walks: Array, trees: int, values: Array) -> None:
    """Features of the bidder itself are those of the last one, so a walk can go astray."""
    for _ in range(_MOST_STEPS):
        for at in range(trees):
            if walks[at].jump >= 0 and tables.tests[walks[at].jump].case_count:
                test = tables.tests[walks[at].jump]
                prefetch_rows(tables.cases, test.yes, test.yes + test.case_count)
        is_walking = False
        for at in range(trees):
            if walks[at].jump >= 0:
                walks[at].jump = jump = next_jump(tables, tables.tests[walks[at].jump], values)
                is_walking = True
                if jump >= 0:
                    prefetch(tables.tests, jump)
                else:
                    prefetch(tables.leaves, ~jump)
        if not is_walking:
            break


@step
def scout(context: Context, squad: Array, size: int) -> None:
    """`squad` has the line items, as QUEUED. Each is left with a guess at its bid."""
    items, models, walks = context.catalog.line_items, context.catalog.models, context.scratch.walks
    for at in range(size):
        prefetch_rows(items, squad[at].line_item, squad[at].line_item + 1)
    for at in range(size):
        _fetch_parts(context, items[squad[at].line_item])
    trees = 0
    for at in range(size):
        _fetch_counters(context, items[squad[at].line_item])
        trees = _fetch_models(context, at, trees)
    _walk_together(models, walks, trees, context.scratch.values)
    for at in range(trees):
        if walks[at].jump < 0:
            share = models.leaves[~walks[at].jump].value / walks[at].highest
            squad[walks[at].member].guess_cpm *= min(share, 1.0) if share > 0 else 0.0


@step
def take_likeliest(squad: Array, size: int) -> Record:
    """The member with the highest guess that has not been taken yet."""
    best = 0
    for at in range(1, size):
        best = at if squad[at].guess_cpm > squad[best].guess_cpm else best
    squad[best].guess_cpm = -1
    return squad[best]
