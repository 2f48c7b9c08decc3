"""`make bench`: the bidder on one core, beside a baseline and nginx in the same run.

The workloads reference, light and large have live traffic with every trait. `none` is the
reference with no trait, and a trait's name is the reference with that trait alone.
"""

import argparse
import math
import sys
import tempfile
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path

from loadtest import latency, ledger_bench, servers, throughput, workloads
from loadtest.live import Trait
from loadtest.tables import print_heading, print_row
from loadtest.targets import Target
from loadtest.workloads import WORKLOADS

PARTS = ("throughput", "latency", "overload", "following")

_TRAITS = [trait.value for trait in Trait]
_HEADLINE = ("reference", "light", "large")
_SWITCHES = {"no logs": ["--no-logs"], "no learning": ["--no-learning"]}
_SWITCHES["neither"] = [flag for flags in _SWITCHES.values() for flag in flags]
_COMPARISONS = [
    *((name, "none") for name in ("tails+consent+trace", *_TRAITS)),
    *(
        (name, "reference")
        for name in ("large", "protobuf", "trees", "own-trees", "sparse", "mixed", *_SWITCHES)
    ),
]
_MOST_OVERLOAD_ROUNDS = 3


class Bench:
    """Starts the servers of one run, each with nothing seen, and runs the parts on them."""

    def __init__(self, folder: Path, stack: ExitStack, others: list[Path]) -> None:
        """Compare this checkout with the `others`, whose rows are marked @1, @2 and so on."""
        self._folder, self._stack = folder, stack
        self._checkouts = {"": servers.CHECKOUT}
        for number, checkout in enumerate(others, 1):
            self._checkouts[f" @{number}"] = checkout
            print(f"@{number} is {checkout}")
        self._bidders: dict[str, list[Target]] = {}

    def start(self, name: str, workload: workloads.Workload, *flags: str) -> None:
        """Start and warm up a bidder from each checkout."""
        catalog = self._folder / f"{workload.catalog}.json"
        if not catalog.exists():
            workloads.write_catalog(workload.catalog, catalog)
        for mark, checkout in self._checkouts.items():
            data_dir = Path(tempfile.mkdtemp(dir=self._folder))
            starting = servers.bidder(catalog, data_dir, *flags, checkout=checkout)
            bidder = Target(name + mark, self._stack.enter_context(starting), workload)
            bidder.warm_up()
            self._bidders.setdefault(name, []).append(bidder)

    def _bidders_of(self, *names: str) -> list[Target]:
        return [bidder for name in names for bidder in self._bidders[name]]

    @cached_property
    def _nginx(self) -> Target:
        server = self._stack.enter_context(servers.nginx(self._folder))
        nginx = Target("nginx", server, WORKLOADS["plain-light"])
        nginx.warm_up()
        return nginx

    def measure_throughput(self, rounds: int, seconds: float) -> list[str]:
        """Print the throughput of every server, and return the faults of the baseline and nginx."""
        server = self._stack.enter_context(servers.baseline())
        baseline = Target("baseline", server, WORKLOADS["plain-light"])
        baseline.warm_up()
        others = [baseline, self._nginx]
        runs = throughput.alternate(others + self._bidders_of(*self._bidders), rounds, seconds)
        throughput.print_rates(runs)
        pairs = [(a + mark, b + mark) for mark in self._checkouts for a, b in _COMPARISONS]
        pairs += [(name, name + mark) for name in self._bidders for mark in self._checkouts if mark]
        throughput.print_comparisons(runs, pairs)
        return [f"{each.name}: {each.errors:,} errors" for each in others if each.errors]

    def measure_latency(self, names: list[str], rounds: int, seconds: float) -> None:
        latency.measure_latency(self._bidders_of(*names), self._nginx, rounds, seconds)

    def measure_overload(self, name: str, rounds: int) -> None:
        latency.measure_overload(self._bidders_of(name), self._nginx, rounds)

    def measure_following(self) -> None:
        """Print what a win on one node costs each other worker of a fleet."""
        print_heading("Following, CPU us a win", "at 1,000/s", "each further")
        for number, (mark, checkout) in enumerate(self._checkouts.items()):
            costs = ledger_bench.measure_following(self._folder / f"fleet-{number}", checkout)
            print_row(f"reference{mark}", [f"{each_us:.1f}" for each_us in costs])

    def check_bidders(self) -> list[str]:
        """Print what each bidder did and used in the whole run, and return its faults."""
        faults = []
        if self._bidders:
            columns = "ready in s", "got a bid", "wins booked", "bids logged", "worker's peak"
            print_heading("Servers; memory in MB", *columns, "  its children's")
        for bidder in self._bidders_of(*self._bidders):
            metrics, (worker, *children) = bidder.settled_metrics(), bidder.server.peak_megabytes()
            cells = (
                f"{bidder.server.start_seconds:.1f}",
                f"{bidder.bid_share:.1%}",
                f"{metrics.total('wins_total'):,.0f}",
                f"{metrics.total('log_rows_total', table='bids', result='written'):,.0f}",
                f"{worker:,.0f}",
                "  " + " + ".join(str(math.ceil(child)) for child in children),
            )
            print_row(bidder.name, cells)
            faults += bidder.faults(metrics)
        return faults


def _checkout(text: str) -> Path:
    if not (Path(text) / "app").is_dir():
        raise argparse.ArgumentTypeError(f"{text} is not a checkout of the bidder")
    return Path(text).resolve()


def _read_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument(
        "--workload", action="append", choices=WORKLOADS, help="default: all but the single traits"
    )
    choice.add_argument(
        "--traits", action="store_true", help="the reference's throughput with each trait alone"
    )
    choice.add_argument(
        "--switches",
        action="store_true",
        help="the reference's throughput with logs and learning on and off",
    )
    parser.add_argument("--part", action="append", choices=PARTS, help="default: all")
    parser.add_argument(
        "--against",
        action="append",
        type=_checkout,
        default=[],
        metavar="CHECKOUT",
        help="also run the bidder of this checkout, in the same rounds; it can be repeated",
    )
    parser.add_argument("--rounds", type=int, default=5, help="overload has at most 3")
    parser.add_argument(
        "--seconds", type=float, default=2, help="of a round; one of latency takes twice that"
    )
    options = parser.parse_args()
    if options.rounds < 1 or not options.seconds >= 0.1:
        parser.error("it takes at least one round, of at least 0.1 seconds")
    return options


def _choose_workloads(options: argparse.Namespace, parts: list[str]) -> list[str]:
    """Return the workloads that were asked for, or else those that the parts report."""
    if parts == ["following"]:
        return []
    if options.traits:
        return ["none", *_TRAITS, "reference"]
    if options.workload:
        return list(dict.fromkeys(options.workload))
    if "throughput" in parts and not options.switches:
        return [name for name in WORKLOADS if name not in _TRAITS]
    return list(_HEADLINE) if "latency" in parts else ["reference"]


def main() -> None:
    options = _read_options()
    parts = options.part or (["throughput"] if options.traits or options.switches else list(PARTS))
    names, faults = _choose_workloads(options, parts), []
    print(f"{options.rounds} rounds of {options.seconds:g} s")
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        bench = Bench(Path(folder), stack, options.against)
        for name in names:
            bench.start(name, WORKLOADS[name])
        for name, flags in _SWITCHES.items() if options.switches else ():
            bench.start(name, WORKLOADS["reference"], *flags)
        if "throughput" in parts:
            faults += bench.measure_throughput(options.rounds, options.seconds)
        if "latency" in parts:
            timed = names if options.workload else [name for name in names if name in _HEADLINE]
            bench.measure_latency(timed, options.rounds, 2 * options.seconds)
        if "overload" in parts:
            bench.measure_overload(names[0], min(options.rounds, _MOST_OVERLOAD_ROUNDS))
        faults += bench.check_bidders()
        if "following" in parts:
            bench.measure_following()
    if faults:
        sys.exit("this is no result:\n  " + "\n  ".join(faults))
    print("\nno errors; every billing notice was booked, and no log row was dropped")


if __name__ == "__main__":
    main()
