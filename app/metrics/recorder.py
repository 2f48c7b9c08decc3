"""A worker's pen on its sheet of metrics."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable

from app.metrics import catalogue
from app.metrics.cells import SharedCounters

_GAUGES = {m.name for m in catalogue.METRICS if m.kind == "gauge"} - set(catalogue.AGES)


class Recorder:
    def __init__(self, counters: SharedCounters) -> None:
        self._counters, self._values = counters, counters.values
        for series, _ in counters.read():  # A dead worker's gauges no longer hold.
            if series[0] in _GAUGES:
                self.set(series, 0)
        self._cells: dict[tuple[object, ...], int] = {}
        self._cells_by_label: dict[str, dict[object, int]] = defaultdict(dict)
        buckets = range(len(catalogue.LATENCY_BUCKETS))
        self._buckets = [counters.cell(catalogue.LATENCY, str(bucket)) for bucket in buckets]
        self._seconds = counters.cell(catalogue.LATENCY, "sum")

    def add(self, series: tuple[object, ...], amount: float = 1) -> None:
        """`series` is a metric's name and its label values, none of which a request chose."""
        cell = self._cells.get(series)
        if cell is None:
            cell = self._cells[series] = self._counters.cell(*map(str, series))
        self._values[cell] += amount

    def add_to_each(self, name: str, labels: Iterable[object]) -> None:
        """Add 1 for each value of a metric's only label."""
        cells, values = self._cells_by_label[name], self._values
        for label in labels:
            if (cell := cells.get(label)) is None:
                cell = cells[label] = self._counters.cell(name, str(label))
            values[cell] += 1

    def set(self, series: tuple[object, ...], value: float) -> None:
        self._values[self._counters.cell(*map(str, series))] = value

    def observe_latency(self, seconds: float, count: int = 1) -> None:
        self._values[self._buckets[bisect_left(catalogue.LATENCY_BUCKETS, seconds)]] += count
        self._values[self._seconds] += count * max(seconds, 0.0)
