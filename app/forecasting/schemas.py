"""A forecast and its scores, as the command prints them and the admin API serves them."""

from datetime import datetime
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, Field

Method = Literal["joint", "gmm"]
Limit = Literal["budget", "goal", "multiplier", "supply"]
Interval = tuple[float, float]

MOST_SAMPLE_ROWS = 30_000
"""A forecast from the sample of all traffic reads about this many of its rows."""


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
    shifted_at: datetime | None = Field(
        default=None, description="When its traffic shifted, if the forecast allows for that"
    )
    event: str
    goal: float | None = Field(description="The cost of one event")
    conversion_value: float | None = Field(
        None, description="For a `roas` goal, the mean value. `goal` is that over the wanted return"
    )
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


class TrafficMatch(BaseModel):
    """How much of the last 24 hours' traffic a line item could have bid on."""

    start: datetime
    end: datetime
    rows: int = Field(description="The sampled impressions that were tried")
    impressions: float = Field(description="All that were on offer from the start to the end")
    matched_rows: int
    matched_impressions: float
    matched_share: float = Field(description="Its targeting matches, and it has a creative to show")
    matched_share_interval: Interval
    unmatched_shares: dict[str, float] = Field(
        description="The rest, by no-bid reason, or by `targeting:` and the first rule that failed"
    )


class TrafficForecast(BaseModel):
    """A forecast from the sample of all traffic."""

    line_item_id: int = Field(description="For a draft without an id, one that is not in use")
    traffic: TrafficMatch | None = Field(description="Null until there is a sample")
    forecast: Forecast | None = None
    problem: str | None = Field(default=None, description="Why there is no forecast")


class DraftQuery(BaseModel):
    """What a worker asks of the process that forecasts a draft."""

    data_dir: Path
    ledger: str | None
    learns: bool
    line_item_id: int | None
    """The line item that the body changes, or None if the body is a whole one."""
    body: str
    budget: float | None
    controls: tuple[float, ...]
    rows: int


class DraftReply(BaseModel):
    """That process's answer, or else the parts of its refusal."""

    answer: TrafficForecast | None = None
    status: int = 200
    detail: str = ""
    faults: list[dict[str, Any]] = []
