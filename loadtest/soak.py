"""`make soak`: the reference workload at half of capacity, with wins and catalog reloads."""

import argparse
import random
import sys
import tempfile
from pathlib import Path

import numpy as np
import orjson

from loadtest import servers, throughput, traffic, workloads
from loadtest.bench import errors_in, faults_of, print_heading, print_row
from loadtest.client import SHED
from loadtest.servers import Running
from loadtest.steady import WIN_SHARE, send_in_phases

_LAP_SECONDS = 30
_CONNECTIONS = 1024
_MOST_GROWTH = 0.05
"""Of the peak memory, from the run's middle third to its last."""


def _change_catalog(document: traffic.Json, path: Path, lap: int) -> None:
    """A budget alone, which is quick to reload; or a bid's limit, which compiles it all again."""
    item = random.Random(lap).choice(document["line_items"])
    if lap % 4 == 1:
        item["budget"]["daily"] += 1
    else:
        item["max_bid"] += 1
    path.with_suffix(".next").write_bytes(orjson.dumps(document))
    path.with_suffix(".next").replace(path)


def _soak(server: Running, catalog: Path, rate: float, laps: int) -> list[str]:
    """Each lap has users of its own, and every other one a reload. Returns the faults."""
    document, megabytes = orjson.loads(catalog.read_bytes()), []
    errors = wins = 0
    columns = (
        "got a bid",
        "won",
        "shed",
        "errors",
        "p99 ms",
        "reloads",
        "worker MB",
        "children's MB",
    )
    print_heading(f"{rate:,.0f} requests a second", *columns)
    for lap in range(laps):
        bodies = list(map(orjson.dumps, traffic.requests(seed=lap)))
        if lap % 2:
            _change_catalog(document, catalog, lap)
        phases = [(rate, float(_LAP_SECONDS))]
        bids, notices = send_in_phases(server.port, bodies, phases, WIN_SHARE, _CONNECTIONS)
        errors, wins = errors + errors_in(bids, notices), wins + len(notices.codes)
        worker, *children = (member.memory_info().rss / 2**20 for member in server.family())
        megabytes.append(worker + sum(children))
        statuses, reloads = bids.statuses, server.metric("catalog_reloads_total", result="ok")
        counts = statuses[200], len(notices.codes), statuses[SHED], errors_in(bids, notices)
        cells = [f"{count:,}" for count in counts] + [f"{bids.percentile_ms(99):.2f}"]
        cells += [f"{number:,.0f}" for number in (reloads, worker, sum(children))]
        print_row(f"{(lap + 1) * _LAP_SECONDS / 60:.1f} min", cells)

    _, middle, last = np.array_split(megabytes, 3)
    growth, booked = last.max() / middle.max() - 1, server.metric("wins_total")
    print(f"\nmemory changed by {growth:+.1%} from the middle third to the last")
    checks = {
        f"{errors} errors": errors == 0,
        f"{booked:.0f} of {wins} wins were booked": booked == wins,
        f"{reloads:.0f} of {laps // 2} reloads took hold": reloads == laps // 2,
        "memory is not flat": growth <= _MOST_GROWTH,
    }
    return faults_of(server) + [fault for fault, is_met in checks.items() if not is_met]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=15)
    laps = round(60 * parser.parse_args().minutes / _LAP_SECONDS)
    if laps < 3:
        parser.error(f"it takes at least {3 * _LAP_SECONDS / 60} minutes")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        catalog, lines = (
            workloads.write_catalog("reference", folder / "catalog.json"),
            folder / "lines",
        )
        lines.write_bytes(b"\n".join(map(orjson.dumps, traffic.requests())))
        with servers.bidder(catalog, folder / "data") as server:
            throughput.warm_up(server, lines)
            rate = throughput.alternate({"": server}, lines, rounds=9, seconds=3)[""].per_second / 2
            with server.awake():
                faults = _soak(server, catalog, rate, laps)
    if faults:
        sys.exit("the soak failed:\n  " + "\n  ".join(faults))
    print("no errors; every win was booked, and no log rows were dropped")


if __name__ == "__main__":
    main()
