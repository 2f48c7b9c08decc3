"""`make soak`: the reference on live traffic at half of capacity, with catalog reloads.

No request is sent twice. The server is suspended while the next half minute's requests are
generated, so the run takes somewhat longer than the minutes of traffic that it sends.
"""

import argparse
import random
import sys
import tempfile
from pathlib import Path

import numpy as np
import orjson

from loadtest import servers, throughput, traffic, workloads
from loadtest.client import SHED
from loadtest.steady import Phase
from loadtest.tables import print_heading, print_row
from loadtest.targets import Target, stream_of

_LAP_SECONDS = 30
_CONNECTIONS = 1024
_MOST_GROWTH = 0.05
"""The peak memory may grow by this share, from the run's middle third to its last."""


def _change_catalog(document: traffic.Json, path: Path, lap: int) -> None:
    """Change a budget, which is quick to reload, or a bid's limit, which compiles it all again."""
    item = random.Random(lap).choice(document["line_items"])
    if lap % 4 == 1:
        item["budget"]["daily"] += 1
    else:
        item["max_bid"] += 1
    path.with_suffix(".next").write_bytes(orjson.dumps(document))
    path.with_suffix(".next").replace(path)


def _soak(bidder: Target, catalog: Path, requests_folder: Path, laps: int) -> list[str]:
    """Send the laps, with a reload in every other one, and return the faults."""
    document, megabytes = orjson.loads(catalog.read_bytes()), []
    phase = Phase(bidder.capacity_per_second / 2, _LAP_SECONDS)
    columns = "got a bid", "won", "shed", "errors", "p99 ms", "worker MB", "children's MB"
    print_heading(f"{phase.per_second:,.0f} requests a second", *columns)
    for lap in range(laps):
        if lap % 2:
            _change_catalog(document, catalog, lap)
        run = bidder.send_in_phases([phase], _CONNECTIONS)
        for chunk in list(requests_folder.iterdir()):
            chunk.unlink()  # The requests of a whole soak would fill a small disk.
        worker, *children = (each.memory_info().rss / 2**20 for each in bidder.server.family())
        megabytes.append(worker + sum(children))
        statuses = run.bids.statuses
        counts = statuses[200], run.notice_counts.billing, statuses[SHED], run.errors
        cells = [f"{count:,}" for count in counts] + [f"{run.bids.percentile_ms(99):.2f}"]
        cells += [f"{number:,.0f}" for number in (worker, sum(children))]
        print_row(f"{(lap + 1) * _LAP_SECONDS / 60:.1f} min", cells)

    _, middle, last = np.array_split(megabytes, 3)
    growth, metrics = last.max() / middle.max() - 1, bidder.settled_metrics()
    print(f"\nmemory changed by {growth:+.1%} from the middle third to the last")
    reloads = metrics.total("catalog_reloads_total", result="ok")
    checks = {
        f"{reloads:.0f} of {laps // 2} reloads took hold": reloads == laps // 2,
        "memory is not flat": growth <= _MOST_GROWTH,
    }
    return bidder.faults(metrics) + [fault for fault, is_met in checks.items() if not is_met]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=15, help="of traffic")
    laps = round(60 * parser.parse_args().minutes / _LAP_SECONDS)
    if laps < 3:
        parser.error(f"it takes at least {3 * _LAP_SECONDS / 60} minutes")
    workload = workloads.WORKLOADS["reference"]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        catalog = workloads.write_catalog(workload.catalog, folder / "catalog.json")
        (requests_folder := folder / "requests").mkdir()
        with servers.bidder(catalog, folder / "data") as server:
            bidder = Target("reference", server, workload, stream_of(workload, requests_folder))
            bidder.warm_up()
            throughput.alternate([bidder], rounds=5, seconds=2)
            faults = _soak(bidder, catalog, requests_folder, laps)
    if faults:
        sys.exit("the soak failed:\n  " + "\n  ".join(faults))
    print("no errors; every billing notice was booked, and no log row was dropped")


if __name__ == "__main__":
    main()
