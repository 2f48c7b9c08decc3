"""A worker's pen on its sheet of metrics."""

from bisect import bisect_left

from app.metrics import catalogue
from app.metrics.cells import Sheet

_GAUGES = {m.name for m in catalogue.METRICS if m.kind == "gauge"} - set(catalogue.AGES)


class Recorder:
    def __init__(self, sheet: Sheet) -> None:
        self._sheet, self._values = sheet, sheet.values
        for series, _ in sheet.read():  # A dead worker's gauges no longer hold.
            if series[0] in _GAUGES:
                self.set(series, 0)
        self._cells: dict[tuple[object, ...], int] = {}
        buckets = range(len(catalogue.LATENCY_BUCKETS))
        self._buckets = [sheet.cell(catalogue.LATENCY, str(bucket)) for bucket in buckets]
        self._seconds = sheet.cell(catalogue.LATENCY, "sum")

    def add(self, series: tuple[object, ...], amount: float = 1) -> None:
        """`series` is a metric's name and its label values, none of which a request chose."""
        cell = self._cells.get(series)
        if cell is None:
            cell = self._cells[series] = self._sheet.cell(*map(str, series))
        self._values[cell] += amount

    def set(self, series: tuple[object, ...], value: float) -> None:
        self._values[self._sheet.cell(*map(str, series))] = value

    def observe_latency(self, seconds: float) -> None:
        self._values[self._buckets[bisect_left(catalogue.LATENCY_BUCKETS, seconds)]] += 1
        self._values[self._seconds] += max(seconds, 0.0)
