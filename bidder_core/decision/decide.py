"""Decides one impression: matches, values and paces the line items, then runs their auction."""

import math

from bidder_core.decision.auction import PRICED, check_budgets, run_auction
from bidder_core.decision.bid_bounds import (
    pop_highest,
    put_deal_buyers_first,
    queue_matches,
    start_ensembles,
)
from bidder_core.decision.bid_to_beat import begin_market, has_two_markets, raise_bid_to_beat
from bidder_core.decision.candidates import evaluate_candidate
from bidder_core.decision.context import Context
from bidder_core.decision.log_rows import count_outcomes, record_available, record_bid
from bidder_core.decision.log_sampling import take_weight
from bidder_core.decision.predictions import share_lifts
from bidder_core.decision.pricing import NOT_LOOKED_UP, price_model_row
from bidder_core.decision.tree_lookahead import look_ahead, prefetch_bound_fields, take_likeliest
from bidder_core.feature_vector import KernelFeature
from bidder_core.hashing import draw
from bidder_core.jit.decorators import NONE, Box, Record, kernel, step, subroutine
from bidder_core.jit.intrinsics import borrow
from bidder_core.pacing.per_bid import EXPLORATION
from bidder_core.reasons import Reason
from bidder_core.targeting import drop_unmet, match


@step
def _describe_impression(context: Context) -> None:
    """Fill in the features and the lifts that every line item shares."""
    scratch, impression = context.scratch, context.scratch.impression[0]
    values = scratch.values
    for at in range(impression.feature_count):
        values[scratch.feature_values[at].feature] = scratch.feature_values[at].value
    for feature in range(KernelFeature.RANDOM1.value, KernelFeature.RANDOM3.value + 1):
        values[feature] = math.floor(draw(scratch.random) * 1e6) / 1e6
    for at in range(impression.offer_count):
        scratch.offers[at].price_row = NOT_LOOKED_UP
    row = price_model_row(context, scratch.offers[0]) if context.catalog.reads_prices else NONE
    known = context.prices.contexts[max(row, 0)]
    values[KernelFeature.ESTIMATED_AVERAGE_PRICE.value] = (
        math.nan if row == NONE else known.median_cpm
    )
    values[KernelFeature.ESTIMATED_CLEARING_PRICE.value] = (
        math.nan if row == NONE else known.clearing_cpm
    )
    share_lifts(context)


@step
def _enter_candidate(context: Context, row: int, candidate: Record) -> None:
    """Evaluate a line item, and enter it in the auction if it has a bid and the budget."""
    item = context.catalog.line_items[row]
    candidate.line_item, candidate.is_stopped_by_order = row, False
    reason = evaluate_candidate(context, item, candidate)
    if reason == Reason.BID:
        reason = check_budgets(context, item, candidate)
    candidate.reason = PRICED if reason == Reason.BID else reason


@step
def _fill_batch(
    context: Context, start: int, end: int, bid_to_beat_cpm: float, may_skip: bool
) -> int:
    """Take line items from this part of the queue, highest bound first, and return their number.

    A batch that is not full means that no other line item there can win.
    """
    scratch = context.scratch
    most = min(len(scratch.batch), end - start)
    for size in range(most):
        member = scratch.batch[size]
        if may_skip:
            pop_highest(scratch, start, end - size, member)
        else:
            member.line_item, member.bound_cpm = scratch.queue[end - size - 1], math.inf
        if member.bound_cpm < bid_to_beat_cpm:
            return size
        prefetch_bound_fields(context, member.line_item)
    return most


@subroutine
def _evaluate_market(context: Context, start: int, end: int, count: int, may_skip: bool) -> int:
    """Add this part of the queue to the `count` candidates so far, and return the new count."""
    batch, market = context.scratch.batch, context.scratch.market[0]
    while end > start:
        size = _fill_batch(context, start, end, market.bid_to_beat_cpm, may_skip)
        end = end - size if size == len(batch) else start
        look_ahead(context, size, market.bid_to_beat_cpm)
        for _ in range(size):
            member = take_likeliest(batch, size)
            if member.bound_cpm >= market.bid_to_beat_cpm:
                candidate = context.scratch.candidates[count]
                _enter_candidate(context, member.line_item, candidate)
                count += 1
                if may_skip and candidate.reason == PRICED:
                    raise_bid_to_beat(context, market, candidate)
    return count


@step
def _any_buys_open_auction(context: Context, count: int) -> bool:
    """Return whether one of the first line items in the queue may buy in the open auction."""
    for at in range(count):
        if context.catalog.line_items[context.scratch.queue[at]].buys_open_auction:
            return True
    return False


@step
def _evaluate_matches(context: Context, waiting: int, may_skip: bool) -> int:
    """Make candidates of the queued line items, deal buyers first, and return their number."""
    market, deal_buyers = context.scratch.market[0], 0
    if may_skip and has_two_markets(context):
        deal_buyers = put_deal_buyers_first(context.scratch, waiting)
        # A line item that may buy in either market has no one bid to beat.
        may_skip = not _any_buys_open_auction(context, deal_buyers)
    count, other_market_cpm = 0, math.inf if deal_buyers < waiting else 0.0
    for start, end in ((0, deal_buyers), (deal_buyers, waiting)):
        begin_market(market, other_market_cpm)
        count = _evaluate_market(context, start, end, count, may_skip)
        other_market_cpm = market.highest_cpm
    return count


@step
def _decide(boxed: Box[Context]) -> tuple[int, int, int, bool]:
    """Do the work of `decide`. It is a step, so that other kernels can call it."""
    context = borrow(boxed)
    scratch, impression = context.scratch, context.scratch.impression[0]
    scratch.wants_refill[0] = False
    _describe_impression(context)
    match(context.catalog.targeting, scratch.feature_values, impression.feature_count)
    if len(context.catalog.targeting.requirements):
        drop_unmet(context.catalog.targeting, scratch.values)
    is_real, funnel_sample = not impression.is_test, context.log_buffer.funnel_sample[0]
    funnel_sample.offered += is_real
    waiting, chance = queue_matches(context, is_real)
    uniform = draw(scratch.random) if is_real else 1.0
    scratch.is_exploring[0] = draw(scratch.random) < EXPLORATION and not impression.is_exhaustive
    scratch.needs_all[0] = impression.is_exhaustive or uniform < max(chance, funnel_sample.chance)
    # An exploring bid has no bound, and a pod has several winners.
    may_skip = not (impression.is_in_pod or scratch.needs_all[0] or scratch.is_exploring[0])
    if len(context.catalog.models.ensembles.ensembles):
        start_ensembles(context, waiting, may_skip)
    candidates = _evaluate_matches(context, waiting, may_skip)
    winners = run_auction(context, candidates)
    for at in range(winners if is_real and len(context.log_buffer.bids.sales) else 0):
        record_bid(context, scratch.winners[at])
    if uniform < chance:
        record_available(context, candidates, winners, uniform)
    if uniform < funnel_sample.chance:
        count_outcomes(context, candidates, take_weight(funnel_sample))
    furthest = 0 if candidates else Reason.TARGETING.value
    for at in range(candidates):
        furthest = max(furthest, scratch.candidates[at].reason)
    for at in range(impression.feature_count):
        scratch.values[scratch.feature_values[at].feature] = math.nan
    return winners, candidates, furthest, scratch.wants_refill[0]


@kernel
def decide(context: Box[Context]) -> tuple[int, int, int, bool]:
    """Decide the impression that is described in the context's scratch arrays.

    It returns the numbers of winners and of candidates left there, the furthest Reason that any
    line item reached, and whether a budget lease or the log buffer is running low.
    """
    return _decide(context)
