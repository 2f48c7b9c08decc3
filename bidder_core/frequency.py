"""How often and how lately each user saw each advertiser, insertion order, line item and creative.

Booked impressions and bids in flight have a table each, so that bidding never evicts history.
Both are set-associative: a key can sit only in the WAYS cells of its bucket.
"""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from bidder_core.features import COUNTERS, OWNERS
from bidder_core.hashing import GOLDEN, avalanche
from bidder_core.jit.decorators import NONE, Array, Record, kernel, record, step, subroutine
from bidder_core.jit.intrinsics import prefetch_rows

WAYS = 8
HOUR, DAY, WEEK, MONTH, LIFETIME, RECENCY = range(len(COUNTERS))
"""The counters, as in `features.COUNTERS`. The first four are calendar windows."""
WINDOWS = 4
_MAX_COUNT = 2**16 - 1


class Owner(IntEnum):
    ADVERTISER = OWNERS.index("advertiser")
    LINE_ITEM = OWNERS.index("line_item")
    CREATIVE = OWNERS.index("creative")
    INSERTION_ORDER = len(OWNERS)
    """It has caps but no features. `pair_key` has room for no further owner."""


ZONE = record(utc_offset_minutes="f8", window_starts=("i8", WINDOWS))
HISTORY = record(last_seen="u4", counts=("u2", LIFETIME + 1))
USER_IMPRESSION = record(user="i8", owner="i8", id="i8", at="i8", window_starts=("i8", WINDOWS))
CAP = record(
    id="i8",
    owner="i4",
    zone="i4",
    limits=("i4", LIFETIME + 1),
    min_seconds="i4",
    skips_unknown_users="?",
)
READ = record(id="i8", owner="i2", counter="i2", zone="i4", feature="i4")
"""A feature to fill from the table. An id of NONE is the chosen creative."""


class FrequencyTable(NamedTuple):
    keys: Array
    histories: Array
    pending_keys: Array
    """The keys of the users and capped objects that have bids in flight."""
    pending_counts: Array


def new_frequency_table(entries: int) -> FrequencyTable:
    """Return a table with room for at least this many pairs of user and object."""
    size = 1 << max(entries - 1, WAYS - 1).bit_length()
    in_flight = max(size, 2**16)
    return FrequencyTable(
        keys=np.zeros(size, np.int64),
        histories=np.zeros(size, HISTORY),
        pending_keys=np.zeros(in_flight, np.int64),
        pending_counts=np.zeros(in_flight, np.int32),
    )


@step
def pair_key(user: int, owner: int, object_id: int) -> int:
    """Return the key of a user and an object. It is never 0, which marks an empty cell.

    Snapshots store these keys, so the hash must not change.
    """
    mixed = avalanche(np.uint64(user) + np.uint64(4 * object_id + owner) * np.uint64(GOLDEN))
    return int(np.int64(mixed >> np.uint64(1)) | 1)


@step
def _bucket(keys: Array, key: int) -> int:
    """Return the first cell of a key's bucket."""
    return key & (len(keys) - WAYS)


@step
def _cell_of(keys: Array, key: int, wanted: int) -> int:
    """Return the first cell in the key's bucket that holds `wanted`, or NONE."""
    first = _bucket(keys, key)
    for cell in range(first, first + WAYS):
        if keys[cell] == wanted:
            return cell
    return NONE


@step
def prefetch_counters(table: FrequencyTable, user: int, read: Record) -> None:
    """Start to load the bucket that a frequency feature will be read from."""
    key = pair_key(user, read.owner, read.id)
    prefetch_rows(table.keys, _bucket(table.keys, key), _bucket(table.keys, key) + WAYS)


@step
def count_in(history: Record, counter: int, zone: Record) -> int:
    """Return the impressions in a counter's current window, or 0 if that has rolled over."""
    if counter < WINDOWS and history.last_seen < zone.window_starts[counter]:
        return 0
    return int(history.counts[counter])


@step
def history_cell(table: FrequencyTable, user: int, owner: int, object_id: int) -> int:
    """Return the cell of a user and an object, or NONE if there is no such history."""
    if user == 0 or object_id == NONE:
        return NONE
    key = pair_key(user, owner, object_id)
    return _cell_of(table.keys, key, key)


@subroutine
def read_counter(
    table: FrequencyTable, read: Record, object_id: int, zone: Record, impression: Record
) -> float:
    """Return a frequency feature's count, or a recency feature's minutes."""
    cell = history_cell(table, impression.user, read.owner, object_id)
    if cell == NONE:
        return math.nan if read.counter == RECENCY else 0.0
    history = table.histories[cell]
    if read.counter == RECENCY:
        return float(math.floor(max(impression.now - history.last_seen, 0.0) / 60))
    return float(count_in(history, read.counter, zone))


@step
def is_capped(table: FrequencyTable, cap: Record, zone: Record, impression: Record) -> bool:
    """Return whether one more impression could break the cap, if every bid in flight won."""
    key = pair_key(impression.user, cap.owner, cap.id)
    pending = _cell_of(table.pending_keys, key, key)
    if pending == NONE and _cell_of(table.pending_keys, key, 0) == NONE:
        return True  # There is no room to count the bid.
    in_flight = 0 if pending == NONE else table.pending_counts[pending]
    cell = _cell_of(table.keys, key, key)
    for counter in range(LIFETIME + 1):
        booked = 0 if cell == NONE else count_in(table.histories[cell], counter, zone)
        if booked + in_flight >= cap.limits[counter]:
            return True
    if cap.min_seconds == 0:
        return False
    # `last_seen` is rounded down, so allow for the second that it may have lost.
    recent = cell != NONE and impression.now < table.histories[cell].last_seen + cap.min_seconds + 1
    return bool(recent or in_flight > 0)


@step
def free_pending_cells(table: FrequencyTable, cap: Record, user: int) -> int:
    """Return how many more keys fit in the bucket that counts this user's bids under this cap."""
    first, free = _bucket(table.pending_keys, pair_key(user, cap.owner, cap.id)), 0
    for cell in range(first, first + WAYS):
        free += table.pending_keys[cell] == 0
    return free


@step
def add_pending_impression(table: FrequencyTable, cap: Record, user: int) -> int:
    """Count a bid in flight, and return the key that removes it, or 0 if there was no room."""
    key = pair_key(user, cap.owner, cap.id)
    cell = _cell_of(table.pending_keys, key, key)
    if cell == NONE:
        cell = _cell_of(table.pending_keys, key, 0)
    if cell == NONE:
        return 0
    table.pending_keys[cell] = key
    table.pending_counts[cell] += 1
    return key


@step
def remove_pending_impression(table: FrequencyTable, key: int) -> None:
    """Stop counting a bid in flight. A key of 0 is ignored."""
    if key != 0:
        cell = _cell_of(table.pending_keys, key, key)
        table.pending_counts[cell] -= 1
        if table.pending_counts[cell] == 0:
            table.pending_keys[cell] = 0


@step
def _history_for(table: FrequencyTable, key: int) -> Record:
    """Return a key's history. A new key evicts the one in its bucket that was seen longest ago."""
    cell = _cell_of(table.keys, key, key)
    if cell == NONE:
        cell = first = _bucket(table.keys, key)
        for other in range(first + 1, first + WAYS):
            if table.histories[other].last_seen < table.histories[cell].last_seen:
                cell = other
        table.keys[cell] = key
        table.histories[cell].last_seen = 0
        for counter in range(LIFETIME + 1):
            table.histories[cell].counts[counter] = 0
    return table.histories[cell]


@kernel
def record_impressions(table: FrequencyTable, impressions: Array) -> None:
    """Count booked impressions in their users' histories."""
    for impression in impressions:
        history = _history_for(table, pair_key(impression.user, impression.owner, impression.id))
        for counter in range(LIFETIME + 1):
            history.counts[counter] = min(count_in(history, counter, impression) + 1, _MAX_COUNT)
        history.last_seen = max(history.last_seen, impression.at)


@kernel
def restore(table: FrequencyTable, keys: Array, histories: Array) -> None:
    """Put back the cells of a snapshot, which may come from a table of another size."""
    for at in range(len(keys)):
        history = _history_for(table, keys[at])
        history.last_seen = histories[at].last_seen
        for counter in range(LIFETIME + 1):
            history.counts[counter] = histories[at].counts[counter]
