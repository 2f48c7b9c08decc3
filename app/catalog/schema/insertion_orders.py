"""The schema of insertion orders."""

from typing import Annotated

from app.catalog.schema.fields import Id, Lower, Section, TimeZone, name_in
from app.catalog.schema.limits import Flight, Flights, FrequencyCap
from bidder_core.pacing.schedule import Schedule
from bidder_core.pacing.strategy import Strategy

_STRATEGIES = Strategy.ADAPTIVE, Strategy.THROTTLE, Strategy.ASAP


class OrderPacing(Section):
    """An order acts on all its line items alike, so it has no strategy that ranks requests."""

    strategy: Annotated[str, name_in(_STRATEGIES), Lower] = "adaptive"
    schedule: Annotated[str, name_in(Schedule), Lower] = "traffic"


class InsertionOrder(Section):
    """The limits that some of an advertiser's line items share."""

    id: Id
    advertiser_id: Id
    name: str = ""
    paused: bool = False
    timezone: TimeZone | None = None
    """By default, the advertiser's."""
    budget: Flight = Flight()
    flights: Flights | None = None
    pacing: OrderPacing = OrderPacing()
    frequency_cap: FrequencyCap | None = None
