"""Fills and signs the token that a bid's notice URLs carry."""

import math

from app.engine.tokens.layout import NO_ATTRIBUTION, Route
from app.engine.tokens.sign import sign_token
from app.engine.workspace import Workspace, endpoint_of
from bidder_core.jit.decorators import NONE, Record, subroutine
from bidder_core.jit.intrinsics import Buffer
from bidder_core.units import MICROS


@subroutine
def sign_bid(work: Workspace, winner: Record, days: Buffer) -> None:
    """Put all that booking will need in the signer's payload, and sign it.

    `days` has the day that each account's bids are booked to.
    """
    payload, impression, endpoint = (
        work.signer.payload[0],
        work.scratch.impression[0],
        endpoint_of(work),
    )
    charges = work.lookups.charges[winner.line_item]
    payload.line_item_id, payload.advertiser_id = charges.line_item_id, charges.advertiser_id
    payload.creative_id, payload.user = work.lookups.ads[winner.ad].creative_id, impression.user
    payload.bid_at, payload.hold_until = winner.bid_at, impression.hold_until
    payload.expires = int(impression.now) + endpoint.notice_seconds
    payload.line_item_day = days[winner.account]
    payload.advertiser_day = days[winner.advertiser_account]
    payload.insertion_order_id = charges.insertion_order_id
    payload.insertion_order_day = 0 if winner.order_account == NONE else days[winner.order_account]
    payload.exchange, payload.is_price_encrypted = endpoint.checksum, endpoint.is_price_encrypted
    payload.bills_on = endpoint.bills_on[work.offer_sources[winner.offer].medium]
    payload.earns_on = charges.earns_on if charges.earns_on else int(payload.bills_on)
    payload.is_test, payload.quantity = impression.is_test != 0, impression.quantity
    payload.price_cpm, payload.currency_rate = winner.price_cpm, impression.currency_rate
    payload.markup = charges.markup
    payload.event_nanos = charges.event_nanos if charges.earns_on else winner.goal_note
    payload.flat_cpm = winner.revenue_cpm if math.isnan(charges.flat_cpm) else charges.flat_cpm
    payload.expected_nanos = winner.charge_nanos if payload.earns_on != payload.bills_on else 0
    if charges.earns_on == Route.VIEW.value and payload.bills_on == Route.VIEW.value:
        payload.flat_cpm = charges.event_nanos / MICROS
    elif charges.earns_on == Route.VIEW.value:
        payload.markup = work.scratch.candidates[winner.candidate].view_rate
    for at in range(len(payload.impression_features)):
        payload.impression_features[at] = winner.impression_features[at]
    if impression.user and not work.context[0].may_attribute:
        payload.impression_features[-1] |= NO_ATTRIBUTION
    sign_token(work.signer, work.signing_secrets, winner.serial)
