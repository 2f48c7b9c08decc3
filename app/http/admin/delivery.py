"""What a line item has delivered."""

import numpy as np
from fastapi import APIRouter, HTTPException
from pydantic import BaseModel, Field

from app.console.schemas import Unsettled, column
from app.control.budget_standing import budget_standing
from app.control.loop import Control
from app.http.admin.common import Id
from app.http.admin.errors import errors
from app.ledger.records import LIFETIME, LINE_ITEM, Account, Totals
from bidder_core.units import MICROS, NANOS


class Delivered(BaseModel):
    impressions: int | float = Field(description="Fractional only for out-of-home")
    renders: int = Field(description="Impression pixels, where they are not the billing event")
    views: int
    completions: int
    clicks: int
    conversions: int
    post_click_conversions: int
    post_view_conversions: int
    media_cost: float
    revenue: float
    media_cost_nanos: int = Field(description="Exact, in billionths of the currency")
    revenue_nanos: int

    @classmethod
    def of(cls, totals: Totals) -> "Delivered":
        whole, part = divmod(totals.impression_micros, MICROS)
        return cls(
            **{name: n for name, n in totals._asdict().items() if name in cls.model_fields},
            impressions=totals.impression_micros / MICROS if part else whole,
            conversions=totals.post_click_conversions + totals.post_view_conversions,
            media_cost=totals.media_cost_nanos / NANOS,
            revenue=totals.revenue_nanos / NANOS,
        )


class Delivery(Unsettled, Delivered):
    """What a line item has delivered over its lifetime, from the ledger."""

    line_item_id: int
    currency: str
    multiplier: float | None = Field(description="Null once the line item is deleted")
    today: Delivered | None = Field(description="In the line item's time zone")


def add_delivery_route(router: APIRouter, control: Control) -> None:
    """Add the route that reads a line item's totals from the ledger."""

    async def read_totals(account: Account, day: int) -> Totals:
        return await control.ledger.call(control.ledger.backend.totals, account, day)

    @router.get("/line-items/{id}/delivery", tags=["line items"], responses=errors(404))
    async def delivery(line_item_id: Id) -> Delivery:
        """Return what a line item has delivered. A deleted one is found if it delivered any."""
        catalog, state = control.bidder.catalog, control.bidder.state
        account = Account(LINE_ITEM, line_item_id)
        lifetime = await read_totals(account, LIFETIME)
        multiplier, today, unsettled = None, None, Unsettled()
        if any(item.id == line_item_id for item in catalog.compiled.line_items):
            row = state.rows[account]
            multiplier = float(state.pacers["multiplier"][row])
            today = Delivered.of(await read_totals(account, state.days[row]))
            standing = budget_standing(state, np.array([row]))._asdict()
            unsettled = Unsettled.model_validate({n: column(v)[0] for n, v in standing.items()})
        elif not any(lifetime):
            raise HTTPException(404, f"there is no line item {line_item_id}")
        return Delivery(
            **vars(Delivered.of(lifetime)),
            **vars(unsettled),
            line_item_id=line_item_id,
            currency=catalog.header.currency,
            multiplier=multiplier,
            today=today,
        )
