"""The record in which notices and the journal tell a worker how one of its own bids fared."""

from bidder_core.jit.decorators import record

BID_OUTCOME = record(
    serial="i8",
    hold_until="i8",  # as in the bid's token, which is how its hold is found
    outcome="i8",  # an Outcome
    price_cpm="f8",  # this and the next are in the account currency, or NaN if not given
    min_to_win_cpm="f8",
    ends_hold="?",  # the bid was billed, lost or never sent; a win notice alone ends nothing
)
