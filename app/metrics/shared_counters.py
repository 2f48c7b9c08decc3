"""Named numbers in memory that a machine's workers share.

Each worker writes only its own sheet, so there is no lock, and any worker can read them all.
A replacement takes over the dead worker's sheet, so no counter ever goes back.

A worker's pen on its sheet of metrics.
"""

import mmap
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator

from app.metrics import definitions

Series = tuple[str, ...]
"""A metric's name, then its label values."""

_CELLS = 2**19
_NAME_BYTES = 32 * 2**20
_OVERFLOW = 0
"""This cell takes the series that there is no room for. The next holds the names' length."""
_NAMES_LENGTH = 1


class SharedCounters:
    """Create it before forking. Its pages take memory only once they are written."""

    def __init__(self) -> None:
        self.values = memoryview(mmap.mmap(-1, 8 * _CELLS)).cast("d")
        self._names = mmap.mmap(-1, _NAME_BYTES)
        self._cells: dict[Series, int] = {}
        self._names_read = 0

    def cell(self, *series: str) -> int:
        """The index of the series in `values`. Only the sheet's own worker may call this."""
        if series not in self._cells and series not in self._catch_up():
            line = "\t".join(series).encode() + b"\n"
            end = self._names_read + len(line)
            if end > _NAME_BYTES or len(self._cells) + 2 >= _CELLS:
                return _OVERFLOW
            self._names[self._names_read : end] = line
            self.values[_NAMES_LENGTH] = end
            self._catch_up()
        return self._cells[series]

    def read(self) -> list[tuple[Series, float]]:
        cells = self._catch_up()
        return list(zip(cells, self.values[2 : 2 + len(cells)].tolist(), strict=True))

    def follow(self) -> Iterator[tuple[Series, int] | None]:
        """Each series with its cell, once, and None whenever there is no new one yet.

        It changes nothing in the sheet, so a thread may use it.
        """
        start, cell = 0, 2
        while True:
            if start == int(self.values[_NAMES_LENGTH]):
                yield None
                continue
            end = self._names.find(b"\n", start)
            yield tuple(self._names[start:end].decode().split("\t")), cell
            start, cell = end + 1, cell + 1

    def _catch_up(self) -> dict[Series, int]:
        end = int(self.values[_NAMES_LENGTH])
        for line in self._names[self._names_read : end].decode().splitlines():
            self._cells[tuple(line.split("\t"))] = len(self._cells) + 2
        self._names_read = end
        return self._cells


_GAUGES = {m.name for m in definitions.METRICS if m.kind == "gauge"} - set(definitions.AGES)


class Recorder:
    def __init__(self, counters: SharedCounters) -> None:
        self._counters, self._values = counters, counters.values
        for series, _ in counters.read():  # A dead worker's gauges no longer hold.
            if series[0] in _GAUGES:
                self.set(series, 0)
        self._cells: dict[tuple[object, ...], int] = {}
        self._cells_by_label: dict[str, dict[object, int]] = defaultdict(dict)
        buckets = range(len(definitions.LATENCY_BUCKETS))
        self._buckets = [counters.cell(definitions.LATENCY, str(bucket)) for bucket in buckets]
        self._seconds = counters.cell(definitions.LATENCY, "sum")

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
        self._values[self._buckets[bisect_left(definitions.LATENCY_BUCKETS, seconds)]] += count
        self._values[self._seconds] += count * max(seconds, 0.0)
