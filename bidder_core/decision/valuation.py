"""Values an impression for a line item: expected value times cadence times bid modifier."""

import math

from bidder_core.decision.goals import derives_conversions, expected_value
from bidder_core.jit.decorators import NONE, Array, Record, step
from bidder_core.learning.impression_features import CLICKS, COMPLETIONS, CONVERSIONS, VIEWS
from bidder_core.models.kinds import evaluate
from bidder_core.models.tables import (
    BID_MODIFIER,
    CADENCE,
    CLICK_IMP,
    CONV_CLICK,
    CONV_IMP,
    EV_CLICK,
    EV_CONV,
    VALUATION_SLOTS,
    ModelTables,
)
from bidder_core.reasons import Reason

_OPTIMISM, _MOST_OPTIMISM = 2.0, 4.0
"""An exploring bid's value is raised by a factor between these two."""


@step
def set_defaults(item: Record, candidate: Record) -> None:
    """Give each model slot the output that it has when no model is attached."""
    outputs = candidate.outputs
    outputs[EV_CLICK] = outputs[EV_CONV] = 1000 * item.event_value
    outputs[CLICK_IMP] = candidate.predicted[CLICKS]
    outputs[CONV_IMP] = candidate.predicted[CONVERSIONS]
    outputs[CADENCE], outputs[BID_MODIFIER] = candidate.learned_cadence, 1.0


@step
def set_predicted_outputs(item: Record, candidate: Record) -> None:
    """Fill in the predicted rates for the log, since valuation skips those it does not need."""
    if item.models[CLICK_IMP] == NONE:
        candidate.outputs[CLICK_IMP] = candidate.predicted[CLICKS]
    if item.models[CONV_IMP] == NONE and not derives_conversions(item):
        candidate.outputs[CONV_IMP] = candidate.predicted[CONVERSIONS]


@step
def _is_learning(item: Record, has_view_metric: bool) -> bool:
    """Return whether the line item's value rests on a prediction with too few events so far."""
    if item.relies_on == NONE or (item.relies_on == VIEWS and has_view_metric):
        return False
    return not item.is_known[item.relies_on]


@step
def _explore(item: Record, candidate: Record) -> None:
    """Value the impression above the line item's usual rate, if its events are rare."""
    if item.relies_on != VIEWS and item.relies_on != COMPLETIONS:
        shortfall = item.rates[item.relies_on] / candidate.predicted[item.relies_on]
        factor = min(_OPTIMISM * shortfall, _MOST_OPTIMISM) if shortfall > 1 else _OPTIMISM
        candidate.expected_value_cpm *= factor
        candidate.value_cpm *= factor


@step
def clamped(slot: int, output: float) -> float:
    """Return a model's output within its slot's range.

    The lower limit of 0 keeps two negative factors from making a positive bid.
    """
    is_probability = slot in (CLICK_IMP, CONV_IMP, CONV_CLICK)
    return min(max(output, 0.0), 1.0 if is_probability else math.inf)


@step
def combine_factors(item: Record, candidate: Record, has_view_metric: bool) -> None:
    """Work out the candidate's expected value and value from the outputs of its slots."""
    outputs = candidate.outputs
    candidate.expected_value_cpm = expected_value(item, candidate)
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
