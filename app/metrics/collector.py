"""A prometheus-client collector that adds up the counters of all the workers of a server.

It runs in a process of its own (see `__main__.py`), because formatting all the series of
10,000 line items takes far longer than a bid can wait. It imports no numpy, to stay small.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import accumulate
from math import isfinite

from prometheus_client import Metric as MetricFamily
from prometheus_client import ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from app.metrics import definitions
from app.metrics.definitions import METRICS, Metric
from app.metrics.messages import Reading
from app.metrics.shared_counters import SharedCounters

ValuesByLabels = dict[tuple[str, ...], float]


class ServerCollector(Collector):
    """Every metric of a server, as it stood when this object was made."""

    def __init__(
        self, worker_counters: Sequence[SharedCounters], readings: Iterable[Reading], now: float
    ) -> None:
        self._values: dict[str, ValuesByLabels] = defaultdict(dict)
        for worker, counters in enumerate(worker_counters):
            self._add_worker(worker, counters, now)
        for reading in readings:
            self._add_reading(reading)

    def collect(self) -> Iterator[MetricFamily]:
        """Yield each metric with its samples, in the order of their definitions."""
        for metric in METRICS:
            build = _histogram if metric.kind == "histogram" else _counter_or_gauge
            yield build(metric, self._values[metric.name])

    def _add_worker(self, worker: int, counters: SharedCounters, now: float) -> None:
        """Add a worker's series to the totals. Of an age, the oldest is kept instead."""
        for series, value in counters.read():
            name, labels = series[0], series[1:]
            totals = self._values[name]
            if name in definitions.AGES:
                totals[labels] = max(totals.get(labels, 0.0), now - value)
            elif name != definitions.PROCESS_ID:
                totals[labels] = totals.get(labels, 0.0) + value
            elif value:
                self._add_process(int(value), (*labels, str(worker)))

    def _add_reading(self, reading: Reading) -> None:
        """Add the values that the scraped worker read from its own state."""
        totals = self._values[reading.metric]
        ids, values = memoryview(reading.ids).cast("q"), memoryview(reading.values).cast("d")
        for owner_id, value in zip(ids, values, strict=True):
            labels = (str(owner_id),)
            totals[labels] = totals.get(labels, 0.0) + value

    def _add_process(self, pid: int, labels: tuple[str, ...]) -> None:
        """Add what /proc says of a process. One that has ended adds nothing."""
        for family in ProcessCollector("bidder", partial(int, pid), registry=None).collect():
            for sample in family.samples:
                self._values[sample.name][labels] = sample.value


def _counter_or_gauge(metric: Metric, values: ValuesByLabels) -> MetricFamily:
    """Return a metric with a sample for each of its finite values."""
    family_type = CounterMetricFamily if metric.kind == "counter" else GaugeMetricFamily
    family = family_type(metric.name, metric.help, labels=metric.labels)
    for labels, value in values.items():
        if isfinite(value):
            family.add_metric(labels, value)
    return family


def _histogram(metric: Metric, values: ValuesByLabels) -> MetricFamily:
    """Return the latency histogram, whose series are named by each bucket's number, and `sum`."""
    bounds = definitions.LATENCY_BUCKETS
    counts = accumulate(values.get((str(number),), 0.0) for number in range(len(bounds)))
    buckets = list(zip(map(floatToGoString, bounds), counts, strict=True))
    return HistogramMetricFamily(metric.name, metric.help, buckets, values.get(("sum",), 0.0))
