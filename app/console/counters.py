"""Reads a worker's sheet of metrics without going through its tens of thousands of names again."""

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


class Counters:
    """Its names are stored: `wins`, `outcome.bid`, `no_bid.targeting`, `latency.3` and so on."""

    def __init__(self, counters: SharedCounters) -> None:
        self._values, self._series = np.asarray(counters.values), counters.follow()
        self._cells: dict[str, array[int]] = defaultdict(lambda: array("q"))
        self._ids: dict[str, array[int]] = defaultdict(lambda: array("q"))

    def totals(self) -> dict[str, float]:
        """Over all exchanges and line items."""
        self._catch_up()
        return {name: float(self._values[cells].sum()) for name, cells in self._cells.items()}

    def by_line_item(self, name: str) -> tuple[Array, Array]:
        """Ids and their counts. Later calls keep the order, and add new ids at the end."""
        self._catch_up()
        return np.array(self._ids[name]), self._values[np.array(self._cells[name])]

    def _catch_up(self) -> None:
        while found := next(self._series):
            self._take(*found)

    def _take(self, series: Series, cell: int) -> None:
        if name := _BY_LAST_LABEL.get(series[0]):
            self._cells[f"{name}.{series[-1]}"].append(cell)
        elif name := _BY_LINE_ITEM.get(series[0]):
            self._cells[name].append(cell)
            self._ids[name].append(int(series[1]))


def growth(before: dict[str, float], after: dict[str, float]) -> dict[str, float]:
    return {name: n - before.get(name, 0) for name, n in after.items() if n > before.get(name, 0)}


def under(prefix: str, counts: dict[str, float]) -> dict[str, float]:
    """`under("no_bid", counts)` has a count for each reason."""
    start = f"{prefix}."
    return {name.removeprefix(start): n for name, n in counts.items() if name.startswith(start)}
