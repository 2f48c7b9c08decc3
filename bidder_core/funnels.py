"""Where each line item's impressions are lost, from a census of a few impressions a second."""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from bidder_core.context import Context
from bidder_core.features import FEATURES, Scope
from bidder_core.jit import step
from bidder_core.reasons import Reason

TARGETED = tuple(name for name, feature in FEATURES.items() if feature.scope is Scope.REQUEST)
COLUMNS = len(Reason) + len(TARGETED)
"""A count for each Reason. Then Reason.TARGETING again, by the first rule that failed."""
_TARGETING = Reason.TARGETING.value


def column_of(targeted_feature: str) -> int:
    return len(Reason) + TARGETED.index(targeted_feature)


@step
def count_outcomes(context: Context, candidates: int, weight: float) -> None:
    """For an impression on which every match was appraised."""
    items, index, funnels = context.catalog.line_items, context.catalog.targeting, context.funnels
    for at in range(candidates):
        candidate = context.scratch.candidates[at]
        funnels[items[candidate.line_item].account, candidate.reason] += weight
    for word in range(len(index.everyone)):
        left = index.everyone[word]
        for number in range(len(index.dimensions)):
            failed = left & ~(index.included[number, word] & ~index.excluded[number, word])
            left ^= failed
            while failed:
                account = items[64 * word + np.int64(trailing_zeros(failed))].account  # type: ignore[call-arg]
                funnels[account, _TARGETING] += weight
                funnels[account, context.catalog.funnel_columns[number]] += weight
                failed &= failed - np.uint64(1)
