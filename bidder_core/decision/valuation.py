"""The value of an impression to a line item: V = EV x cadence x bid modifier."""

import math
from enum import IntEnum, auto

from bidder_core.jit.decorators import NONE, Array, Record, step
from bidder_core.learning.impression_features import CLICKS, CONVERSIONS, VIEWS
from bidder_core.models.evaluation import evaluate
from bidder_core.models.tables import VALUATION_SLOTS, ModelSlot, ModelTables
from bidder_core.reasons import Reason


class Goal(IntEnum):
    CPC = 0
    CPA = auto()
    VIEWABLE_CPM = auto()
    CUSTOM = auto()
    NONE = auto()


# Compiled code can index an array with a plain integer, but not with a member of an enum.
EXPECTED_VALUE = ModelSlot.EXPECTED_VALUE.value
EV_CLICK = ModelSlot.EV_CLICK.value
CLICK_IMP = ModelSlot.CLICK_IMP.value
EV_CONV = ModelSlot.EV_CONV.value
CONV_IMP = ModelSlot.CONV_IMP.value
CONV_CLICK = ModelSlot.CONV_CLICK.value
CADENCE = ModelSlot.CADENCE.value
BID_MODIFIER = ModelSlot.BID_MODIFIER.value


_OPTIMISM, _MOST_OPTIMISM = 2.0, 4.0


@step
def set_defaults(item: Record, candidate: Record) -> None:
    outputs = candidate.outputs
    outputs[EV_CLICK] = outputs[EV_CONV] = 1000 * item.goal_value
    outputs[CLICK_IMP] = candidate.predicted[CLICKS]
    outputs[CONV_IMP] = candidate.predicted[CONVERSIONS]
    outputs[CADENCE], outputs[BID_MODIFIER] = candidate.learned_cadence, 1.0


@step
def _derives_conversions(item: Record) -> bool:
    models = item.models
    is_by_goal = item.goal == Goal.CPA and models[EXPECTED_VALUE] == NONE
    return bool(is_by_goal and models[CONV_IMP] == NONE and models[CONV_CLICK] != NONE)


@step
def set_predicted_outputs(item: Record, candidate: Record) -> None:
    """For the log of a bid that was valued without its predictions, as none could matter."""
    if item.models[CLICK_IMP] == NONE:
        candidate.outputs[CLICK_IMP] = candidate.predicted[CLICKS]
    if item.models[CONV_IMP] == NONE and not _derives_conversions(item):
        candidate.outputs[CONV_IMP] = candidate.predicted[CONVERSIONS]


@step
def _expected_value(item: Record, candidate: Record) -> float:
    outputs, models = candidate.outputs, item.models
    if models[EXPECTED_VALUE] != NONE:
        return float(outputs[EXPECTED_VALUE])
    if item.goal == Goal.CPC:
        return float(outputs[EV_CLICK] * outputs[CLICK_IMP])
    if item.goal == Goal.CPA:
        if _derives_conversions(item):
            outputs[CONV_IMP] = outputs[CLICK_IMP] * outputs[CONV_CLICK]
        return float(outputs[EV_CONV] * outputs[CONV_IMP])
    if item.goal == Goal.VIEWABLE_CPM:
        return float(item.goal_value * candidate.view_rate)
    return float(item.max_avg_cpm if item.max_avg_cpm < math.inf else item.revenue_value)


@step
def _is_learning(item: Record, has_view_metric: bool) -> bool:
    if item.relies_on == NONE or (item.relies_on == VIEWS and has_view_metric):
        return False
    return not item.is_known[item.relies_on]


@step
def _explore(item: Record, candidate: Record) -> None:
    """Value the impression above the line item's usual rate, whatever its features say."""
    if item.relies_on != VIEWS:
        shortfall = item.rates[item.relies_on] / candidate.predicted[item.relies_on]
        factor = min(_OPTIMISM * shortfall, _MOST_OPTIMISM) if shortfall > 1 else _OPTIMISM
        candidate.expected_value_cpm *= factor
        candidate.value_cpm *= factor


@step
def clamped(slot: int, output: float) -> float:
    """The floor of 0 keeps two negative factors from making a positive bid."""
    is_probability = slot in (CLICK_IMP, CONV_IMP, CONV_CLICK)
    return min(max(output, 0.0), 1.0 if is_probability else math.inf)


@step
def combine_factors(item: Record, candidate: Record, has_view_metric: bool) -> None:
    outputs = candidate.outputs
    candidate.expected_value_cpm = _expected_value(item, candidate)
    candidate.is_learning = _is_learning(item, has_view_metric)
    candidate.cadence = min(outputs[CADENCE], 1.0) if candidate.is_learning else outputs[CADENCE]
    candidate.value_cpm = candidate.expected_value_cpm * candidate.cadence * outputs[BID_MODIFIER]


@step
def value_impression(
    tables: ModelTables, values: Array, item: Record, impression: Record, candidate: Record
) -> int:
    """Fill in the candidate's factors and value. Returns Reason.BID, or why there is no value.

    `is_exploring` comes in as the impression's draw, and stays set only if it is learning.
    """
    outputs = candidate.outputs
    set_defaults(item, candidate)
    for slot in range(VALUATION_SLOTS):
        if item.models[slot] != NONE:
            output, candidate.leaves[slot] = evaluate(tables, item.models[slot], values)
            if math.isnan(output):
                candidate.last_slot = slot
                return Reason.MODEL_NO_BID.value
            outputs[slot] = clamped(slot, output)
    combine_factors(item, candidate, not math.isnan(impression.view_rate))
    candidate.is_exploring &= candidate.is_learning & item.explores
    if candidate.is_exploring:
        _explore(item, candidate)
    return Reason.BID.value if 0 < candidate.value_cpm < math.inf else Reason.NO_VALUE.value
