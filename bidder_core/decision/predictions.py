"""Reads the built-in predictions for one impression.

A prediction is the line item's rate, times a lift for each feature of the impression. The table
holds each lift less 1, so that its untouched pages take no memory.
"""

import math

import numpy as np

from bidder_core.decision.context import Context
from bidder_core.decision.creative_selection import is_billed_on_view
from bidder_core.feature_vector import text_feature
from bidder_core.hashing import avalanche
from bidder_core.jit.decorators import NONE, Record, step, subroutine
from bidder_core.learning.cadence import cadence_cell
from bidder_core.learning.impression_features import (
    COMPLETIONS,
    FAMILY_STARTS,
    FIRST_OWN_FAMILY,
    PREDICTION_COUNT,
    VIEWS,
    own_cell,
)

_own_cell = step(own_cell)
_DOMAIN, _BUNDLE, _PUBLISHER, _PLACEMENT = map(
    text_feature, ("domain", "mobile_app_bundle", "publisher", "placement")
)
_POSITION, _SIZE, _DEVICE_TYPE, _OS_FAMILY, _COUNTRY = map(
    text_feature, ("position", "size", "device_type", "os_family", "country")
)
_VIEW_BANDS = 8


@step
def _hashed(code: float) -> np.uint64:
    """Return the hash of a category's code, or 0 if it is missing."""
    return np.uint64(0) if math.isnan(code) else avalanche(np.uint64(code) + np.uint64(1))


@step
def _describe(context: Context, impression_features: Record) -> None:
    """Hash the request's values into the features that the predictions are made from."""
    impression, values = context.scratch.impression[0], context.scratch.values
    place = _hashed(values[_DOMAIN] if math.isnan(values[_BUNDLE]) else values[_BUNDLE])
    impression_features.place, impression_features.publisher = place, _hashed(values[_PUBLISHER])
    # Different sites use the same names for their placements.
    impression_features.placement = _hashed(values[_PLACEMENT]) * (
        place | np.uint64(1)
    ) >> np.uint64(16)
    impression_features.position, impression_features.size = (
        _hashed(values[_POSITION]),
        _hashed(values[_SIZE]),
    )
    impression_features.device_type = _hashed(values[_DEVICE_TYPE])
    impression_features.os_family, impression_features.country = (
        _hashed(values[_OS_FAMILY]),
        _hashed(values[_COUNTRY]),
    )
    impression_features.exchange = impression.exchange
    impression_features.view_band = 0
    if 0 <= impression.view_rate <= 1:
        impression_features.view_band = 1 + min(
            int(impression.view_rate * _VIEW_BANDS), _VIEW_BANDS - 1
        )
    offset = 0.0 if math.isnan(impression.utc_offset_minutes) else impression.utc_offset_minutes
    impression_features.hour = math.floor(impression.now / 3600 + offset / 60) % 24


@step
def share_lifts(context: Context) -> None:
    """Fill in the impression's features, and the lifts that are the same for every line item."""
    impression_features, shared = context.scratch.impression_features[0], context.scratch.lifts
    _describe(context, impression_features)
    cells = (
        *(
            np.int64(impression_features.place),
            np.int64(impression_features.publisher),
            np.int64(impression_features.placement),
        ),
        *(
            np.int64(impression_features.view_band),
            np.int64(impression_features.position),
            np.int64(impression_features.size),
        ),
        *(
            np.int64(impression_features.device_type),
            np.int64(impression_features.os_family),
            np.int64(impression_features.country),
        ),
        *(np.int64(impression_features.exchange), np.int64(impression_features.hour)),
    )
    for prediction in range(PREDICTION_COUNT):
        shared[prediction] = 1.0
    for family in range(FIRST_OWN_FAMILY):
        for prediction in range(PREDICTION_COUNT):
            shared[prediction] *= (
                1 + context.lifts[FAMILY_STARTS[family] + cells[family], prediction]
            )


@step
def _own_row(item: Record, family: int, value: int) -> int:
    """Return the row of the table that holds an advertiser's own lifts for a value."""
    cell = _own_cell(np.uint64(item.advertiser_id), np.uint64(value))
    return int(FAMILY_STARTS[FIRST_OWN_FAMILY + family] + np.int64(cell))


@subroutine
def predict(context: Context, item: Record, creative_id: int, candidate: Record) -> None:
    """Fill in every prediction. `creative_id` is NONE before one is chosen."""
    impression_features, lifts = context.scratch.impression_features[0], context.lifts
    by_creative, by_place = (
        _own_row(item, 0, creative_id),
        _own_row(item, 1, impression_features.place),
    )
    by_device = _own_row(item, 2, impression_features.device_type)
    for prediction in range(PREDICTION_COUNT):
        own = (1.0 + lifts[by_place, prediction]) * (1.0 + lifts[by_device, prediction])
        own *= 1.0 if creative_id == NONE else 1.0 + lifts[by_creative, prediction]
        lift = context.scratch.lifts[prediction] * min(own, item.most_own_lifts[prediction])
        candidate.predicted[prediction] = min(item.rates[prediction] * lift, 1.0)


@step
def predict_as_needed(context: Context, item: Record, creative_id: int, candidate: Record) -> None:
    """Fill in the two rates, the learned cadence, and the predictions if any can matter."""
    impression = context.scratch.impression[0]
    has_metric = not math.isnan(impression.view_rate)
    if item.reads_predictions or not has_metric or context.scratch.needs_all[0]:
        predict(context, item, creative_id, candidate)
    candidate.view_rate = impression.view_rate if has_metric else candidate.predicted[VIEWS]
    candidate.completion_rate = impression.completion_rate
    if math.isnan(impression.completion_rate):
        candidate.completion_rate = candidate.predicted[COMPLETIONS]
    candidate.learned_cadence = 1.0
    if item.has_cadence_table:
        cell = cadence_cell(context.frequency, impression, item.advertiser_id)
        candidate.learned_cadence = context.cadences[item.advertiser_account, cell]


@step
def write_impression_features(context: Context, item: Record, ad: Record, winner: Record) -> None:
    """Copy the impression's features into the winner, for its notice token to carry."""
    scratch = context.scratch
    impression_features = scratch.impression_features[0]
    impression_features.cadence_cell = cadence_cell(
        context.frequency, scratch.impression[0], item.advertiser_id
    )
    impression_features.tracked = ad.tracked
    if is_billed_on_view(scratch.impression[0], ad):
        # Only the viewed ones are booked, so they would teach a view rate of 1.
        impression_features.tracked = ad.tracked & ~(1 << VIEWS)
    for at in range(len(scratch.impression_feature_bytes)):
        winner.impression_features[at] = scratch.impression_feature_bytes[at]
