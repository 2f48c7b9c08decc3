"""The most that each line item can bid, and the queue that tries the most promising first.

Valuing a line item costs cache misses more than arithmetic. Once the best bid so far is above
every bound that is left, the rest are outbid whatever their models say.
"""

import math

import numpy as np

from bidder_core.decision.candidates import local_day_and_hour
from bidder_core.decision.context import Context, Scratch
from bidder_core.decision.pricing import apply_revenue_type
from bidder_core.decision.records import (
    BANDS,
    BOUND_FIELD_BYTES,
    LIFT_BANDS,
    VIEW_BANDS,
    RevenueType,
)
from bidder_core.decision.valuation import clamped, combine_factors, set_defaults
from bidder_core.feature_vector import KernelFeature
from bidder_core.jit.decorators import NONE, Array, Record, step, subroutine
from bidder_core.jit.intrinsics import lowest_bit, prefetch, prefetch_part
from bidder_core.learning.impression_features import CLICKS, CONVERSIONS, PREDICTION_COUNT, VIEWS
from bidder_core.models.ensembles.evaluation import begin_impression, ensemble_output
from bidder_core.models.ensembles.tables import OF_ADVERTISER, OF_CANDIDATE, OF_CLOCK, OF_VIEW_RATE
from bidder_core.models.tables import CLICK_IMP, VALUATION_SLOTS
from bidder_core.pacing.per_bid import highest_multiplier

_LEAST_VIEW_RATE = 1e-12
_ALLOWANCE = 1e-6
"""A bound is raised by this much, to allow for rounding in it and in the bid."""


@step
def _highest_bid(item: Record, best_case: Record, has_view_metric: bool) -> float:
    """Return the bid of the best case, a little raised and within `max_bid`."""
    combine_factors(item, best_case, has_view_metric)
    apply_revenue_type(item, 0.0, best_case)
    bid_cpm = item.max_bid_cpm if math.isnan(best_case.uncapped_cpm) else best_case.uncapped_cpm
    return float(min(max(bid_cpm, 0.0), item.max_bid_cpm) * (1 + _ALLOWANCE) + _ALLOWANCE)


@step
def _driving_prediction(item: Record) -> int:
    """Return the one prediction that a line item's bound is banded by."""
    if item.relies_on == CLICKS or (
        item.revenue == RevenueType.CPC and item.models[CLICK_IMP] == NONE
    ):
        return CLICKS
    return CONVERSIONS if item.relies_on == CONVERSIONS else VIEWS


@subroutine
def _assume_highest(context: Context, item: Record, best_case: Record, most_rate: float) -> None:
    """Give `best_case` the highest output of each model, and `most_rate` as its predictions."""
    for prediction in range(PREDICTION_COUNT):
        best_case.predicted[prediction] = 1.0
    best_case.predicted[CLICKS] = best_case.predicted[CONVERSIONS] = most_rate
    best_case.completion_rate, best_case.learned_cadence = 1.0, item.most_cadence
    set_defaults(item, best_case)
    for slot in range(VALUATION_SLOTS):
        if item.models[slot] != NONE:
            highest = context.catalog.models.models[item.models[slot]].highest
            best_case.outputs[slot] = clamped(slot, highest)


@subroutine
def _bound_over_views(
    item: Record, best_case: Record, views: tuple[float, float], has_metric: bool
) -> float:
    """Return the highest bid over a range of view rates.

    A bid rises or falls steadily with the view rate, so only the ends need to be tried.
    """
    bound_cpm = 0.0
    for end in range(1 + (views[0] != views[1])):
        best_case.view_rate = max(views[end], _LEAST_VIEW_RATE)
        bound_cpm = max(bound_cpm, _highest_bid(item, best_case, has_metric))
    return bound_cpm


@step
def _most_rate(item: Record, prediction: int, lift: float) -> float:
    """Return the highest rate that can be predicted for an impression with this shared lift."""
    return float(min(item.rates[prediction] * lift * item.most_own_lifts[prediction], 1.0))


@step
def set_bounds(context: Context, row: int, multiplier: float) -> None:
    """Set a line item's bid bounds, by valuing it on the highest output of each of its models.

    An infinite multiplier gives infinite bounds, so the line item is never skipped.
    """
    item, bound_record = context.catalog.line_items[row], context.scratch.bound_records[row]
    best_case, driver = context.scratch.best_case[0], _driving_prediction(item)
    best_case.multiplier, bound_record.driver = multiplier, driver
    bound_record.buys_deals = item.buys_deals
    for band in range(BANDS):
        views, most_rate = (band / VIEW_BANDS, (band + 1) / VIEW_BANDS), 1.0
        if band >= VIEW_BANDS:
            most_rate = _most_rate(item, driver, LIFT_BANDS[band - VIEW_BANDS])
            views = 0.0, most_rate if driver == VIEWS else 1.0
        _assume_highest(context, item, best_case, most_rate)
        bound_cpm = _bound_over_views(item, best_case, views, band < VIEW_BANDS)
        bound_record.bounds[band] = math.inf if multiplier == math.inf else bound_cpm


@subroutine
def _assume_ensembles(context: Context, item: Record, best_case: Record) -> None:
    """Give `best_case` the most that each of a line item's ensembles can give this impression."""
    tables, values = context.catalog.models, context.scratch.values
    view_rate = context.scratch.impression[0].view_rate
    values[KernelFeature.PREDICTED_IAB_VIEW_RATE.value] = view_rate
    unknown = OF_CANDIDATE | OF_VIEW_RATE * math.isnan(view_rate)
    slots = np.int64(item.ensemble_slots)
    while slots:
        slot, slots = lowest_bit(slots), slots & (slots - 1)
        index = tables.models[item.models[slot]].ensemble
        depends_on = tables.ensembles.ensembles[index].depends_on
        if depends_on & OF_ADVERTISER:
            values[KernelFeature.ADVERTISER_ID.value] = item.advertiser_id
        if depends_on & OF_CLOCK:
            values[KernelFeature.USER_DAY.value], values[KernelFeature.USER_HOUR.value] = (
                local_day_and_hour(context, item)
            )
        most = clamped(slot, ensemble_output(tables.ensembles, index, values, unknown))
        best_case.outputs[slot] = min(best_case.outputs[slot], most)


@step
def bound_for_impression(context: Context, item: Record, cursors: Array) -> float:
    """Return a bound on a line item's bid for this impression, given where its cursors are."""
    scratch = context.scratch
    best_case, driver, view_rate = (
        scratch.best_case[0],
        _driving_prediction(item),
        scratch.impression[0].view_rate,
    )
    best_case.multiplier = highest_multiplier(context.pacers[item.account], item.buys_deals)
    _assume_highest(context, item, best_case, _most_rate(item, driver, scratch.lifts[driver]))
    if item.ensemble_slots:
        _assume_ensembles(context, item, best_case)
    for at in range(len(cursors)):
        if cursors[at].is_sure and cursors[at].jump < 0:
            leaf = context.catalog.models.leaves[~cursors[at].jump]
            if leaf.compute == NONE:
                output = 0.0 if math.isnan(leaf.value) else clamped(cursors[at].slot, leaf.value)
                best_case.outputs[cursors[at].slot] = output
    views, has_metric = (view_rate, view_rate), not math.isnan(view_rate)
    if not has_metric:
        views = 0.0, _most_rate(item, VIEWS, scratch.lifts[VIEWS])
    return _bound_over_views(item, best_case, views, has_metric)


@step
def prefetch_for_bound(context: Context, item: Record) -> None:
    """Start to load a line item's pacer and its models' headers."""
    prefetch(context.pacers, item.account)
    for slot in range(VALUATION_SLOTS):
        if item.models[slot] != NONE:
            prefetch(context.catalog.models.models, item.models[slot])


@subroutine
def start_ensembles(context: Context, size: int, may_skip: bool) -> None:
    """Start the impression for the ensembles, and lower the queue's bounds by their outputs.

    The sum of every tree's highest leaf is far above any real output, so the bounds that were set
    at the last tick would skip hardly any line item that has an ensemble.
    """
    scratch, items = context.scratch, context.catalog.line_items
    begin_impression(context.catalog.models.ensembles)
    if not may_skip:
        return
    for at in range(size):
        prefetch_part(items, scratch.queue[at], 0, BOUND_FIELD_BYTES)
    for at in range(size):
        prefetch_for_bound(context, items[scratch.queue[at]])
    for at in range(size):
        item = items[scratch.queue[at]]
        if item.ensemble_slots and scratch.bounds[at] < math.inf:
            bound_cpm = bound_for_impression(context, item, scratch.cursors[:0])
            scratch.bounds[at] = min(scratch.bounds[at], bound_cpm)


@step
def _choose_bands(scratch: Scratch) -> None:
    """Choose which band of the bounds applies to this impression, for each prediction."""
    for prediction in range(PREDICTION_COUNT):
        scratch.bands[prediction] = VIEW_BANDS
        for at in range(len(LIFT_BANDS) - 1):
            scratch.bands[prediction] += scratch.lifts[prediction] > LIFT_BANDS[at]
    view_rate = scratch.impression[0].view_rate
    if not math.isnan(view_rate):
        scratch.bands[VIEWS] = min(int(view_rate * VIEW_BANDS), VIEW_BANDS - 1)


@step
def queue_matches(context: Context, offers: int) -> tuple[int, float]:
    """Queue the line items that matched, and add `offers` to each one's count of requests.

    It returns their number, and the highest chance that any has of being sampled for the log.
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
        scratch.bounds[at] = bound_record.bounds[scratch.bands[bound_record.driver]]
        chance = max(chance, bound_record.chance)
    return size, chance


@step
def put_deal_buyers_first(scratch: Scratch, size: int) -> int:
    """Move the line items that buy deals to the front of the queue, and return their number."""
    queue, bounds, count = scratch.queue, scratch.bounds, 0
    for at in range(size):
        if scratch.bound_records[queue[at]].buys_deals:
            queue[at], queue[count] = queue[count], queue[at]
            bounds[at], bounds[count] = bounds[count], bounds[at]
            count += 1
    return count


@step
def pop_highest(scratch: Scratch, start: int, end: int, first: Record) -> None:
    """Move the line item with the highest bound out of this part of the queue, into `first`.

    Floats that are not negative sort as their bits do, and the CPU scans several integers at a time
    with no branch to guess. For the usual tens of matches that beats a heap.
    """
    most = 0
    for at in range(start, end):
        most = max(most, int(np.int64(scratch.bound_bits[at])) << 32 | at)
    at = most & 0xFFFFFFFF
    first.bound_cpm, first.line_item = scratch.bounds[at], scratch.queue[at]
    scratch.bounds[at], scratch.queue[at] = scratch.bounds[end - 1], scratch.queue[end - 1]
