"""How well an insertion order's budget holds when bills come late, beside a lone line item's.

Run it with `make bench-orders`. Each row runs the same supply twice on four workers: against one
line item with the budget, and against an order with that budget over several line items.
"""

import argparse
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from app.common.types import Json
from app.ledger.protocol import Ledger, LedgerError
from app.ledger.redis import RedisLedger
from app.simulation.billing import Notices
from app.simulation.simulated_worker import START
from bidder_core.jit.decorators import Array
from bidder_core.units import NANOS
from loadtest.exposure_bench import BUDGET, BY_MEDIUM, LATE_60, LATE_300, MOSTLY_LATE, Case
from loadtest.late_bills import BID_CPM, EARLIER, MARGIN, MEASURED, LateExchange, Order
from loadtest.ledger_bench import valkey

WORKERS = 4
_HOUR = 3600
_ASAP = {"pacing": {"strategy": "asap"}}

OpenLedger = Callable[[], Ledger]
Result = TypeVar("Result")


class Spent(NamedTuple):
    """Spend over budget, from the exchange's own books."""

    shared: float
    """Of the order, or of the lone line item."""
    most_of_a_line_item: float = 0.0
    """Of the line items that have budgets of their own."""


def _charges(exchange: LateExchange) -> Array:
    """Settle the exchange, check the ledger against its books, and return each win's charge."""
    charges = np.array([win.price_cpm * (1 + MARGIN) / 1000 for win in exchange.wins])
    assert abs(exchange.settle().revenue_nanos / NANOS - charges.sum()) < 1e-5
    return charges


def _exchange(
    case: Case, limits: Json, items: Sequence[Json], seed: int, open_ledger: OpenLedger | None
) -> LateExchange:
    """Return an exchange whose `limits` are on an order over `items`, or on a lone line item."""
    return LateExchange(
        case.habits,
        {} if items else limits,
        workers=WORKERS,
        seed=seed,
        tick_seconds=case.tick_seconds or 15.0,
        order=Order(limits, items) if items else None,
        open_ledger=open_ledger,
    )


def _per_second(case: Case, budget: float) -> float:
    return budget / (0.75 * BID_CPM * (1 + MARGIN) / 1000) / case.win_rate / case.supply_seconds


def spend(
    case: Case, items: Sequence[Json], seed: int, open_ledger: OpenLedger | None = None
) -> Spent:
    """Offer supply for three hours to a budget that is spent as fast as it can be."""
    exchange = _exchange(case, {"budget": {"daily": BUDGET}} | _ASAP, items, seed, open_ledger)
    if case.is_seen:
        exchange.sell(EARLIER, 1500, 1.0, 0.5)
    exchange.sell(MEASURED, 3 * _HOUR, _per_second(case, BUDGET), case.win_rate)
    charges, buyers = _charges(exchange), np.array([win.line_item for win in exchange.wins])
    own = [
        charges[buyers == number].sum() / item["budget"]["daily"]
        for number, item in zip(exchange.measured_ids, items, strict=False)
        if "budget" in item
    ]
    return Spent(charges.sum() / BUDGET, max(own, default=0.0))


def pace_two_flights(
    case: Case, items: Sequence[Json], seed: int, open_ledger: OpenLedger | None = None
) -> list[float]:
    """Pace two flights of three hours, one after the other, against a rival.

    Return the share of its budget that each had spent by its middle, and then by its end.
    """
    seconds, budget = 3 * _HOUR, 5.0
    times = [datetime.fromtimestamp(START + n * seconds, UTC).isoformat() for n in range(3)]
    flights = [{"start": times[n], "end": times[n + 1], "lifetime": budget} for n in range(2)]
    limits = {"flights": flights, "pacing": {"strategy": "adaptive"}}
    exchange = _exchange(case._replace(tick_seconds=30.0), limits, items, seed, open_ledger)
    exchange.sell(MEASURED, 2 * seconds, per_second=1.5, win_rate=None)
    halves = [int((win.bid_at - START) // (seconds / 2)) for win in exchange.wins]
    spent = np.bincount(halves, _charges(exchange), 4)[:4].reshape(2, 2).cumsum(axis=1) / budget
    return [*spent[:, 0], *spent[:, 1]]


THREE: Sequence[Json] = [{}] * 3
TWENTY: Sequence[Json] = [{}] * 20
ONE_WITH_A_BUDGET: Sequence[Json] = [{"budget": {"daily": BUDGET / 5}}, {}, {}]

_ROWS = {
    "60 s late, 30% won": (Case(LATE_60, 0.3), THREE),
    "300 s late, all won": (Case(LATE_300), THREE),
    "80% up to 10 minutes late, 30% won; one has its own budget": (
        Case(MOSTLY_LATE, 0.3),
        ONE_WITH_A_BUDGET,
    ),
    "By medium, 30% won, with win and loss notices": (
        Case(BY_MEDIUM._replace(notices=Notices.ALL), 0.3),
        THREE,
    ),
    "By medium, 30% won, never seen": (Case(BY_MEDIUM, 0.3, is_seen=False), THREE),
    "300 s late, 3% won; 20 line items": (Case(LATE_300, 0.03), TWENTY),
    "By medium, 30% won, never seen; 20 line items": (Case(BY_MEDIUM, 0.3, is_seen=False), TWENTY),
    "300 s late, never seen and nothing tells; supply for 1 minute": (
        Case(LATE_300, supply_seconds=60, is_seen=False, tick_seconds=5.0),
        THREE,
    ),
}
_PACED_ROWS = {
    "Two paced flights, 300 s late": (Case(LATE_300._replace(expiry_seconds=300)), THREE),
    "Two paced flights, by medium": (Case(BY_MEDIUM), THREE),
}


def _connect(url: str) -> Ledger:
    """Connect to a Valkey that may still be starting, for up to ten seconds."""
    for _ in range(100):
        with suppress(LedgerError):
            return RedisLedger(url)
        time.sleep(0.1)
    return RedisLedger(url)


@contextmanager
def _ledger(back_end: str) -> Iterator[OpenLedger | None]:
    """Give a way to connect to a new Valkey, or None for one SQLite ledger in memory."""
    if back_end == "sqlite":
        yield None
        return
    with tempfile.TemporaryDirectory() as folder, valkey(Path(folder)) as (_, url):
        yield lambda: _connect(url)


def _range(shares: Sequence[float]) -> str:
    return f"{min(shares):.1%} to {max(shares):.1%}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--only", default="", help="Run only the rows with this in their names.")
    parser.add_argument("--ledger", choices=("sqlite", "valkey"), default="sqlite")
    options = parser.parse_args()

    def runs(run: Callable[..., Result], case: Case, items: Sequence[Json]) -> list[Result]:
        results = []
        for seed in range(options.seeds):
            with _ledger(options.ledger) as open_ledger:
                results.append(run(case, items, seed, open_ledger))
        return results

    print("| Case | A lone line item | The order | |\n|---|---|---|---|")
    for name, (case, items) in _ROWS.items():
        if options.only in name:
            alone, shared = runs(spend, case, ()), runs(spend, case, items)
            most = max(each.most_of_a_line_item for each in shared)
            cells = (_range([each.shared for each in side]) for side in (alone, shared))
            note = f"The line item: at most {most:.1%}" if most else ""
            print("|", " | ".join((name, *cells, note)), "|", flush=True)
    for name, (case, items) in _PACED_ROWS.items():
        if options.only in name:
            lone, order = (np.array(runs(pace_two_flights, case, each)) for each in ((), items))
            cells = (_range(side[:, 2:].ravel().tolist()) for side in (lone, order))
            note = f"The order by each flight's middle: {_range(order[:, :2].ravel().tolist())}"
            print("|", " | ".join((name, *cells, note)), "|", flush=True)


if __name__ == "__main__":
    main()
