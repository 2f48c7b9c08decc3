"""Runs a real `bidder serve` in a temporary folder, and sends it traffic until told to stop."""

import itertools
import os
import secrets
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from app.demo.catalog import write_catalog
from app.demo.http_client import HOST, Client, HttpVenue
from app.demo.traffic import Traffic

Process = subprocess.Popen[bytes]

_STOPPING = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_EXIT_SECONDS = 10
_FORECAST_SECONDS = 60


def free_port(wanted: int | None, usual: int = 8080) -> int:
    """The usual port gives way to any other. Raises OSError if the wanted one is taken."""
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((HOST, usual if wanted is None else wanted))
        except OSError as error:
            if wanted is not None:
                raise OSError(f"cannot listen on {HOST}:{wanted}: {error.strerror}") from None
            probe.bind((HOST, 0))
        return int(probe.getsockname()[1])


@contextmanager
def _running(folder: Path, token: str, *arguments: object, **options: Any) -> Iterator[Process]:
    """A `bidder` command. No setting of the caller's reaches it, so it finds no real data."""
    env = {name: text for name, text in os.environ.items() if name[:7].upper() != "BIDDER_"}
    env |= {
        "BIDDER_ADMIN_TOKEN": token,
        "BIDDER_DATA_DIR": str(folder / "data"),
        "TMPDIR": str(folder),
    }
    command = [sys.executable, "-P", "-m", "app.cli", *map(str, arguments)]
    with subprocess.Popen(command, env=env, **options) as process:
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(_EXIT_SECONDS)
            except subprocess.TimeoutExpired:
                process.kill()


def _forecasts(folder: Path, token: str) -> Generator[None, None, None]:
    """Runs the daily job, at first each minute. Each `next` looks in on it, without waiting."""
    for run in itertools.count():
        due = time.monotonic() + min(_FORECAST_SECONDS * 2 ** (run // 4), 3600)
        while time.monotonic() < due:
            yield
        quiet = {"stdout": subprocess.DEVNULL, "start_new_session": True}  # Ctrl-C is not for it.
        with _running(folder, token, "forecast", "--all", "--store", **quiet) as job:
            while job.poll() is None:
                yield


def run_demo(wanted_port: int | None, announce: Callable[[str], None]) -> None:
    """`announce` gets the console's link. Raises OSError if the server cannot start, or ends."""
    signals: list[int] = []
    for stopping in _STOPPING:
        signal.signal(stopping, lambda number, _: signals.append(number))
    port, token = free_port(wanted_port), secrets.token_urlsafe(16)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="bidder-demo-")))
        catalog = write_catalog(folder, datetime.now(UTC))
        flags = "--config", catalog, "--port", port
        server = stack.enter_context(_running(folder, token, "serve", *flags))

        def goes_on() -> bool:
            return not signals and server.poll() is None

        traffic = Traffic(catalog)
        with closing(Client(port)) as probe:
            while goes_on() and not probe.call("/readyz"):
                time.sleep(0.1)
        if goes_on():
            announce(f"http://{HOST}:{port}/console#token={token}")
        steps = traffic.play(stack.enter_context(closing(HttpVenue(port))))
        forecasts = stack.enter_context(closing(_forecasts(folder, token)))
        while goes_on():
            next(steps)
            next(forecasts)
        if not signals:
            raise OSError(f"the server ended with status {server.returncode}")
