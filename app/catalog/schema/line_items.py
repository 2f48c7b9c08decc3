"""The schema of line items."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field

from app.catalog.schema.fields import (
    Cpm,
    Id,
    Lower,
    Number,
    Price,
    Section,
    Share,
    TimeZone,
    Weekday,
    Whole,
    name_in,
)
from app.catalog.schema.limits import Flight, Flights, FrequencyCap
from app.common.conversion_names import conversion_name
from bidder_core.decision import goals
from bidder_core.decision.records import RevenueType
from bidder_core.pacing.schedule import Schedule
from bidder_core.pacing.strategy import Strategy

MOST_MULTIPLIER = 100
Multiplier = Annotated[Number, Field(gt=0, le=MOST_MULTIPLIER)]
ConversionName = Annotated[str, AfterValidator(conversion_name)]
Fraction = Annotated[Number, Field(gt=0, lt=1)]


class Goal(Section):
    type: Annotated[str, name_in(goals.Goal), Lower]
    value: Price | None = None
    mode: Annotated[Literal["ceiling", "average"], Lower] = "ceiling"
    """Whether the value limits each impression's expected cost per event, or the average one."""


class Revenue(Section):
    type: Annotated[str, name_in(RevenueType), Lower] = "cost_plus"
    value: Price | None = None
    pay_per: Annotated[Literal["impression", "view"], Lower] = "impression"
    margin: Annotated[Number, Field(ge=0, le=10)] | None = None
    margin_cpm: Cpm | None = None
    min_margin: Annotated[Number, Field(ge=0, lt=1)] | None = None
    min_margin_cpm: Cpm | None = None
    viewthrough_rate: Share | None = None

    @property
    def has_min_margin(self) -> bool:
        return self.min_margin is not None or self.min_margin_cpm is not None


class Fees(Section):
    cpm: Cpm = 0
    share: Share = 0


class Models(Section):
    """A model's id for each `ModelSlot`."""

    expected_value: Id | None = None
    ev_click: Id | None = None
    click_imp: Id | None = None
    ev_conv: Id | None = None
    conv_imp: Id | None = None
    conv_click: Id | None = None
    cadence: Id | None = None
    bid_modifier: Id | None = None
    creative_selection: Id | None = None
    nonvaluation: Id | None = None


class Priors(Section):
    """Where the built-in predictions start from."""

    click_imp: Share = 0.001
    conv_imp: Share = 0.00005
    conv_click: Share = 0.05
    viewability: Share = 0.5
    video_completion: Share = 0.7
    conversion_value: Price = 50
    """The mean value of a conversion, which a `roas` goal reads."""


class Pacing(Section):
    strategy: Annotated[str, name_in(Strategy), Lower] = "adaptive"
    schedule: Annotated[str, name_in(Schedule), Lower] = "traffic"
    multiplier: Multiplier | None = None
    max_multiplier: Multiplier = 1
    """With `goal.mode: average`, the default is MOST_MULTIPLIER."""
    safe_rate: Fraction = 0.3
    """This and the next two are for `smooth`: its beta 1, its beta 2 and its theta's percentile."""
    danger_rate: Fraction = 0.8
    bargain_quantile: Fraction = 0.015


class Daypart(Section):
    """In the line item's time zone. `end_hour` is not included, and may be on the next day."""

    days: Annotated[tuple[Weekday, ...], Field(min_length=1)] = tuple(range(7))
    start_hour: Annotated[Whole, Field(ge=0, le=23)] = 0
    end_hour: Annotated[Whole, Field(ge=0, le=24)] = 24


class Rule(Section):
    include: list[Any] | None = None
    exclude: list[Any] | None = None
    include_file: str | None = None
    exclude_file: str | None = None
    all: list[Any] | None = None
    """Segments or content categories that must all be present."""
    min: Share | None = None
    """The least `viewability`."""
    km: Annotated[Number, Field(ge=0.01, le=5000)] | None = None
    """The radius of each point of `geo_radius` that has none of its own."""
    open_auction: bool | None = None
    """Whether a line item that includes deals buys in the open auction too."""


class LineItem(Section):
    id: Id
    advertiser_id: Id
    insertion_order_id: Id | None = None
    name: str = ""
    paused: bool = False
    creatives: Annotated[tuple[Id, ...], Field(min_length=1)]
    goal: Goal = Goal(type="none")
    conversions: Annotated[tuple[ConversionName, ...], Field(min_length=1)] | None = None
    """The names of the conversions that count. By default, every conversion does."""
    revenue: Revenue = Revenue()
    fees: Fees = Fees()
    models: Models = Models()
    priors: Priors = Priors()
    cadence: bool = True
    max_bid: Price | None = None
    min_avg_cpm: Cpm | None = None
    max_avg_cpm: Price | None = None
    timezone: TimeZone | None = None
    """By default, that of its insertion order, or else of its advertiser."""
    budget: Flight = Flight()
    flights: Flights | None = None
    pacing: Pacing = Pacing()
    dayparts: tuple[Daypart, ...] = ()
    """With none, it runs at all hours."""
    exploration: bool = True
    shading: bool = True
    frequency_cap: FrequencyCap | None = None
    targeting: dict[str, Rule] = Field(default_factory=dict)

    @property
    def attached(self) -> dict[str, int]:
        """Return the ids of the models in use, by slot."""
        return {
            slot: model_id
            for slot, model_id in vars(self.models).items()
            if model_id is not None and (self.cadence or slot != "cadence")
        }

    @property
    def averages_goal(self) -> bool:
        """Return whether goal control steers it, which a fixed multiplier or event price bars."""
        is_fixed = self.pacing.strategy == "fixed" or self.revenue.type in ("cpc", "viewable_cpm")
        return self.goal.mode == "average" and not is_fixed

    @property
    def open_hours(self) -> tuple[int, ...]:
        """Return for each day from Sunday a bit for each hour of the line item's dayparts."""
        days = [0] * 7
        for part in self.dayparts or (Daypart(),):
            hours = (part.end_hour - part.start_hour) % 24 or 24
            for day in part.days:
                bits = (1 << hours) - 1 << part.start_hour
                days[day] |= bits & 0xFFFFFF
                days[(day + 1) % 7] |= bits >> 24
        return tuple(days)
