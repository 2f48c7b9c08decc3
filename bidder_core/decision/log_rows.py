"""Writes a decision into the log buffer: each bid, and a sample of the available impressions.

It also counts the funnels, which say where each line item loses impressions. They come from a
sample of a few impressions a second.
"""

import math

import numpy as np

from bidder_core.decision.candidates import local_day_and_hour
from bidder_core.decision.context import Context
from bidder_core.decision.log_buffer import MOST_SEGMENTS, LogTable
from bidder_core.decision.log_sampling import take_weight
from bidder_core.decision.predictions import predict
from bidder_core.decision.valuation import set_predicted_outputs
from bidder_core.features import FEATURES, GEO_RADIUS, Scope
from bidder_core.frequency import DAY, LIFETIME, Owner, count_in, history_cell
from bidder_core.jit.decorators import NONE, Record, step, subroutine
from bidder_core.jit.intrinsics import lowest_bit
from bidder_core.reasons import Reason

TARGETED = tuple(f.name for f in (*FEATURES.values(), GEO_RADIUS) if f.scope is Scope.REQUEST)
COLUMNS = len(Reason) + len(TARGETED)
"""A funnel has a column for each Reason, then one for each feature that targeting can fail on."""
_TARGETING = Reason.TARGETING.value


def column_of(targeted_feature: str) -> int:
    """Return the funnel's column that counts targeting failures on this feature."""
    return len(Reason) + TARGETED.index(targeted_feature)


@subroutine
def count_outcomes(context: Context, candidates: int, weight: float) -> None:
    """Add a sampled impression to every line item's funnel. No match may have been skipped."""
    items, index, funnels = context.catalog.line_items, context.catalog.targeting, context.funnels
    for at in range(candidates):
        candidate = context.scratch.candidates[at]
        funnels[items[candidate.line_item].account, candidate.reason] += weight
    for word in range(len(index.everyone)):
        left = index.everyone[word]
        for number in range(len(index.dimensions)):
            failed = left & ~(index.included[number, word] & ~index.excluded[number, word])
            left ^= failed
            while failed:
                account = items[64 * word + lowest_bit(failed)].account
                funnels[account, _TARGETING] += weight
                funnels[account, context.catalog.funnel_columns[number]] += weight
                failed &= failed - np.uint64(1)


@subroutine
def _add_row(
    context: Context, table: LogTable, candidate: Record, offer: Record, serial: int
) -> int:
    """Add a candidate to a log table, and return its row, or NONE if the table is full."""
    tally, impression = table.tally[0], context.scratch.impression[0]
    if tally.rows == len(table.sales):
        tally.dropped += 1
        return NONE
    row: int = tally.rows
    tally.rows += 1
    context.scratch.wants_refill[0] |= tally.rows == len(table.sales) // 2
    table.candidates[row] = candidate
    logged = table.sales[row]
    logged.now, logged.exchange, logged.quantity = (
        impression.now,
        impression.exchange,
        impression.quantity,
    )
    logged.auction, logged.floor_cpm = offer.auction, offer.floor_cpm * impression.currency_rate
    logged.serial = serial
    return row


@step
def _describe_user(context: Context, item: Record, logged: Record) -> None:
    """Log the user's frequency, recency and segments."""
    scratch, impression = context.scratch, context.scratch.impression[0]
    logged.user, logged.recency = impression.user, math.nan
    logged.day_frequency = logged.lifetime_frequency = logged.segment_count = 0
    at = history_cell(context.frequency, logged.user, Owner.ADVERTISER.value, item.advertiser_id)
    if at != NONE:
        history, zone = context.frequency.histories[at], context.catalog.zones[item.advertiser_zone]
        logged.day_frequency = count_in(history, DAY, zone)
        logged.lifetime_frequency = history.counts[LIFETIME]
        logged.recency = math.floor(max(impression.now - history.last_seen, 0.0) / 60)
    for at in range(impression.feature_count):
        feature = scratch.feature_values[at].feature
        if context.catalog.is_segment[feature] and logged.segment_count < MOST_SEGMENTS:
            logged.segments[logged.segment_count] = feature
            logged.segment_count += 1


@step
def record_bid(context: Context, winner: Record) -> None:
    """Add a winner to the log of bids."""
    scratch, table = context.scratch, context.log_buffer.bids
    candidate = scratch.candidates[winner.candidate]
    item = context.catalog.line_items[winner.line_item]
    predict(context, item, context.catalog.ads[winner.ad].creative_id, candidate)
    set_predicted_outputs(item, candidate)
    row = _add_row(context, table, candidate, scratch.offers[winner.offer], winner.serial)
    if row != NONE:
        logged = table.sales[row]
        logged.user_day, logged.user_hour = local_day_and_hour(context, item)
        _describe_user(context, item, logged)


@step
def _best_two_bids(context: Context, candidates: int) -> tuple[int, float, float]:
    """Return the candidate with the best bid, that bid and the second best, before shading."""
    best, best_cpm, second_cpm = NONE, 0.0, 0.0
    for at in range(candidates):
        rival = context.scratch.candidates[at]
        if rival.reason >= Reason.OUTBID:
            bid_cpm = rival.bid_cpm if math.isnan(rival.unshaded_cpm) else rival.unshaded_cpm
            second_cpm = max(second_cpm, min(bid_cpm, best_cpm))
            if bid_cpm > best_cpm:
                best, best_cpm = at, bid_cpm
    return best, best_cpm, second_cpm


@subroutine
def record_available(context: Context, candidates: int, winners: int, uniform: float) -> None:
    """Log the impression as available to each matching line item that samples it.

    One random number serves them all, so that few impressions need every line item valued.
    """
    scratch, table = context.scratch, context.log_buffer.available
    sent = scratch.winners[0]
    serial, offer = (sent.serial, sent.offer) if winners else (0, 0)
    sent_cpm = scratch.candidates[sent.candidate].bid_cpm if winners else math.nan
    best, best_cpm, second_cpm = _best_two_bids(context, candidates)
    for at in range(candidates):
        candidate = scratch.candidates[at]
        bound_record = scratch.bound_records[candidate.line_item]
        if uniform >= bound_record.chance:
            continue
        weight = take_weight(bound_record)
        own_offer = candidate.offer if candidate.reason >= Reason.MODEL_NO_BID else offer
        row = _add_row(context, table, candidate, scratch.offers[own_offer], serial)
        if row != NONE:
            logged = table.sales[row]
            logged.weight, logged.rival_cpm = weight, second_cpm if at == best else best_cpm
            logged.sent_bid_cpm = sent_cpm
