"""Days and frequency windows in a time zone."""

from datetime import date, datetime, time, timedelta
from functools import lru_cache
from typing import NamedTuple, TypeVar
from zoneinfo import ZoneInfo

from bidder_core.jit.decorators import Array

QUARTER_HOUR_SECONDS = 900
"""Every zone's offset, and every change of it, falls on a quarter hour."""
_EPOCH = date(1970, 1, 1)
Days = TypeVar("Days", int, Array)


class Local(NamedTuple):
    """Where a moment falls in one time zone. Times are in epoch seconds."""

    utc_offset_minutes: float
    window_starts: tuple[int, int, int, int]
    """The starts of the hour, the day, the week from Sunday, and the month."""
    day: int
    """The local date, as days since 1970."""
    day_start: int
    day_end: int


def local(zone: str, now: float) -> Local:
    """Return where a moment falls in a time zone."""
    return _local(zone, int(now // QUARTER_HOUR_SECONDS) * QUARTER_HOUR_SECONDS)


def date_of(day: int) -> date:
    """Return the date of a day that is counted from 1970."""
    return _EPOCH + timedelta(day)


def weekday_of(day: Days) -> Days:
    """Return the weekday of a day that is counted from 1970, with 0 for Sunday."""
    weekday: Days = (day + _EPOCH.isoweekday()) % 7
    return weekday


@lru_cache(maxsize=4096)
def _local(name: str, instant: int) -> Local:
    zone = ZoneInfo(name)
    moment = datetime.fromtimestamp(instant, zone)
    today = moment.date()

    def midnight(day: date) -> int:
        return int(datetime.combine(day, time(), zone).timestamp())

    offset = moment.utcoffset() or timedelta()
    sunday = today - timedelta(today.isoweekday() % 7)
    hour, day = instant - 60 * moment.minute, midnight(today)
    starts = hour, day, midnight(sunday), midnight(today.replace(day=1))
    day_end = midnight(today + timedelta(1))
    return Local(offset.total_seconds() / 60, starts, (today - _EPOCH).days, day, day_end)


def clock_intervals(zone: str, today: Local) -> list[int]:
    """Which quarter hour of the clock each of the day's is. One may come twice, or never."""
    instants = range(today.day_start, today.day_end, QUARTER_HOUR_SECONDS)
    moments = (datetime.fromtimestamp(instant, ZoneInfo(zone)) for instant in instants)
    return [4 * moment.hour + moment.minute // 15 for moment in moments]
