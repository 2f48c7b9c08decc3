"""Sums a worker's shared counters without reading their tens of thousands of names each time."""

from array import array
from collections import defaultdict

import numpy as np

from app.metrics import definitions
from app.metrics.shared_counters import Series, SharedCounters
from bidder_core.jit.decorators import Array

_BY_LAST_LABEL = {
    definitions.REQUESTS: "outcome",
    definitions.NO_BIDS: "no_bid",
    definitions.LATENCY: "latency",
}
_BY_LINE_ITEM = {
    definitions.BIDS: "bids",
    definitions.WINS: "wins",
    definitions.SPEND: "spend",
    definitions.MEDIA_COST: "media_cost",
}


class CounterSums:
    """Sums of one worker's counters, under names such as `wins` and `outcome.bid`.

    The names are stored in the console's file, so they must not change.
    """

    def __init__(self, counters: SharedCounters) -> None:
        self._values, self._series = np.asarray(counters.values), counters.follow()
        self._indexes: dict[str, array[int]] = defaultdict(lambda: array("q"))
        self._ids: dict[str, array[int]] = defaultdict(lambda: array("q"))

    def totals(self) -> dict[str, float]:
        """Return each sum over all exchanges and line items."""
        self._catch_up()
        return {name: float(self._values[indexes].sum()) for name, indexes in self._indexes.items()}

    def by_line_item(self, name: str) -> tuple[Array, Array]:
        """Return the line items' ids and their counts.

        Later calls keep the order, and add new ids at the end.
        """
        self._catch_up()
        return np.array(self._ids[name]), self._values[np.array(self._indexes[name])]

    def _catch_up(self) -> None:
        """Index the series that the worker has added since the last call."""
        while found := next(self._series):
            self._add_series(*found)

    def _add_series(self, series: Series, index: int) -> None:
        """Note which sum a series belongs to, if any."""
        if name := _BY_LAST_LABEL.get(series[0]):
            self._indexes[f"{name}.{series[-1]}"].append(index)
        elif name := _BY_LINE_ITEM.get(series[0]):
            self._indexes[name].append(index)
            self._ids[name].append(int(series[1]))


def growth(before: dict[str, float], after: dict[str, float]) -> dict[str, float]:
    """Return how much each count has grown, leaving out those that have not."""
    return {name: n - before.get(name, 0) for name, n in after.items() if n > before.get(name, 0)}


def under(prefix: str, counts: dict[str, float]) -> dict[str, float]:
    """Return the counts whose names start with `prefix` and a dot, by the rest of the name."""
    start = f"{prefix}."
    return {name.removeprefix(start): n for name, n in counts.items() if name.startswith(start)}
