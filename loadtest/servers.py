"""Starts the servers under test on loopback, pinned to one core, and reads what they used."""

import os
import re
import resource
import shutil
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from http.client import HTTPConnection, HTTPException
from pathlib import Path

import psutil
from prometheus_client.parser import text_string_to_metric_families

CHECKOUT = Path(__file__).parents[1]

_START_SECONDS = 300
_BIDDER = sys.executable, "-m", "app.cli"
_NGINX = """\
daemon off; master_process off; pid nginx.pid; events { worker_connections 8192; }
http {
    access_log off; keepalive_requests 1000000000;
    client_body_temp_path .; proxy_temp_path .; fastcgi_temp_path .; uwsgi_temp_path .;
    scgi_temp_path .;
    server { listen 127.0.0.1:%d; return 204; }
}
"""


def cores() -> tuple[int, int]:
    """Return a core for the server, and another for the load."""
    allowed = sorted(os.sched_getaffinity(0))
    if len(allowed) < 2:
        sys.exit("the benchmarks need two cores")
    return allowed[0], allowed[-1]


SERVER_CORE, LOAD_CORE = cores()


def stolen_seconds() -> float:
    """Return how long the host has kept the two cores from this machine, since it started."""
    times = psutil.cpu_times(percpu=True)
    return float(times[SERVER_CORE].steal + times[LOAD_CORE].steal)


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def pinned(core: int, *command: object) -> list[str]:
    return ["taskset", "--cpu-list", str(core), *map(str, command)]


class Running:
    """A server that has been started, with its child processes."""

    def __init__(self, process: "subprocess.Popen[bytes]", port: int) -> None:
        started = time.monotonic()
        self._started, self.process, self.port = process, psutil.Process(process.pid), port
        self._wait_until_ready()
        self.start_seconds = time.monotonic() - started

    def _wait_until_ready(self) -> None:
        deadline = time.monotonic() + _START_SECONDS
        while not self._is_ready():
            if self._started.poll() is not None or time.monotonic() > deadline:
                sys.exit(f"{self._started.args!r} is not ready")
            time.sleep(0.02)

    def family(self) -> list[psutil.Process]:
        return [self.process, *self.process.children(recursive=True)]

    def pause(self) -> None:
        """Suspend the server, so that it takes nothing from another one on its core."""
        for member in self.family():
            member.suspend()

    @contextmanager
    def awake(self) -> Iterator[None]:
        """Resume the server and wait until it is ready. Suspend it again afterwards."""
        for member in self.family():
            member.resume()
        try:
            self._wait_until_ready()
            yield
        finally:
            self.pause()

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
        """Return the user and system time of the server and all its children, living or not."""
        times = [member.cpu_times() for member in self.family()]
        return sum(t.user + t.system + t.children_user + t.children_system for t in times)

    def peak_megabytes(self) -> list[float]:
        """Return the peak resident memory of the worker, and then of each of its children."""
        statuses = (Path(f"/proc/{member.pid}/status").read_text() for member in self.family())
        return [int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) / 1024 for status in statuses]

    def scrape(self) -> "Metrics":
        return Metrics(self.get("/metrics")[1])

    def metric(self, name: str, **labels: str) -> float:
        """Scrape the server, and return the sum of the metric's series that have these labels."""
        return self.scrape().total(name, **labels)


class Metrics:
    """One scrape of a bidder."""

    def __init__(self, text: str) -> None:
        self._lines = text.splitlines()

    def total(self, name: str, **labels: str) -> float:
        """Return the sum of the series of `bidder_NAME` that have these labels."""
        starts = f"bidder_{name}{{", f"bidder_{name} "
        text = "\n".join(line for line in self._lines if line.startswith(starts))
        return sum(
            sample.value
            for family in text_string_to_metric_families(text)
            for sample in family.samples
            if labels.items() <= sample.labels.items()
        )


def _environment(checkout: Path) -> dict[str, str]:
    """Return an environment in which Python imports that checkout, whichever one is installed."""
    return os.environ | {"PYTHONPATH": str(checkout)}


@contextmanager
def running(port: int, *command: object, checkout: Path = CHECKOUT) -> Iterator[Running]:
    """Start a server on the server's core, wait until it is ready, and end it afterwards."""
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))  # For it and for the load.
    with subprocess.Popen(
        pinned(SERVER_CORE, *command), cwd=checkout, env=_environment(checkout)
    ) as process:
        try:
            yield Running(process, port)
        finally:
            with suppress(psutil.NoSuchProcess):
                for member in (parent := psutil.Process(process.pid), *parent.children(True)):
                    member.resume()
            process.terminate()


@cache
def warm(checkout: Path) -> None:
    """Compile the checkout's kernels, so that no server's start includes that."""
    subprocess.run([*_BIDDER, "warm"], check=True, cwd=checkout, env=_environment(checkout))


@contextmanager
def nginx(folder: Path) -> Iterator[Running]:
    """Run nginx, which answers 204 to anything: the least that a request can cost."""
    program = shutil.which("nginx") or shutil.which("/usr/sbin/nginx")
    if not program:
        sys.exit("the benchmark needs nginx: apt-get install nginx-light")
    port = free_port()
    (folder / "nginx.conf").write_text(_NGINX % port)
    with running(port, program, "-p", folder, "-c", "nginx.conf", "-e", "stderr") as server:
        yield server


@contextmanager
def bidder(
    catalog: Path, data_dir: Path, *flags: object, checkout: Path = CHECKOUT
) -> Iterator[Running]:
    """Run `bidder serve` from the checkout."""
    warm(checkout)
    port = free_port()
    options = "--config", catalog, "--data-dir", data_dir, "--port", port
    with running(port, *_BIDDER, "serve", *options, *flags, checkout=checkout) as server:
        yield server


@contextmanager
def baseline() -> Iterator[Running]:
    """Run the ordinary FastAPI endpoint with which the bidder is compared."""
    port = free_port()
    options = "--loop", "uvloop", "--http", "httptools", "--no-access-log", "--log-level", "error"
    with running(
        port, sys.executable, "-m", "uvicorn", "loadtest.baseline:app", "--port", port, *options
    ) as server:
        yield server
