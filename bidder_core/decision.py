"""The one compiled call for each impression: target, value, pace, guard, auction."""

import math

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from bidder_core.appraisal import appraise
from bidder_core.auction import PRICED, check_budgets, run_auction
from bidder_core.context import Context
from bidder_core.hashing import draw
from bidder_core.jit import Box, kernel, step
from bidder_core.reasons import Reason
from bidder_core.slots import Own
from bidder_core.targeting import match


@step
def _appraise_matches(context: Context) -> int:
    matched = context.catalog.targeting.matched
    count = 0
    for word in range(len(matched)):
        bits = matched[word]
        while bits:
            candidate = context.scratch.candidates[count]
            candidate.line_item = 64 * word + np.int64(trailing_zeros(bits))  # type: ignore[call-arg]
            item = context.catalog.line_items[candidate.line_item]
            reason = appraise(context, item, candidate)
            if reason == Reason.BID:
                reason = check_budgets(context, item, candidate)
            candidate.reason = PRICED if reason == Reason.BID else reason
            count += 1
            bits &= bits - np.uint64(1)
    return count


@step
def _decide(context: Context) -> tuple[int, int, int, bool]:
    scratch = context.scratch
    facts, values = scratch.facts, scratch.values
    fact_count = scratch.impression[0].fact_count
    scratch.wants_refill[0] = False
    for at in range(fact_count):
        values[facts[at].slot] = facts[at].value
    for slot in range(Own.RANDOM1.value, Own.RANDOM3.value + 1):
        values[slot] = math.floor(draw(scratch.random) * 1e6) / 1e6

    match(context.catalog.targeting, facts, fact_count)
    candidates = _appraise_matches(context)
    winners = run_auction(context, candidates)

    furthest = 0 if candidates else Reason.TARGETING.value
    for at in range(candidates):
        furthest = max(furthest, scratch.candidates[at].reason)
    for at in range(fact_count):
        values[facts[at].slot] = math.nan
    return winners, candidates, furthest, scratch.wants_refill[0]


@kernel
def decide(context: Box[Context]) -> tuple[int, int, int, bool]:
    """Decide the impression that is described in the context's scratch arrays.

    Returns the number of winners and of candidates left there, the furthest Reason that any
    line item reached, and whether a slice of budget is running low.
    """
    return _decide(context.contents)
