"""Walks the trees of the next few line items, all at once, before any is valued.

Valuing a line item is a chain of reads, each from where the last one pointed, and in a large
catalog most of them miss the caches. Following several chains a link at a time overlaps those
misses. The leaves that they reach then lower the ceilings, and hint who to value first.
"""

import math

from bidder_core.decision.bid_bounds import lower_ceiling
from bidder_core.decision.candidates import local_day_and_hour
from bidder_core.decision.context import Context
from bidder_core.decision.pricing import MAX_CPM
from bidder_core.decision.records import SCOUTED_BYTES
from bidder_core.feature_vector import Own
from bidder_core.frequency import prefetch_counters, read_counter
from bidder_core.jit.decorators import NONE, Array, Record, step
from bidder_core.jit.intrinsics import prefetch, prefetch_part, prefetch_rows
from bidder_core.models.evaluation import needs_cases, next_jump
from bidder_core.models.tables import VALUATION_SLOTS

_MOST_STEPS, _CASES_FETCHED = 40, 10
_USUAL_SHARE_OF_A_LOGIT = 0.55
"""Of its highest output."""


@step
def fetch_terms(context: Context, row: int) -> None:
    """The fields of a line item that scouts read."""
    prefetch_part(context.catalog.line_items, row, 0, SCOUTED_BYTES)


@step
def _fetch_heads(context: Context, item: Record) -> None:
    prefetch(context.catalog.reads, item.first_read)
    prefetch(context.pacers, item.account)
    for slot in range(VALUATION_SLOTS):
        if item.models[slot] != NONE:
            prefetch(context.catalog.models.models, item.models[slot])


@step
def _fetch_the_rest(context: Context, row: int) -> None:
    """Of a line item that is likely to be valued."""
    catalog, item = context.catalog, context.catalog.line_items[row]
    prefetch_part(catalog.line_items, row, SCOUTED_BYTES, catalog.line_items.itemsize)
    prefetch_rows(catalog.ads, item.first_ad, item.end_ad)
    prefetch(catalog.caps, item.cap)
    prefetch(context.accounts, item.account)
    for slot in range(VALUATION_SLOTS if item.has_logit else 0):
        if item.models[slot] != NONE:
            model = catalog.models.models[item.models[slot]]
            prefetch_rows(catalog.models.predictors, model.first_predictor, model.end_predictor)
            prefetch_rows(catalog.models.descriptors, model.first_descriptor, model.end_descriptor)


@step
def _start_walks(context: Context, row: int, count: int) -> int:
    """One at the root of each of its trees. Returns the new number of walks."""
    catalog, item = context.catalog, context.catalog.line_items[row]
    if item.first_read < item.end_read:
        user = context.scratch.impression[0].user
        prefetch_counters(context.frequency, user, catalog.reads[item.first_read])
    for slot in range(VALUATION_SLOTS):
        if item.models[slot] != NONE and catalog.models.models[item.models[slot]].is_tree:
            walk, count = context.scratch.walks[count], count + 1
            walk.jump = catalog.models.models[item.models[slot]].root
            walk.line_item, walk.slot, walk.is_sure, walk.has_cases = row, slot, True, False
            prefetch(catalog.models.tests, walk.jump)
    return count


@step
def _fill_own(context: Context, item: Record, feature: int) -> bool:
    """Give one feature this bidder's value. False if that is not known until it is valued."""
    values, impression = context.scratch.values, context.scratch.impression[0]
    if feature == Own.PREDICTED_IAB_VIEW_RATE:
        values[feature] = impression.view_rate
        return not math.isnan(impression.view_rate)
    if feature == Own.USER_DAY or feature == Own.USER_HOUR:
        values[Own.USER_DAY.value], values[Own.USER_HOUR.value] = local_day_and_hour(context, item)
        return True
    for at in range(item.first_read, item.end_read):
        read = context.catalog.reads[at]
        if read.feature == feature and read.id != NONE:
            zone = context.catalog.zones[read.zone]
            values[feature] = read_counter(context.frequency, read, read.id, zone, impression)
            return True
    return False


@step
def _take_step(context: Context, walk: Record) -> None:
    """As far as the next read that may miss the caches, which it starts."""
    tables, values = context.catalog.models, context.scratch.values
    test = tables.tests[walk.jump]
    if context.catalog.is_of_bidder[test.feature]:
        walk.is_sure &= _fill_own(context, context.catalog.line_items[walk.line_item], test.feature)
    walk.has_cases = needs_cases(test, values[test.feature]) & (not walk.has_cases)
    if walk.has_cases:
        prefetch_rows(tables.cases, test.yes, test.yes + _CASES_FETCHED)
    else:
        walk.jump = next_jump(tables, test, values)
        prefetch(tables.tests, max(walk.jump, 0))
        prefetch(tables.leaves, max(~walk.jump, 0))


@step
def _walk_together(context: Context, walks: Array) -> None:
    walking, count = context.scratch.walking, 0
    for at in range(len(walks)):
        walking[count] = at
        count += walks[at].jump >= 0
    for _ in range(_MOST_STEPS):
        before, count = count, 0
        for position in range(before):
            at = walking[count] = walking[position]
            _take_step(context, walks[at])
            count += walks[at].jump >= 0
        if not count:
            break


@step
def scout(context: Context, size: int, bid_to_beat_cpm: float) -> None:
    """Leave each member of the squad with its lowest ceiling, and a guess at its bid."""
    items, squad, walks = context.catalog.line_items, context.scratch.squad, context.scratch.walks
    for at in range(size):
        _fetch_heads(context, items[squad[at].line_item])
    count = 0
    for at in range(size):
        count = _start_walks(context, squad[at].line_item, count)
    _walk_together(context, walks[:count])
    first, likely_best_cpm = 0, bid_to_beat_cpm
    for at in range(size):
        member, end = squad[at], first
        while end < count and walks[end].line_item == member.line_item:
            end += 1
        if end > first and member.ceiling_cpm < math.inf:
            lower_ceiling(context, member, walks[first:end])
        share = _USUAL_SHARE_OF_A_LOGIT if items[member.line_item].has_logit else 1.0
        member.guess_cpm, first = min(member.ceiling_cpm, MAX_CPM) * share, end
        likely_best_cpm = max(likely_best_cpm, member.guess_cpm)
    for at in range(size):
        if squad[at].ceiling_cpm >= likely_best_cpm:
            _fetch_the_rest(context, squad[at].line_item)


@step
def take_likeliest(squad: Array, size: int) -> Record:
    """The member with the highest guess that has not been taken yet."""
    best = 0
    for at in range(1, size):
        best = at if squad[at].guess_cpm > squad[best].guess_cpm else best
    squad[best].guess_cpm = -1
    return squad[best]
