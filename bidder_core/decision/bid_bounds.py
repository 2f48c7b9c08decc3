"""The most that each line item can bid, and the queue that tries the most promising first.

Valuing a line item costs cache misses more than arithmetic. Once the best bid so far is above
every ceiling that is left, the rest are outbid whatever their models say.
"""

import math

import numpy as np

from bidder_core.decision.context import Context, Scratch
from bidder_core.decision.pricing import Revenue, apply_revenue_type
from bidder_core.decision.records import BANDS, LIFT_BANDS, VIEW_BANDS
from bidder_core.decision.valuation import CLICK_IMP, clamped, combine_factors, set_defaults
from bidder_core.jit.decorators import NONE, Array, Record, step
from bidder_core.jit.intrinsics import lowest_bit, prefetch
from bidder_core.learning.impression_features import CLICKS, CONVERSIONS, TARGETS, VIEWS
from bidder_core.models.tables import VALUATION_SLOTS

_LEAST_VIEW_RATE = 1e-12
_ALLOWANCE = 1e-6
"""For rounding, in the bid and in the ceiling."""


@step
def _highest_bid(item: Record, spare: Record, has_view_metric: bool) -> float:
    combine_factors(item, spare, has_view_metric)
    apply_revenue_type(item, 0.0, spare)
    bid_cpm = item.max_bid_cpm if math.isnan(spare.uncapped_cpm) else spare.uncapped_cpm
    return float(min(max(bid_cpm, 0.0), item.max_bid_cpm) * (1 + _ALLOWANCE) + _ALLOWANCE)


@step
def _driver(item: Record) -> int:
    """The prediction that its bid can rise with. At most one of clicks and conversions does."""
    if item.relies_on == CLICKS or (item.revenue == Revenue.CPC and item.models[CLICK_IMP] == NONE):
        return CLICKS
    return CONVERSIONS if item.relies_on == CONVERSIONS else VIEWS


@step
def _assume_highest(context: Context, item: Record, spare: Record, most_rate: float) -> None:
    """Give `spare` each model's highest output, and this for a predicted click or conversion."""
    spare.predicted[CLICKS] = spare.predicted[CONVERSIONS] = most_rate
    spare.learned_cadence = item.most_cadence
    set_defaults(item, spare)
    for slot in range(VALUATION_SLOTS):
        if item.models[slot] != NONE:
            highest = context.catalog.models.models[item.models[slot]].highest
            spare.outputs[slot] = clamped(slot, highest)


@step
def _ceiling(item: Record, spare: Record, views: tuple[float, float], has_metric: bool) -> float:
    """A bid rises or falls steadily with the view rate, so one end of its range is highest."""
    ceiling_cpm = 0.0
    for end in range(1 + (views[0] != views[1])):
        spare.view_rate = max(views[end], _LEAST_VIEW_RATE)
        ceiling_cpm = max(ceiling_cpm, _highest_bid(item, spare, has_metric))
    return ceiling_cpm


@step
def _most_rate(item: Record, target: int, lift: float) -> float:
    return float(min(item.rates[target] * lift * item.most_own_lifts[target], 1.0))


@step
def set_ceilings(context: Context, row: int, multiplier: float) -> None:
    """Run the real valuation on each model's highest output. An infinite multiplier sets none."""
    item, bound_record = context.catalog.line_items[row], context.scratch.bound_records[row]
    spare, driver = context.scratch.spare[0], _driver(item)
    spare.multiplier, bound_record.driver = multiplier, driver
    for band in range(BANDS):
        views, most_rate = (band / VIEW_BANDS, (band + 1) / VIEW_BANDS), 1.0
        if band >= VIEW_BANDS:
            most_rate = _most_rate(item, driver, LIFT_BANDS[band - VIEW_BANDS])
            views = 0.0, most_rate if driver == VIEWS else 1.0
        _assume_highest(context, item, spare, most_rate)
        ceiling_cpm = _ceiling(item, spare, views, band < VIEW_BANDS)
        bound_record.ceilings[band] = math.inf if multiplier == math.inf else ceiling_cpm


@step
def lower_ceiling(context: Context, member: Record, walks: Array) -> None:
    """A second look at a member of the squad, with the leaves that these walks of its reached."""
    scratch, item = context.scratch, context.catalog.line_items[member.line_item]
    spare, driver, view_rate = scratch.spare[0], _driver(item), scratch.impression[0].view_rate
    spare.multiplier = context.pacers[item.account].multiplier
    _assume_highest(context, item, spare, _most_rate(item, driver, scratch.lifts[driver]))
    for at in range(len(walks)):
        if walks[at].is_sure and walks[at].jump < 0:
            leaf = context.catalog.models.leaves[~walks[at].jump]
            if leaf.compute == NONE:
                output = 0.0 if math.isnan(leaf.value) else clamped(walks[at].slot, leaf.value)
                spare.outputs[walks[at].slot] = output
    views, has_metric = (view_rate, view_rate), not math.isnan(view_rate)
    if not has_metric:
        views = 0.0, _most_rate(item, VIEWS, scratch.lifts[VIEWS])
    member.ceiling_cpm = min(member.ceiling_cpm, _ceiling(item, spare, views, has_metric))


@step
def _choose_bands(scratch: Scratch) -> None:
    for target in range(TARGETS):
        scratch.bands[target] = VIEW_BANDS
        for at in range(len(LIFT_BANDS) - 1):
            scratch.bands[target] += scratch.lifts[target] > LIFT_BANDS[at]
    view_rate = scratch.impression[0].view_rate
    if not math.isnan(view_rate):
        scratch.bands[VIEWS] = min(int(view_rate * VIEW_BANDS), VIEW_BANDS - 1)


@step
def queue_matches(context: Context, offers: int) -> tuple[int, float]:
    """List the line items that matched, and count so many offers to each.

    Returns their number, and the highest chance that any has of being sampled.
    """
    scratch, matched = context.scratch, context.catalog.targeting.matched
    _choose_bands(scratch)
    size, chance = 0, 0.0
    for word in range(len(matched)):
        bits = matched[word]
        while bits:
            scratch.queue[size] = 64 * word + lowest_bit(bits)
            prefetch(scratch.bound_records, scratch.queue[size])
            size, bits = size + 1, bits & (bits - np.uint64(1))
    for at in range(size):
        bound_record = scratch.bound_records[scratch.queue[at]]
        bound_record.offered += offers
        scratch.ceilings[at] = bound_record.ceilings[scratch.bands[bound_record.driver]]
        chance = max(chance, bound_record.chance)
    return size, chance


@step
def pop(scratch: Scratch, size: int, first: Record) -> None:
    """Move the line item with the highest ceiling out of a queue of this size, into `first`.

    Floats that are not negative sort as their bits do, and the CPU scans several integers at a time
    with no branch to guess. For the usual tens of matches that beats a heap.
    """
    most = 0
    for at in range(size):
        most = max(most, int(np.int64(scratch.ceiling_bits[at])) << 32 | at)
    at = most & 0xFFFFFFFF
    first.ceiling_cpm, first.line_item = scratch.ceilings[at], scratch.queue[at]
    scratch.ceilings[at], scratch.queue[at] = scratch.ceilings[size - 1], scratch.queue[size - 1]
