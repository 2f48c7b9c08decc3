"""The entries in which a worker tells all workers of its bids, and of the notices that it got."""

from enum import IntEnum, auto

import numpy as np

from bidder_core.hashing import GOLDEN, U64, avalanche
from bidder_core.jit.decorators import NONE, Array, Record, kernel, step


class EntryKind(IntEnum):
    """What an entry says. These numbers are stored."""

    BIDS = 1
    """The sum of some bids of one second. Bids that have lost are taken back by a negative sum."""
    WIN = auto()
    """A win notice or an impression tracker, where that is not the billing event."""
    BILL = auto()


ENTRY = np.dtype(
    [
        ("at", "<f8"),
        ("worker", "<i8"),  # this and the next are the halves of a notice's bid id
        ("serial", "<i8"),
        ("line_item_id", "<i8"),
        ("advertiser_id", "<i8"),
        ("most_nanos", "<i8"),  # the most that the bids can take from a budget
        ("won_nanos", "<i8"),  # what a win takes, at the price that its notice gave
        ("micros", "<i8"),
        ("bid_second", "<u4"),
        ("hold_until", "<u4"),
        ("exchange", "<u4"),
        ("count", "<i4"),
        ("line_item_day", "<u2"),
        ("advertiser_day", "<u2"),
        ("kind", "<u2"),
        ("billing_code", "<u2"),
        ("order_id", "<i8"),  # NONE without an insertion order
        ("order_day", "<i8"),
    ]
)
"""Its layout is stored. Format 1 lacked the last two fields."""

FORWARDED_OUTCOME = np.dtype(
    [
        ("worker", "<i8"),
        ("serial", "<i8"),
        ("hold_until", "<u4"),
        ("outcome", "<u4"),
        ("price_cpm", "<f8"),
        ("min_to_win_cpm", "<f8"),
    ]
)
"""A win or a loss of another worker's bid, which then ends its hold and teaches its price model.

Its layout is stored. Format 1 had only losses, with the first three fields.
"""


@step
def _mixed(key: U64, number: int | np.int64) -> U64:
    return avalanche(key * U64(GOLDEN) + U64(number))


@kernel
def series_keys(entries: Array) -> Array:
    """Return a hash of each entry's line item, advertiser, order, exchange and billing code."""
    keys = np.empty(len(entries), np.uint64)
    for at in range(len(entries)):
        entry = entries[at]
        owners = _mixed(_mixed(U64(1), entry.line_item_id), entry.advertiser_id)
        if entry.order_id != NONE:
            owners = _mixed(owners, entry.order_id)
        keys[at] = _mixed(owners, np.int64(entry.exchange) << 16 | np.int64(entry.billing_code))
    return keys


@step
def _key_of(hold: Record) -> U64:
    """Return a hash that is the same for the holds which belong in one sum."""
    key = _mixed(_mixed(U64(1), hold.account << 32 | hold.advertiser_account), hold.order_account)
    return _mixed(_mixed(key, hold.exchange << 16 | hold.billing_code), hold.bid_second)


@step
def _begin_sum(entry: Record, hold: Record, ids: Array, days: Array, now: float) -> None:
    entry.at, entry.kind = now, EntryKind.BIDS.value
    entry.line_item_id, entry.advertiser_id = ids[hold.account], ids[hold.advertiser_account]
    entry.line_item_day, entry.advertiser_day = days[hold.account], days[hold.advertiser_account]
    entry.order_id = NONE
    if hold.order_account != NONE:
        entry.order_id, entry.order_day = ids[hold.order_account], days[hold.order_account]
    entry.exchange, entry.billing_code = hold.exchange, hold.billing_code
    entry.bid_second, entry.hold_until = hold.bid_second, hold.until


@kernel
def sum_bids(made: Array, lost: Array, ids: Array, days: Array, now: float, entries: Array) -> int:
    """Add up the holds of new bids, less those of lost ones, and return the number of sums.

    `ids` and `days` are by account. `entries` is zeroed, and has room for one sum for each hold.
    """
    keys, places, used = np.empty(len(entries), np.uint64), np.full(2 * len(entries), NONE), 0
    for holds, sign in ((made, 1), (lost, -1)):
        for hold in holds:
            if hold.micros == 0 and hold.nanos == 0:  # A test bid is never charged.
                continue
            key = _key_of(hold)
            place = np.int64((key >> U64(32)) * U64(len(places)) >> U64(32))
            while places[place] != NONE and keys[places[place]] != key:
                place = (place + 1) % len(places)
            if places[place] == NONE:
                places[place], keys[used] = used, key
                _begin_sum(entries[used], hold, ids, days, now)
                used += 1
            entry = entries[places[place]]
            entry.hold_until = min(np.int64(entry.hold_until), hold.until)
            entry.most_nanos += sign * hold.most_nanos
            entry.micros += sign * hold.micros
            entry.count += sign
    return used
