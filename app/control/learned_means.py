"""Learns two means for each line item that needs them: a conversion's value, and view-through.

Both come from the journal alone, so every worker learns the same. Each starts at its prior, and
returns to it as old events fade.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from app.catalog.compiler import CompiledCatalog
from app.catalog.runtime_settings import LineItemSettings
from app.ledger.records import Event, Kind
from bidder_core.decision.goals import GOALS_BY_NAME
from bidder_core.jit.decorators import Array, record
from bidder_core.units import DAY_SECONDS, MILLIS

PRIOR_CONVERSIONS = 2.0
"""The prior for a conversion's value weighs as much as this many conversions."""

_SUMS = record(line_item_id="i8", weight="f8", total="f8", faded_at="f8")
_LEAST_CHANGE = 0.002
"""A smaller change of a mean is not worth new bid bounds."""
_MOST_MEANS = 10
"""A conversion counts as at most this many times the mean, so one mistyped value cannot run bids
up. The ledger and the logs keep its whole value."""
_CONVERSIONS = Kind.POST_CLICK_CONVERSION, Kind.POST_VIEW_CONVERSION


class _Definition(NamedTuple):
    field: str
    """The field of a LINE_ITEM that holds the mean."""
    prior_of: Callable[[LineItemSettings], float | None]
    """Returns a line item's prior, or None if it does not learn this mean."""
    prior_weight: float
    half_life_seconds: float
    highest: float


_CONVERSION_VALUE = _Definition(
    field="event_value",
    prior_of=lambda item: item.conversion_value if GOALS_BY_NAME[item.goal].counts_value else None,
    prior_weight=PRIOR_CONVERSIONS,
    half_life_seconds=14 * DAY_SECONDS,
    highest=math.inf,
)
_VIEWTHROUGH = _Definition(
    field="viewthrough_rate",
    prior_of=lambda item: 1.0 if item.learns_viewthrough else None,
    prior_weight=100.0,
    half_life_seconds=DAY_SECONDS / 4,
    highest=1.0,
)


class _Mean:
    """The sums behind one kind of mean."""

    def __init__(self, definition: _Definition) -> None:
        self.definition, self.sums = definition, np.zeros(0, _SUMS)
        self.places: dict[int, int] = {}
        """The row of the sums for each line item's id."""
        self._priors, self._rows = np.zeros(0), np.zeros(0, int)

    def configure(self, compiled: CompiledCatalog) -> None:
        """Learn for those of a catalog's line items that need it, keeping what is known of them."""
        priors = enumerate(map(self.definition.prior_of, compiled.line_items))
        by_row = {row: prior for row, prior in priors if prior is not None}
        known, ids = self.sums, [compiled.line_items[row].id for row in by_row]
        self._rows, self._priors = np.array([*by_row], int), np.array([*by_row.values()])
        self.places = {line_item_id: at for at, line_item_id in enumerate(ids)}
        self.sums = np.zeros(len(ids), _SUMS)
        self.sums["line_item_id"] = ids
        self.restore(known)

    def restore(self, sums: Array) -> None:
        """Take over earlier sums, for the line items that still learn this mean."""
        for earlier in sums:
            if (at := self.places.get(int(earlier["line_item_id"]))) is not None:
                self.sums[at] = earlier

    def add(self, at: int, weight: float, total: float) -> None:
        """Add an observation to one row of the sums."""
        self.sums["weight"][at] += weight
        self.sums["total"][at] += total

    def means(self, at: int | slice) -> Array:
        """Return the means of some rows of the sums."""
        sums, prior_weight = self.sums[at], self.definition.prior_weight
        means = (sums["total"] + prior_weight * self._priors[at]) / (sums["weight"] + prior_weight)
        return np.asarray(np.minimum(means, self.definition.highest))

    def publish(self, items: Array, now: float) -> Array:
        """Fade the sums, write the means that have changed, and return those rows of `items`."""
        if not self.places:
            return self._rows
        sums, published = self.sums, items[self.definition.field]
        seconds = np.where(sums["faded_at"] > 0, np.maximum(now - sums["faded_at"], 0), 0)
        kept = 0.5 ** (seconds / self.definition.half_life_seconds)
        sums["weight"] *= kept
        sums["total"] *= kept
        sums["faded_at"] = now
        means = self.means(slice(None))
        has_changed = abs(means - published[self._rows]) > _LEAST_CHANGE * means
        published[self._rows[has_changed]] = means[has_changed]
        return np.asarray(self._rows[has_changed])


class LearnedMeans:
    """Holds one worker's mean conversion values and view-through rates."""

    def __init__(self) -> None:
        self._values, self._viewthrough = _Mean(_CONVERSION_VALUE), _Mean(_VIEWTHROUGH)
        self._line_items: list[LineItemSettings] = []

    def configure(self, compiled: CompiledCatalog) -> None:
        """Take the line items of a catalog, which need not be served yet."""
        self._line_items = compiled.line_items
        self._values.configure(compiled)
        self._viewthrough.configure(compiled)

    def follow(self, events: list[Event]) -> list[Event]:
        """Learn from the journal's next events. Return them with outlying values cut down."""
        if self._viewthrough.places:
            self._count_views([event for event in events if event.views])
        if not self._values.places:
            return events
        return [self._count_value(e) if e.kind in _CONVERSIONS else e for e in events]

    def _count_views(self, events: list[Event]) -> None:
        """Count the views that bids paid for, and those that came and earned revenue."""
        for event in events:
            if (at := self._viewthrough.places.get(event.line_item_id)) is not None:
                paid = event.views if event.kind is Kind.IMPRESSION else 0.0
                self._viewthrough.add(at, paid, event.views - paid)

    def _count_value(self, conversion: Event) -> Event:
        """Count a conversion's value, and return the conversion as it was counted."""
        if (at := self._values.places.get(conversion.line_item_id)) is None:
            return conversion
        most_millis = math.ceil(_MOST_MEANS * MILLIS * float(self._values.means(at)))
        millis = min(conversion.conversion_value_millis, most_millis)
        self._values.add(at, 1.0, millis / MILLIS)
        return replace(conversion, conversion_value_millis=millis)

    def publish(self, compiled: CompiledCatalog, now: float) -> Array:
        """Write the means into the served catalog. Return the accounts whose means have changed."""
        if compiled.line_items is not self._line_items:  # Another catalog failed to be installed.
            self.configure(compiled)
        items = compiled.tables.line_items
        rows = [mean.publish(items, now) for mean in (self._values, self._viewthrough)]
        return np.asarray(items["account"][np.concatenate(rows)])

    def saved(self) -> dict[str, Array]:
        """Return a copy of the sums, by their names in a snapshot."""
        means = self._values, self._viewthrough
        return {f"means.{mean.definition.field}": mean.sums.copy() for mean in means}

    def restore(self, stored: dict[str, Array]) -> None:
        """Take the sums from a snapshot. An older one has none."""
        for mean in (self._values, self._viewthrough):
            mean.restore(stored.get(f"means.{mean.definition.field}", mean.sums[:0]))
