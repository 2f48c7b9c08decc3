"""`make bench`: the bidder's throughput on one core, beside the baseline's in the same run."""

import argparse
import asyncio
import sys
import tempfile
import time
from pathlib import Path
from statistics import mean, median

import orjson

from app.control.assembly import assemble
from app.engine.bidder import Trace
from app.engine.plan import prepare_plan
from app.ledger.sqlite import SqliteLedger
from loadtest import servers, traffic, workloads
from loadtest.wrk import Round, saturate

_WARM_UP_SECONDS = 3


def matches_per_request(catalog: Path, bodies: list[bytes]) -> float:
    """How many line items pass targeting, so that a workload cannot get easier unnoticed."""
    plan, now = prepare_plan(catalog), time.time()
    control = assemble(plan, SqliteLedger(), public_url="https://bidder.example", clock=lambda: now)
    asyncio.run(control.install(plan))
    control.books.close()
    bidder = control.bidder
    traces: list[Trace] = []
    for body in bodies:
        bidder.answer(body, bidder.outlets["default"], now, traces.append)
    return mean(trace.candidates or 0 for trace in traces)


def _row(name: str, rounds: list[Round]) -> str:
    rates = [result.per_second for result in rounds]
    spread = f"({min(rates):,.0f} to {max(rates):,.0f})"
    cpu_us, errors = median(r.cpu_us for r in rounds), sum(r.errors for r in rounds)
    return (
        f"  {name:9} {median(rates):7,.0f} requests/s {spread:20}"
        f" {cpu_us:6.1f} us of CPU each, {errors} errors"
    )


def measure(name: str, folder: Path, bodies: list[bytes], rounds: int, seconds: int) -> bool:
    """Print one workload's figures. False if they are no result: errors, or too few bids."""
    catalog = workloads.write_catalog(name, folder / f"{name}.json")
    lines = folder / "requests.jsonl"
    lines.write_bytes(b"\n".join(bodies))
    matches = matches_per_request(catalog, bodies[:1000])
    with servers.baseline() as baseline, servers.bidder(catalog, folder / name) as bidder:
        for server in (baseline, bidder):
            saturate(server, lines, _WARM_UP_SECONDS)
        pairs = [
            (saturate(baseline, lines, seconds), saturate(bidder, lines, seconds))
            for _ in range(rounds)
        ]
        bid_share = bidder.metric("requests_total", outcome="bid") / bidder.metric("requests_total")
        megabytes = bidder.process.memory_info().rss / 2**20
    print(
        f"{name}: {matches:.1f} line items pass targeting, and"
        f" {bid_share:.1%} of requests get a bid"
    )
    print(_row("baseline", [pair[0] for pair in pairs]))
    print(_row("bidder", [pair[1] for pair in pairs]))
    ratio = median(ours.per_second / theirs.per_second for theirs, ours in pairs)
    print(
        f"  {ratio:.2f} times the baseline; ready in"
        f" {bidder.start_seconds:.1f} s; {megabytes:.0f} MB"
    )
    return bid_share >= 0.5 and not any(result.errors for pair in pairs for result in pair)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--workload", action="append", choices=workloads.CATALOGS, help="default: reference"
    )
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--seconds", type=int, default=6, help="of each round")
    options = parser.parse_args()
    bodies = list(map(orjson.dumps, traffic.requests()))
    print(
        f"{len(bodies):,} requests of {mean(map(len, bodies)):,.0f}"
        f" bytes; medians of {options.rounds} rounds"
    )
    with tempfile.TemporaryDirectory() as folder:
        valid = [
            measure(name, Path(folder), bodies, options.rounds, options.seconds)
            for name in options.workload or ["reference"]
        ]
    if not all(valid):
        sys.exit("there were errors, or under half of the requests got a bid")


if __name__ == "__main__":
    main()
