"""Starts the servers under test on loopback, pinned to one core, and reads what they used."""

import os
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http.client import HTTPConnection, HTTPException
from pathlib import Path

import psutil
from prometheus_client.parser import text_string_to_metric_families

_START_SECONDS = 300


def cores() -> tuple[int, int]:
    """One for the server, and one for the load."""
    allowed = sorted(os.sched_getaffinity(0))
    if len(allowed) < 2:
        sys.exit("the benchmarks need two cores")
    return allowed[0], allowed[-1]


SERVER_CORE, LOAD_CORE = cores()


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def pinned(core: int, *command: object) -> list[str]:
    return ["taskset", "--cpu-list", str(core), *map(str, command)]


class Running:
    def __init__(self, process: "subprocess.Popen[bytes]", port: int) -> None:
        started = time.monotonic()
        self.process, self.port = psutil.Process(process.pid), port
        while not self._is_ready():
            if process.poll() is not None or time.monotonic() > started + _START_SECONDS:
                sys.exit(f"{process.args!r} did not start")
            time.sleep(0.02)
        self.start_seconds = time.monotonic() - started

    def get(self, path: str) -> tuple[int, str]:
        connection = HTTPConnection("127.0.0.1", self.port, timeout=30)
        try:
            connection.request("GET", path)
            response = connection.getresponse()
            return response.status, response.read().decode()
        finally:
            connection.close()

    def _is_ready(self) -> bool:
        with suppress(OSError, HTTPException):
            return self.get("/readyz")[0] < 300
        return False

    def cpu_seconds(self) -> float:
        """Of the server and all its children."""
        family = [self.process, *self.process.children(recursive=True)]
        return float(sum(sum(member.cpu_times()[:2]) for member in family))

    def metric(self, name: str, **labels: str) -> float:
        return sum(
            sample.value
            for family in text_string_to_metric_families(self.get("/metrics")[1])
            for sample in family.samples
            if sample.name == f"bidder_{name}" and labels.items() <= sample.labels.items()
        )


@contextmanager
def running(port: int, *command: object) -> Iterator[Running]:
    with subprocess.Popen(pinned(SERVER_CORE, *command)) as process:
        try:
            yield Running(process, port)
        finally:
            process.terminate()


@contextmanager
def bidder(catalog: Path, data_dir: Path, *flags: object) -> Iterator[Running]:
    command = sys.executable, "-m", "app.cli"
    subprocess.run([*command, "warm"], check=True)
    port = free_port()
    options = "--config", catalog, "--data-dir", data_dir, "--port", port
    with running(port, *command, "serve", *options, *flags) as server:
        yield server


@contextmanager
def baseline() -> Iterator[Running]:
    port = free_port()
    options = "--loop", "uvloop", "--http", "httptools", "--no-access-log", "--log-level", "error"
    with running(
        port, sys.executable, "-m", "uvicorn", "loadtest.baseline:app", "--port", port, *options
    ) as server:
        yield server
