"""The value of an impression to a line item: V = EV x cadence x bid modifier."""

import math
from enum import IntEnum, auto

from bidder_core.jit import NONE, Array, Record, step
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


@step
def set_defaults(item: Record, outputs: Array) -> None:
    outputs[EV_CLICK] = outputs[EV_CONV] = 1000 * item.goal_value
    outputs[CLICK_IMP] = item.prior_click_imp
    outputs[CONV_IMP] = item.prior_conv_imp
    outputs[CADENCE] = outputs[BID_MODIFIER] = 1.0


@step
def _expected_value(item: Record, candidate: Record, has_view_metric: bool) -> tuple[float, bool]:
    """EV as a CPM, and whether it rests on a built-in prediction."""
    outputs, models = candidate.outputs, item.models
    if models[EXPECTED_VALUE] != NONE:
        return outputs[EXPECTED_VALUE], False
    if item.goal == Goal.CPC:
        return outputs[EV_CLICK] * outputs[CLICK_IMP], models[CLICK_IMP] == NONE
    if item.goal == Goal.CPA and models[CONV_IMP] == NONE and models[CONV_CLICK] != NONE:
        conv_imp = outputs[CLICK_IMP] * outputs[CONV_CLICK]
        return outputs[EV_CONV] * conv_imp, models[CLICK_IMP] == NONE
    if item.goal == Goal.CPA:
        return outputs[EV_CONV] * outputs[CONV_IMP], models[CONV_IMP] == NONE
    if item.goal == Goal.VIEWABLE_CPM:
        return item.goal_value * candidate.view_rate, not has_view_metric
    return (item.max_avg_cpm if item.max_avg_cpm < math.inf else item.revenue_value), False


@step
def clamped(slot: int, output: float) -> float:
    """The floor of 0 keeps two negative factors from making a positive bid."""
    is_probability = slot in (CLICK_IMP, CONV_IMP, CONV_CLICK)
    return min(max(output, 0.0), 1.0 if is_probability else math.inf)


@step
def combine_factors(item: Record, candidate: Record, has_view_metric: bool) -> None:
    outputs = candidate.outputs
    # A prior has seen no events, so an EV that rests on one counts as still learning.
    candidate.expected_value_cpm, candidate.is_learning = _expected_value(
        item, candidate, has_view_metric
    )
    candidate.cadence = min(outputs[CADENCE], 1.0) if candidate.is_learning else outputs[CADENCE]
    candidate.value_cpm = candidate.expected_value_cpm * candidate.cadence * outputs[BID_MODIFIER]


@step
def value_impression(
    tables: ModelTables, values: Array, item: Record, impression: Record, candidate: Record
) -> int:
    """Fill in the candidate's factors and value. Returns Reason.BID, or why there is no value."""
    outputs = candidate.outputs
    set_defaults(item, outputs)
    for slot in range(VALUATION_SLOTS):
        if item.models[slot] != NONE:
            output, candidate.leaves[slot] = evaluate(tables, item.models[slot], values)
            if math.isnan(output):
                candidate.last_slot = slot
                return Reason.MODEL_NO_BID.value
            outputs[slot] = clamped(slot, output)
    combine_factors(item, candidate, not math.isnan(impression.view_rate))
    return Reason.BID.value if 0 < candidate.value_cpm < math.inf else Reason.NO_VALUE.value
