"""The request record: all that the bidder reads of one request, as numbers and spans.

A scanner fills it, and nothing after the scanner knows the wire format. Its fields have the names
of those in `app/openrtb/request.py`, and `layout.py` says how each is held.
"""

from typing import NamedTuple

import numpy as np

from app.common.reserved_memory import reserved_zeros
from app.engine.request.layout import dtype_of, words_in
from app.openrtb import request as structs
from app.openrtb.request import MAX_BODY_BYTES, MAX_IMPRESSIONS
from bidder_core.jit.decorators import Array, record

TABLE = record(first_word="i8", row_words="i8", capacity="i8")


class RequestRecord(NamedTuple):
    """Each table but the last three is a view of `words`."""

    header: Array
    """One row, with the request's own fields and its site, app, device, user and regs."""
    impressions: Array
    formats: Array
    duration_floors: Array
    assets: Array
    event_trackers: Array
    deals: Array
    metrics: Array
    providers: Array
    segments: Array
    extended_ids: Array
    uids: Array
    brands: Array
    excluded_creatives: Array
    feedback: Array
    items: Array
    """The items of every list of integers or of texts."""
    words: Array
    floats: Array
    """The same memory as `words`."""
    tables: Array
    """Where each table lies in `words`."""


ROW_STRUCTS: tuple[type, ...] = (
    structs.BidRequest,
    structs.Impression,
    structs.Format,
    structs.DurationFloor,
    structs.Asset,
    structs.EventTracker,
    structs.Deal,
    structs.Metric,
    structs.Provider,
    structs.Segment,
    structs.ExtendedId,
    structs.Uid,
    structs.Brand,
    structs.ExcludedCreative,
    structs.BidFeedback,
)
"""What a row of each table stands for, in the order of `RequestRecord`."""
HEADER_TABLE, IMPRESSION_TABLE, ITEM_TABLE = 0, 1, len(ROW_STRUCTS)

_LEAST_OBJECT_BYTES, _LEAST_ITEM_BYTES = len("{},"), len("1,")
_FEW_ROWS: dict[type, int] = {structs.BidRequest: 1, structs.Impression: MAX_IMPRESSIONS}


def new_request_record() -> RequestRecord:
    """Return a record with room for the most rows that a request of the largest size can have."""
    most_objects = MAX_BODY_BYTES // _LEAST_OBJECT_BYTES
    sizes = [(words_in(struct), _FEW_ROWS.get(struct, most_objects)) for struct in ROW_STRUCTS]
    sizes.append((1, MAX_BODY_BYTES // _LEAST_ITEM_BYTES))
    starts = np.cumsum([0, *(row_words * capacity for row_words, capacity in sizes)]).tolist()
    words = reserved_zeros(starts[-1], np.int64)
    dtypes = [*map(dtype_of, ROW_STRUCTS), np.dtype(np.int64)]
    views = [words[starts[at] : starts[at + 1]].view(dtype) for at, dtype in enumerate(dtypes)]
    tables = np.array([(starts[at], *size) for at, size in enumerate(sizes)], TABLE)
    return RequestRecord._make([*views, words, words.view(np.float64), tables])
