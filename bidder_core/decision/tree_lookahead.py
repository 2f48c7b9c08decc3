"""Walks the trees of the next few line items, all at once, before any is valued.

Valuing a line item is a chain of reads, each from where the last one pointed, and in a large
catalog most of them miss the caches. Following several chains a link at a time overlaps those
misses. The leaves that they reach then lower the bounds, and show which to value first.
"""

import math

from bidder_core.decision.bid_bounds import bound_for_impression, prefetch_for_bound
from bidder_core.decision.candidates import local_day_and_hour
from bidder_core.decision.context import Context
from bidder_core.decision.pricing import MAX_CPM
from bidder_core.decision.records import BOUND_FIELD_BYTES
from bidder_core.feature_vector import KernelFeature
from bidder_core.frequency import prefetch_counters, read_counter
from bidder_core.jit.decorators import NONE, Array, Record, step
from bidder_core.jit.intrinsics import prefetch, prefetch_part, prefetch_rows
from bidder_core.models.evaluation import needs_cases, next_jump
from bidder_core.models.tables import VALUATION_SLOTS

_MOST_STEPS, _CASES_FETCHED = 40, 10
_USUAL_SHARE_OF_A_LOGIT = 0.55
"""A logit model's output is guessed to be this share of its highest possible output."""


@step
def prefetch_bound_fields(context: Context, row: int) -> None:
    """Start to load the fields of a line item that the look-ahead reads."""
    prefetch_part(context.catalog.line_items, row, 0, BOUND_FIELD_BYTES)


@step
def _prefetch_models(context: Context, item: Record) -> None:
    """Start to load a line item's pacer, its frequency features and its models' headers."""
    prefetch(context.catalog.reads, item.first_read)
    prefetch_for_bound(context, item)


@step
def _prefetch_for_valuation(context: Context, row: int) -> None:
    """Start to load everything else about a line item that is likely to be valued."""
    catalog, item = context.catalog, context.catalog.line_items[row]
    prefetch_part(catalog.line_items, row, BOUND_FIELD_BYTES, catalog.line_items.itemsize)
    prefetch_rows(catalog.ads, item.first_ad, item.end_ad)
    prefetch(catalog.caps, item.cap)
    prefetch(context.accounts, item.account)
    for slot in range(VALUATION_SLOTS if item.has_non_tree_model else 0):
        if item.models[slot] != NONE:
            model = catalog.models.models[item.models[slot]]
            prefetch_rows(catalog.models.predictors, model.first_predictor, model.end_predictor)
            prefetch_rows(catalog.models.descriptors, model.first_descriptor, model.end_descriptor)


@step
def _start_cursors(context: Context, row: int, count: int) -> int:
    """Put a cursor at the root of each of a line item's trees, and return the new count."""
    catalog, item = context.catalog, context.catalog.line_items[row]
    if item.first_read < item.end_read:
        user = context.scratch.impression[0].user
        prefetch_counters(context.frequency, user, catalog.reads[item.first_read])
    for slot in range(VALUATION_SLOTS):
        if item.models[slot] != NONE and catalog.models.models[item.models[slot]].is_tree:
            cursor, count = context.scratch.cursors[count], count + 1
            cursor.jump = catalog.models.models[item.models[slot]].root
            cursor.line_item, cursor.slot, cursor.is_sure, cursor.has_cases = row, slot, True, False
            prefetch(catalog.models.tests, cursor.jump)
    return count


@step
def _fill_feature(context: Context, item: Record, feature: int) -> bool:
    """Set a feature to this line item's value. Return False if that is not yet known."""
    values, impression = context.scratch.values, context.scratch.impression[0]
    if feature == KernelFeature.PREDICTED_IAB_VIEW_RATE:
        values[feature] = impression.view_rate
        return not math.isnan(impression.view_rate)
    if feature == KernelFeature.USER_DAY or feature == KernelFeature.USER_HOUR:
        values[KernelFeature.USER_DAY.value], values[KernelFeature.USER_HOUR.value] = (
            local_day_and_hour(context, item)
        )
        return True
    for at in range(item.first_read, item.end_read):
        read = context.catalog.reads[at]
        if read.feature == feature and read.id != NONE:
            zone = context.catalog.zones[read.zone]
            values[feature] = read_counter(context.frequency, read, read.id, zone, impression)
            return True
    return False


@step
def _advance(context: Context, cursor: Record) -> None:
    """Move a cursor up to its next read that may miss the CPU's caches, and start that read."""
    tables, values = context.catalog.models, context.scratch.values
    test = tables.tests[cursor.jump]
    if context.catalog.is_per_line_item[test.feature]:
        cursor.is_sure &= _fill_feature(
            context, context.catalog.line_items[cursor.line_item], test.feature
        )
    cursor.has_cases = needs_cases(test, values[test.feature]) & (not cursor.has_cases)
    if cursor.has_cases:
        prefetch_rows(tables.cases, test.yes, test.yes + _CASES_FETCHED)
    else:
        cursor.jump = next_jump(tables, test, values)
        prefetch(tables.tests, max(cursor.jump, 0))
        prefetch(tables.leaves, max(~cursor.jump, 0))


@step
def _advance_together(context: Context, cursors: Array) -> None:
    """Advance the cursors in turn, until all reach a leaf or the steps run out."""
    active_cursors, count = context.scratch.active_cursors, 0
    for at in range(len(cursors)):
        active_cursors[count] = at
        count += cursors[at].jump >= 0
    for _ in range(_MOST_STEPS):
        before, count = count, 0
        for position in range(before):
            at = active_cursors[count] = active_cursors[position]
            _advance(context, cursors[at])
            count += cursors[at].jump >= 0
        if not count:
            break


@step
def look_ahead(context: Context, size: int, bid_to_beat_cpm: float) -> None:
    """Tighten the bid bound of each member of the batch, and guess at its bid."""
    items, batch, cursors = (
        context.catalog.line_items,
        context.scratch.batch,
        context.scratch.cursors,
    )
    for at in range(size):
        _prefetch_models(context, items[batch[at].line_item])
    count = 0
    for at in range(size):
        count = _start_cursors(context, batch[at].line_item, count)
    _advance_together(context, cursors[:count])
    first, likely_best_cpm = 0, bid_to_beat_cpm
    for at in range(size):
        member, end = batch[at], first
        while end < count and cursors[end].line_item == member.line_item:
            end += 1
        if end > first and member.bound_cpm < math.inf:
            bound_cpm = bound_for_impression(context, items[member.line_item], cursors[first:end])
            member.bound_cpm = min(member.bound_cpm, bound_cpm)
        share = _USUAL_SHARE_OF_A_LOGIT if items[member.line_item].has_non_tree_model else 1.0
        member.guess_cpm, first = min(member.bound_cpm, MAX_CPM) * share, end
        likely_best_cpm = max(likely_best_cpm, member.guess_cpm)
    for at in range(size):
        if batch[at].bound_cpm >= likely_best_cpm:
            _prefetch_for_valuation(context, batch[at].line_item)


@step
def take_likeliest(batch: Array, size: int) -> Record:
    """Return the member with the highest guess that has not been taken, and mark it taken."""
    best = 0
    for at in range(1, size):
        best = at if batch[at].guess_cpm > batch[best].guess_cpm else best
    batch[best].guess_cpm = -1
    return batch[best]
