"""Everything that one decision reads or writes."""

from typing import NamedTuple

import numpy as np

from bidder_core.decision import records
from bidder_core.decision.bid_outcomes import TrackedBids
from bidder_core.decision.log_buffer import LogBuffer
from bidder_core.frequency import FrequencyTable
from bidder_core.jit.decorators import Array, aligned_zeros
from bidder_core.learning.impression_features import IMPRESSION_FEATURES, PREDICTION_COUNT
from bidder_core.market.bid_landscape import PriceModel
from bidder_core.models.tables import VALUATION_SLOTS, ModelTables
from bidder_core.targeting import TargetingIndex

MAX_EXTRA_FEATURE_VALUES = 4096
"""An impression can have this many values beyond one for each of the catalog's features."""
MAX_OFFERS = 4096
MAX_WINNERS = 16
BATCH_SIZE = 12
"""This many line items are taken from the queue together, for the look-ahead."""


class CatalogTables(NamedTuple):
    """A compiled catalog, as the flat arrays that the kernel reads."""

    line_items: Array
    ads: Array
    labels: Array
    deals: Array
    """The feature numbers of the deals that each line item buys, sorted within each."""
    caps: Array
    reads: Array
    zones: Array
    models: ModelTables
    targeting: TargetingIndex
    funnel_columns: Array
    """The funnel's column for each dimension of the targeting."""
    is_segment: Array
    """This and the next have an entry for each feature."""
    is_per_line_item: Array
    """Whether the feature's value depends on which line item is bidding."""
    reads_prices: bool
    """Whether any model reads the price model's estimates."""


class Scratch(NamedTuple):
    """The input and the output of one call, and what else lives only as long as the catalog."""

    impression: Array
    feature_values: Array
    offers: Array
    values: Array
    impression_features: Array
    impression_feature_bytes: Array
    """A view of `impression_features` as bytes."""
    lifts: Array
    """This and the next have an entry for each Prediction."""
    bands: Array
    bound_records: Array
    queue: Array
    """The line items that matched and wait to be valued."""
    bounds: Array
    bound_bits: Array
    """A view of `bounds` as integers."""
    batch: Array
    cursors: Array
    active_cursors: Array
    """The indexes of the cursors that have not reached a leaf."""
    market: Array
    candidates: Array
    best_case: Array
    """A candidate for working out bounds."""
    winners: Array
    is_exploring: Array
    needs_all: Array
    """Whether every factor of every match is wanted, even of one that cannot win."""
    wants_refill: Array
    random: Array


class Context(NamedTuple):
    """The catalog, the worker's live state and the scratch arrays, as one argument."""

    catalog: CatalogTables
    accounts: Array
    pacers: Array
    plans: Array
    traffic_stats: Array
    frequency: FrequencyTable
    prices: PriceModel
    tracked_bids: TrackedBids
    lifts: Array
    cadences: Array
    funnels: Array
    log_buffer: LogBuffer
    scratch: Scratch


def new_scratch(catalog: CatalogTables, seed: int) -> Scratch:
    """Allocate the scratch arrays for a catalog, and seed their random stream."""
    feature_total = len(catalog.targeting.dimension_of_feature)
    impression_features, bounds = (
        np.zeros(1, IMPRESSION_FEATURES),
        np.zeros(len(catalog.line_items), np.float32),
    )
    return Scratch(
        impression=np.zeros(1, records.IMPRESSION),
        feature_values=np.zeros(feature_total + MAX_EXTRA_FEATURE_VALUES, records.FEATURE_VALUE),
        offers=np.zeros(MAX_OFFERS, records.OFFER),
        values=np.full(feature_total, np.nan),
        impression_features=impression_features,
        impression_feature_bytes=impression_features.view(np.uint8),
        lifts=np.ones(PREDICTION_COUNT),
        bands=np.zeros(PREDICTION_COUNT, np.int64),
        bound_records=aligned_zeros(len(catalog.line_items), records.BOUND_RECORD),
        queue=np.zeros(len(catalog.line_items), np.int32),
        bounds=bounds,
        bound_bits=bounds.view(np.int32),
        batch=np.zeros(BATCH_SIZE, records.BATCH_MEMBER),
        cursors=np.zeros(BATCH_SIZE * VALUATION_SLOTS, records.TREE_CURSOR),
        active_cursors=np.zeros(BATCH_SIZE * VALUATION_SLOTS, np.int64),
        market=np.zeros(1, records.MARKET),
        candidates=np.zeros(len(catalog.line_items), records.CANDIDATE),
        best_case=np.zeros(1, records.CANDIDATE),
        winners=np.zeros(MAX_WINNERS, records.WINNER),
        is_exploring=np.zeros(1, np.bool_),
        needs_all=np.zeros(1, np.bool_),
        wants_refill=np.zeros(1, np.bool_),
        random=np.array([seed], np.uint64),
    )
