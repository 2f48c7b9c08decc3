"""Tracks a sample of the bids, whose outcomes teach the price model.

An outcome is counted only when its bid's hold ends. Exchanges report wins at once and often never
report losses, so counting outcomes as they arrive would make prices look too low.
"""

import math
from enum import IntEnum, auto
from typing import NamedTuple

import numpy as np

from bidder_core.hashing import avalanche
from bidder_core.jit.decorators import NONE, Array, Record, kernel, record, step
from bidder_core.market import bid_landscape
from bidder_core.market.bid_landscape import ABOVE, AT_MOST, OBSERVED, PriceModel
from bidder_core.pacing.traffic_stats import note_price_ratio

MOST_A_SECOND = 100
"""A worker that bids more often than this tracks a random share of its bids."""

_CAPACITY = 2**17
_REFRESHES_FOR_AN_OUTCOME = 2


class Outcome(IntEnum):
    LOST = 0
    """A bid that gets no notice also counts as lost."""
    WON = auto()
    VOID = auto()
    """The bid took no part in the auction, as when its creative was refused."""


TRACKED_BID = record(
    **bid_landscape.PRICE_CONTEXT,
    serial="i8",
    ends="f8",
    floor_cpm="f8",
    bid_cpm="f8",
    unshaded_cpm="f8",
    observed_cpm="f8",  # the price to beat, or NaN
    account="i4",  # NONE unless its line item learns the ratio of that price to the unshaded bid
    outcome="i1",
    is_first_price="?",
    is_counted="?",
)
OUTCOME_NOTICE = record(serial="i8", outcome="i8", price_cpm="f8", min_to_win_cpm="f8")
"""What a notice said of a bid. A price that it did not give is NaN."""
TALLY = record(
    bids="i8",  # the last bid's serial number
    bids_at_last_tick="i8",
    opened="i8",
    counted="i8",
    share="f8",  # the share of bids that are tracked
    most_opened="i8",  # limits `opened` until the next tick, in case of a burst
)


class TrackedBids(NamedTuple):
    ring: Array
    """The bids in order. Each stays after it is counted, so that a late win can correct it."""
    tally: Array


def new_tracked_bids(first_serial: int) -> TrackedBids:
    """Return an empty ring, for bids that are numbered after `first_serial`."""
    return TrackedBids(
        np.zeros(_CAPACITY, TRACKED_BID),
        np.array([(first_serial, first_serial, 0, 0, 1, MOST_A_SECOND)], TALLY),
    )


@step
def is_chosen(tracked_bids: TrackedBids, uniform: float) -> bool:
    """Return whether to track a bid, given a uniform random number."""
    tally = tracked_bids.tally[0]
    return bool(uniform < tally.share and tally.opened < tally.most_opened)


@step
def track_bid(tracked_bids: TrackedBids, price_context: Record, serial: int, ends: float) -> Record:
    """Add a bid to the ring as lost, and return its record."""
    tally = tracked_bids.tally[0]
    tracked_bid = tracked_bids.ring[tally.opened % _CAPACITY]
    tally.opened += 1
    tracked_bid.exchange, tracked_bid.size = price_context.exchange, price_context.size
    tracked_bid.place, tracked_bid.placement = price_context.place, price_context.placement
    tracked_bid.serial, tracked_bid.ends, tracked_bid.observed_cpm = serial, ends, math.nan
    tracked_bid.outcome, tracked_bid.is_counted = Outcome.LOST.value, False
    return tracked_bid


@step
def _position(tracked_bids: TrackedBids, serial: int) -> int:
    """Return the place in the ring of the bid with this serial number, or NONE."""
    high = tracked_bids.tally[0].opened
    low = max(high - _CAPACITY, 0)
    while low < high:
        middle = (low + high) >> 1
        found = tracked_bids.ring[middle % _CAPACITY].serial
        if found == serial:
            return int(middle % _CAPACITY)
        low, high = (middle + 1, high) if found < serial else (low, middle)
    return NONE


@step
def _count(model: PriceModel, tracked_bid: Record, weight: float, now: float) -> None:
    """Add a bid's outcome to the price model. A weight of -1 takes it back."""
    if tracked_bid.outcome != Outcome.VOID:
        kind, cpm = OBSERVED, tracked_bid.observed_cpm
        if math.isnan(cpm):
            kind, cpm = (
                (AT_MOST if tracked_bid.outcome == Outcome.WON else ABOVE),
                tracked_bid.bid_cpm,
            )
        floor_cpm, is_won = tracked_bid.floor_cpm, tracked_bid.outcome == Outcome.WON
        levels = bid_landscape.observe(model, tracked_bid, floor_cpm, kind, cpm, weight, now)
        if levels and tracked_bid.is_first_price:
            bid_landscape.observe_first_price(
                model, levels, floor_cpm, tracked_bid.bid_cpm, is_won, weight
            )


@step
def _price_to_beat(model: PriceModel, tracked_bid: Record) -> float:
    """Return the price that a win had to beat, or NaN.

    Where a first-price win did not tell it, it is drawn from the price model.
    """
    if not (tracked_bid.is_first_price and math.isnan(tracked_bid.observed_cpm)):
        return float(tracked_bid.observed_cpm)
    row = bid_landscape.find_context(model, tracked_bid, tracked_bid.floor_cpm)
    if row == NONE:
        return math.nan
    uniform = float(avalanche(np.uint64(tracked_bid.serial)) >> np.uint64(11)) * 2.0**-53
    return bid_landscape.price_under(model, row, tracked_bid.bid_cpm, uniform)


@step
def _apply_notice(
    model: PriceModel, tracked_bid: Record, notice: Record, traffic_stats: Array
) -> None:
    """Record a notice's outcome and price in its bid. A win is never undone."""
    is_new_win = notice.outcome == Outcome.WON and tracked_bid.outcome != Outcome.WON
    if tracked_bid.outcome != Outcome.WON:
        tracked_bid.outcome = notice.outcome
    if not math.isnan(notice.min_to_win_cpm):
        tracked_bid.observed_cpm = notice.min_to_win_cpm
    elif (
        notice.outcome == Outcome.WON
        and not tracked_bid.is_first_price
        and math.isnan(tracked_bid.observed_cpm)
    ):
        tracked_bid.observed_cpm = notice.price_cpm
    if is_new_win and tracked_bid.account != NONE:
        ratio = _price_to_beat(model, tracked_bid) / tracked_bid.unshaded_cpm
        if ratio >= 0:
            note_price_ratio(traffic_stats[tracked_bid.account], ratio)


@kernel
def learn_prices(
    model: PriceModel,
    tracked_bids: TrackedBids,
    traffic_stats: Array,
    notices: Array,
    now: float,
    seconds: float,
) -> None:
    """Apply the notices, and count the tracked bids whose holds have ended.

    The caller must then run `bid_landscape.refit_some`.
    """
    tally, changes = tracked_bids.tally[0], 0
    for notice in notices:
        at = _position(tracked_bids, notice.serial)
        if at != NONE:
            tracked_bid = tracked_bids.ring[at]
            if tracked_bid.is_counted:
                _count(model, tracked_bid, -1.0, now)
            _apply_notice(model, tracked_bid, notice, traffic_stats)
            if tracked_bid.is_counted:
                _count(model, tracked_bid, 1.0, now)
                changes += 1

    tally.counted = max(tally.counted, tally.opened - _CAPACITY)
    for position in range(tally.counted, tally.opened):
        tracked_bid = tracked_bids.ring[position % _CAPACITY]
        if not tracked_bid.is_counted and tracked_bid.ends <= now:
            _count(model, tracked_bid, 1.0, now)
            tracked_bid.is_counted = True
            changes += 1
        if tracked_bid.is_counted and position == tally.counted:
            tally.counted += 1
    if changes:
        bid_landscape.begin_sweep(model, _REFRESHES_FOR_AN_OUTCOME * changes)
    if seconds > 0:
        tally.share = min(
            MOST_A_SECOND * seconds / max(tally.bids - tally.bids_at_last_tick, 1), 1.0
        )
        tally.bids_at_last_tick = tally.bids
        tally.most_opened = tally.opened + math.ceil(2 * MOST_A_SECOND * seconds)
