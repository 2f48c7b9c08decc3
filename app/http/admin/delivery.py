"""What a line item or an insertion order has delivered."""

import math
from datetime import UTC, datetime

import numpy as np
from fastapi import APIRouter, HTTPException
from pydantic import BaseModel, Field

from app.console.schemas import Unsettled, column
from app.control.budget_standing import budget_standing
from app.control.loop import Control
from app.engine.serving.flights import dates_of
from app.http.admin.common import Id
from app.http.admin.errors import errors
from app.ledger.flight_totals import read_flight_totals
from app.ledger.records import INSERTION_ORDER, LIFETIME, LINE_ITEM, Account, Totals
from bidder_core.units import MICROS, MILLIS, NANOS


class Delivered(BaseModel):
    impressions: int | float = Field(description="Fractional only for out-of-home")
    renders: int = Field(description="Impression pixels, where they are not the billing event")
    views: int
    completions: int
    clicks: int
    conversions: int
    post_click_conversions: int
    post_view_conversions: int
    conversion_value: float = Field(description="Of the conversions that count")
    roas: float | None = Field(description="The conversion value over the revenue")
    media_cost: float
    revenue: float
    media_cost_nanos: int = Field(description="Exact, in billionths of the currency")
    revenue_nanos: int

    @classmethod
    def of(cls, totals: Totals) -> "Delivered":
        whole, part = divmod(totals.impression_micros, MICROS)
        value = totals.conversion_value_millis / MILLIS
        return cls(
            **{name: n for name, n in totals._asdict().items() if name in cls.model_fields},
            impressions=totals.impression_micros / MICROS if part else whole,
            conversions=totals.post_click_conversions + totals.post_view_conversions,
            conversion_value=value,
            roas=value * NANOS / totals.revenue_nanos if totals.revenue_nanos else None,
            media_cost=totals.media_cost_nanos / NANOS,
            revenue=totals.revenue_nanos / NANOS,
        )


class FlightDelivery(Delivered):
    """What was delivered by the bids that were made within a flight's dates."""

    start: datetime | None
    end: datetime | None


class _OwnerDelivery(Unsettled, Delivered):
    currency: str
    multiplier: float | None = Field(description="Null once it is deleted")
    today: Delivered | None = Field(description="In its own time zone")
    flights: list[FlightDelivery] = Field(description="In the order of its `flights`")


class Delivery(_OwnerDelivery):
    """What a line item has delivered over its lifetime, from the ledger."""

    line_item_id: int


class InsertionOrderDelivery(_OwnerDelivery):
    """What line items delivered while they were in an insertion order, from the ledger."""

    insertion_order_id: int


def _instant(seconds: float) -> datetime | None:
    return datetime.fromtimestamp(seconds, UTC) if math.isfinite(seconds) else None


async def _read_flights(control: Control, account: Account) -> list[FlightDelivery]:
    """Return the delivery of each of an owner's flights. Notices are booked between the reads."""
    flights, ledger = control.bidder.catalog.flights.get(account, ()), control.ledger
    found = []
    for flight in sorted(flights, key=lambda each: each.position):
        asked, now = {account: dates_of(flight, flights)}, control.bidder.clock()
        totals = await ledger.call(read_flight_totals, ledger.backend, asked, now)
        delivered = vars(Delivered.of(totals[account].within))
        start, end = _instant(flight.start), _instant(flight.end)
        found.append(FlightDelivery(**delivered, start=start, end=end))
    return found


async def _read_delivery(control: Control, account: Account, is_served: bool) -> _OwnerDelivery:
    """Return an owner's delivery, or refuse with 404 if it is unknown and has delivered nothing."""
    ledger, state = control.ledger, control.bidder.state
    lifetime = await ledger.call(ledger.backend.totals, account, LIFETIME)
    multiplier, today, unsettled = None, None, Unsettled()
    if is_served:
        row = state.rows[account]
        multiplier = float(state.pacers["multiplier"][row])
        today = Delivered.of(await ledger.call(ledger.backend.totals, account, state.days[row]))
        standing = budget_standing(state, np.array([row]))._asdict()
        unsettled = Unsettled.model_validate({n: column(v)[0] for n, v in standing.items()})
    elif not any(lifetime):
        raise HTTPException(404, f"there is no {account.owner.replace('_', ' ')} {account.id}")
    return _OwnerDelivery(
        **vars(Delivered.of(lifetime)),
        **vars(unsettled),
        currency=control.bidder.catalog.header.currency,
        multiplier=multiplier,
        today=today,
        flights=await _read_flights(control, account),
    )


def add_delivery_routes(router: APIRouter, control: Control) -> None:
    """Add the routes that read the totals of a line item and of an order from the ledger."""

    @router.get("/line-items/{id}/delivery", tags=["line items"], responses=errors(404))
    async def delivery(line_item_id: Id) -> Delivery:
        """Return what a line item has delivered. A deleted one is found if it delivered any."""
        items = control.bidder.catalog.compiled.line_items
        is_served = any(item.id == line_item_id for item in items)
        found = await _read_delivery(control, Account(LINE_ITEM, line_item_id), is_served)
        return Delivery(**vars(found), line_item_id=line_item_id)

    @router.get("/insertion-orders/{id}/delivery", tags=["insertion orders"], responses=errors(404))
    async def insertion_order_delivery(order_id: Id) -> InsertionOrderDelivery:
        """Return what an order has delivered. A deleted one is found if it delivered any."""
        is_served = order_id in control.bidder.catalog.insertion_orders
        found = await _read_delivery(control, Account(INSERTION_ORDER, order_id), is_served)
        return InsertionOrderDelivery(**vars(found), insertion_order_id=order_id)
