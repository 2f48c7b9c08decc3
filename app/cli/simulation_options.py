"""What `simulate` and `replay` share: choosing strategies, and showing progress."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Annotated

import typer
from rich.console import Console
from rich.progress import Progress

from app.cli.common import fail, listed
from bidder_core.pacing.strategy import Strategy

STRATEGIES = tuple(strategy.name.lower() for strategy in Strategy)

Strategies = Annotated[
    list[str] | None,
    typer.Option(
        "--strategy",
        metavar="NAME",
        help=f"{', '.join(STRATEGIES)}, or all. Give several to compare them.",
    ),
]
Seed = Annotated[int, typer.Option(min=0, help="The same seed gives the same result.")]


def chosen_strategies(given: list[str] | None) -> list[str]:
    """Return the strategies that `--strategy` names. `all` leaves out `fixed`."""
    names = listed(given)
    if unknown := [name for name in names if name not in (*STRATEGIES, "all")]:
        fail(f"--strategy: expected {', '.join(STRATEGIES)} or all, found '{unknown[0]}'")
    return list(
        [name for name in STRATEGIES if name != "fixed"] if "all" in names else dict.fromkeys(names)
    )


@contextmanager
def progress_of(label: str, total: float) -> Iterator[Callable[[float], None]]:
    """Show progress on standard error: a bar on a terminal, or else a line for each quarter."""
    if sys.stderr.isatty():
        with Progress(console=Console(stderr=True), transient=True, refresh_per_second=2) as bar:
            task = bar.add_task(label, total=total)
            yield lambda done: bar.update(task, completed=done)
        return
    quarters = [0.75, 0.5, 0.25]

    def tell(done: float) -> None:
        while quarters and done >= quarters[-1] * total:
            print(f"{label}: {quarters.pop():.0%}", file=sys.stderr)

    yield tell
