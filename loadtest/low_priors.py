"""Compares the clicks that a prior ten times too low buys with those of the right prior.

One CPC line item learns from nothing, for a day. Clicks are counted as the true rates of its wins.
"""

import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import orjson

from app.catalog.load.loader import LoadedCatalog, load_catalog
from app.engine.serving.catalog import compile_catalog
from app.engine.tokens.codec import Route
from app.simulation.auction_log import read_log
from app.simulation.exchange import Simulation
from app.simulation.scenario import Scenario, usual_week
from app.simulation.simulated_worker import START, SimulatedWorker
from bidder_core.jit.decorators import Array
from bidder_core.units import DAY_SECONDS

_BUDGET_SHARES = {"stream_1458": (1 / 32, 1 / 8), "stream_2259": (1 / 8,), "stream_2997": (1 / 2,)}
"""Each log's budgets, as shares of what its rows cost."""
_MOST_ROWS = 100_000
_PLACEMENTS = 16
_SIMULATED_RATE, _SIMULATED_REQUESTS = 0.002, 100_000
_REQUEST = (
    b'{"id":"1","imp":[{"id":"1","tagid":"%d","banner":{"w":300,"h":250}}],"site":{"id":"1"}}'
)


class _Result(NamedTuple):
    clicks: float
    spend: float


class _Case(NamedTuple):
    name: str
    goal: float
    budget: float
    right_prior: float
    run: Callable[[LoadedCatalog], _Result]


def _catalog(case: _Case, prior: float) -> LoadedCatalog:
    item = {"id": 1, "advertiser_id": 1, "creatives": [1], "budget": {"daily": case.budget}}
    item |= {"goal": {"type": "cpc", "value": case.goal}, "priors": {"click_imp": prior}}
    creative = {"id": 1, "advertiser_id": 1, "w": 300, "h": 250, "markup": "${CLICK_URL}"}
    document = {
        "advertisers": [{"id": 1, "domain": "a.example"}],
        "creatives": [creative | {"click_url": "https://a.example/"}],
        "line_items": [item],
    }
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "catalog.json").write_bytes(orjson.dumps(document))
        return load_catalog(path)


def _replay(prices: Array, rates: Array, seed: int, loaded: LoadedCatalog) -> _Result:
    """Replay a log. The bidder sees a row's band of `pctr` as its placement, and no rate."""
    worker = SimulatedWorker(compile_catalog(loaded), START, START + DAY_SECONDS, seed)
    placements = rates.argsort().argsort() * _PLACEMENTS // len(rates)
    is_clicked = np.random.default_rng(seed).random(len(rates)) < rates
    is_won = np.zeros(len(rates), bool)
    for row, (placement, price) in enumerate(
        zip(placements.tolist(), prices.tolist(), strict=True)
    ):
        worker.advance(START + DAY_SECONDS * row / len(rates))
        for bid in worker.auction(_REQUEST % placement):
            if bid.price >= price:
                is_won[row] = True
                worker.notify(Route.BILLING, bid, {"price": repr(price)})
                if is_clicked[row]:
                    worker.notify(Route.CLICK, bid, {})
    worker.close()
    return _Result(rates[is_won].sum(), prices[is_won].sum() / 1000)


def _simulate(seed: int, loaded: LoadedCatalog) -> _Result:
    simulation = Simulation(loaded, Scenario(START, 1, _SIMULATED_REQUESTS, usual_week(), seed))
    rates: list[float] = []
    simulation.exchange.on_shown = lambda _, rate: rates.append(rate)
    spend = simulation.run().intervals["spend"].sum()
    return _Result(sum(rates), float(spend))


def _cases(folder: Path | None, seed: int) -> Iterator[_Case]:
    for goal, budget in ((1.0, 10.0), (1.0, 40.0), (0.5, 40.0)):
        name = f"simulator, goal {goal:g}, budget {budget:g}"
        yield _Case(name, goal, budget, _SIMULATED_RATE, partial(_simulate, seed))
    for log in _BUDGET_SHARES if folder else ():
        assert folder
        columns = read_log(folder / f"{log}.csv.gz", with_times=False, others=()).numbers
        prices, rates = (columns[name][:_MOST_ROWS] for name in ("market_price", "pctr"))
        cost, run = float(prices.sum()) / 1000, partial(_replay, prices, rates, seed)
        for share in _BUDGET_SHARES[log]:
            goal = cost / float(rates.sum())
            yield _Case(f"{log}, 1/{1 / share:g}", goal, share * cost, float(rates.mean()), run)


def compare(folder: Path | None, seed: int) -> None:
    """Print a row for each case. On a log, the goal is the log's own cost for each click."""
    print("case | clicks: right prior, low prior, ratio | cost over the goal | delivery")
    ratios = []
    for case in _cases(folder, seed):
        right, low = (case.run(_catalog(case, case.right_prior / error)) for error in (1, 10))
        ratios.append(low.clicks / right.clicks)
        costs = (f"{r.spend / max(r.clicks, 1e-9) / case.goal:.2f}" for r in (right, low))
        print(
            f"{case.name} | {right.clicks:.1f}, {low.clicks:.1f}, {ratios[-1]:.2f}"
            f" | {', '.join(costs)}"
            f" | {right.spend / case.budget:.0%}, {low.spend / case.budget:.0%}",
            flush=True,
        )
    print(f"mean {np.mean(ratios):.3f}, least {min(ratios):.3f}")
