"""Describes a win or a bill for the workers' reports of exposure, from its token."""

from bidder_core.budget.billing_codes import code_in
from bidder_core.jit.decorators import Record, step
from bidder_core.units import MICROS


@step
def _charge_nanos(payload: Record, cpm: float) -> int:
    """Return what a win at this price takes from a budget, as a bid's hold reckons it."""
    micros = payload.quantity * MICROS
    if payload.earns_on == payload.bills_on:
        return round(float(cpm * payload.markup + payload.flat_cpm) * float(micros))
    return int(max(payload.expected_nanos, round(cpm * micros)))


@step
def describe_win(entry: Record, payload: Record, price_cpm: float, now: float) -> None:
    """Fill an ENTRY, but for its kind and its bid's id. `price_cpm` is NaN if it is unknown."""
    bid_cpm = payload.price_cpm * payload.currency_rate
    entry.at, entry.count = now, 1
    entry.line_item_id, entry.advertiser_id = payload.line_item_id, payload.advertiser_id
    entry.line_item_day, entry.advertiser_day = payload.line_item_day, payload.advertiser_day
    entry.order_id, entry.order_day = payload.insertion_order_id, payload.insertion_order_day
    entry.most_nanos = _charge_nanos(payload, bid_cpm)
    entry.won_nanos = _charge_nanos(payload, price_cpm if 0 < price_cpm < bid_cpm else bid_cpm)
    entry.micros = round(payload.quantity * MICROS)
    entry.bid_second, entry.hold_until = int(payload.bid_at), payload.hold_until
    entry.exchange, entry.billing_code = payload.exchange, code_in(payload.bid_at)
