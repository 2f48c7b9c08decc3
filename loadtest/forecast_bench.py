"""The figures of docs/measurements/forecasts.md.

python -m loadtest.forecast_bench backtest FOLDER     the iPinYou logs
python -m loadtest.forecast_bench shifts FOLDER       the same, with and without their shifts
python -m loadtest.forecast_bench drafts WORK         line items that have not run
python -m loadtest.forecast_bench next-day WORK       100 simulated line items
python -m loadtest.forecast_bench cold-start WORK     after next-day, whose logs it uses
"""

import argparse
import asyncio
import mmap
import os
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import get_args

import numpy as np
import orjson

from app.analysis.queries import reading_logs
from app.catalog.load.loader import LoadedCatalog, load_catalog
from app.control import pacing_sync
from app.control.loop import Control
from app.engine.serving.catalog import compile_catalog
from app.forecasting import accuracy, store, text_report
from app.forecasting.build import Question
from app.forecasting.from_auction_log import forecast_log
from app.forecasting.job import Job, Result
from app.forecasting.pacing_warm_start import WarmStart
from app.forecasting.schemas import Method
from app.ledger.protocol import Ledger
from app.ledger.sqlite import SqliteLedger
from app.simulation import simulated_worker
from app.simulation.auction_log import read_log
from app.simulation.exchange import Simulation, simulate
from app.simulation.scenario import Scenario, usual_week
from app.simulation.scores import pacing_score
from app.simulation.simulated_worker import START
from bidder_core.jit.decorators import Array
from bidder_core.pacing.state import INTERVAL_SECONDS
from bidder_core.units import DAY_SECONDS
from loadtest import forecast_drafts, forecast_shifts
from loadtest.competition import competition

METHODS: tuple[Method, ...] = get_args(Method)
WIN_SHARES = (0.1, 0.3, 0.6)
FIGURES = ("impressions", "spend", "events")
DAYS = 3
FULL_REQUESTS = 2_800_000
"""The catalog's budgets are made for this many requests a day."""


def backtest(folder: Path) -> None:
    """Forecast each log's second half from its first, at controls that win each share of that."""
    errors: dict[str, list[list[float]]] = {method: [] for method in METHODS}
    covered: dict[str, list[list[bool]]] = {method: [] for method in METHODS}
    widths: dict[str, list[float]] = {method: [] for method in METHODS}
    for path in sorted([*folder.glob("stream_*"), *folder.glob("blocks_*")], reverse=True):
        columns = read_log(path, with_times=False, others=()).numbers
        half = len(columns["pctr"]) // 2
        first = {name: column[:half] for name, column in columns.items()}
        prices, rates = (columns[name][half : 2 * half] for name in ("market_price", "pctr"))
        needed = first["market_price"] / (1000 * np.maximum(first["pctr"], 1e-15))
        controls = tuple(np.quantile(needed, WIN_SHARES).tolist())
        made = {m: forecast_log("", first, 1, Question(m, controls)).forecast for m in METHODS}
        for at, control in enumerate(controls):
            won = (1000 * control * rates >= prices) & (rates > 0)
            truths, cells = (won.sum(), prices[won].sum() / 1000, rates[won].sum()), []
            for method, forecast in made.items():
                point, intervals = forecast.curve[at], forecast.curve_intervals[at]
                pairs = list(zip(FIGURES, truths, strict=True))
                ratios = [getattr(point, name) / truth for name, truth in pairs]
                inside = [
                    getattr(intervals, n)[0] <= t <= getattr(intervals, n)[1] for n, t in pairs
                ]
                cells += [
                    f"{r:.2f}{'' if ok else ' !'}" for r, ok in zip(ratios, inside, strict=True)
                ]
                errors[method].append(np.abs(np.log(ratios)).tolist())
                covered[method].append(inside)
                widths[method].append(intervals.spend[1] / intervals.spend[0])
            print(f"| `{path.name.split('.')[0]}` | {WIN_SHARES[at]:.0%} | {' | '.join(cells)} |")
    for method in METHODS:
        print(
            f"{method}, of {len(errors[method])} for each of {FIGURES}:"
            f" mean log error {np.mean(errors[method], axis=0).round(3)},"
            f" within 0.8 to 1.25 {(np.array(errors[method]) <= np.log(1.25)).sum(axis=0)},"
            f" covered {np.sum(covered[method], axis=0)};"
            f" the top of spend's interval is {np.median(widths[method]):.1f} times its bottom"
        )


def scaled_catalog(work: Path, requests: int) -> LoadedCatalog:
    """Load the catalog with budgets that shrink with the traffic, so competition stays as keen."""
    document = competition(100)
    for item in document["line_items"]:
        item["budget"]["daily"] = round(item["budget"]["daily"] * requests / FULL_REQUESTS, 2)
    work.mkdir(parents=True, exist_ok=True)
    (work / "catalog.json").write_bytes(orjson.dumps(document))
    return load_catalog(work / "catalog.json")


def daily_job(
    loaded: LoadedCatalog, data_dir: Path, ledger: Ledger, day: int, method: Method = "joint"
) -> list[Result]:
    """Run the forecast job as it would run at the end of that day, seeing no later auction."""
    with reading_logs(data_dir) as logs:
        until = START + day * DAY_SECONDS
        job = Job(compile_catalog(loaded), logs, ledger, Question(method), stores=True, until=until)
        return [result._replace(built=None) for result in job.run(list(loaded.catalog.line_items))]


def next_day(work: Path, requests: int, markets: list[str], methods: list[Method]) -> None:
    loaded = scaled_catalog(work, requests)
    for market in markets:
        if not (data_dir := work / market).exists():
            scenario = Scenario(
                START, DAYS, requests, usual_week(), reveals_prices=market == "told"
            )
            data_dir.mkdir()
            simulate(loaded, scenario, data_dir=data_dir)
        for method in methods:
            with closing(SqliteLedger()) as ledger:
                for day in range(1, DAYS + 1):
                    results = daily_job(loaded, data_dir, ledger, day, method)
                    scores = [result.score for result in results if result.score]
                    for name, ratios in accuracy.distribution(scores).items():
                        print(
                            f"{market}, {method}, day {day}: {text_report.accuracy(name, ratios)}"
                        )
            made = [f for result in results if (f := result.stored.public.forecast)]
            print(f"{market}, {method}: imputed {np.mean([f.imputed_share for f in made]):.0%}")


def first_hour(simulation: Simulation, begins: int, progress: Callable[[float], None]) -> Array:
    """Return each line item's pacing error in the hour from `begins` seconds into the run."""

    def watch(seconds: float) -> None:
        progress(seconds)
        if seconds > begins + 3600:
            raise InterruptedError

    with suppress(InterruptedError):
        simulation.run(watch)
    hours = simulation.worker.close().intervals[:, begins // INTERVAL_SECONDS :][:, :4]
    return np.array([score.slot_error if (score := pacing_score(h)) else np.nan for h in hours])


def warm_start(control: Control, hints: Array) -> None:
    store.write_pacing_hints(control.ledger.backend, hints)
    asyncio.run(WarmStart(control).read_forecasts())


def restart(control: Control, items: slice, hints: Array) -> None:
    """Reset these line items' pacing controllers. Prices and traffic stay known."""
    state, ledger = control.bidder.state, control.ledger.backend
    rows = control.bidder.catalog.compiled.tables.line_items["account"][items]
    state.pacers["age_seconds"][rows] = state.pacers["wins"][rows] = 0
    state.traffic_stats["ratios"][rows] = 0
    ledger.write(pacing_sync.DOCUMENT, "", ledger.read(pacing_sync.DOCUMENT).version)
    simulated_worker.TICK_SECONDS = (
        simulated_worker.FINE_TICK_SECONDS
    )  # A coarse tick would hurt the cold start most.
    warm_start(control, hints[items])


def print_errors(label: str, cold: Array, warm: Array) -> None:
    for name, errors in (("cold", cold), ("forecast", warm)):
        print(f"{label}, {name}: median {np.median(errors):.1%}, mean {errors.mean():.1%}")


def cold_start(work: Path, requests: int) -> None:
    """Compare cold and warm starts. The first day is simulated once, and forked for each."""
    loaded = scaled_catalog(work, requests)
    with closing(SqliteLedger()) as ledger:
        daily_job(loaded, work / "told", ledger, 1)
        hints = store.decode_pacing_hints(ledger.read(store.PACING_HINTS).text)
    scenario = Scenario(START, 2, requests, usual_week(), reveals_prices=True)
    groups, starts = [slice(None), *(slice(n, None, 3) for n in range(3))], (hints[:0], hints)
    simulation, parent = Simulation(loaded, scenario), os.getpid()
    errors = np.frombuffer(mmap.mmap(-1, 8 * 4 * len(hints))).reshape(2, 2, -1)
    cases = list(product(groups, range(2)))

    def fork_at_midnight(seconds: float) -> None:
        while seconds == DAY_SECONDS and cases:
            if not (child := os.fork()):
                return restart(simulation.worker.control, cases[0][0], starts[cases[0][1]])
            os.waitpid(child, 0)
            cases.pop(0)
        return None

    found = first_hour(simulation, DAY_SECONDS, fork_at_midnight)
    if os.getpid() != parent:
        items, start = cases[0]
        errors[int(items != groups[0]), start, items] = found[items]
        os._exit(0)
    print_errors("all at once", *errors[0])
    print_errors("a third at a time", *errors[1])

    fresh = []
    for start_hints in starts:
        simulation = Simulation(loaded, replace(scenario, start=START + DAY_SECONDS + 8 * 3600))
        warm_start(simulation.worker.control, start_hints)
        fresh.append(first_hour(simulation, 0, lambda _: None))
    print_errors("a new bidder at 08:00", *fresh)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("backtest", "shifts", "drafts", "next-day", "cold-start"))
    parser.add_argument("folder", type=Path)
    parser.add_argument("--requests", type=int, default=400_000, help="a day")
    parser.add_argument("--market", action="append", choices=("told", "untold"))
    parser.add_argument("--method", action="append", choices=METHODS)
    options = parser.parse_args()
    if options.part == "backtest":
        backtest(options.folder)
    elif options.part == "shifts":
        forecast_shifts.backtest(options.folder)
    elif options.part == "drafts":
        forecast_drafts.compare(options.folder)
    elif options.part == "next-day":
        markets, methods = options.market or ["told", "untold"], options.method or ["joint"]
        next_day(options.folder, options.requests, markets, methods)
    else:
        cold_start(options.folder, options.requests)


if __name__ == "__main__":
    main()
