"""An advertiser's table of response by how often and how lately a user has seen it."""

import numpy as np

from bidder_core.frequency import LIFETIME, FrequencyTable, Owner, history_cell
from bidder_core.jit.decorators import NONE, Array, Record, subroutine

FREQUENCIES = (0, 1, 2, 3, 4, 6, 10, 20)
"""Each row starts at this many earlier impressions. A row for unknown users comes first."""
RECENCY_MINUTES = (0, 5, 60, 360, 1440)
"""Each column starts this long after the last impression. A column for never comes first."""
ROWS, COLUMNS = len(FREQUENCIES) + 1, len(RECENCY_MINUTES) + 1
CELLS = ROWS * COLUMNS


def new_cadences(accounts: int) -> Array:
    """Return a table of ones for each account."""
    return np.ones((accounts, CELLS), np.float32)


@subroutine
def cadence_cell(table: FrequencyTable, impression: Record, advertiser_id: int) -> int:
    """Return the table's cell for this user's frequency and recency with an advertiser."""
    if impression.user == 0:
        return 0
    at = history_cell(table, impression.user, Owner.ADVERTISER.value, advertiser_id)
    if at == NONE:
        return COLUMNS
    history, row, column = table.histories[at], 0, 0
    for least in FREQUENCIES:
        row += history.counts[LIFETIME] >= least
    for minutes in RECENCY_MINUTES:
        column += max(impression.now - history.last_seen, 0.0) >= 60 * minutes
    return row * COLUMNS + column
