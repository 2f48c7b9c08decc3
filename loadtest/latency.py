"""Times the answers at half of a bidder's capacity and at twice its capacity, beside nginx's."""

import time
from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

from loadtest import servers, traffic
from loadtest.client import SHED
from loadtest.steady import Phase, Run, Tally
from loadtest.tables import print_heading, print_row
from loadtest.targets import Target

_CONNECTIONS, _OVERLOAD_CONNECTIONS = 256, 4096
_OVERLOAD_SECONDS, _CALM_SECONDS, _RECOVERY_SECONDS = 8.0, 2.0, 0.1
_PERCENTILES = {"p50": 50, "p99": 99, "p99.9": 99.9, "worst": 100}


class _Round(NamedTuple):
    """A bidder's run, and nginx's just after it at the same rate."""

    bidder: Run
    nginx: Run

    @property
    def p99_ratio(self) -> float:
        return self.bidder.bids.percentile_ms(99) / self.nginx.bids.percentile_ms(99)


def _percentiles(tally: Tally) -> list[str]:
    return [f"{tally.percentile_ms(percent):.2f}" for percent in _PERCENTILES.values()]


def _print_stolen(stolen_before: float, started: float) -> None:
    share = (servers.stolen_seconds() - stolen_before) / (time.monotonic() - started)
    print(f"the host stole {share:.1%} of the time, and its pauses count as the server's")


def measure_latency(bidders: Sequence[Target], nginx: Target, rounds: int, seconds: float) -> None:
    """Print, for each bidder, the round with the median ratio of its p99 to nginx's."""
    results: dict[Target, list[_Round]] = {bidder: [] for bidder in bidders}
    stolen_before, started = servers.stolen_seconds(), time.monotonic()
    for _ in range(rounds):
        for bidder in bidders:
            phases = [Phase(bidder.capacity_per_second / 2, seconds)]
            runs = (target.send_in_phases(phases, _CONNECTIONS) for target in (bidder, nginx))
            results[bidder].append(_Round(*runs))
    columns = "requests/s", *_PERCENTILES, "p99 x nginx", "in the rounds", "shed in all"
    print_heading("Latency at half of capacity, ms", *columns)
    for bidder, own in results.items():
        own.sort(key=lambda each: each.p99_ratio)
        middle, ratios = own[len(own) // 2], [each.p99_ratio for each in own]
        shed = sum(each.bidder.bids.statuses[SHED] for each in own)
        comparison = f"{median(ratios):.1f}", f"{ratios[0]:.1f}-{ratios[-1]:.1f}", shed
        for name, tally, rest in (
            (bidder.name, middle.bidder.bids, comparison),
            ("  its notices", middle.bidder.notices, ()),
            ("  nginx", middle.nginx.bids, ()),
        ):
            if len(tally.codes):
                print_row(name, (f"{len(tally.codes) / seconds:,.0f}", *_percentiles(tally), *rest))
    _print_stolen(stolen_before, started)


def measure_overload(bidders: Sequence[Target], nginx: Target, rounds: int) -> None:
    """Print each round at twice a bidder's capacity and just after it, and then one of nginx."""
    columns = "requests/s", "bids/s", "shed", *_PERCENTILES, "past tmax"
    print_heading("Overload, ms", *columns)
    stolen_before, started = servers.stolen_seconds(), time.monotonic()
    for bidder in list(bidders) * rounds:
        _overload(bidder, bidder.capacity_per_second)
    _overload(nginx, bidders[0].capacity_per_second)
    _print_stolen(stolen_before, started)


def _overload(target: Target, capacity_per_second: float) -> None:
    calm = Phase(capacity_per_second / 2, _CALM_SECONDS)
    phases = [calm, Phase(2 * capacity_per_second, _OVERLOAD_SECONDS), calm]
    run = target.send_in_phases(phases, _OVERLOAD_CONNECTIONS)
    end = _CALM_SECONDS + _OVERLOAD_SECONDS
    spans = {
        f"{target.name}, at twice": (_CALM_SECONDS, end),
        f"  from {_RECOVERY_SECONDS} s after": (end + _RECOVERY_SECONDS, end + _CALM_SECONDS),
    }
    for title, (start, stop) in spans.items():
        tally = run.bids.between(start, stop)
        statuses = tally.statuses
        rates = (f"{count / (stop - start):,.0f}" for count in (statuses.total(), statuses[200]))
        late = int((tally.latencies > traffic.TMAX_MS / 1000).sum())
        shed = f"{statuses[SHED] / statuses.total():.1%}"
        print_row(title, (*rates, shed, *_percentiles(tally), late))
