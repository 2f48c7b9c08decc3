"""Copies the text of each logged feature to the log buffer, for the rows that a decision added."""

from app.engine.text.spans import length_of, past_characters, start_of
from app.engine.workspace import Workspace
from bidder_core.decision.log_buffer import MAX_LOGGED_TEXT, LogBuffer
from bidder_core.features import ALWAYS_READ
from bidder_core.jit.decorators import subroutine
from bidder_core.jit.intrinsics import copy_bytes

_COLUMNS = len(ALWAYS_READ)
_MOST_ROW_BYTES = 4 * MAX_LOGGED_TEXT * _COLUMNS


@subroutine
def log_texts(work: Workspace, log_buffer: LogBuffer, first_row: int) -> None:
    """Give the bids from this row on their texts. A row for which there is no room is dropped."""
    tally, text, texts = log_buffer.bids.tally[0], work.text.data, log_buffer.texts
    for row in range(first_row, tally.rows):
        if tally.text_bytes + _MOST_ROW_BYTES > len(texts):
            tally.dropped, tally.rows = tally.dropped + tally.rows - row, row
            return
        bid, was_under_half = log_buffer.bids.sales[row], tally.text_bytes < len(texts) // 2
        bid.text_start = tally.text_bytes
        for column in range(_COLUMNS):
            span = work.logged_texts[column]
            size = length_of(span)
            if size > MAX_LOGGED_TEXT:
                size = past_characters(text, span, MAX_LOGGED_TEXT) - start_of(span)
            copy_bytes(texts, tally.text_bytes, text, start_of(span), size)
            bid.text_lengths[column] = size
            tally.text_bytes += size
        work.batch[0].wants_refill |= was_under_half and tally.text_bytes >= len(texts) // 2
