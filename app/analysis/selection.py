"""Which bids a report or a training run is about."""

from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

BID_DAY = "(DATE '1970-01-01' + line_item_day::INT)"
"""The SQL for the day to which a bid and its events are booked, in the line item's time zone."""


class Selection(NamedTuple):
    """A range of days, and some owners. What is left out selects all."""

    first_day: date | None = None
    last_day: date | None = None
    line_items: Sequence[int] = ()
    advertisers: Sequence[int] = ()
    insertion_orders: Sequence[int] = ()

    def since(self) -> str:
        """Return SQL that skips earlier files. Their UTC day is within one of any zone's day."""
        return f"day >= DATE '{self.first_day}' - 1" if self.first_day else "true"

    def of_events(self) -> str:
        """Return the SQL condition that selects rows of `events`."""
        conditions = [self.since()]
        if self.first_day:
            conditions.append(f"{BID_DAY} >= DATE '{self.first_day}'")
        if self.last_day:
            conditions.append(f"{BID_DAY} <= DATE '{self.last_day}'")
        for column, ids in (
            ("line_item_id", self.line_items),
            ("advertiser_id", self.advertisers),
            ("insertion_order_id", self.insertion_orders),
        ):
            if ids:
                conditions.append(f"{column} IN ({', '.join(f'{i:d}' for i in ids)})")
        return " AND ".join(conditions)

    def of_bids(self) -> str:
        """Return the SQL condition for `bids`, which unlike events are never logged late."""
        return self.of_events() + (
            f" AND day <= DATE '{self.last_day}' + 1" if self.last_day else ""
        )
