"""What scraping /metrics costs a server under load: `python -m loadtest.scrape`.

A real server with one worker gets bid requests at a fixed rate, first alone and then with one
scrape after another. Its processes all share one core, which is the hardest case for the bids.
It fails if a request is shed during the scrapes.
"""

import argparse
import multiprocessing
import os
import statistics
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from http.client import HTTPConnection
from pathlib import Path
from typing import NamedTuple

import orjson

from loadtest import servers, traffic, workloads
from loadtest.client import SHED
from loadtest.steady import WIN_SHARE, Tally, send_steadily

_PROMETHEUS_HEADERS = {
    "accept": "application/openmetrics-text;version=1.0.0",
    "accept-encoding": "gzip",
}
_WARM_UP_SECONDS = 4
_COLLECTOR = {"process": "metrics_collector"}


class _Scrape(NamedTuple):
    seconds: float
    size: int


def _write_catalog(line_items: int, folder: Path) -> Path:
    """Write a catalog in which each line item has a paced budget, and so has every series."""
    document = workloads.light()
    document["line_items"] = [
        document["line_items"][n % 100] | {"id": n} for n in range(line_items)
    ]
    (path := folder / "catalog.json").write_bytes(orjson.dumps(document))
    return path


def _scrape_for(port: int, seconds: float, headers: dict[str, str]) -> list[_Scrape]:
    """Scrape again and again for this long, and at least once."""
    os.sched_setaffinity(0, {servers.SERVER_CORE})  # The other core belongs to the sender.
    os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
    connection = HTTPConnection("127.0.0.1", port, timeout=60)
    scrapes: list[_Scrape] = []
    end = time.perf_counter() + seconds
    while (started := time.perf_counter()) < end or not scrapes:
        connection.request("GET", "/metrics", headers=headers)
        response = connection.getresponse()
        body = response.read()
        if response.status != 200:
            raise ConnectionError(f"a scrape got {response.status}: {body!r}")
        scrapes.append(_Scrape(time.perf_counter() - started, len(body)))
    connection.close()
    return scrapes


def _row(name: str, bids: Tally, stolen_seconds: float, scrapes: list[_Scrape]) -> str:
    """Return a row of the table."""
    cells = [name, f"{len(bids.codes):,}", str(bids.statuses[SHED])]
    cells += [f"{bids.percentile_ms(percent):.1f} ms" for percent in (99, 100)]
    cells.append(f"{stolen_seconds:.1f} s")
    if scrapes:
        seconds = statistics.median(scrape.seconds for scrape in scrapes)
        cells.append(f"{len(scrapes)} of {scrapes[-1].size / 1e6:.1f} MB, in {seconds:.1f} s each")
    else:
        cells.append("None")
    return f"| {' | '.join(cells)} |"


def _measure(server: servers.Running, rate: float, seconds: float) -> int:
    """Print the table, and return the number of requests that were shed during scrapes."""
    bodies = [orjson.dumps(request) for request in traffic.requests()]

    def send(for_seconds: float) -> tuple[Tally, float]:
        """Return the bids' tally, and how long the host kept the cores from this machine."""
        stolen_before = servers.stolen_seconds()
        bids, _ = send_steadily(server.port, bodies, rate, for_seconds, WIN_SHARE)
        return bids, servers.stolen_seconds() - stolen_before

    send(_WARM_UP_SECONDS)
    print("| Scraper | Requests | Shed | p99 | Longest | Stolen | Scrapes |\n" + "|---" * 7 + "|")
    print(_row("None", *send(seconds), []))
    shed = 0
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as scraper:
        for name, headers in (("OpenMetrics, gzip", _PROMETHEUS_HEADERS), ("Plain text", {})):
            scraping = scraper.submit(_scrape_for, server.port, seconds, headers)
            bids, stolen_seconds = send(seconds)
            print(_row(name, bids, stolen_seconds, scraping.result()))
            shed += bids.statuses[SHED]
    before, after = server.scrape(), server.scrape()
    cpu_seconds = [
        each.total("process_cpu_seconds_total", **_COLLECTOR) for each in (before, after)
    ]
    megabytes = after.total("process_resident_memory_bytes", **_COLLECTOR) / 2**20
    print(
        f"The collector takes {cpu_seconds[1] - cpu_seconds[0]:.2f} s of CPU for a scrape,"
        f" and holds {megabytes:.0f} MB."
    )
    return shed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--line-items", type=int, default=10_000)
    parser.add_argument("--rate", type=float, default=2000, help="bid requests a second")
    parser.add_argument("--seconds", type=float, default=20, help="for each row of the table")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        catalog = _write_catalog(options.line_items, Path(folder))
        with servers.bidder(catalog, Path(folder, "data")) as server:
            shed = _measure(server, options.rate, options.seconds)
    if shed:
        sys.exit(f"{shed} requests were shed during scrapes")


if __name__ == "__main__":
    main()
