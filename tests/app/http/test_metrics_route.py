import socket

import psutil
from prometheus_client.openmetrics import parser as openmetrics
from prometheus_client.parser import text_string_to_metric_families

from app.metrics.definitions import METRICS
from tests.support.builders import request

PROMETHEUS_ACCEPTS = "application/openmetrics-text;version=1.0.0,text/plain;version=0.0.4;q=0.5"


def series_in(families):
    return {(s.name, *sorted(s.labels.items())) for family in families for s in family.samples}


def process_values(server, name):
    return {
        sample.labels["process"]: sample.value
        for family in text_string_to_metric_families(server.http.get("/metrics").text)
        for sample in family.samples
        if sample.name == f"bidder_process_{name}"
    }


def test_openmetrics_and_gzip_are_given_when_asked_for(server):
    server.bid(request())
    plain = server.http.get("/metrics", headers={"accept-encoding": "identity"})
    assert plain.headers["content-type"] == "text/plain; version=0.0.4; charset=utf-8"
    assert "content-encoding" not in plain.headers
    assert all(f"# TYPE {metric.name} {metric.kind}\n" in plain.text for metric in METRICS)
    rich = server.http.get("/metrics", headers={"accept": PROMETHEUS_ACCEPTS})
    assert rich.headers["content-type"].startswith("application/openmetrics-text; version=1.0.0")
    assert rich.headers["content-encoding"] == "gzip"
    series = series_in(text_string_to_metric_families(plain.text))
    assert ("bidder_bids_total", ("line_item", "7")) in series
    assert series <= series_in(openmetrics.text_string_to_metric_families(rich.text))


def test_http_1_0_is_not_chunked(server):
    with socket.create_connection(("127.0.0.1", server.port), 30) as connection:
        connection.sendall(b"GET /metrics HTTP/1.0\r\n\r\n")
        with connection.makefile("rb") as answer:
            head, _, body = answer.read().partition(b"\r\n\r\n")
    assert b"chunked" not in head
    assert b"content-length: %d" % len(body) in head.split(b"\r\n")
    assert body.startswith(b"# HELP bidder_requests_total")


def test_each_process_is_reported_and_a_dead_collector_is_replaced(server):
    for name in ("cpu_seconds_total", "resident_memory_bytes", "open_fds"):
        values = process_values(server, name)
        assert values.keys() == {"worker", "catalog_service", "log_writer", "metrics_collector"}
        assert min(values.values()) > 0
    worker = psutil.Process(server.process.pid)
    used = sum(worker.cpu_times()[:2])
    reported = process_values(server, "cpu_seconds_total")["worker"]
    assert used - 0.011 < reported < sum(worker.cpu_times()[:2]) + 0.011

    started = process_values(server, "start_time_seconds")
    (collector,) = [child for child in worker.children() if "app.metrics" in child.cmdline()]
    collector.kill()
    now = process_values(server, "start_time_seconds")
    assert now.pop("metrics_collector") > started.pop("metrics_collector")
    assert now == started
