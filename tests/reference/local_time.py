"""The user's offset from UTC, with the wrong sign that some senders give it put right."""

import math

from app.engine.serving.countries import utc_offset_ranges

_MIN_OFFSET, _MAX_OFFSET = -12 * 60, 14 * 60


def utc_offset_minutes(context):
    """NaN if the request gives none. The sign is flipped if only that fits the country."""
    offset = context.geo.utcoffset
    if offset is None:
        return math.nan
    low, high = utc_offset_ranges().get(context.country or "", (_MIN_OFFSET, _MAX_OFFSET))
    if not low <= offset <= high and low <= -offset <= high:
        return -offset
    return offset if _MIN_OFFSET <= offset <= _MAX_OFFSET else math.nan
