"""The schema of budgets and frequency caps."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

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
    """A time without an offset is in the line item's time zone. `end` is not included."""

    start: Instant | None = None
    end: Instant | None = None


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
