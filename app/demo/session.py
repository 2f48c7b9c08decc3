"""Runs a real `bidder serve` in a temporary folder, and sends it traffic until told to stop."""

import os
import secrets
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path

from app.demo.catalog import write_catalog
from app.demo.traffic import Traffic
from app.demo.venue import HOST, Client, HttpVenue

_STOPPING = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_EXIT_SECONDS = 10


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
def _server(catalog: Path, port: int, token: str) -> Iterator[subprocess.Popen[bytes]]:
    """None of the caller's settings reach it, so it cannot find a real ledger or data folder."""
    kept = {k: v for k, v in os.environ.items() if not k.upper().startswith("BIDDER_")}
    flags = ["--config", catalog, "--data-dir", catalog.parent / "data", "--port", port]
    command = [sys.executable, "-P", "-m", "app.cli", "serve", *map(str, flags)]
    with subprocess.Popen(command, env=kept | {"BIDDER_ADMIN_TOKEN": token}) as server:
        try:
            yield server
        finally:
            server.terminate()
            try:
                server.wait(_EXIT_SECONDS)
            except subprocess.TimeoutExpired:
                server.kill()


def run_demo(wanted_port: int | None, announce: Callable[[str], None]) -> None:
    """`announce` gets the console's link. Raises OSError if the server cannot start, or ends."""
    signals: list[int] = []
    for stopping in _STOPPING:
        signal.signal(stopping, lambda number, _: signals.append(number))
    port, token = free_port(wanted_port), secrets.token_urlsafe(16)
    with tempfile.TemporaryDirectory(prefix="bidder-demo-") as folder:
        catalog = write_catalog(Path(folder), datetime.now(UTC))
        with _server(catalog, port, token) as server:

            def goes_on() -> bool:
                return not signals and server.poll() is None

            traffic = Traffic(catalog)
            with closing(Client(port)) as probe:
                while goes_on() and not probe.call("/readyz"):
                    time.sleep(0.1)
            if goes_on():
                announce(f"http://{HOST}:{port}/console#token={token}")
                with closing(HttpVenue(port)) as venue:
                    traffic.play(venue, goes_on)
            if not signals:
                raise OSError(f"the server ended with status {server.returncode}")
