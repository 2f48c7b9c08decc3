"""`make bench`: the bidder on one core, beside a baseline and nginx in the same run."""

import argparse
import math
import sys
import tempfile
import time
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from functools import cached_property
from pathlib import Path
from statistics import mean
from typing import NamedTuple

import orjson

from loadtest import servers, throughput, traffic, workloads
from loadtest.client import SHED
from loadtest.servers import Running
from loadtest.stages import Engine
from loadtest.steady import WIN_SHARE, Tally, send_in_phases

PARTS = ("throughput", "stages", "latency", "overload")

_SWITCHES = {"no logs": ["--no-logs"], "no learning": ["--no-learning"]}
_SWITCHES["neither"] = [flag for flags in _SWITCHES.values() for flag in flags]
_SAMPLES = Path(__file__).parents[2] / "shared" / "openrtb-samples"
_OVERLOAD_CONNECTIONS, _OVERLOAD_SECONDS, _CALM_SECONDS = 4096, 8.0, 2.0
_LATENCY_ROUNDS, _OVERLOAD_ROUNDS = 5, 3
_RECOVERY_SECONDS = 0.1
_PERCENTILES = {"p50": 50, "p90": 90, "p99": 99, "p99.9": 99.9, "worst": 100}
_LOG_FLUSH_SECONDS = 0.5


def print_row(name: str, cells: Iterable[object]) -> None:
    print(f"{name:28}" + "".join(f"{cell:>14}" for cell in cells), flush=True)


def print_heading(title: str, *columns: str) -> None:
    print()
    print_row(title, columns)


def faults_of(server: Running) -> list[str]:
    """What a bidder's own metrics say has gone wrong."""
    counts = {
        "internal errors": server.metric("no_bids_total", reason="internal_error"),
        "no-bids for want of the ledger": server.metric(
            "no_bids_total", reason="ledger_unavailable"
        ),
        "log rows dropped": server.metric("log_rows_total", result="dropped"),
        "reloads refused": server.metric("catalog_reloads_total", result="refused"),
    }
    return [f"{count:,.0f} {what}" for what, count in counts.items() if count]


def errors_in(bids: Tally, notices: Tally) -> int:
    wrong = [n for status, n in bids.statuses.items() if status not in (200, 204, SHED)]
    return sum(wrong) + len(notices.codes) - notices.statuses[204]


def _percentiles(tally: Tally) -> list[str]:
    return [f"{tally.percentile_ms(percent):.2f}" for percent in _PERCENTILES.values()]


def _notices_taken(server: Running) -> float:
    losses = server.metric("notices_total", kind="loss", result="noted")
    return server.metric("wins_total") + losses


class _Told(NamedTuple):
    """The notices that the exchange sends."""

    title: str
    win_share: float = 0.0
    losses: bool = False


_NOTHING, _WINS = _Told(""), _Told(f", {WIN_SHARE:.0%} won", WIN_SHARE)
_EVERYTHING = _Told(", all told", WIN_SHARE, losses=True)


class _Run(NamedTuple):
    bids: Tally
    notices: Tally
    cpu_us: float
    stolen_share: float
    """Of the time, by the host of a virtual machine. Its pauses count as the server's."""


class Bench:
    def __init__(self, folder: Path, stack: ExitStack) -> None:
        self.faults: list[str] = []
        self._folder, self._stack = folder, stack
        self._bodies = list(map(orjson.dumps, traffic.requests()))
        self._lines = folder / "requests.jsonl"
        self._lines.write_bytes(b"\n".join(self._bodies))
        self._bidders: dict[str, Running] = {}
        self._engines: dict[str, Engine] = {}
        self._capacities: dict[str, float] = {}
        self._measured: dict[str, throughput.Throughput] = {}
        print(f"{len(self._bodies):,} requests of {mean(map(len, self._bodies)):,.0f} bytes")

    def start(self, name: str, workload: str, *flags: str, has_engine: bool = False) -> None:
        catalog = workloads.write_catalog(workload, self._folder / f"{name}.json")
        servers.warm()
        with ThreadPoolExecutor() as pool:  # The two compile the catalog side by side.
            starting = servers.bidder(catalog, self._folder / name, *flags)
            started = pool.submit(self._stack.enter_context, starting)
            if has_engine:
                self._engines[name] = self._stack.enter_context(closing(Engine(catalog)))
        self._bidders[name] = server = started.result()
        self._capacities[name] = throughput.warm_up(server, self._lines).per_second

    @cached_property
    def _nginx(self) -> Running:
        server = self._stack.enter_context(servers.nginx(self._folder))
        throughput.warm_up(server, self._lines)
        return server

    def throughput(self, rounds: int, seconds: int) -> None:
        baseline = self._stack.enter_context(servers.baseline())
        throughput.warm_up(baseline, self._lines)
        others = {"baseline": baseline, "nginx": self._nginx}
        self._measured = throughput.alternate(others | self._bidders, self._lines, rounds, seconds)
        columns = "requests/s", "slowest", "fastest", "x baseline", "CPU us each", "errors"
        print_heading(f"Throughput, {rounds} x {seconds} s", *columns)
        for name, result in self._measured.items():
            rates = [each.per_second for each in result.rounds]
            cells = [f"{rate:,.0f}" for rate in (result.per_second, min(rates), max(rates))]
            ratio = result.times(self._measured["baseline"])
            print_row(name, (*cells, f"{ratio:.2f}", f"{result.cpu_us:.1f}", result.errors))
            self._capacities[name] = result.per_second
            self.faults += [f"{name}: {result.errors} errors"] if result.errors else []
        for name in self._bidders if "reference" in self._bidders else ():
            if name not in ("reference", "light"):
                share = self._measured[name].times(self._measured["reference"])
                print(f"{name} has {share:.0%} of the reference's throughput")

    def stages(self) -> None:
        columns = {}
        for name, engine in self._engines.items():
            column = engine.stages_us(self._bodies)
            if result := self._measured.get(name):
                column["loop, HTTP, ticks, log files"] = result.user_us - sum(column.values())
                column["system calls"] = result.system_us
            columns[name] = column | {
                "a miss adds": engine.miss_us(self._bodies[:2000]),
                "the general path instead": engine.general_us(self._bodies[:2000]),
                "(line items that match)": engine.matches_per_request(self._bodies[:500]),
            }
        print_heading("CPU us for each request", *columns)
        for stage in next(iter(columns.values())):
            print_row(stage, (f"{column[stage]:.1f}" for column in columns.values()))
        if samples := [path.read_bytes() for path in sorted(_SAMPLES.glob("*.json"))]:
            taken = sum(map(next(iter(self._engines.values())).is_express, samples))
            print(f"the express path takes {taken} of the {len(samples)} public sample requests")

    def _send(
        self, name: str, phases: list[tuple[float, float]], told: _Told, connections: int
    ) -> _Run:
        """Every notice must be booked, or for a loss noted."""
        with (server := self._bidders.get(name) or self._nginx).awake():
            taken = _notices_taken(server)
            cpu, stolen, start = server.cpu_seconds(), servers.stolen_seconds(), time.monotonic()
            bids, notices = send_in_phases(
                server.port,
                self._bodies,
                phases,
                told.win_share,
                connections,
                tells_losses=told.losses,
            )
            cpu, stolen = server.cpu_seconds() - cpu, servers.stolen_seconds() - stolen
            stolen_share = stolen / (time.monotonic() - start)
            taken = _notices_taken(server) - taken
        if (errors := errors_in(bids, notices)) or taken != len(notices.codes):
            self.faults.append(
                f"{name}: {errors} errors; {taken:.0f} of {len(notices.codes)} notices taken"
            )
        return _Run(bids, notices, 1e6 * cpu / len(bids.codes), stolen_share)

    def latency(self, names: list[str], rounds: int, seconds: int) -> None:
        """Each row is the round with the median p99. nginx gets the first workload's rate.

        With a notice for every bid there are twice the messages, so the rate is halved again.
        """
        first, rates = names[0], {name: self._capacities[name] / 2 for name in names}
        cases = [(name, rates[name], _NOTHING) for name in names]
        cases = [*cases, ("nginx", rates[first], _NOTHING)] * rounds
        # Wins come last, as what they teach changes the bids.
        cases += [(first, rates[first], _WINS), (first, rates[first] / 2, _EVERYTHING)] * rounds
        results: dict[str, list[_Run]] = {}
        for name, rate, told in cases:
            run = self._send(name, [(rate, seconds)], told, 256)
            results.setdefault(name + told.title, []).append(run)
        columns = "requests/s", *_PERCENTILES, "range of p99", "CPU us each", "shed", "stolen"
        print_heading(f"ms at half, {rounds} x {seconds} s", *columns)
        for title, runs in results.items():
            runs.sort(key=lambda run: run.bids.percentile_ms(99))
            bids, notices, cpu_us, stolen_share = runs[len(runs) // 2]
            least, most = (runs[at].bids.percentile_ms(99) for at in (0, -1))
            rest = (
                f"{least:.2f}-{most:.2f}",
                f"{cpu_us:.1f}",
                bids.statuses[SHED],
                f"{stolen_share:.1%}",
            )
            print_row(title, (f"{len(bids.codes) / seconds:,.0f}", *_percentiles(bids), *rest))
            if len(notices.codes):
                print_row(
                    "its notices", (f"{len(notices.codes) / seconds:,.0f}", *_percentiles(notices))
                )

    def overload(self, name: str, rounds: int) -> None:
        """Every round is shown, and then one of nginx."""
        calm = self._capacities[name] / 2, _CALM_SECONDS
        phases = [calm, (2 * self._capacities[name], _OVERLOAD_SECONDS), calm]
        end = _CALM_SECONDS + _OVERLOAD_SECONDS
        spans = {
            ", at twice": (_CALM_SECONDS, end),
            f", {_RECOVERY_SECONDS} s after": (end + _RECOVERY_SECONDS, end + calm[1]),
        }
        columns = "requests/s", "bids/s", "shed", *list(_PERCENTILES)[::2], "past tmax", "stolen"
        print_heading("Overload; ms", *columns)
        booked = sent = 0
        for server in [name] * rounds + ["nginx"]:
            bids, notices, _, stolen_share = self._send(
                server, phases, _WINS, _OVERLOAD_CONNECTIONS
            )
            booked, sent = booked + notices.statuses[204], sent + len(notices.codes)
            for title, (start, stop) in spans.items():
                tally = bids.between(start, stop)
                counts = len(tally.codes), tally.statuses[200]
                cells = [f"{count / (stop - start):,.0f}" for count in counts]
                late = int((tally.latencies > traffic.TMAX_MS / 1000).sum())
                shed = f"{tally.statuses[SHED] / len(tally.codes):.1%}"
                print_row(
                    f"{server}{title}",
                    (*cells, shed, *_percentiles(tally)[::2], late, f"{stolen_share:.1%}"),
                )
        print(f"{booked:,} of {sent:,} billing notices were booked")

    def sum_up(self) -> None:
        print_heading(
            "Servers", "ready in s", "got a bid", "peak MB", "children's MB", "bids logged"
        )
        for name, server in self._bidders.items():
            with server.awake():
                time.sleep(_LOG_FLUSH_SECONDS)
                shed = server.metric("no_bids_total", reason="overloaded")
                answered = server.metric("requests_total") - shed
                bid_share = server.metric("requests_total", outcome="bid") / answered
                logged = server.metric("log_rows_total", table="bids", result="written")
                self.faults += [f"{name}: {fault}" for fault in faults_of(server)]
            worker, *children = server.peak_megabytes()
            memory = f"{worker:,.0f}", " + ".join(str(math.ceil(child)) for child in children)
            print_row(
                name, (f"{server.start_seconds:.1f}", f"{bid_share:.1%}", *memory, f"{logged:,.0f}")
            )
            self.faults += [f"{name}: under half got a bid"] if bid_share < 0.5 else []


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--workload", action="append", choices=workloads.CATALOGS, help="default: all"
    )
    parser.add_argument("--part", action="append", choices=PARTS, help="default: all")
    parser.add_argument(
        "--switches",
        action="store_true",
        help="instead, the reference's throughput with logs and learning on and off",
    )
    parser.add_argument("--rounds", type=int, default=9, help="of throughput")
    parser.add_argument(
        "--seconds", type=int, default=3, help="of a round; latency takes twice that"
    )
    options = parser.parse_args()
    names = ["reference"] if options.switches else options.workload or list(workloads.CATALOGS)
    parts = ["throughput"] if options.switches else options.part or PARTS
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        bench = Bench(Path(folder), stack)
        for name in names:
            bench.start(name, name, has_engine="stages" in parts)
        for name, flags in _SWITCHES.items() if options.switches else ():
            bench.start(name, "reference", *flags)
        if "throughput" in parts:
            bench.throughput(options.rounds, options.seconds)
        if "stages" in parts:
            bench.stages()
        if "latency" in parts:
            bench.latency(names, _LATENCY_ROUNDS, 2 * options.seconds)
        if "overload" in parts:
            bench.overload(names[0], _OVERLOAD_ROUNDS)
        bench.sum_up()
    if bench.faults:
        sys.exit("this is no result:\n  " + "\n  ".join(bench.faults))
    print("\nno errors, and no log rows were dropped")


if __name__ == "__main__":
    main()
