"""Runs a real `bidder serve` in a temporary folder, and sends it traffic until told to stop."""

import itertools
import os
import secrets
import signal
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from app.common.child_process import module_command
from app.demo.catalog import write_catalog
from app.demo.http_client import HOST, Client, HttpBidder
from app.demo.operators import AUTHORS, Operators
from app.demo.traffic import EXCHANGES, Traffic

Process = subprocess.Popen[bytes]

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_VISITOR = "demo visitor"
_EXIT_SECONDS = 10
_FORECAST_SECONDS = 300


def free_port(wanted: int | None, usual: int = 8080) -> int:
    """Return the wanted port, or with none the usual port or else any free one.

    Raises OSError if the wanted port is taken.
    """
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
def _bidder_command(
    folder: Path, tokens: Mapping[str, str], *arguments: object, **options: Any
) -> Iterator[Process]:
    """Run a `bidder` command until the block ends.

    The caller's `BIDDER_` variables are withheld, so that the demo cannot touch real data.
    """
    env = {name: text for name, text in os.environ.items() if name[:7].upper() != "BIDDER_"}
    env |= {
        "BIDDER_ADMIN_TOKENS": ",".join(map("=".join, tokens.items())),
        "BIDDER_DATA_DIR": str(folder / "data"),
        "TMPDIR": str(folder),
    }
    command = module_command("app.cli", map(str, arguments))
    with subprocess.Popen(command, env=env, **options) as process:
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(_EXIT_SECONDS)
            except subprocess.TimeoutExpired:
                process.kill()


def _run_forecast_jobs(folder: Path) -> Generator[None, None, None]:
    """Run the daily forecast job, every five minutes at first and then less often.

    Each `next` checks on the job and returns at once.
    """
    for run in itertools.count():
        due = time.monotonic() + min(_FORECAST_SECONDS * 2 ** (run // 4), 3600)
        while time.monotonic() < due:
            yield
        quiet = {"stdout": subprocess.DEVNULL, "start_new_session": True}  # Out of Ctrl-C's reach.
        with _bidder_command(folder, {}, "forecast", "--all", "--store", **quiet) as job:
            while job.poll() is None:
                yield


def run_demo(wanted_port: int | None, announce: Callable[[str], None]) -> None:
    """Run the demo until a signal stops it. `announce` is called with the console's link.

    Raises OSError if the server cannot start, or ends by itself.
    """
    signals: list[int] = []
    for stopping in _STOP_SIGNALS:
        signal.signal(stopping, lambda number, _: signals.append(number))
    port = free_port(wanted_port)
    tokens = {name: secrets.token_urlsafe(16) for name in (_VISITOR, *AUTHORS)}
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="bidder-demo-")))
        catalog = write_catalog(folder, datetime.now(UTC))
        flags = "--config", catalog, "--port", port
        server = stack.enter_context(_bidder_command(folder, tokens, "serve", *flags))

        def is_running() -> bool:
            return not signals and server.poll() is None

        traffic = Traffic(catalog)
        with closing(Client(port)) as probe:
            while is_running() and not probe.call("/readyz"):
                time.sleep(0.1)
        if is_running():
            announce(f"http://{HOST}:{port}/console#token={tokens[_VISITOR]}")
        bidders = {e: stack.enter_context(closing(HttpBidder(port, e))) for e in EXCHANGES}
        steps = traffic.play(bidders)
        forecasts = stack.enter_context(closing(_run_forecast_jobs(folder)))
        stack.enter_context(closing(Operators(port, tokens, folder / "data")))
        while is_running():
            next(steps)
            next(forecasts)
        if not signals:
            raise OSError(f"the server ended with status {server.returncode}")
