"""The most that each line item can bid, and the queue that tries the most promising first.

Valuing a line item costs cache misses more than arithmetic. Once the best bid so far is above
every ceiling that is left, the rest are outbid whatever their models say.
"""

import math

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from bidder_core.context import Context
from bidder_core.jit import NONE, Array, Record, step
from bidder_core.models.evaluation import tree_value
from bidder_core.models.tables import VALUATION_SLOTS
from bidder_core.records import VIEW_BANDS
from bidder_core.revenue import apply_revenue_type
from bidder_core.valuation import clamped, combine_factors, set_defaults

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
def set_ceilings(context: Context, row: int, multiplier: float) -> None:
    """Run the real valuation on each model's highest output. An infinite multiplier sets none."""
    item, ceilings = context.catalog.line_items[row], context.scratch.prospects[row].ceilings
    spare = context.scratch.candidates[0]
    spare.multiplier = multiplier
    set_defaults(item, spare.outputs)
    for slot in range(VALUATION_SLOTS):
        if item.models[slot] != NONE:
            spare.outputs[slot] = clamped(
                slot, context.catalog.models.models[item.models[slot]].highest
            )
    # A bid rises or falls steadily with the view rate, so one end of each band is its highest.
    spare.view_rate = _LEAST_VIEW_RATE
    at_low_end = _highest_bid(item, spare, True)
    for band in range(VIEW_BANDS):
        spare.view_rate = (band + 1) / VIEW_BANDS
        at_high_end = _highest_bid(item, spare, True)
        ceilings[band], at_low_end = max(at_low_end, at_high_end), at_high_end
    spare.view_rate = max(item.prior_viewability, _LEAST_VIEW_RATE)
    ceilings[VIEW_BANDS] = _highest_bid(item, spare, False)
    for band in range(VIEW_BANDS + 1 if multiplier == math.inf else 0):
        ceilings[band] = math.inf


@step
def is_beaten(context: Context, item: Record, candidate: Record, bid_to_beat_cpm: float) -> bool:
    """A second look, once its trees are known. It saves the logit models, which cost more."""
    models, pacer = context.catalog.models, context.pacers[item.account]
    if not item.has_logit or bid_to_beat_cpm == 0 or pacer.is_ranked:
        return False
    set_defaults(item, candidate.outputs)
    for slot in range(VALUATION_SLOTS):
        if item.models[slot] != NONE:
            model = models.models[item.models[slot]]
            output = (
                tree_value(models, model, context.scratch.values)
                if model.is_tree
                else model.highest
            )
            candidate.outputs[slot] = 0.0 if math.isnan(output) else clamped(slot, output)
    candidate.multiplier = pacer.multiplier
    has_view_metric = not math.isnan(context.scratch.impression[0].view_rate)
    return _highest_bid(item, candidate, has_view_metric) < bid_to_beat_cpm


@step
def _sift_down(queue: Array, size: int, at: int) -> None:
    ceiling_cpm, line_item = queue[at].ceiling_cpm, queue[at].line_item
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += child + 1 < size and queue[child + 1].ceiling_cpm > queue[child].ceiling_cpm
        if queue[child].ceiling_cpm <= ceiling_cpm:
            break
        queue[at].ceiling_cpm, queue[at].line_item = (
            queue[child].ceiling_cpm,
            queue[child].line_item,
        )
        at = child
    queue[at].ceiling_cpm, queue[at].line_item = ceiling_cpm, line_item


@step
def queue_matches(context: Context) -> int:
    """Make a heap of the line items that matched, count the offer to each, and return its size."""
    scratch, matched = context.scratch, context.catalog.targeting.matched
    view_rate = scratch.impression[0].view_rate
    band = VIEW_BANDS if math.isnan(view_rate) else min(int(view_rate * VIEW_BANDS), VIEW_BANDS - 1)
    size = 0
    for word in range(len(matched)):
        bits = matched[word]
        while bits:
            row = 64 * word + np.int64(trailing_zeros(bits))  # type: ignore[call-arg]
            scratch.prospects[row].offered += 1
            scratch.queue[size].ceiling_cpm = scratch.prospects[row].ceilings[band]
            scratch.queue[size].line_item = row
            size += 1
            bits &= bits - np.uint64(1)
    for at in range(size // 2 - 1, -1, -1):
        _sift_down(scratch.queue, size, at)
    return size


@step
def pop(queue: Array, size: int, first: Record) -> None:
    """Move the line item with the highest ceiling out of a heap of this size, into `first`."""
    first.ceiling_cpm, first.line_item = queue[0].ceiling_cpm, queue[0].line_item
    queue[0].ceiling_cpm, queue[0].line_item = (
        queue[size - 1].ceiling_cpm,
        queue[size - 1].line_item,
    )
    _sift_down(queue, size - 1, 0)
