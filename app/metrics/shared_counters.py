"""Counters and gauges in memory that all the processes of a server share.

Each worker writes only its own `SharedCounters`, so there is no lock, and any process can read
them all. A replacement takes over those of the dead worker, so no counter ever goes back.
"""

import mmap
import os
import weakref
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator

from app.metrics import definitions

Series = tuple[str, ...]
"""A metric's name, then its label values."""

_MOST_VALUES = 2**19
_VALUE_BYTES = 8 * _MOST_VALUES
_NAME_BYTES = 32 * 2**20
_OVERFLOW = 0
"""The value at this index takes every series that there is no room for."""
_NAMES_LENGTH = 1
"""The value at this index is the number of bytes of names that have been written."""
_FIRST_SERIES = 2


class SharedCounters:
    """One worker's series: an array of values, and a line of text that names each of them.

    A forked child shares the object itself, and any other process opens it by its `descriptor`.
    Its pages take memory only once they are written.
    """

    def __init__(self, descriptor: int | None = None) -> None:
        """Make empty counters, or open those that another process made."""
        if descriptor is None:
            descriptor = os.memfd_create("bidder-counters")
            weakref.finalize(self, os.close, descriptor)
            os.ftruncate(descriptor, _VALUE_BYTES + _NAME_BYTES)
        self.descriptor = descriptor
        self.values = memoryview(mmap.mmap(descriptor, _VALUE_BYTES)).cast("d")
        self._names = mmap.mmap(descriptor, _NAME_BYTES, offset=_VALUE_BYTES)
        self._indexes: dict[Series, int] = {}
        self._names_read = 0

    def index_of(self, *series: str) -> int:
        """Return the series' index in `values`, and add the series if it is new.

        Only the worker that owns these counters may call this.
        """
        if series not in self._indexes and series not in self._read_new_names():
            line = "\t".join(series).encode() + b"\n"
            end = self._names_read + len(line)
            if end > _NAME_BYTES or _FIRST_SERIES + len(self._indexes) >= _MOST_VALUES:
                return _OVERFLOW
            self._names[self._names_read : end] = line
            self.values[_NAMES_LENGTH] = end
            self._read_new_names()
        return self._indexes[series]

    def read(self) -> Iterator[tuple[Series, float]]:
        """Return every series with the value that it has now. Any process may call this."""
        lines = self._name_lines(0, int(self.values[_NAMES_LENGTH]))
        values = self.values[_FIRST_SERIES : _FIRST_SERIES + len(lines)].tolist()
        return zip((tuple(line.split("\t")) for line in lines), values, strict=True)

    def follow(self) -> Iterator[tuple[Series, int] | None]:
        """Yield each series once with its index, and None whenever there is no new one yet.

        It changes nothing in this object, so another thread may use it.
        """
        start, index = 0, _FIRST_SERIES
        while True:
            if start == int(self.values[_NAMES_LENGTH]):
                yield None
                continue
            end = self._names.find(b"\n", start)
            yield tuple(self._names[start:end].decode().split("\t")), index
            start, index = end + 1, index + 1

    def _name_lines(self, start: int, end: int) -> list[str]:
        return self._names[start:end].decode().split("\n")[:-1]

    def _read_new_names(self) -> dict[Series, int]:
        """Index the names written since the last call, and return the whole index."""
        end = int(self.values[_NAMES_LENGTH])
        for line in self._name_lines(self._names_read, end):
            self._indexes[tuple(line.split("\t"))] = _FIRST_SERIES + len(self._indexes)
        self._names_read = end
        return self._indexes


_CLEARED_AT_START = {
    definitions.PROCESS_ID,
    *(metric.name for metric in definitions.METRICS if metric.kind == "gauge"),
} - set(definitions.AGES)
"""What a dead worker left in these series is no longer true."""


class Recorder:
    """Writes a worker's metrics into its shared counters."""

    def __init__(self, counters: SharedCounters) -> None:
        self._counters, self._values = counters, counters.values
        for series, _ in counters.read():
            if series[0] in _CLEARED_AT_START:
                self.set(series, 0)
        self._indexes: dict[tuple[object, ...], int] = {}
        self._indexes_by_label: dict[str, dict[object, int]] = defaultdict(dict)
        buckets = range(len(definitions.LATENCY_BUCKETS))
        self._buckets = [counters.index_of(definitions.LATENCY, str(bucket)) for bucket in buckets]
        self._seconds = counters.index_of(definitions.LATENCY, "sum")

    def add(self, series: tuple[object, ...], amount: float = 1) -> None:
        """Add to a series, given as a metric's name and its label values.

        A label value must never be one that a request chose.
        """
        index = self._indexes.get(series)
        if index is None:
            index = self._indexes[series] = self._counters.index_of(*map(str, series))
        self._values[index] += amount

    def add_to_each(self, name: str, labels: Iterable[object]) -> None:
        """Add 1 for each value of a metric's only label."""
        indexes, values = self._indexes_by_label[name], self._values
        for label in labels:
            if (index := indexes.get(label)) is None:
                index = indexes[label] = self._counters.index_of(name, str(label))
            values[index] += 1

    def set(self, series: tuple[object, ...], value: float) -> None:
        """Set a gauge's series to the value."""
        self._values[self._counters.index_of(*map(str, series))] = value

    def observe_latency(self, seconds: float, count: int = 1) -> None:
        """Count `count` bid requests that each took this long."""
        self._values[self._buckets[bisect_left(definitions.LATENCY_BUCKETS, seconds)]] += count
        self._values[self._seconds] += count * max(seconds, 0.0)

    def watch_process(self, role: definitions.ProcessRole, pid: int) -> None:
        """Have scrapes report this process's CPU, memory and open files. A `pid` of 0 ends that."""
        self.set((definitions.PROCESS_ID, role), pid)
