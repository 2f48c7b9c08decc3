"""Adds the workers' sheets up into Prometheus's text format, a small step at a time.

A scrape shares its worker with bids, and 10,000 line items make 100,000 lines. So each series is
parsed and labelled once, sums are made on arrays, and the caller lets bids run between steps.
"""

from array import array
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import accumulate, islice
from operator import add

import numpy as np
import orjson

from app.metrics import definitions
from app.metrics.definitions import METRICS, Metric
from app.metrics.shared_counters import Series, SharedCounters
from bidder_core.jit.decorators import Array

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

Readings = Mapping[str, Sequence[tuple[Array, Array]]]
"""Values that no sheet has, by metric, with their places from `Exposition.place`. NaN is none."""

_LINES_AT_ONCE = 2000
_NAMES_AT_ONCE = 200
_ESCAPES = str.maketrans({"\\": r"\\", '"': r"\""})


class _LabelSets:
    """Numbers the values that some labels take. Metrics with the same labels share it."""

    def __init__(self, names: tuple[str, ...]) -> None:
        self._names = names
        self.places: dict[Series, int] = {}
        self.texts: list[bytes] = []

    def place(self, values: Series) -> int:
        place = self.places.setdefault(values, len(self.texts))
        if place == len(self.texts):
            pairs = zip(self._names, values, strict=False)
            text = ",".join([f'{name}="{value.translate(_ESCAPES)}"' for name, value in pairs])
            self.texts.append(f"{{{text}}} ".encode() if text else b" ")
        return place


class _SheetIndex:
    def __init__(self, counters: SharedCounters) -> None:
        self.values, self.news = np.asarray(counters.values), counters.follow()
        self.series: dict[str, array[int]] = defaultdict(lambda: array("q"))
        """For each metric: a place, its cell, the next place and so on."""


class Exposition:
    """Several scrapes may be under way at once, in one thread."""

    def __init__(self, worker_counters: Sequence[SharedCounters]) -> None:
        self._worker_counters = [_SheetIndex(counters) for counters in worker_counters]
        shared = {m.labels: _LabelSets(m.labels) for m in METRICS}
        self._labels = {
            m.name: _LabelSets(()) if m.kind == "histogram" else shared[m.labels] for m in METRICS
        }

    def place(self, metric: str, *labels: str) -> int:
        """It is the same for every metric that has the same labels, and never changes."""
        return self._labels[metric].place(labels)

    def render(self, readings: Readings, clock: Callable[[], float]) -> Iterator[bytes]:
        """A piece of the text for each step, which may be empty."""
        for index in self._worker_counters:
            while self._read_names(index):
                yield b""
        for metric in METRICS:
            totals = np.full(len(self._labels[metric.name].texts), np.nan)
            for places, values in self._parts(metric, readings):
                is_known = places < len(totals)  # Another scrape may have found more.
                places, values = places[is_known], values[is_known]
                before = totals[places]
                if metric.name in definitions.AGES:
                    totals[places] = np.fmax(before, np.maximum(clock() - values, 0))
                else:
                    totals[places] = np.where(np.isnan(before), 0, before) + values
                yield b""
            name = metric.name
            yield f"# HELP {name} {metric.help}\n# TYPE {name} {metric.kind}\n".encode()
            if metric.kind == "histogram":
                yield self._histogram(name, totals)
            else:
                yield from self._lines(name, totals)

    def _read_names(self, index: _SheetIndex) -> bool:
        """Returns whether there may be more."""
        for found in islice(index.news, _NAMES_AT_ONCE):
            if found is None:
                return False
            series, cell = found
            index.series[series[0]].extend((self.place(*series), cell))
        return True

    def _parts(self, metric: Metric, readings: Readings) -> Iterator[tuple[Array, Array]]:
        for index in self._worker_counters:
            if series := index.series.get(metric.name):
                places, cells = np.array(series).reshape(-1, 2).T
                yield places, index.values[cells]
        yield from readings.get(metric.name, ())

    def _lines(self, name: str, totals: Array) -> Iterator[bytes]:
        texts, start = self._labels[name].texts, name.encode()
        places = np.flatnonzero(np.isfinite(totals))
        for at in range(0, len(places), _LINES_AT_ONCE):
            some = places[at : at + _LINES_AT_ONCE]
            numbers = orjson.dumps(totals[some], option=orjson.OPT_SERIALIZE_NUMPY)[1:-1]
            lines = map(add, map(texts.__getitem__, some.tolist()), numbers.split(b","))
            yield start + (b"\n" + start).join(lines) + b"\n"

    def _histogram(self, name: str, totals: Array) -> bytes:
        """Its cells are named by each bucket's number, and `sum`."""
        cells = dict(zip(self._labels[name].places, totals.tolist(), strict=False))
        bounds = [str(bound).replace("inf", "+Inf") for bound in definitions.LATENCY_BUCKETS]
        counts = list(accumulate(cells.get((str(n),), 0.0) for n in range(len(bounds))))
        lines = [f'_bucket{{le="{b}"}} {count}' for b, count in zip(bounds, counts, strict=True)]
        lines += [f"_count {counts[-1]}", f"_sum {cells.get(('sum',), 0.0)}"]
        return "".join(f"{name}{line}\n" for line in lines).encode()
