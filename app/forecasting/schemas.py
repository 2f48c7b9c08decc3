"""A forecast and its scores, as the command prints them and the admin API serves them."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, Field

Method = Literal["joint", "gmm"]
Limit = Literal["budget", "goal", "multiplier", "supply"]
Interval = tuple[float, float]


class Intervals(BaseModel, allow_inf_nan=False):
    """Each should hold the truth nine times in ten."""

    impressions: Interval
    spend: Interval
    events: Interval
    cost_per_event: Interval | None


class Figures(BaseModel, allow_inf_nan=False):
    control: float = Field(description="The pacing multiplier")
    impressions: float
    spend: float = Field(description="What the advertiser is charged, in currency units")
    events: float
    cost_per_event: float | None


class Point(Figures):
    plant_gain: float = Field(description="d spend / d control")


class Outcome(Figures):
    limit: Limit = Field(description="What stops it from spending more")
    intervals: Intervals


class Forecast(BaseModel):
    summary: list[str] = Field(description="The answer, in plain words")
    notes: list[str] = Field(description="What it rests on, and what may be wrong with it")
    line_item_id: int | None
    name: str
    currency: str
    method: Method
    start: datetime | None = Field(description="It covers the 24 hours from then")
    event: str
    goal: float | None = Field(description="The cost of one event")
    goal_mode: Literal["ceiling", "average"] = "ceiling"
    budget: float | None
    max_multiplier: float | None
    rows: int
    rows_needed: int
    available_impressions: float
    imputed_share: float = Field(description="Of the expected spend, on prices that were not told")
    event_calibration: float = Field(description="Logged events over predicted ones, as applied")
    expected: Outcome
    largest_budget: Outcome = Field(description="Its spend is the most that meets the goal")
    curve: list[Point]
    curve_intervals: list[Intervals]


class Score(BaseModel):
    """A forecast, at the multipliers that were then used, against what was delivered."""

    start: datetime
    control: float = Field(description="The mean multiplier")
    forecast_impressions: float
    impressions: float
    impressions_ratio: float | None = Field(description="Forecast over actual")
    forecast_spend: float
    spend: float
    spend_ratio: float | None


class LineItemForecast(BaseModel):
    line_item_id: int
    forecast: Forecast | None = None
    problem: str | None = Field(default=None, description="Why there is no forecast")
    scores: list[Score] = Field(default=[], description="The newest first")

    def brief(self) -> "LineItemForecast":
        """Return a copy without the curve, and with only the newest score."""
        no_curve: dict[str, object] = {"curve": [], "curve_intervals": []}
        forecast = self.forecast and self.forecast.model_copy(update=no_curve)
        return self.model_copy(update={"forecast": forecast, "scores": self.scores[:1]})
