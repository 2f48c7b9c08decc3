"""Works out what was delivered within a flight's dates, however those have been edited.

A flight has no id, so that no edit can make its budget new again. Its totals are those of its days.
Where it starts or ends within a day, the part of that day that was booked to other flights is taken
off. What cannot be placed within such a day counts toward the flight, so no budget is spent twice.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from app.common import calendar
from app.ledger.protocol import DAILY_TOTALS_DAYS, Ledger
from app.ledger.records import Account, Period, Span, Totals

NEVER = 2**40
"""The end of a span that has none."""


def span_of(start: float, end: float) -> Span:
    """Return two times as the ledger stores them. Either may be infinite."""
    return int(max(start, 0)), int(min(end, NEVER))


class FlightDates(NamedTuple):
    """One flight of an owner, among its others."""

    zone: str
    span: Span
    all_starts: frozenset[int]

    def days(self, now: float) -> range:
        """Return the days that it has touched by now, as far back as daily totals are kept."""
        (start, end), today = self.span, calendar.local(self.zone, now).day
        first = calendar.local(self.zone, start).day
        # The day after today is there for a machine whose clock is ahead of this one's.
        last = today + 1 if end == NEVER else min(calendar.local(self.zone, end - 1).day, today + 1)
        return range(max(first, today - DAILY_TOTALS_DAYS - 1), last + 1)

    def shared_days(self, now: float) -> set[int]:
        """Return those of its days within which it starts or ends."""
        edges = ((edge, calendar.local(self.zone, edge)) for edge in self.span if 0 < edge < NEVER)
        days = self.days(now)
        return {local.day for edge, local in edges if edge != local.day_start and local.day in days}

    def excludes(self, booked: Span) -> bool:
        """Return whether the bids that were booked to a span are known not to be this flight's."""
        (start, end), (booked_start, booked_end) = self.span, booked
        is_apart = booked_end <= start or end <= booked_start
        return is_apart or (booked_start != start and booked_start in self.all_starts)


class FlightTotals(NamedTuple):
    """An owner's totals, divided by the dates of one flight."""

    within: Totals
    outside: Totals
    outside_by_day: dict[int, Totals]
    """The part of `outside` on each of the flight's shared days."""


def _totals_by_span(ledger: Ledger, days: Iterable[int]) -> dict[Period, list[tuple[Span, Totals]]]:
    """Return what was booked to each span of each owner on these days."""
    found = defaultdict(list)
    for day in days:
        for account, totals in ledger.all_totals(day):
            if parts := account.split_span():
                found[parts[0], day].append((parts[1], totals))
    return found


def read_flight_totals(
    ledger: Ledger, flights: Mapping[Account, FlightDates], now: float
) -> dict[Account, FlightTotals]:
    """Return the totals of one flight of each owner. Raises LedgerError.

    All that is taken off is read first, so a booking meanwhile can only make `outside` too low.
    """
    shared_days = {account: flight.shared_days(now) for account, flight in flights.items()}
    by_span = _totals_by_span(ledger, set[int]().union(*shared_days.values()))
    sums = ledger.totals_over({account: flight.days(now) for account, flight in flights.items()})
    booked = ledger.totals_over({a.since(f.span[0]): range(0) for a, f in flights.items()})
    found = {}
    for account, flight in flights.items():
        outside_by_day = {
            day: _sum([totals for span, totals in by_span[account, day] if flight.excludes(span)])
            for day in shared_days[account]
        }
        by_days = sums[account].days.excess_over(_sum([*outside_by_day.values()]))
        # Daily totals expire, and only the latest are put back after a loss of data.
        within = Totals(*map(max, by_days, booked[account.since(flight.span[0])].lifetime))
        outside = sums[account].lifetime.excess_over(within)
        found[account] = FlightTotals(within, outside, outside_by_day)
    return found


def _sum(parts: Sequence[Totals]) -> Totals:
    return Totals(*map(sum, zip(*parts, strict=True)))
