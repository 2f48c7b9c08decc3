"""What an operator is shown of a budget beside its spend: overspend, exposure and late bills."""

from typing import NamedTuple

import numpy as np

from app.engine.worker_state import WorkerState
from bidder_core.jit.decorators import Array
from bidder_core.units import IMPRESSIONS, MICROS, MONEY, NANOS


class BudgetStanding(NamedTuple):
    """Each field has a number for each account. Money is in currency units."""

    overspend: Array
    overspend_impressions: Array
    exposure: Array
    unbilled_wins: Array
    overdue_wins: Array
    billing_delay_seconds: Array
    """NaN until a bill has come."""


def budget_standing(state: WorkerState, rows: Array) -> BudgetStanding:
    """Return where these accounts stand over the whole fleet, as of the worker's last tick."""
    over, outstanding = np.maximum(-state.accounts["unspent"][rows], 0), state.outstanding[rows]
    return BudgetStanding(
        overspend=over[:, MONEY] / NANOS,
        overspend_impressions=over[:, IMPRESSIONS] / MICROS,
        exposure=outstanding["exposure_nanos"] / NANOS,
        unbilled_wins=outstanding["won_nanos"] / NANOS,
        overdue_wins=outstanding["overdue_wins"],
        billing_delay_seconds=np.where(
            outstanding["bills"] > 0, outstanding["delay_seconds"].round(1), np.nan
        ),
    )
