"""Helpers for tests that run real processes."""

import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.support.forks import Fork

BIDDER = [sys.executable, "-m", "app.cli"]


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def eventually(condition, seconds=30):
    """The condition's first true value. The limit only keeps a failure from hanging."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.03)
    return value


def run_bidder(*arguments):
    with tempfile.TemporaryDirectory() as folder:
        outputs = Path(folder, "stdout"), Path(folder, "stderr")
        process = Fork(arguments, *outputs)
        try:
            status = process.wait(120)
        finally:
            process.kill_all()
        return subprocess.CompletedProcess(arguments, status, *map(Path.read_text, outputs))
