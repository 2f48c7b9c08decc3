"""The rows that decisions leave for the logs, until the worker takes them away."""

from typing import NamedTuple

import numpy as np

from bidder_core.decision.log_sampling import SAMPLER
from bidder_core.decision.records import CANDIDATE
from bidder_core.features import ALWAYS_READ
from bidder_core.jit.decorators import Array, record

MOST_SEGMENTS = 16
MAX_LOGGED_TEXT = 256
"""A feature's text is cut to this many characters."""
_CAPACITY = 2**14
_TEXT_BYTES_A_ROW = 256
"""This is an average. The texts of a usual bid take 100 bytes."""

_SALE = {
    "now": "f8",
    "exchange": "i8",
    "auction": "i8",
    "floor_cpm": "f8",
    "quantity": "f8",
    "serial": "i8",  # of the bid that went out; 0 for none
}
BID = record(
    **_SALE,
    user="i8",
    text_start="i8",  # where the row's texts lie, one after another, in the buffer's `texts`
    text_lengths=("u2", len(ALWAYS_READ)),
    recency="f4",
    day_frequency="u2",
    lifetime_frequency="u2",
    user_day="u1",
    user_hour="u1",
    segment_count="u1",
    segments=("i4", MOST_SEGMENTS),  # as slots
)
AVAILABLE = record(
    **_SALE,
    weight="f8",
    rival_cpm="f8",
    sent_bid_cpm="f8",
)
TALLY = record(rows="i8", dropped="i8", text_bytes="i8")
FUNNEL_SAMPLE = record(**SAMPLER, impressions_a_second="f8", available_rows_a_second="f8")
"""The sampler of the funnels, with its rate and that of each line item's available impressions."""


class LogTable(NamedTuple):
    """The rows of one log, with their count and the count of those that did not fit."""

    sales: Array
    candidates: Array
    """The factors of the bid, for each row of `sales`."""
    tally: Array


class LogBuffer(NamedTuple):
    bids: LogTable
    available: LogTable
    funnel_sample: Array
    texts: Array
    """The UTF-8 of the bids' logged features. The caller of the decision copies it here."""


def new_log_buffer(*, keeps_rows: bool) -> LogBuffer:
    """Return an empty buffer. Without `keeps_rows` it has no room, so nothing is logged."""
    size = _CAPACITY * keeps_rows
    bids, available = (
        LogTable(np.zeros(size, sale), np.zeros(size, CANDIDATE), np.zeros(1, TALLY))
        for sale in (BID, AVAILABLE)
    )
    texts = np.zeros(size * _TEXT_BYTES_A_ROW, np.uint8)
    return LogBuffer(bids, available, np.zeros(1, FUNNEL_SAMPLE), texts)
