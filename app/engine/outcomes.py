"""The record that tells a worker how one of its own bids fared, and the search for its hold."""

from bidder_core.jit.decorators import NONE, Array, kernel, record, step
from bidder_core.jit.intrinsics import Buffer, copy_bytes

BID_OUTCOME = record(
    serial="i8",
    hold_until="i8",  # as in the bid's token, which is how its hold is found
    outcome="i8",  # an Outcome
    price_cpm="f8",  # this and the next are in the account currency, or NaN if not given
    min_to_win_cpm="f8",
    ends_hold="?",  # the bid was billed, lost or never sent; a win notice alone ends nothing
)


@step
def _position(serials: Buffer, serial: int) -> int:
    """Return where a serial number is among sorted ones, or NONE."""
    low, high = 0, len(serials)
    while low < high:
        middle = (low + high) >> 1
        if serials[middle] == serial:
            return middle
        low, high = (middle + 1, high) if serials[middle] < serial else (low, middle)
    return NONE


@kernel
def take_holds(
    outcomes: Array, until: int, serials: Buffer, holds: Buffer, is_taken: Buffer, taken: Array
) -> int:
    """Copy to `taken` each hold of one second that an outcome ends, once. Return how many."""
    count, size = 0, taken.itemsize
    for outcome in outcomes:
        if outcome.ends_hold and outcome.hold_until == until:
            at = _position(serials, outcome.serial)
            if at != NONE and not is_taken[at]:
                copy_bytes(taken, count * size, holds, at * size, size)
                is_taken[at] = True
                count += 1
    return count
