"""The schema of budgets, flights and frequency caps."""

import math
from datetime import datetime
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, Field, model_validator

from app.catalog.schema.fields import Instant, Lower, Number, Section, Whole

MAX_BUDGET = 4 * 10**9

Money = Annotated[Number, Field(ge=0, le=MAX_BUDGET)]
Impressions = Annotated[Whole, Field(ge=0, le=10**12)]
Count = Annotated[Whole, Field(ge=0, le=65_535)]


class Budget(Section):
    daily: Money | None = None
    lifetime: Money | None = None
    daily_impressions: Impressions | None = None
    lifetime_impressions: Impressions | None = None


class Flight(Budget):
    """A time without an offset is in its owner's time zone. `end` is not included."""

    start: Instant | None = None
    end: Instant | None = None

    def span(self, zone: str) -> tuple[float, float]:
        """Return the start and the end in epoch seconds. One that is not given is infinite."""

        def seconds(instant: datetime) -> float:
            return instant.replace(tzinfo=instant.tzinfo or ZoneInfo(zone)).timestamp()

        start, end = self.start, self.end
        return seconds(start) if start else -math.inf, seconds(end) if end else math.inf


def _not_empty(flights: tuple[Flight, ...]) -> tuple[Flight, ...]:
    """Refuse an empty list, or removing the last flight would remove every limit."""
    if not flights:
        raise ValueError("give at least one flight; without the key, there is no limit")
    return flights


Flights = Annotated[tuple[Flight, ...], Field(max_length=1000), AfterValidator(_not_empty)]


class FrequencyCap(Section):
    hour: Count | None = None
    day: Count | None = None
    week: Count | None = None
    month: Count | None = None
    lifetime: Count | None = None
    min_minutes_between: Annotated[Number, Field(ge=0, le=10**6)] = 0
    unknown_users: Annotated[Literal["skip", "bid"], Lower] = "skip"

    @property
    def counts(self) -> tuple[int | None, ...]:
        return self.hour, self.day, self.week, self.month, self.lifetime

    @model_validator(mode="after")
    def _limits_something(self) -> Self:
        if not self.min_minutes_between and all(count is None for count in self.counts):
            raise ValueError("give hour, day, week, month, lifetime or min_minutes_between")
        return self
