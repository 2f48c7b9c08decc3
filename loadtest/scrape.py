"""What a scrape of /metrics costs a worker: `python -m loadtest.scrape`.

The real route runs on uvloop in this process, beside a task that does nothing but yield. The CPU
time between two passes of the event loop is how long a bid would have waited.
"""

import argparse
import asyncio
import gc
import statistics
import tempfile
import time
from pathlib import Path
from typing import Any

import orjson
import uvloop
from fastapi import FastAPI

from app.control.build import assemble
from app.engine.serving.catalog import prepare_catalog
from app.http.routes.monitoring import monitoring_routes
from app.ledger.sqlite import SqliteLedger
from app.metrics import definitions
from app.metrics.shared_counters import Recorder, SharedCounters
from loadtest import workloads

_SCRAPES = 20


def _catalog(line_items: int, folder: Path) -> Path:
    """Write a catalog in which each line item has a paced budget, and so has every series."""
    document = workloads.light()
    document["line_items"] = [
        document["line_items"][n % 100] | {"id": n} for n in range(line_items)
    ]
    (path := folder / "catalog.json").write_bytes(orjson.dumps(document))
    return path


async def _scrape(application: FastAPI) -> tuple[float, float, int]:
    """Scrape once, and return the CPU seconds, the longest wait of a bid, and the bytes."""
    sizes = []

    async def send(message: Any) -> None:
        sizes.append(len(message.get("body", b"")))

    scope = {
        "type": "http",
        "method": "GET",
        "path": "/metrics",
        "query_string": b"",
        "headers": [],
    }
    passes = [time.process_time()]
    task = asyncio.create_task(application(scope, asyncio.Queue[Any]().get, send))
    while not task.done():
        await asyncio.sleep(0)
        passes.append(time.process_time())
    task.result()
    return passes[-1] - passes[0], max(map(float.__sub__, passes[1:], passes)), sum(sizes)


async def _measure(line_items: int, workers: int) -> str:
    with tempfile.TemporaryDirectory() as folder:
        catalog = prepare_catalog(_catalog(line_items, Path(folder)))
    worker_counters = [SharedCounters() for _ in range(workers)]
    for recorder in map(Recorder, worker_counters):
        for item in catalog.compiled.line_items:
            for counter in (
                definitions.BIDS,
                definitions.WINS,
                definitions.SPEND,
                definitions.MEDIA_COST,
            ):
                recorder.add((counter, item.id), 1000 + item.id / 7)
    control = assemble(
        catalog,
        SqliteLedger(),
        public_url="http://127.0.0.1",
        clock=time.time,
        counters=worker_counters[0],
    )
    await control.install(catalog)
    application = FastAPI()
    application.include_router(monitoring_routes(control, worker_counters))
    gc.collect()
    gc.freeze()
    gc.set_threshold(10_000)  # As in a worker.
    first, *rest = [await _scrape(application) for _ in range(1 + _SCRAPES)]
    control.ledger.close()
    seconds, waits, sizes = zip(*rest, strict=True)
    milliseconds = (statistics.median(seconds), statistics.median(waits), *first[:2])
    cells = [f"{line_items:,}", str(workers), f"{sizes[-1] / 1e6:.1f} MB"]
    return "| " + " | ".join(cells + [f"{1000 * each:.1f} ms" for each in milliseconds]) + " |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--line-items", type=int, nargs="+", default=[1000, 10_000])
    parser.add_argument("--workers", type=int, default=4)
    options = parser.parse_args()
    print("| Line items | Workers | Text | CPU | Longest wait | First: CPU | First: longest wait |")
    print("|---" * 7 + "|")
    for line_items in options.line_items:
        print(uvloop.run(_measure(line_items, options.workers)))


if __name__ == "__main__":
    main()
