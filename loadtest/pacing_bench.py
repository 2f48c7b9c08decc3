"""`make bench-pacing`: the strategies, small budgets, goal control and shading, on recorded logs.

The folder must have the iPinYou logs that docs/measurements/pacing.md describes.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path
from statistics import mean
from typing import Any

import numpy as np

from app.common.tables import Table
from app.simulation.auction_log import CONTEXT, AuctionLog, read_log
from app.simulation.replay import ReplaySetup, replay
from loadtest import goal_bench

BUDGET_SHARES = (1 / 32, 1 / 8, 1 / 2)
STRATEGIES = ("adaptive", "throttle", "surplus", "roi", "smooth", "asap")
PARTS = (*STRATEGIES, "small", "cpc", "cpc-first", "cpa", "shading")
SMALL_BUDGETS = ((None, 1 / 512), (2000, 1 / 32), (500, 1 / 8))
"""The rows in a day, or None for the whole log, and the budget as a share of their cost."""
THINNINGS = 4
SUPPLY = 0.9
"""The click value is that at which unpaced bids would buy this share of the log's cost."""


def click_value(log: AuctionLog) -> float:
    prices = log.numbers["market_price"]
    needed = prices / (1000 * np.maximum(log.numbers["pctr"], 1e-12))
    order = np.argsort(needed)
    return float(needed[order][np.searchsorted(prices[order].cumsum(), SUPPLY * prices.sum())])


def pace(path: Path, share: float, strategy: str) -> dict[str, Any]:
    log = read_log(path, with_times=False)
    budget = share * log.numbers["market_price"].sum() / 1000
    return replay(log, ReplaySetup(round(float(budget), 2), click_value(log), strategy)).scores


def pace_thinned(path: Path, rows: int | None, share: float, offset: int) -> dict[str, Any]:
    """Replay about this many evenly spaced rows of the log, from row `offset`, as one day."""
    whole = read_log(path, with_times=False)
    kept = slice(offset, None, len(whole) // rows if rows else 1)
    log = AuctionLog({name: column[kept] for name, column in whole.numbers.items()}, {}, None)
    budget = share * log.numbers["market_price"].sum() / 1000
    return replay(log, ReplaySetup(round(float(budget), 2), click_value(whole))).scores


def shade(path: Path, seed: int, reveals_price: bool) -> dict[str, Any]:
    """Replay the log at first price, and return its scores.

    Values are log-normal, with a sigma of 0.5 and a mean of twice the mean price.
    """
    columns = {name: (name,) for name in ("market_price", "floor_price", *CONTEXT)}
    rows = [row for _, row in Table(path, columns, ("market_price",))]
    numbers = {
        n: np.array([float(row[n]) for row in rows]) for n in ("market_price", "floor_price")
    }
    median = 2 * numbers["market_price"].mean() * np.exp(-(0.5**2) / 2)
    numbers["value"] = median * np.random.default_rng(seed).lognormal(0, 0.5, len(rows))
    log = AuctionLog(numbers, {name: [row[name] for row in rows] for name in CONTEXT}, None)
    return replay(
        log, ReplaySetup(10**6, None, "asap", is_first_price=True, reveals_price=reveals_price)
    ).scores


def print_pacing(pool: ProcessPoolExecutor, paths: list[Path], strategy: str) -> None:
    cases = list(product(paths, BUDGET_SHARES, [strategy]))
    runs = list(pool.map(pace, *zip(*cases, strict=True)))
    for (path, share, _), run in zip(cases, runs, strict=True):
        figures = (
            "value {value_share:.4f}, delivery {delivery:.2%}, gap"
            " {gap:.2%}, slot error {slot_error:.1%}"
        )
        print(f"  {path.name} at 1/{1 / share:.0f}: {figures.format_map(run)}")
    values, delivered = ([run[name] for run in runs] for name in ("value_share", "delivery"))
    print(
        f"{strategy}: value share {mean(values):.4f} (least {min(values):.4f}),"
        f" delivery {min(delivered):.2%} to {max(delivered):.2%},"
        f" largest gap {max(run['gap'] for run in runs):.2%},"
        f" mean slot error {mean(run['slot_error'] for run in runs):.1%}",
        flush=True,
    )


def print_small_budgets(pool: ProcessPoolExecutor, paths: list[Path]) -> None:
    for rows, share in SMALL_BUDGETS:
        cases = list(product(paths, [rows], [share], range(THINNINGS if rows else 1)))
        runs = list(pool.map(pace_thinned, *zip(*cases, strict=True)))
        values, gaps = ([run[name] for run in runs] for name in ("value_share", "gap"))
        print(
            f"{rows or 'all'} rows at 1/{1 / share:.0f}: value share {mean(values):.3f}"
            f" ({' '.join(f'{value:.3f}' for value in values)}), least delivery"
            f" {min(run['delivery'] for run in runs):.1%}, mean gap {mean(gaps):.1%},"
            f" largest {max(gaps):.1%}",
            flush=True,
        )


def print_shading(pool: ProcessPoolExecutor, path: Path) -> None:
    for seed in range(3):
        told, untold = pool.map(shade, [path] * 2, [seed] * 2, (True, False))
        best, share = told["best_constant_share_second_half"], told["surplus_share_second_half"]
        kept = untold["surplus_share_second_half"]
        print(
            f"shading, seed {seed}: best constant {best:.3f}, price told"
            f" {share:.3f}, win or loss {kept:.3f}, which is {kept / share:.3f} of that"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--logs", default="stream_*", help="a pattern of file names")
    parser.add_argument("--part", action="append", choices=PARTS, help="default: all")
    parser.add_argument("--goal-mode", choices=("average", "ceiling"), default="average")
    parser.add_argument("--log-clicks", action="store_true", help="do not draw the clicks")
    parser.add_argument("--processes", type=int, default=2)
    options = parser.parse_args()
    if not (paths := sorted(options.folder.glob(options.logs))):
        parser.error(f"{options.folder} has no {options.logs}")
    with ProcessPoolExecutor(options.processes) as pool:
        for part in options.part or PARTS:
            if part == "shading":
                print_shading(pool, options.folder / "impressions_sample.csv.gz")
            elif part == "small":
                print_small_budgets(pool, paths)
            elif part == "cpa":
                goal_bench.print_conversions(pool, options.goal_mode)
            elif part in ("cpc", "cpc-first"):
                is_first_price, mode = part == "cpc-first", options.goal_mode
                goal_bench.print_clicks(pool, paths, is_first_price, mode, options.log_clicks)
            else:
                print_pacing(pool, paths, part)


if __name__ == "__main__":
    main()
