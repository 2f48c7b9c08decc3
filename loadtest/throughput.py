"""Saturates several servers in alternating rounds, and compares them round for round."""

from collections.abc import Sequence
from statistics import median

from loadtest.steady import Run
from loadtest.tables import print_heading, print_row
from loadtest.targets import Target


def alternate(targets: Sequence[Target], rounds: int, seconds: float) -> dict[str, list[Run]]:
    """Return each target's runs by its name, and set its capacity to their median rate."""
    runs: dict[str, list[Run]] = {target.name: [] for target in targets}
    for _ in range(rounds):
        for target in targets:
            runs[target.name].append(target.saturate(seconds))
    for target in targets:
        target.capacity_per_second = median(run.per_second for run in runs[target.name])
    return runs


def rate_ratio(ours: list[Run], theirs: list[Run]) -> float:
    """Return the median, over the rounds, of our requests a second over theirs."""
    return median(a.per_second / b.per_second for a, b in zip(ours, theirs, strict=True))


def cpu_ratios(ours: list[Run], theirs: list[Run]) -> list[float]:
    """Return each round's ratio of our CPU time for a request to theirs."""
    return [a.cpu_us / b.cpu_us for a, b in zip(ours, theirs, strict=True)]


def print_rates(runs: dict[str, list[Run]]) -> None:
    """Print each server's medians, and how many times as fast as the baseline it is."""
    columns = "requests/s", "slowest", "fastest", "x baseline", "CPU us each", "x by CPU", "errors"
    print_heading("Throughput", *columns)
    for name, own in runs.items():
        rates = [run.per_second for run in own]
        cells = (
            *(f"{rate:,.0f}" for rate in (median(rates), min(rates), max(rates))),
            f"{rate_ratio(own, runs['baseline']):.2f}",
            f"{median(run.cpu_us for run in own):.1f}",
            f"{median(cpu_ratios(runs['baseline'], own)):.2f}",
            sum(run.errors for run in own),
        )
        print_row(name, cells)


def print_comparisons(runs: dict[str, list[Run]], pairs: Sequence[tuple[str, str]]) -> None:
    """Print the first of each pair as a share of the second, if both were measured."""
    if measured := [pair for pair in pairs if set(pair) <= runs.keys()]:
        print()
    for ours, theirs in measured:
        ratios = cpu_ratios(runs[ours], runs[theirs])
        print(
            f"{ours} over {theirs}: {rate_ratio(runs[ours], runs[theirs]):.0%} of the throughput,"
            f" and {median(ratios):.1%} of the CPU time for a request"
            f" ({min(ratios):.0%} to {max(ratios):.0%} in the rounds)"
        )
