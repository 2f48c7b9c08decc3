"""The user's offset from UTC, with the wrong sign that some senders give it put right."""

import math
from collections import defaultdict
from datetime import UTC, datetime
from functools import cache
from importlib.resources import files
from zoneinfo import ZoneInfo

from app.openrtb.visit import RequestContext

_MIN_OFFSET, _MAX_OFFSET = -12 * 60, 14 * 60


@cache
def offset_ranges() -> dict[str, tuple[float, float]]:
    """Each country's least and greatest offset in minutes. Reads files: call it before serving."""
    seasons = [datetime(2026, month, 1, tzinfo=UTC) for month in (1, 7)]
    offsets = defaultdict(list)
    for line in (files("tzdata") / "zoneinfo" / "zone.tab").read_text("utf-8").splitlines():
        if not line.startswith("#"):
            country, _, name = line.split("\t")[:3]
            for moment in seasons:
                offset = moment.astimezone(ZoneInfo(name)).utcoffset()
                offsets[country].append(offset.total_seconds() / 60 if offset else 0.0)
    return {country: (min(minutes), max(minutes)) for country, minutes in offsets.items()}


def utc_offset_minutes(visit: RequestContext) -> float:
    """NaN if the request gives none. The sign is flipped if only that fits the country."""
    offset = visit.geo.utcoffset
    if offset is None:
        return math.nan
    low, high = offset_ranges().get(visit.country or "", (_MIN_OFFSET, _MAX_OFFSET))
    if not low <= offset <= high and low <= -offset <= high:
        return -offset
    return offset if _MIN_OFFSET <= offset <= _MAX_OFFSET else math.nan
