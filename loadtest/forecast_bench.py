"""The figures of docs/forecast-results.md.

python -m loadtest.forecast_bench backtest FOLDER     the iPinYou logs
python -m loadtest.forecast_bench next-day WORK       100 simulated line items
python -m loadtest.forecast_bench cold-start WORK     after next-day, whose logs it uses
"""

import argparse
import time
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import get_args

import numpy as np
import orjson

from app.analysis.queries import reading_logs
from app.catalog.loading import LoadedCatalog, load_catalog
from app.engine.plan import compile_plan
from app.forecasting import scoring, wording
from app.forecasting.answers import Question
from app.forecasting.documents import Method
from app.forecasting.job import Job, Result
from app.forecasting.recorded import forecast_log
from app.ledger.opening import open_ledger
from app.ledger.protocol import Ledger
from app.ledger.sqlite import SqliteLedger
from app.simulation.exchange import simulate
from app.simulation.logs import read_log
from app.simulation.scenario import DAY_SECONDS, Scenario, usual_week
from app.simulation.scores import pacing_score
from app.simulation.venue import START
from loadtest.competition import competition

METHODS: tuple[Method, ...] = get_args(Method)
WIN_SHARES = (0.1, 0.3, 0.6)
FIGURES = ("impressions", "spend", "events")
DAYS = 3
FULL_REQUESTS = 2_800_000
"""A day, for which the catalog's budgets are made."""


def backtest(folder: Path) -> None:
    """The controls are those that win each share of the first half."""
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
    """Budgets shrink with the traffic, so the competition is as keen."""
    document = competition(100)
    for item in document["line_items"]:
        item["budget"]["daily"] = round(item["budget"]["daily"] * requests / FULL_REQUESTS, 2)
    work.mkdir(parents=True, exist_ok=True)
    (work / "catalog.json").write_bytes(orjson.dumps(document))
    return load_catalog(work / "catalog.json")


def daily_job(
    loaded: LoadedCatalog, data_dir: Path, ledger: Ledger, day: int, method: Method = "joint"
) -> list[Result]:
    """As it would run at the end of that day, seeing no later auction."""
    with reading_logs(data_dir) as logs:
        until = START + day * DAY_SECONDS
        job = Job(compile_plan(loaded), logs, ledger, Question(method), stores=True, until=until)
        return [result._replace(answer=None) for result in job.run(list(loaded.catalog.line_items))]


def next_day(work: Path, requests: int, markets: list[str], methods: list[Method]) -> None:
    loaded = scaled_catalog(work, requests)
    for market in markets:
        if not (data_dir := work / market).exists():
            scenario = Scenario(START, DAYS, requests, usual_week(), tells_prices=market == "told")
            data_dir.mkdir()
            simulate(loaded, scenario, data_dir=data_dir)
        for method in methods:
            with closing(SqliteLedger()) as ledger:
                for day in range(1, DAYS + 1):
                    results = daily_job(loaded, data_dir, ledger, day, method)
                    scores = [result.score for result in results if result.score]
                    for name, ratios in scoring.distribution(scores).items():
                        print(f"{market}, {method}, day {day}: {wording.accuracy(name, ratios)}")
            made = [f for result in results if (f := result.stored.public.forecast)]
            print(f"{market}, {method}: imputed {np.mean([f.imputed_share for f in made]):.0%}")


@dataclass(frozen=True)
class FirstHour(Scenario):
    def requests_a_second(self, time: float) -> float:
        return super().requests_a_second(time) if time < self.start + 3600 else 0.0


def cold_start(work: Path, requests: int, seeds: int) -> None:
    """Both runs know nothing of prices or traffic. One has the stored forecasts."""
    loaded = scaled_catalog(work, requests)
    with TemporaryDirectory() as scratch:
        with closing(open_ledger(None, Path(scratch))) as ledger:
            daily_job(loaded, work / "told", ledger, DAYS)
        stored = (Path(scratch) / "ledger.sqlite").read_bytes()
    for seed, is_primed in np.ndindex(seeds, 2):
        # The simulator's seed also makes its sites, so a later day stands in for another seed.
        scenario = FirstHour(
            START + DAYS * DAY_SECONDS + seed * 8 * 3600,
            1,
            requests,
            usual_week(),
            tells_prices=True,
        )
        with TemporaryDirectory() as scratch:
            if is_primed:
                (Path(scratch) / "ledger.sqlite").write_bytes(stored)
            history = simulate(loaded, scenario, data_dir=Path(scratch))
        errors = [s.slot_error for slots in history.slots if (s := pacing_score(slots[:4]))]
        print(
            f"from {time.strftime('%H:%M', time.gmtime(scenario.start))},"
            f" {'forecast' if is_primed else 'cold'}: the first hour's slot error has the median"
            f" {np.median(errors):.1%} and the mean {np.mean(errors):.1%}",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("backtest", "next-day", "cold-start"))
    parser.add_argument("folder", type=Path)
    parser.add_argument("--requests", type=int, default=400_000, help="a day")
    parser.add_argument("--market", action="append", choices=("told", "untold"))
    parser.add_argument("--method", action="append", choices=METHODS)
    options = parser.parse_args()
    if options.part == "backtest":
        backtest(options.folder)
    elif options.part == "next-day":
        markets, methods = options.market or ["told", "untold"], options.method or ["joint"]
        next_day(options.folder, options.requests, markets, methods)
    else:
        cold_start(options.folder, options.requests, 3)


if __name__ == "__main__":
    main()
