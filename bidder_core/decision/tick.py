"""The kernels of the control loop: taking in what was booked, and each tick of pacing."""

from bidder_core.budget.holds import UNLIMITED, update_for_pacing
from bidder_core.budget.reserves import Reserves, note_charge
from bidder_core.decision.bid_bounds import set_bounds
from bidder_core.decision.context import Context
from bidder_core.decision.log_sampling import retune
from bidder_core.jit.decorators import NONE, Array, Box, Record, kernel, record, step
from bidder_core.jit.intrinsics import borrow
from bidder_core.pacing.goal_control import limit_by_goal, note_for_goal, scale_to_goal
from bidder_core.pacing.per_bid import follow_order, highest_multiplier
from bidder_core.pacing.small_budgets import note_win_cost
from bidder_core.pacing.tick import pace
from bidder_core.pacing.traffic_stats import note_delivery
from bidder_core.units import UNITS

_FUNNEL_SAMPLE_MEMORY_SECONDS, _SUPPLY_MEMORY_SECONDS = 2.0, 300.0

DELIVERY = record(
    account="i8",  # rows, or NONE for an owner that this worker has never served
    advertiser_account="i8",
    order_account="i8",
    bid_at="f8",
    booked_at="f8",
    is_impression="?",
    is_late="?",
    is_own="?",
    goal_events="f8",  # what it counts toward its line item's goal: 1 for such an event, or else 0
    goal_worth_nanos="f8",  # the cost that the goal allows for that
    goal_note="i8",  # see `pacing.goal_note`
    micros="i8",
    media_cost_nanos="i8",
    revenue_nanos="i8",
    expected_nanos="i8",
)
"""An event of the journal."""


@step
def _draw_on_lease(account: Record, delivery: Record, caution: float) -> None:
    """Take a booked impression out of an account's budget, and if need be out of its lease.

    Another worker's timely win comes out of that worker's lease. A late win is in no lease.
    """
    nanos = delivery.revenue_nanos
    if nanos == 0:  # Clicks or views earn the revenue.
        nanos = max(round(caution * delivery.expected_nanos), delivery.media_cost_nanos)
    amount = nanos, delivery.micros
    for unit in range(UNITS):
        if account.left[unit] < UNLIMITED:
            account.left[unit] -= amount[unit]
            account.leased[unit] -= amount[unit] if delivery.is_own or delivery.is_late else 0


@kernel
def take_deliveries(
    accounts: Array, pacers: Array, traffic_stats: Array, reserves: Reserves, deliveries: Array
) -> None:
    """Apply booked events to the reserves, the budgets and the pacers."""
    for delivery in deliveries:
        note_charge(reserves, delivery)
        caution = 1.0 if delivery.account == NONE else accounts[delivery.account].event_caution
        for row in (delivery.account, delivery.advertiser_account, delivery.order_account):
            if row != NONE and delivery.is_impression:
                _draw_on_lease(accounts[row], delivery, caution)
        for row in (delivery.account, delivery.order_account):
            if row != NONE:
                note_delivery(pacers[row], traffic_stats[row], delivery)
            if row != NONE and delivery.is_impression:
                nanos = delivery.revenue_nanos + delivery.expected_nanos
                note_win_cost(traffic_stats[row], float(nanos))
        if delivery.goal_note and delivery.account != NONE:
            note_for_goal(traffic_stats[delivery.account], delivery)


@step
def _tick_orders(context: Context, rows: Array, now: float, seconds: float) -> None:
    for row in rows:
        pacer, account = context.pacers[row], context.accounts[row]
        update_for_pacing(account, pacer.spent, pacer.interval_budget)
        pace(
            pacer, context.plans[row], context.traffic_stats[row], account.paced_left, now, seconds
        )


@kernel
def tick_orders(context: Box[Context], rows: Array, now: float, seconds: float) -> None:
    """Pace the insertion orders with these accounts. Their line items follow at their own tick."""
    _tick_orders(borrow(context), rows, now, seconds)


@step
def _tick(context: Context, start: int, end: int, now: float, seconds: float) -> None:
    """Retune the log samplers, pace these line items, and renew the bounds that have moved."""
    funnel_sample = context.log_buffer.funnel_sample[0]
    if start == 0:
        wanted = funnel_sample.impressions_a_second
        retune(funnel_sample, wanted, seconds, _FUNNEL_SAMPLE_MEMORY_SECONDS)
    for row in range(start, min(end, len(context.catalog.line_items))):
        item, bound_record = context.catalog.line_items[row], context.scratch.bound_records[row]
        account = item.account
        pacer, left = context.pacers[account], context.accounts[account].paced_left
        update_for_pacing(context.accounts[account], pacer.spent, pacer.interval_budget)
        pacer.offered = bound_record.offered
        if item.order_account != NONE:
            context.pacers[item.order_account].offered += bound_record.offered
        retune(bound_record, funnel_sample.available_rows_a_second, seconds, _SUPPLY_MEMORY_SECONDS)
        if item.averages_goal:
            limit_by_goal(pacer, context.traffic_stats[account], item, now)
        pace(pacer, context.plans[account], context.traffic_stats[account], left, now, seconds)
        if item.averages_goal:
            scale_to_goal(pacer)
        pacer.follows_order = False
        if item.order_account != NONE:
            follow_order(pacer, context.pacers[item.order_account])
        multiplier = highest_multiplier(pacer, item.buys_deals)
        if multiplier != pacer.bound_multiplier or bound_record.bounds[0] == 0:
            set_bounds(context, row, multiplier)
            pacer.bound_multiplier = multiplier


@kernel
def tick(context: Box[Context], start: int, end: int, now: float, seconds: float) -> None:
    """Pace the line items in these rows. A new context can bid once every row has had a tick."""
    _tick(borrow(context), start, end, now, seconds)
