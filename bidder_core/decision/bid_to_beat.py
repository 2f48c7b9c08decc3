"""The bid that a line item must be able to beat, if it is to be worth evaluating.

An impression can have two markets, its deals and its open auction, and each sends its own winner.
The higher of the two is awarded first. It may take the last of an advertiser's budget or frequency
cap, and then the other market's best bid gives way to the next one. So a bid sets its market's
bid to beat only if that cannot happen to it, or if another advertiser has bid as much.
"""

from bidder_core.budget.holds import UNLIMITED
from bidder_core.decision.context import Context
from bidder_core.frequency import free_pending_cells
from bidder_core.jit.decorators import NONE, Record, step
from bidder_core.units import IMPRESSIONS, MONEY

_CAPS_OF_A_BID = 4
"""A winner is counted under the caps of its advertiser, order, line item and creative."""


@step
def has_two_markets(context: Context) -> bool:
    """Return whether the impression can be bought both through a deal and in the open auction."""
    count, deals = context.scratch.impression[0].offer_count, 0
    for at in range(count):
        deals += context.scratch.offers[at].deal != NONE
    return bool(0 < deals < count)


@step
def begin_market(market: Record, other_market_cpm: float) -> None:
    """Clear the record for a market, given the most that can be bid in the other one."""
    market.bid_to_beat_cpm = market.highest_cpm = market.limited_cpm = 0.0
    market.other_market_cpm, market.limited_advertiser = other_market_cpm, NONE


@step
def _is_crowded(context: Context, cap: int) -> bool:
    """Return whether any advertiser's winner could take the last room to count a capped bid."""
    if cap == NONE:
        return False
    user = context.scratch.impression[0].user
    return free_pending_cells(context.frequency, context.catalog.caps[cap], user) <= _CAPS_OF_A_BID


@step
def raise_bid_to_beat(context: Context, market: Record, candidate: Record) -> None:
    """Take a priced candidate's bid into account in its market."""
    item, certain_cpm = context.catalog.line_items[candidate.line_item], candidate.bid_cpm
    market.highest_cpm = max(market.highest_cpm, candidate.bid_cpm)
    if candidate.bid_cpm <= market.other_market_cpm:
        leased = context.accounts[item.advertiser_account].leased
        creative_cap = context.catalog.ads[candidate.ad].cap
        if _is_crowded(context, item.advertiser_cap) or _is_crowded(context, creative_cap):
            return
        if _is_crowded(context, item.order_cap):
            return
        # An order's limits are shared only within its advertiser, so they count as that one's.
        has_budget = (
            min(leased[MONEY], leased[IMPRESSIONS]) < UNLIMITED or item.order_account != NONE
        )
        if has_budget or item.advertiser_cap != NONE or creative_cap != NONE:
            is_another = item.advertiser_id != market.limited_advertiser
            certain_cpm = min(candidate.bid_cpm, market.limited_cpm) if is_another else 0.0
            if candidate.bid_cpm > market.limited_cpm:
                market.limited_cpm = candidate.bid_cpm
                market.limited_advertiser = item.advertiser_id
    market.bid_to_beat_cpm = max(market.bid_to_beat_cpm, certain_cpm)
