"""The hash table in which a bid finds a user's records. `table.py` writes to it.

Its length is 0 or a power of two, and it always has empty cells. All of a user's records lie
between the user's first cell and the next empty one.
"""

from bidder_core.jit.decorators import NONE, Array, record, step

CELL = record(
    user="i8",  # 0 in an empty cell
    subject="i8",
    changed_at="f8",
    value="f8",  # NaN for none
    expires="u4",
    is_removal="?",
)
"""A ledger's `UserRecord`."""


@step
def first_cell(cells: Array, user: int) -> int:
    """Return the cell at which the search for a user starts."""
    return user & (len(cells) - 1)


@step
def next_cell(cells: Array, at: int) -> int:
    """Return the cell that the search goes on to."""
    return (at + 1) & (len(cells) - 1)


@step
def cell_for(cells: Array, user: int, subject: int) -> int:
    """Return the cell that has this record, or else the empty one where it belongs."""
    at = first_cell(cells, user)
    while cells[at].user and not (cells[at].user == user and cells[at].subject == subject):
        at = next_cell(cells, at)
    return at


@step
def find_record(cells: Array, user: int, subject: int, now: float) -> int:
    """Return the cell of a record that has not expired, or NONE."""
    if not len(cells):
        return NONE
    at = cell_for(cells, user, subject)
    return at if cells[at].user and now < cells[at].expires else NONE
