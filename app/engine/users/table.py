"""A worker's copy of one of the ledger's feeds of users' records."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from app.common.record_packing import struct_of
from app.common.reserved_memory import reserved_zeros
from app.engine.users.cells import CELL, cell_for, first_cell, next_cell
from app.ledger.user_records import UserRecord
from bidder_core.jit.decorators import NONE, Array, kernel
from bidder_core.sliced_work import Work

_LEAST_CELLS = 1024
_FULLEST = 0.7
"""A table whose cells are in use beyond this share is replaced by one that is at most half full."""
_CELLS_IN_A_STEP = 4096
_RECORDS_IN_A_STEP = 100
_pack = struct_of(CELL).pack


@kernel
def _put(cells: Array, records: Array, now: float) -> int:
    """Write records over those on the same subjects, and return how many empty cells they took.

    One that has expired takes no cell of its own.
    """
    taken = 0
    for record in records:
        if record.user:
            cell = cells[cell_for(cells, record.user, record.subject)]
            if cell.user or now < record.expires:
                taken += 0 if cell.user else 1
                cell.user, cell.subject, cell.value = record.user, record.subject, record.value
                cell.changed_at, cell.expires = record.changed_at, record.expires
                cell.is_removal = record.is_removal
    return taken


@kernel
def _forget(cells: Array, user: int, until: float) -> None:
    """Blank a user's records up to a time. Their cells stay in use, so that searches go past."""
    at = first_cell(cells, user)
    while len(cells) and cells[at].user:
        cell, at = cells[at], next_cell(cells, at)
        if cell.user == user and cell.changed_at <= until:
            cell.user, cell.subject, cell.value = NONE, NONE, math.nan
            cell.changed_at, cell.expires = 0.0, 0


def _as_cells(records: Sequence[UserRecord]) -> Array:
    """Return the records as CELL records."""
    packed = [
        _pack(
            *(record.user, record.subject, record.changed_at),
            math.nan if record.value is None else record.value,
            *(record.expires, record.is_removal),
        )
        for record in records
    ]
    return np.frombuffer(bytearray().join(packed), CELL)


class UserTable:
    """Holds the cells that bids read. One task at a time may add to it, between bids."""

    def __init__(self, on_replaced: Callable[[], None] = lambda: None) -> None:
        self.cells: Array = np.zeros(0, CELL)
        self._used, self._on_replaced = 0, on_replaced

    def add(self, records: Sequence[UserRecord], now: float) -> Work[None]:
        """Take records in the order of their writing, in short steps."""
        if self._used + len(records) > _FULLEST * len(self.cells):
            yield from self._make_room(len(records), now)
        for start in range(0, len(records), _RECORDS_IN_A_STEP):
            part = _as_cells(records[start : start + _RECORDS_IN_A_STEP])
            self._used += _put(self.cells, part, float(now))
            yield

    def _make_room(self, extra: int, now: float) -> Work[None]:
        """Copy what has not expired into new cells. Bids read the old ones meanwhile."""
        starts = range(0, len(self.cells), _CELLS_IN_A_STEP)
        parts, needed = [self.cells[at : at + _CELLS_IN_A_STEP] for at in starts], extra
        for part in parts:
            needed += int(np.count_nonzero(part["expires"] > now))
            yield
        cells, used = reserved_zeros(max(1 << (2 * needed - 1).bit_length(), _LEAST_CELLS), CELL), 0
        for part in parts:
            used += _put(cells, part, float(now))
            yield
        self.cells, self._used = cells, used
        self._on_replaced()

    def take_over(self, other: "UserTable") -> None:
        """Replace all the records with those of another table."""
        self.cells, self._used = other.cells, other._used
        self._on_replaced()

    def forget(self, user: int, until: float) -> None:
        """Drop the records of a user that were changed up to a time."""
        _forget(self.cells, user, float(until))

    def records_of(self, user: int, now: float) -> dict[int, UserRecord]:
        """Return a user's records that have not expired, by subject."""
        found, mask = {}, len(self.cells) - 1
        at = user & mask
        while len(self.cells) and (cell := self.cells.item(at))[0]:
            owner, subject, changed_at, value, expires, is_removal = cell
            if owner == user and now < expires:
                value = None if math.isnan(value) else value
                found[subject] = UserRecord(user, subject, changed_at, expires, value, is_removal)
            at = (at + 1) & mask
        return found


def warm_up() -> None:
    """Call each kernel once, which loads it from the cache or compiles it."""
    cells = np.zeros(0, CELL)
    _put(cells, cells, 0.0)
    _forget(cells, 0, 0.0)
