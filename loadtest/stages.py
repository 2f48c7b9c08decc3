"""The engine's CPU time for a request, in this process, with logs on and with no sockets.

python -m loadtest.stages [WORKLOAD]... [--requests N] [--hardest]

It counts this thread's time alone, so it is steady enough for tuning on a busy machine. It leaves
out HTTP, notices, the control loop's ticks and the writing of log files.
"""

import argparse
import asyncio
import gzip
import tempfile
import time
from collections.abc import Callable
from contextlib import closing
from itertools import cycle, islice
from pathlib import Path
from typing import Any

import orjson

from app.control.build import assemble
from app.engine.body_batch import MAX_BATCH, Bodies
from app.engine.serving.catalog import prepare_catalog
from app.ledger.sqlite import SqliteLedger
from loadtest import live, traffic, workloads
from loadtest.tables import print_heading, print_row
from loadtest.workloads import WORKLOADS, Workload

_REQUESTS_A_SECOND = 20_000
"""The virtual clock moves as it would at this rate."""
_REQUESTS_A_TICK = 10_000


class Engine:
    """A worker in this process, on a virtual clock."""

    def __init__(self, catalog: Path) -> None:
        serving, self._now = prepare_catalog(catalog), time.time()
        self._control = assemble(
            serving,
            SqliteLedger(),
            public_url="https://bidder.example",
            clock=lambda: self._now,
            frequency_entries=2**20,
        )
        self._control.log_batcher.open(lambda _: True)
        self._loop = asyncio.new_event_loop()
        self._loop.run_until_complete(self._control.install(serving))
        self._bidder = self._control.bidder
        self._endpoint = self._bidder.endpoints["default"]

    def close(self) -> None:
        self._control.ledger.close()
        self._loop.close()

    def cpu_us(self, bodies: list[bytes]) -> float:
        """Answer the requests in full batches, then tick, and return the CPU time for each."""
        seconds = 0.0
        for start in range(0, len(bodies), MAX_BATCH):
            self._now += MAX_BATCH / _REQUESTS_A_SECOND
            batch, started = Bodies.of(bodies[start : start + MAX_BATCH]), time.thread_time()
            answers = self._bidder.answer_batch(batch, self._endpoint, self._now)
            seconds += time.thread_time() - started
            if answers.wants_refill:
                self._control.log_batcher.flush()
        self._loop.run_until_complete(self._control.tick())
        return 1e6 * seconds / len(bodies)


def bodies_of(workload: Workload, count: int) -> list[bytes]:
    """Return the first bodies of the workload's traffic."""
    if workload.traffic is None:
        return list(islice(cycle(map(orjson.dumps, traffic.requests())), count))
    return [body for body, _ in islice(live.requests(workload.traffic, seed=0), count)]


def _add_wrong_type(request: dict[str, Any], _: int) -> None:
    request["at"] = str(request["at"])


def _add_foreign_text(request: dict[str, Any], number: int) -> None:
    request["site"]["domain"] = f"café{number}.{request['site']['domain']}"
    request["device"]["ua"] += " é"


def _add_new_size(request: dict[str, Any], number: int) -> None:
    for imp in request["imp"]:
        imp["banner"].setdefault("format", []).append({"w": 2000 + number, "h": 1})


_HARDEST: dict[str, Callable[[dict[str, Any], int], None]] = {
    "as it is, in plain JSON": lambda *_: None,
    "each needs repair": _add_wrong_type,
    "domain and agent not ASCII": _add_foreign_text,
    "each slot has a new shape": _add_new_size,
}
"""Changes to a web request after which the compiled path needs Python every time."""


def _changed(bodies: list[bytes], change: Callable[[dict[str, Any], int], None]) -> list[bytes]:
    """Return the bodies, inflated and with the change made to each."""
    requests = [orjson.loads(b if b.startswith(b"{") else gzip.decompress(b)) for b in bodies]
    for number, request in enumerate(requests):
        change(request, number)
    return [*map(orjson.dumps, requests)]


def _print_times(label: str, workload: Workload, bodies: list[bytes]) -> None:
    """Answer the bodies on a new worker, and print the time for a request between its ticks."""
    with tempfile.TemporaryDirectory() as folder:
        path = workloads.write_catalog(workload.catalog, Path(folder) / "catalog.json")
        with closing(Engine(path)) as engine:
            starts = range(0, len(bodies), _REQUESTS_A_TICK)
            times = [engine.cpu_us(bodies[at : at + _REQUESTS_A_TICK]) for at in starts]
    print_row(label, (f"{each:.1f}" for each in times))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="*", metavar="WORKLOAD", help=", ".join(WORKLOADS))
    parser.add_argument("--requests", type=int, default=5 * _REQUESTS_A_TICK)
    parser.add_argument("--hardest", action="store_true", help="the cases that need Python")
    options = parser.parse_args()
    if unknown := set(options.workloads) - WORKLOADS.keys():
        parser.error(f"there is no workload {min(unknown)}")
    print_heading(f"CPU us for a request, in each {_REQUESTS_A_TICK:,} in turn")
    for name in options.workloads or ["reference"]:
        bodies = bodies_of(WORKLOADS[name], options.requests)
        _print_times(name, WORKLOADS[name], bodies)
        for label, change in _HARDEST.items() if options.hardest else ():
            _print_times(f"  {label}", WORKLOADS[name], _changed(bodies, change))


if __name__ == "__main__":
    main()
