"""Adds the workers' sheets up into Prometheus's text format."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import accumulate

from prometheus_client import generate_latest
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from app.metrics import catalogue
from app.metrics.cells import Series


class _Samples(Collector):
    def __init__(self, samples: Iterable[tuple[Series, float]], now: float) -> None:
        self._values: dict[str, dict[Series, float]] = defaultdict(lambda: defaultdict(float))
        for (name, *labels), value in samples:
            values, key = self._values[name], tuple(labels)
            values[key] = (
                max(values[key], now - value) if name in catalogue.AGES else values[key] + value
            )

    def collect(self) -> Iterator[Metric]:
        for name, kind, label_names, meaning in catalogue.METRICS:
            values = self._values[name]
            if kind == "histogram":
                bounds = map(floatToGoString, catalogue.LATENCY_BUCKETS)
                counts = accumulate(values[str(n),] for n in range(len(catalogue.LATENCY_BUCKETS)))
                buckets = list(zip(bounds, counts, strict=True))
                yield HistogramMetricFamily(name, meaning, buckets, values["sum",])
                continue
            family_type = CounterMetricFamily if kind == "counter" else GaugeMetricFamily
            family = family_type(name, meaning, labels=label_names)
            for labels, value in values.items():
                if value or name != catalogue.CATALOG:
                    family.add_metric(labels, value)
            yield family


def render(samples: Iterable[tuple[Series, float]], now: float) -> bytes:
    return generate_latest(_Samples(samples, now))
