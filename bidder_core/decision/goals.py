"""The goal types. Each is declared here and nowhere else: its member, its formula and its entry.

The catalog's schema and checks, the logs, the console and the forecasts all read `GOALS`.
"""

import math
from collections.abc import Collection
from enum import IntEnum, auto
from typing import NamedTuple

from bidder_core.decision.records import RevenueType
from bidder_core.jit.decorators import NONE, Record, step
from bidder_core.jit.switch import Step, complete, switch
from bidder_core.learning.examples import Signal
from bidder_core.learning.impression_features import Prediction
from bidder_core.models.tables import (
    CLICK_IMP,
    CONV_CLICK,
    CONV_IMP,
    EV_CLICK,
    EV_CONV,
    EXPECTED_VALUE,
)


class Goal(IntEnum):
    """A member's name, in lower case, is the `goal.type` of a catalog."""

    CPC = 0
    CPA = auto()
    VIEWABLE_CPM = auto()
    CUSTOM = auto()
    NONE = auto()
    CPCV = auto()
    ROAS = auto()


class GoalEvent(NamedTuple):
    """What a goal counts."""

    name: str
    signals: tuple[Signal, ...]
    """The booked events that count as one."""
    rate_column: str
    """The column of the logs that holds its predicted rate."""
    usual_delay_seconds: float = 10.0
    """The time from a bid to the event, which goal control assumes until it has seen some."""


CLICK = GoalEvent("click", (Signal.CLICK,), "click_imp")
CONVERSION = GoalEvent(
    "conversion", (Signal.POST_CLICK_CONVERSION, Signal.POST_VIEW_CONVERSION), "conv_imp", 1800.0
)
VIEW = GoalEvent("view", (Signal.VIEW,), "view_rate")
COMPLETION = GoalEvent("completion", (Signal.COMPLETION,), "completion_rate", 30.0)


class GoalDefinition(NamedTuple):
    formula: Step
    """Returns the expected value as a CPM. It must never fall as a rate or a model's output rises,
    since the bid bounds evaluate it on the highest of each."""
    event: GoalEvent
    prediction: Prediction | None
    """The built-in prediction that the formula reads, or None if `goal.value` plays no part."""
    paid_per_impression: tuple[RevenueType, ...]
    """These revenue types are allowed when the line item pays per impression."""
    paid_per_view: tuple[RevenueType, ...] = ()
    """These revenue types are allowed when it pays per view."""
    value_slot: str | None = None
    """The model slot that can take the place of `goal.value`."""
    rate_slot: str | None = None
    """The model slot that can take the place of the prediction."""
    events_per_value: int = 1
    """The number of events that `goal.value` is the price of."""
    counts_value: bool = False
    """Whether `goal.value` is the events' own value over the spend, and not a price."""

    def allows(self, revenue: RevenueType, pay_per: str) -> bool:
        """Return whether the goal can be combined with this revenue."""
        return revenue in (self.paid_per_view if pay_per == "view" else self.paid_per_impression)

    def cost_allowed(self, goal_value: float) -> float:
        """Return what one event, or one unit of its value, may cost under this `goal.value`."""
        return 1 / goal_value if self.counts_value else goal_value / self.events_per_value

    def slots_read(self, attached: Collection[str]) -> set[str]:
        """Return the model slots that the expected value comes from, given those with a model."""
        if "expected_value" in attached:
            return {"expected_value"}
        slots = {slot for slot in (self.value_slot, self.rate_slot) if slot}
        if "conv_imp" in slots and "conv_imp" not in attached and "conv_click" in attached:
            return slots - {"conv_imp"} | {"click_imp", "conv_click"}
        return slots

    def prediction_read(self, attached: Collection[str]) -> Prediction | None:
        """Return the built-in prediction that the expected value rests on, if there is one."""
        slots = self.slots_read(attached)
        if "conv_click" in slots:
            return None if "click_imp" in attached else Prediction.CLICK_IMP
        is_replaced = "expected_value" in slots or self.rate_slot in attached
        return None if is_replaced else self.prediction


@step
def derives_conversions(item: Record) -> bool:
    """Return whether the conversion rate is the click rate times a `conv_click` model's output."""
    models = item.models
    is_by_goal = (item.goal == Goal.CPA or item.goal == Goal.ROAS) and models[
        EXPECTED_VALUE
    ] == NONE
    return bool(is_by_goal and models[CONV_IMP] == NONE and models[CONV_CLICK] != NONE)


@step
def _value_of_clicks(item: Record, candidate: Record) -> float:
    """Return the value of a thousand clicks times the click rate."""
    return float(candidate.outputs[EV_CLICK] * candidate.outputs[CLICK_IMP])


@step
def _value_of_conversions(item: Record, candidate: Record) -> float:
    """Return the value of a thousand conversions times the conversion rate."""
    outputs = candidate.outputs
    if derives_conversions(item):
        outputs[CONV_IMP] = outputs[CLICK_IMP] * outputs[CONV_CLICK]
    return float(outputs[EV_CONV] * outputs[CONV_IMP])


@step
def _value_of_returns(item: Record, candidate: Record) -> float:
    """Return the spend for which the conversions' value is the wanted return."""
    return float(_value_of_conversions(item, candidate) / item.goal_value)


@step
def _value_of_completions(item: Record, candidate: Record) -> float:
    """Return the value of a thousand completions times the completion rate."""
    return float(1000 * item.goal_value * candidate.completion_rate)


@step
def _value_of_views(item: Record, candidate: Record) -> float:
    """Return the value of a thousand views times the view rate."""
    return float(item.goal_value * candidate.view_rate)


@step
def _flat_value(item: Record, candidate: Record) -> float:
    """Return `max_avg_cpm` if the line item has one, or else its fixed revenue."""
    return float(item.max_avg_cpm if item.max_avg_cpm < math.inf else item.revenue_value)


_FOR_ANY_GOAL = RevenueType.CPM, RevenueType.COST_PLUS, RevenueType.DYNAMIC_CPM

GOALS = complete(
    Goal,
    {
        Goal.CPC: GoalDefinition(
            _value_of_clicks,
            CLICK,
            Prediction.CLICK_IMP,
            paid_per_impression=(*_FOR_ANY_GOAL, RevenueType.CPC),
            value_slot="ev_click",
            rate_slot="click_imp",
        ),
        Goal.CPA: GoalDefinition(
            _value_of_conversions,
            CONVERSION,
            Prediction.CONV_IMP,
            paid_per_impression=_FOR_ANY_GOAL,
            value_slot="ev_conv",
            rate_slot="conv_imp",
        ),
        Goal.VIEWABLE_CPM: GoalDefinition(
            _value_of_views,
            VIEW,
            Prediction.VIEWABILITY,
            paid_per_impression=(*_FOR_ANY_GOAL, RevenueType.VIEWABLE_CPM),
            paid_per_view=(RevenueType.VIEWABLE_CPM,),
            events_per_value=1000,
        ),
        Goal.CPCV: GoalDefinition(
            _value_of_completions,
            COMPLETION,
            Prediction.VIDEO_COMPLETION,
            paid_per_impression=_FOR_ANY_GOAL,
        ),
        Goal.ROAS: GoalDefinition(
            _value_of_returns,
            CONVERSION,
            Prediction.CONV_IMP,
            paid_per_impression=_FOR_ANY_GOAL,
            value_slot="ev_conv",
            rate_slot="conv_imp",
            counts_value=True,
        ),
        # A custom goal must have an expected_value model, so its formula is never used.
        Goal.CUSTOM: GoalDefinition(
            _flat_value,
            CLICK,
            None,
            paid_per_impression=tuple(RevenueType),
            paid_per_view=(RevenueType.COST_PLUS, RevenueType.VIEWABLE_CPM),
        ),
        Goal.NONE: GoalDefinition(
            _flat_value,
            CLICK,
            None,
            paid_per_impression=_FOR_ANY_GOAL,
            paid_per_view=(RevenueType.COST_PLUS,),
        ),
    },
)
GOALS_BY_NAME = {goal.name.lower(): GOALS[goal] for goal in Goal}

_formula = switch("goal_formula", {goal: entry.formula for goal, entry in GOALS.items()})


@step
def expected_value(item: Record, candidate: Record) -> float:
    """Return the output of the `expected_value` model, or else that of the goal's formula."""
    if item.models[EXPECTED_VALUE] != NONE:
        return float(candidate.outputs[EXPECTED_VALUE])
    return float(_formula(item.goal, (item, candidate)))
