"""Remembers in a cookie when a browser was last synced with each exchange.

The cookie is the format's version and then, for each exchange, a checksum of the exchange and the
user's id and the hour of the sync: `1.5f3a9c01-499740`.
"""

import re
import zlib
from collections.abc import Mapping
from typing import NamedTuple

from app.catalog.schema.sections import Exchange

FORMAT = 1
MOST_AT_ONCE = 5
_ENTRY = re.compile(r"\.([0-9a-f]{8})-([0-9]{1,7})")
_MOST_ENTRIES = 200
"""A cookie has room for 4,096 bytes."""


class Schedule(NamedTuple):
    due: list[str]
    """The ids of the exchanges to sync with now."""
    cookie: str


def next_syncs(
    exchanges: Mapping[str, Exchange], user_id: str, cookie: str, now: float
) -> Schedule:
    """Return the exchanges whose syncs are most overdue, and the cookie that says they are done."""
    stored = dict(_ENTRY.findall(cookie)) if cookie.startswith(f"{FORMAT}.") else {}
    hour, keys, hours, due = int(now // 3600), {}, {}, []
    for name, exchange in exchanges.items():
        if exchange.sync and exchange.sync.url:
            keys[name] = f"{zlib.crc32(f'{name} {user_id}'.encode()):08x}"
            hours[name] = int(stored.get(keys[name], 0))
            if not 0 <= hour - hours[name] < 24 * exchange.sync.refresh_days:
                due.append(name)
    due = sorted(due, key=hours.__getitem__)[:MOST_AT_ONCE]
    hours |= dict.fromkeys(due, hour)
    entries = [f".{keys[name]}-{at}" for name, at in hours.items() if at][:_MOST_ENTRIES]
    return Schedule(due, f"{FORMAT}{''.join(entries)}")
