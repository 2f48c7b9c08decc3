"""Saturates several servers in alternating rounds, with only one of them awake at a time."""

from collections.abc import Mapping
from pathlib import Path
from statistics import median
from typing import NamedTuple

from loadtest.servers import Running
from loadtest.wrk import Round, saturate

WARM_UP_SECONDS = 3


class Throughput(NamedTuple):
    rounds: list[Round]
    user_us: float
    """This and the next are CPU time for each request, counting all that ran between rounds."""
    system_us: float

    @property
    def per_second(self) -> float:
        return median(result.per_second for result in self.rounds)

    @property
    def cpu_us(self) -> float:
        return self.user_us + self.system_us

    @property
    def errors(self) -> int:
        return sum(result.errors for result in self.rounds)

    def times(self, other: "Throughput") -> float:
        pairs = zip(self.rounds, other.rounds, strict=True)
        return median(ours.per_second / theirs.per_second for ours, theirs in pairs)


def warm_up(server: Running, lines: Path) -> Round:
    with server.awake():
        saturate(server, lines, WARM_UP_SECONDS - 1)
        return saturate(server, lines, 1)


def alternate(
    servers: Mapping[str, Running], lines: Path, rounds: int, seconds: int
) -> dict[str, Throughput]:
    before = {name: server.cpu_times() for name, server in servers.items()}
    results: dict[str, list[Round]] = {name: [] for name in servers}
    for _ in range(rounds):
        for name, server in servers.items():
            with server.awake():
                results[name].append(saturate(server, lines, seconds))
    measured = {}
    for name, server in servers.items():
        requests = sum(result.requests for result in results[name])
        spent = zip(server.cpu_times(), before[name], strict=True)
        measured[name] = Throughput(results[name], *(1e6 * (a - b) / requests for a, b in spent))
    return measured
