"""The most that each line item can bid, and the queue that tries the most promising first.

Valuing a line item costs cache misses more than arithmetic. Once the best bid so far is above
every ceiling that is left, the rest are outbid whatever their models say.
"""

import math

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from bidder_core.context import Context, Scratch
from bidder_core.jit import NONE, Record, step
from bidder_core.learning.profiles import CLICKS, CONVERSIONS, TARGETS, VIEWS
from bidder_core.models.evaluation import tree_value
from bidder_core.models.tables import VALUATION_SLOTS
from bidder_core.records import BANDS, LIFT_BANDS, VIEW_BANDS
from bidder_core.revenue import Revenue, apply_revenue_type
from bidder_core.valuation import CLICK_IMP, clamped, combine_factors, set_defaults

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
def set_ceilings(context: Context, row: int, multiplier: float) -> None:
    """Run the real valuation on each model's highest output. An infinite multiplier sets none."""
    item, prospect = context.catalog.line_items[row], context.scratch.prospects[row]
    spare, driver = context.scratch.candidates[0], _driver(item)
    spare.multiplier, spare.learned_cadence, prospect.driver = multiplier, item.most_cadence, driver
    for band in range(BANDS):
        least_view, most_view, most_rate = band / VIEW_BANDS, (band + 1) / VIEW_BANDS, 1.0
        if band >= VIEW_BANDS:
            lift = LIFT_BANDS[band - VIEW_BANDS] * item.most_own_lifts[driver]
            most_rate = min(item.rates[driver] * lift, 1.0)
            least_view, most_view = 0.0, most_rate if driver == VIEWS else 1.0
        spare.predicted[CLICKS] = spare.predicted[CONVERSIONS] = most_rate
        set_defaults(item, spare)
        for slot in range(VALUATION_SLOTS):
            if item.models[slot] != NONE:
                highest = context.catalog.models.models[item.models[slot]].highest
                spare.outputs[slot] = clamped(slot, highest)
        # A bid rises or falls steadily with the view rate, so one end of its range is highest.
        ceiling_cpm = 0.0
        for view_rate in (least_view, most_view):
            spare.view_rate = max(view_rate, _LEAST_VIEW_RATE)
            ceiling_cpm = max(ceiling_cpm, _highest_bid(item, spare, band < VIEW_BANDS))
        prospect.ceilings[band] = math.inf if multiplier == math.inf else ceiling_cpm


@step
def is_beaten(context: Context, item: Record, candidate: Record, bid_to_beat_cpm: float) -> bool:
    """A second look, once its trees are known. It saves the logit models, which cost more."""
    models, pacer = context.catalog.models, context.pacers[item.account]
    if not item.has_logit or bid_to_beat_cpm == 0 or pacer.is_ranked:
        return False
    set_defaults(item, candidate)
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
            row = 64 * word + np.int64(trailing_zeros(bits))  # type: ignore[call-arg]
            prospect = scratch.prospects[row]
            prospect.offered += offers
            scratch.ceilings[size] = prospect.ceilings[scratch.bands[prospect.driver]]
            scratch.queue[size] = row
            size, chance = size + 1, max(chance, prospect.chance)
            bits &= bits - np.uint64(1)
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
