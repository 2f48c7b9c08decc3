"""The responses of the console's routes.

Times are in epoch seconds, and money in currency units.
"""

import math
from typing import Literal

import numpy as np
from pydantic import BaseModel, Field

from bidder_core.decision.goals import GOALS
from bidder_core.jit.decorators import Array

_EVENTS = dict.fromkeys(goal.event.name for goal in GOALS.values())


def ratio(part: Array, whole: Array) -> Array:
    """Divide `part` by `whole`, giving NaN where the whole is not positive."""
    shares: Array = part / np.where(whole > 0, whole, np.nan)
    return shares


def column(values: Array) -> list[float | None]:
    """Convert an array to a list for JSON, with None for a figure that does not exist."""
    return [None if math.isnan(n) else n for n in values.astype(float).round(9).tolist()]


Column = list[float | None]
State = Literal[
    "paused", "scheduled", "ended", "spent", "awaiting_bills", "off_hours", "behind", "active"
]


class Rates(BaseModel):
    requests_per_second: float
    bids_per_second: float
    wins_per_second: float
    bid_rate: float | None = Field(description="The share of requests that got a bid")
    win_rate: float | None = Field(description="Billing events over bids")
    spend_per_minute: float
    latency_p50: float | None = Field(description="In seconds, estimated from the histogram")
    latency_p90: float | None
    latency_p99: float | None


class NoBids(BaseModel):
    reason: str
    meaning: str
    requests: int
    per_second: list[float] = Field(description="At each of `times`")


class Overview(BaseModel):
    """All the workers of the machine that answers."""

    machine: str
    workers: int
    currency: str
    now: float
    problem: str | None = Field(description="Why the worker that answers is not ready")
    last_minute: Rates | None
    requests: int = Field(description="This and the next four are over the whole range")
    bids: int
    wins: int
    spend: float
    media_cost: float
    step_seconds: int
    times: list[float]
    series: dict[str, Column] = Field(description="Each field of `last_minute`, at each of `times`")
    no_bids: list[NoBids] = Field(description="Most common first. It includes refused requests")


class Unsettled(BaseModel):
    """What has passed the budgets, and what may still be charged. Up to a second old."""

    overspend: float = Field(0, description="Revenue beyond today's or the lifetime budget")
    overspend_impressions: float = Field(0, description="The same, for a budget of impressions")
    exposure: float = Field(0, description="A cautious estimate of what may still be charged")
    unbilled_wins: float = Field(0, description="The charge of known wins that await their bills")
    overdue_wins: float = Field(
        0, description="How many wins are past their usual delay, on supply that stopped billing"
    )
    billing_delay_seconds: float | None = Field(
        None, description="The mean time from bid to bill, over about the latest 200 bills"
    )


class OrderStanding(BaseModel):
    """A line item's insertion order. The budgets are those of its current flight."""

    id: int
    name: str
    paused: bool
    daily_budget: float | None
    lifetime_budget: float | None
    budget_left: float | None
    overspend: float


class Standing(Unsettled):
    """Where a line item stands today, in its own time zone, over the whole fleet."""

    id: int
    name: str
    advertiser_id: int
    advertiser_name: str = Field(description="Its domain, if it has no name")
    insertion_order: OrderStanding | None
    flight: int | None = Field(description="The index in `flights` of the one whose budgets apply")
    state: State
    event: str = Field(description="What `events` counts", json_schema_extra={"enum": [*_EVENTS]})
    daily_budget: float | None
    lifetime_budget: float | None
    budget_left: float | None = Field(description="Of the tighter one, less booked spend")
    spend: float
    impressions: float
    events: float
    cost_per_event: float | None
    planned_spend: float | None = Field(description="By now. Null unless it is paced")
    planned_impressions: float | None
    multiplier: float
    bid_rate: float = Field(description="The share of requests that pacing lets it bid on")
    is_learning: bool
    goal_multiplier: float | None = Field(
        None, description="With `goal.mode: average`, the highest multiplier that the goal allows"
    )
    is_goal_limited: bool = Field(False, description="That limit binds, and the budget does not")


class Standings(BaseModel):
    currency: str
    recorded_at: float | None = Field(description="When today's figures were read from the ledger")
    spend: float = Field(description="Today's, of all line items")
    states: dict[State, int] = Field(description="Of those that match `q`")
    total: int = Field(description="How many match `q` and `state`")
    items: list[Standing]


class Alert(BaseModel):
    """Something that an operator should look at."""

    kind: Literal["overspend", "unbilled_wins", "no_requests", "stopped", "no_bids"]
    object: str | None = Field(description="Such as `line_items/7`. Null for the whole machine")
    name: str
    summary: str
    cause: str


class Alerts(BaseModel):
    total: int
    items: list[Alert] = Field(description="The first 20, the most serious first")


class PlanAhead(BaseModel):
    times: list[float]
    planned_spend: Column
    planned_impressions: Column


class Today(BaseModel):
    currency: str
    timezone: str
    now: float
    day_start: float
    day_end: float
    standing: Standing
    times: list[float] = Field(description="Closer together towards the present")
    series: dict[str, Column] = Field(
        description="The fields of `standing` from `spend` to `bid_rate`, at each of `times`"
    )
    plan_ahead: PlanAhead


class Day(BaseModel):
    date: str
    impressions: float
    events: float
    media_cost: float
    spend: float
    cost_per_event: float | None


class Days(BaseModel):
    currency: str
    timezone: str
    days: list[Day] = Field(description="Oldest first, up to today")


class Loss(BaseModel):
    stage: Literal["request", "targeting", "line_item", "exchange"]
    rule: str = Field(description="A no-bid reason, or the targeted feature")
    meaning: str
    lost: float
    left: float = Field(description="What got past this rule")


class Funnel(BaseModel):
    """All the workers of the machine that answers. Under load, losses are from a sample."""

    seconds: float = Field(description="The time that it covers")
    requests: float = Field(description="One with several impressions counts for each")
    losses: list[Loss] = Field(description="In the order that the rules are applied")
    bids: int
    wins: int
