"""Takes a line item whose targeting matched to a priced bid, or to the rule that stops it."""

import math

from bidder_core.decision.context import Context
from bidder_core.decision.creative_selection import (
    check_cap,
    check_order_cap,
    choose_creative,
    has_offer_under,
)
from bidder_core.decision.predictions import predict_as_needed
from bidder_core.decision.pricing import price_paced
from bidder_core.decision.valuation import value_impression
from bidder_core.feature_vector import KernelFeature
from bidder_core.frequency import read_counter
from bidder_core.hashing import draw
from bidder_core.jit.decorators import NONE, Array, Record, step, subroutine
from bidder_core.learning.impression_features import CLICKS, COMPLETIONS
from bidder_core.models.evaluation import leaf_of
from bidder_core.models.tables import ModelSlot
from bidder_core.reasons import Reason

_SELECTION = ModelSlot.CREATIVE_SELECTION.value
_EPOCH_WEEKDAY = 4


@step
def _day_and_hour(now: float, utc_offset_minutes: float) -> tuple[int, int]:
    """Return the day of the week, from 0 for Sunday, and the hour at this UTC offset."""
    hours = math.floor(now / 3600 + utc_offset_minutes / 60)
    return (hours // 24 + _EPOCH_WEEKDAY) % 7, hours % 24


@subroutine
def local_day_and_hour(context: Context, item: Record) -> tuple[int, int]:
    """Return the user's day and hour, or the line item's if the request gives no offset."""
    impression = context.scratch.impression[0]
    offset = impression.utc_offset_minutes
    if math.isnan(offset):
        offset = context.catalog.zones[item.zone].utc_offset_minutes
    return _day_and_hour(impression.now, offset)


@step
def _describe_ad(values: Array, candidate: Record, ad: Record, impression: Record) -> None:
    """Fill in the features of the chosen creative."""
    values[KernelFeature.CREATIVE.value] = ad.creative_id
    values[KernelFeature.CREATIVE_SIZE.value] = ad.size
    values[KernelFeature.BRAND_CATEGORY.value] = ad.brand_category
    values[KernelFeature.MEDIA_TYPE.value] = ad.media_type
    completion = impression.completion_rate
    if math.isnan(completion):
        completion = candidate.predicted[COMPLETIONS]
    values[KernelFeature.PREDICTED_VIDEO_COMPLETION_RATE.value] = completion if ad.is_video else 0.0
    view_rate = candidate.view_rate if ad.is_video else math.nan
    values[KernelFeature.PREDICTED_IAB_VIDEO_VIEW_RATE.value] = view_rate


@subroutine
def fill_line_item_features(context: Context, item: Record, ad_row: int, candidate: Record) -> None:
    """Fill the features that depend on who is bidding. `ad_row` is NONE before one is chosen."""
    values, impression = context.scratch.values, context.scratch.impression[0]
    creative_id = NONE if ad_row == NONE else context.catalog.ads[ad_row].creative_id
    predict_as_needed(context, item, creative_id, candidate)
    values[KernelFeature.USER_DAY.value], values[KernelFeature.USER_HOUR.value] = (
        local_day_and_hour(context, item)
    )
    values[KernelFeature.UNIFORM.value] = draw(context.scratch.random)
    values[KernelFeature.ADVERTISER_ID.value] = item.advertiser_id
    values[KernelFeature.ESTIMATED_CLICK_RATE.value] = candidate.predicted[CLICKS]
    values[KernelFeature.PREDICTED_IAB_VIEW_RATE.value] = candidate.view_rate
    if ad_row == NONE:
        for feature in range(
            KernelFeature.CREATIVE.value, KernelFeature.PREDICTED_VIDEO_COMPLETION_RATE.value + 1
        ):
            values[feature] = math.nan
    else:
        _describe_ad(values, candidate, context.catalog.ads[ad_row], impression)
    for at in range(item.first_read, item.end_read):
        read = context.catalog.reads[at]
        object_id = creative_id if read.id == NONE else read.id
        zone = context.catalog.zones[read.zone]
        values[read.feature] = read_counter(context.frequency, read, object_id, zone, impression)


@step
def _check_schedule(context: Context, item: Record) -> int:
    """Return Reason.BID if the line item is running now, or else why it is not."""
    if item.is_paused:
        return Reason.PAUSED.value
    now = context.scratch.impression[0].now
    if not item.start <= now < item.end:
        return Reason.OUT_OF_FLIGHT.value
    day, hour = local_day_and_hour(context, item)
    own_day, own_hour = _day_and_hour(now, context.catalog.zones[item.zone].utc_offset_minutes)
    targeted = (item.days >> day) & (item.hours >> hour) & (item.dayparts[own_day] >> own_hour) & 1
    return Reason.BID.value if targeted else Reason.DAY_OR_HOUR.value


@step
def _creative_weights(context: Context, item: Record, candidate: Record) -> int:
    """Return the table of weights that the `creative_selection` model gives, or NONE."""
    models = context.catalog.models
    weights = NONE
    if item.models[_SELECTION] != NONE:
        fill_line_item_features(context, item, NONE, candidate)
        leaf = leaf_of(models, item.models[_SELECTION], context.scratch.values)
        candidate.leaves[_SELECTION] = leaf
        weights = models.leaves[leaf].weights
    return weights


@step
def _price_chosen_ad(context: Context, item: Record, candidate: Record) -> int:
    """Check the frequency caps and the viewability, then value and price the chosen ad."""
    scratch = context.scratch
    impression = scratch.impression[0]
    reason = Reason.BID.value
    for cap in (item.cap, item.advertiser_cap):
        if reason == Reason.BID:
            reason = check_cap(context, cap)
    if reason == Reason.BID:
        reason = check_order_cap(context, item, candidate)
    if reason == Reason.BID:
        fill_line_item_features(context, item, candidate.ad, candidate)
        if candidate.view_rate < item.least_view_rate:
            return Reason.LOW_VIEWABILITY.value
        models, candidate.is_exploring = context.catalog.models, scratch.is_exploring[0]
        reason = value_impression(models, scratch.values, item, impression, candidate)
    if reason == Reason.BID:
        reason = price_paced(context, item, candidate)
    return reason


@step
def evaluate_candidate(context: Context, item: Record, candidate: Record) -> int:
    """Choose an ad and price its bid. Return Reason.BID if it is ready for the auction.

    Floors can differ by duration and medium, so an ad that misses its floor gives way to one with a
    lower floor.
    """
    reason = _check_schedule(context, item)
    if reason != Reason.BID:
        return reason
    weights, missed_floor_cpm = _creative_weights(context, item, candidate), math.inf
    while True:
        reason = choose_creative(context, item, weights, missed_floor_cpm, candidate)
        if reason != Reason.BID:
            return reason
        reason = _price_chosen_ad(context, item, candidate)
        missed_floor_cpm = context.scratch.offers[candidate.offer].floor_cpm
        if reason != Reason.BELOW_FLOOR or not has_offer_under(context, missed_floor_cpm):
            return reason
