"""Which bids a report or a training run is about."""

from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

BID_DAY = "(DATE '1970-01-01' + line_item_day::INT)"
"""The day that the ledger books a bid and all its events to: in the line item's time zone."""


class Selection(NamedTuple):
    first_day: date | None = None
    last_day: date | None = None
    line_items: Sequence[int] = ()
    advertisers: Sequence[int] = ()

    def since(self) -> str:
        """A condition in SQL. Files are by UTC day, which is within one of any zone's."""
        return f"day >= DATE '{self.first_day}' - 1" if self.first_day else "true"

    def of_events(self) -> str:
        conditions = [self.since()]
        if self.first_day:
            conditions.append(f"{BID_DAY} >= DATE '{self.first_day}'")
        if self.last_day:
            conditions.append(f"{BID_DAY} <= DATE '{self.last_day}'")
        for column, ids in (("line_item_id", self.line_items), ("advertiser_id", self.advertisers)):
            if ids:
                conditions.append(f"{column} IN ({', '.join(f'{i:d}' for i in ids)})")
        return " AND ".join(conditions)

    def of_bids(self) -> str:
        """Unlike its events, a bid is never logged after its day."""
        return self.of_events() + (
            f" AND day <= DATE '{self.last_day}' + 1" if self.last_day else ""
        )
