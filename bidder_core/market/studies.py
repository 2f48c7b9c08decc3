"""Bids whose outcomes will teach the price model.

An outcome is counted only when its bid's hold ends. Wins are told at once and losses often
never, so counting them as they come would always make prices look low.
"""

import math
from enum import IntEnum, auto
from typing import NamedTuple

import numpy as np

from bidder_core.jit import NONE, Array, Record, kernel, record, step
from bidder_core.market import prices
from bidder_core.market.prices import ABOVE, AT_MOST, TOLD, PriceModel
from bidder_core.pacing.learning import note_price_ratio

MOST_A_SECOND = 100
"""A busier worker studies a random share of its bids."""

_CAPACITY = 2**17
_REFRESHES_FOR_AN_OUTCOME = 2


class Outcome(IntEnum):
    LOST = 0
    """Also what silence means."""
    WON = auto()
    VOID = auto()
    """The bid took no part in the auction, as when its creative was refused."""


STUDY = record(
    **prices.SETTING,
    serial="i8",
    ends="f8",
    floor_cpm="f8",
    bid_cpm="f8",
    told_cpm="f8",  # the price to beat, or NaN
    account="i4",  # NONE unless it was the line item's ordinary bid
    outcome="i1",
    is_first_price="?",
    is_counted="?",
)
NEWS = record(serial="i8", outcome="i8", price_cpm="f8", min_to_win_cpm="f8")
"""What a notice said of a bid. A price that it did not give is NaN."""
TALLY = record(
    bids="i8",  # the last bid's serial number
    bids_at_last_tick="i8",
    opened="i8",
    counted="i8",
    share="f8",  # of bids, that are studied
    most_opened="i8",  # before the next tick, in case of a burst
)


class Studies(NamedTuple):
    ring: Array
    """In the order of the bids. It keeps a study after counting it, for a late win to correct."""
    tally: Array


def new_studies(first_serial: int) -> Studies:
    return Studies(
        np.zeros(_CAPACITY, STUDY),
        np.array([(first_serial, first_serial, 0, 0, 1, MOST_A_SECOND)], TALLY),
    )


@step
def is_chosen(studies: Studies, uniform: float) -> bool:
    tally = studies.tally[0]
    return bool(uniform < tally.share and tally.opened < tally.most_opened)


@step
def open_study(studies: Studies, setting: Record, serial: int, ends: float) -> Record:
    tally = studies.tally[0]
    study = studies.ring[tally.opened % _CAPACITY]
    tally.opened += 1
    study.exchange, study.size = setting.exchange, setting.size
    study.place, study.placement = setting.place, setting.placement
    study.serial, study.ends, study.told_cpm = serial, ends, math.nan
    study.outcome, study.is_counted = Outcome.LOST.value, False
    return study


@step
def _position(studies: Studies, serial: int) -> int:
    high = studies.tally[0].opened
    low = max(high - _CAPACITY, 0)
    while low < high:
        middle = (low + high) >> 1
        found = studies.ring[middle % _CAPACITY].serial
        if found == serial:
            return int(middle % _CAPACITY)
        low, high = (middle + 1, high) if found < serial else (low, middle)
    return NONE


@step
def _count(model: PriceModel, study: Record, weight: float, now: float) -> None:
    if study.outcome != Outcome.VOID:
        kind, cpm = TOLD, study.told_cpm
        if math.isnan(cpm):
            kind, cpm = (AT_MOST if study.outcome == Outcome.WON else ABOVE), study.bid_cpm
        prices.observe(model, study, study.floor_cpm, kind, cpm, weight, now)


@step
def _take_news(study: Record, news: Record, learning: Array) -> None:
    is_new_win = news.outcome == Outcome.WON and study.outcome != Outcome.WON
    if study.outcome != Outcome.WON:
        study.outcome = news.outcome
    if not math.isnan(news.min_to_win_cpm):
        study.told_cpm = news.min_to_win_cpm
    elif news.outcome == Outcome.WON and not study.is_first_price and math.isnan(study.told_cpm):
        study.told_cpm = news.price_cpm
    if is_new_win and study.account != NONE and not study.is_first_price and study.told_cpm >= 0:
        note_price_ratio(learning[study.account], study.told_cpm / study.bid_cpm)


@kernel
def learn_prices(
    model: PriceModel, studies: Studies, learning: Array, news: Array, now: float, seconds: float
) -> None:
    """Take the news, and count the studies that have ended. `prices.refit_some` must follow."""
    tally, changes = studies.tally[0], 0
    for item in news:
        at = _position(studies, item.serial)
        if at != NONE:
            study = studies.ring[at]
            if study.is_counted:
                _count(model, study, -1.0, now)
            _take_news(study, item, learning)
            if study.is_counted:
                _count(model, study, 1.0, now)
                changes += 1

    tally.counted = max(tally.counted, tally.opened - _CAPACITY)
    for position in range(tally.counted, tally.opened):
        study = studies.ring[position % _CAPACITY]
        if not study.is_counted and study.ends <= now:
            _count(model, study, 1.0, now)
            study.is_counted = True
            changes += 1
        if study.is_counted and position == tally.counted:
            tally.counted += 1
    if changes:
        prices.begin_sweep(model, _REFRESHES_FOR_AN_OUTCOME * changes)
    if seconds > 0:
        tally.share = min(
            MOST_A_SECOND * seconds / max(tally.bids - tally.bids_at_last_tick, 1), 1.0
        )
        tally.bids_at_last_tick = tally.bids
        tally.most_opened = tally.opened + math.ceil(2 * MOST_A_SECOND * seconds)
