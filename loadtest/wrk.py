"""Drives a server as hard as it will go, with wrk on the other core."""

import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from loadtest.servers import LOAD_CORE, Running, pinned

CONNECTIONS = 32


class Round(NamedTuple):
    requests: int
    errors: int
    per_second: float


def saturate(server: Running, lines: Path, seconds: int, connections: int = CONNECTIONS) -> Round:
    """Send the lines of the file as fast as the server answers. `wrk.lua` describes them."""
    if not shutil.which("wrk"):
        sys.exit("the benchmarks need wrk: apt-get install wrk")
    script, url = Path(__file__).with_name("wrk.lua"), f"http://127.0.0.1:{server.port}"
    command = pinned(
        LOAD_CORE, "wrk", "-t1", f"-c{connections}", f"-d{seconds}s", "-s", script, url, "--", lines
    )
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    requests, microseconds, errors = map(int, output.rpartition("RESULT")[2].split())
    return Round(requests, errors, 1e6 * requests / microseconds)
