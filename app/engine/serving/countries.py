"""What the bidder knows of each country: whether GDPR applies there, and its time zones."""

from collections import defaultdict
from datetime import UTC, datetime
from functools import cache
from importlib.resources import files
from zoneinfo import ZoneInfo

GDPR_COUNTRIES = frozenset(
    # The EU, its territories with codes of their own, the rest of the EEA, and the UK.
    "AT BE BG CY CZ DE DK EE ES FI FR GR HR HU IE IT LT LU LV MT NL PL PT RO SE SI SK "  # noqa: SIM905
    "AX GF GP MF MQ RE YT IS LI NO GB GI".split()
)


@cache
def utc_offset_ranges() -> dict[str, tuple[int, int]]:
    """Return each country's least and greatest offset from UTC, in minutes."""
    seasons = [datetime(2026, month, 1, tzinfo=UTC) for month in (1, 7)]
    offsets = defaultdict(list)
    for line in (files("tzdata") / "zoneinfo" / "zone.tab").read_text("utf-8").splitlines():
        if not line.startswith("#"):
            country, _, name = line.split("\t")[:3]
            for moment in seasons:
                offset = moment.astimezone(ZoneInfo(name)).utcoffset()
                offsets[country].append(int(offset.total_seconds()) // 60 if offset else 0)
    return {country: (min(minutes), max(minutes)) for country, minutes in offsets.items()}
