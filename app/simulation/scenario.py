"""Describes a simulated market: how much traffic comes when, and which shocks disturb it."""

from dataclasses import dataclass, field
from enum import StrEnum, auto
from pathlib import Path

import numpy as np

from app.common.cells import parse_number
from app.common.tables import Table
from app.common.text_files import Diagnostic
from app.simulation.billing import Billing
from bidder_core.jit.decorators import Array
from bidder_core.units import DAY_SECONDS

_WEEK_HOURS = 168
_EPOCH_WEEK_HOUR = 3 * 24
"""The hour of the week, counted from Monday, at which Unix time begins."""


class Shock(StrEnum):
    """A sudden change in the market, which pacing has to recover from."""

    SPIKE = auto()
    """Traffic triples for an hour from 14:00 on the third day."""
    OUTAGE = auto()
    """Traffic stops for an hour from 10:00 on the fourth day."""
    PRICES = auto()
    """Rivals bid 40% more from 12:00 on the fifth day."""


_SHOCK_TIMES = {Shock.SPIKE: (2, 14), Shock.OUTAGE: (3, 10), Shock.PRICES: (4, 12)}
"""The day, counted from 0, and the hour at which each shock begins."""


def usual_week() -> Array:
    """Return the default traffic by hour of the week.

    The evening has five times that of the night.
    """
    phase = 2 * np.pi * np.arange(_WEEK_HOURS) / 24
    return np.asarray(1 - 0.55 * np.cos(phase - 1.1) - 0.2 * np.cos(2 * phase - 1.6))


@dataclass(frozen=True)
class Scenario:
    """The traffic, the market and the users' behaviour in one simulation."""

    start: float
    days: int
    requests_a_day: int
    week: Array
    """Relative traffic in each hour of the week, from Monday in UTC."""
    seed: int = 0
    shocks: frozenset[Shock] = frozenset()
    first_price_share: float = 0.5
    reveals_prices: bool | None = None
    """Whether every notice reveals the price to beat. With None, some loss notices do."""
    fatigue: float = 0.0
    """Each impression of an advertiser takes this share off the user's next click rate."""
    users: int = 200_000
    conversions_per_click: float = 0.05
    conversion_value: float = 80.0
    """The mean, in the account currency."""
    conversion_delay_seconds: float = 3600
    """The mean time from a click to its conversion."""
    billing: Billing = field(default_factory=Billing)

    def _seconds_since(self, shock: Shock, time: float) -> float:
        """Return the seconds since the shock began, which are negative if it has not begun.

        In a run too short to reach its usual day, a shock comes on the last day.
        """
        day, hour = _SHOCK_TIMES[shock]
        begins = self.start + min(day, self.days - 1) * DAY_SECONDS + 3600 * hour
        return time - begins if shock in self.shocks else -1.0

    def requests_a_second(self, time: float) -> float:
        """Return the rate of bid requests at this time."""
        if 0 <= self._seconds_since(Shock.OUTAGE, time) < 3600:
            return 0.0
        hour = time / 3600 + _EPOCH_WEEK_HOUR - 0.5
        level = (
            np.interp(hour, np.arange(_WEEK_HOURS), self.week, period=_WEEK_HOURS)
            / self.week.mean()
        )
        spike = 3 if 0 <= self._seconds_since(Shock.SPIKE, time) < 3600 else 1
        return float(level * spike * self.requests_a_day / DAY_SECONDS)

    def price_level(self, time: float) -> float:
        """Return the factor on rivals' bids at this time."""
        return 1.4 if self._seconds_since(Shock.PRICES, time) >= 0 else 1.0


def read_week(path: Path, warnings: list[Diagnostic] | None = None) -> Array:
    """Read traffic by hour of the week from a table. Raises InputError.

    The columns are hour, traffic_share and optionally weekday, where 1 is Monday. Rows for the same
    hour are added up. What was left out is added to `warnings`.
    """
    columns = {
        "hour": ("hour",),
        "traffic_share": ("traffic_share", "share", "requests"),
        "weekday": ("weekday",),
    }
    table = Table(path, columns, required=("hour", "traffic_share"))
    decimal_mark = table.decimal_mark("traffic_share")
    week = np.zeros((7, 24))
    for line, row in table:
        try:
            hour = float(row["hour"].removesuffix(":00").removesuffix(":00"))
            share = parse_number(row["traffic_share"].rstrip("% "), decimal_mark)
            day = float(row.get("weekday", 1))
        except ValueError:
            hour = day = share = -1
        if hour not in range(24) or day not in range(1, 8) or not 0 <= share < 1e18:
            cause = "expected an hour from 0 to 23, a weekday from 1 to 7, and a share"
            raise table.error(line, f"{cause}, found {list(row.values())!r:.80}")
        week[int(day) - 1 if "weekday" in table.columns else slice(None), int(hour)] += share
    if not week.any():
        raise table.error(1, "the curve has no traffic")
    if warnings is not None:
        warnings += table.warnings
    return week.ravel()
