"""Measures how budgets hold when bills come late: `make bench-exposure`.

It prints the table in docs/measurements/money.md, and exits 1 if a run misses its bounds.
"""

import argparse
import itertools
import logging
import math
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from app.control.loop import TICK_SECONDS
from app.simulation.billing import Notices, delay_by_medium
from app.simulation.simulated_worker import START
from bidder_core.budget.billing_codes import Medium
from bidder_core.pacing.state import INTERVAL_SECONDS, INTERVALS_IN_A_DAY
from bidder_core.units import DAY_SECONDS, NANOS
from loadtest.late_bills import BID_CPM, EARLIER, MARGIN, MEASURED, Habits, LateExchange

BUDGET = 3.0
"""It buys about 1,000 impressions. A larger budget is easier, since luck matters less."""
_MEAN_CHARGE = 0.75 * BID_CPM / 1000
_LEARNING_SECONDS, _LEARNING_WINS, _LEARNING_WIN_RATE = 1500, 750, 0.5
_MEDIA = (
    *(Medium.WEB_DISPLAY, Medium.WEB_VIDEO, Medium.APP_BANNER),
    *(Medium.APP_VIDEO, Medium.TELEVISION),
)

LATE_60 = Habits(lambda _, rng: 60)
LATE_300 = Habits(lambda _, rng: 300)
MOSTLY_LATE = Habits(lambda _, rng: rng.uniform(0, 600 if rng.random() < 0.8 else 2))
BY_MEDIUM = Habits(delay_by_medium, media=_MEDIA)
PROMPT = Habits(lambda _, rng: rng.uniform(0, 10))

MINUTES_8, A_DAY = 480, 20 * 3600
"""How long the supply would take to spend the budget. A day's has a sixth to spare."""


class Case(NamedTuple):
    habits: Habits
    win_rate: float = 1.0
    supply_seconds: float = MINUTES_8
    is_seen: bool = True
    """Another line item has bought this supply for the 25 minutes before."""
    tick_seconds: float | None = None
    """By default, the slower the supply is, the longer a tick is. Ticks are most of the cost."""


class Result(NamedTuple):
    spent: float
    """Over the budget."""
    minutes: float = math.nan
    """Until 97% of the budget was won."""
    slot_error: float = math.nan


def _open(case: Case, measured: dict[str, object], workers: int, seed: int) -> LateExchange:
    tick_seconds = case.tick_seconds or min(max(case.supply_seconds / 32, 5.0), 120.0)
    exchange = LateExchange(
        case.habits, measured, workers=workers, seed=seed, tick_seconds=tick_seconds
    )
    if case.is_seen:
        per_second = _LEARNING_WINS / _LEARNING_WIN_RATE / _LEARNING_SECONDS
        exchange.sell(EARLIER, _LEARNING_SECONDS, per_second, _LEARNING_WIN_RATE)
    return exchange


def _per_second(case: Case) -> float:
    billed_rate = case.win_rate * (1 - case.habits.unbilled_share)
    return BUDGET / _MEAN_CHARGE / billed_rate / case.supply_seconds


def _settle(exchange: LateExchange, began: float, budget: float = BUDGET) -> Result:
    """Check the ledger against the exchange's own books, and return what was spent."""
    totals = exchange.settle()
    charges = np.cumsum([0, *(win.price_cpm * (1 + MARGIN) / 1000 for win in exchange.wins)])
    assert math.isclose(totals.revenue_nanos / NANOS, charges[-1], abs_tol=1e-5)
    times = [*(win.bid_at for win in exchange.wins), math.inf]
    nearly_all_at = times[int(np.searchsorted(charges[1:], 0.97 * budget))]
    return Result(totals.revenue_nanos / NANOS / budget, (nearly_all_at - began) / 60)


def spend(case: Case, workers: int, seed: int) -> Result:
    """Offer supply until a daily budget is spent, for three hours or the rest of the day."""
    exchange = _open(case, {"budget": {"daily": BUDGET}}, workers, seed)
    began, rest_of_day = exchange.now, START + DAY_SECONDS - exchange.now
    seconds = rest_of_day if case.supply_seconds > 3600 else 3 * 3600
    exchange.sell(MEASURED, seconds, _per_second(case), case.win_rate)
    return _settle(exchange, began)


def spend_after_a_jump(case: Case, workers: int, seed: int) -> Result:
    """Buy at a tenth of the win rate, for 25% to 85% of the budget by the seed, and then at all."""
    exchange = _open(case, {"budget": {"daily": BUDGET}}, workers, seed)
    began, seconds = exchange.now, (2.5, 5.5, 8.5)[seed % 3] * case.supply_seconds
    exchange.sell(MEASURED, seconds, _per_second(case), case.win_rate / 10)
    exchange.sell(MEASURED, 3 * case.supply_seconds + 1800, _per_second(case), case.win_rate)
    return _settle(exchange, began)


def pace_a_day(case: Case, workers: int, seed: int) -> Result:
    """Pace a budget of about 20,000 impressions evenly, against a rival, from a cold start."""
    budget = 30.0
    item = {"budget": {"daily": budget}, "pacing": {"strategy": "adaptive", "schedule": "even"}}
    exchange = LateExchange(case.habits, item, workers=workers, seed=seed, tick_seconds=30.0)
    exchange.sell(MEASURED, DAY_SECONDS, per_second=0.75, win_rate=None)
    times, prices, _ = np.array(exchange.wins).T
    slots = np.bincount(
        ((times - START) // INTERVAL_SECONDS).astype(int), prices, INTERVALS_IN_A_DAY
    )
    errors = np.abs(slots * (1 + MARGIN) / 1000 / (budget / INTERVALS_IN_A_DAY) - 1)
    return _settle(exchange, START, budget)._replace(
        minutes=math.nan, slot_error=float(np.median(errors))
    )


def _buy_clicks(case: Case, workers: int, seed: int, budget: float, seconds: float) -> LateExchange:
    """Sell impressions to a line item that earns 1 for a click, and expects one in 250."""
    settings = {"type": "cpc", "value": 1}
    item = {"budget": {"daily": budget}, "goal": settings, "revenue": settings, "max_avg_cpm": None}
    exchange = _open(case, item | {"priors": {"click_imp": 0.004}}, workers, seed)
    exchange.sell(MEASURED, seconds, _per_second(case), case.win_rate)
    return exchange


def cost_without_clicks(case: Case, workers: int, seed: int) -> Result:
    """Return the media cost over the budget, where the revenue comes from clicks."""
    totals = _buy_clicks(case, workers, seed, BUDGET, 3 * 3600).settle()
    return Result(totals.media_cost_nanos / NANOS / BUDGET)


def four_clicks(case: Case, workers: int, seed: int) -> Result:
    """Return the revenue over a budget of four clicks."""
    return Result(_buy_clicks(case, workers, seed, 4.0, 600).settle().revenue_nanos / NANOS / 4)


def many_clicks(case: Case, workers: int, seed: int) -> Result:
    """Return the revenue over a budget of a hundred clicks."""
    return Result(_buy_clicks(case, workers, seed, 100.0, 900).settle().revenue_nanos / NANOS / 100)


class Row(NamedTuple):
    title: str
    cases: list[Case]
    least: float = 0.0
    most: float = math.inf
    run: Callable[[Case, int, int], Result] = spend


_BOTH_WAYS = Notices.NONE, Notices.ALL
_MOST_SLOT_ERROR = 0.08


def _cases(
    habits: Habits,
    notices: Sequence[Notices] = _BOTH_WAYS,
    win_rates: Sequence[float] = (0.03, 0.3, 1.0),
    supplies: Sequence[float] = (MINUTES_8,),
    *,
    is_seen: bool = True,
) -> list[Case]:
    return [
        Case(habits._replace(notices=sent), win_rate, supply, is_seen)
        for sent, win_rate, supply in itertools.product(notices, win_rates, supplies)
    ]


def rows() -> Iterator[Row]:
    """Yield the rows of the table."""
    none, wins = [Notices.NONE], [Notices.WINS]
    delays = {
        "60 s late": LATE_60,
        "300 s late": LATE_300,
        "80% up to 10 minutes late": MOSTLY_LATE,
        "by medium": BY_MEDIUM,
    }
    for name, habits in delays.items():
        for supply, seconds in (("8 minutes", MINUTES_8), ("a day", A_DAY)):
            cases = _cases(habits, supplies=[seconds])
            yield Row(f"Seen: {name}; supply for {supply}", cases, 0.97, 1.01)
    yield Row("Within the hold time", _cases(PROMPT, none, is_seen=False), 0.97, 1.0)

    told = {
        "`imp.exp` tells 300 s": _cases(LATE_300._replace(expiry_seconds=300), none),
        "`imp.exp` tells 80% up to 10 minutes": _cases(
            MOSTLY_LATE._replace(expiry_seconds=600), none
        ),
        "the medium tells 60 s (web)": _cases(LATE_60, none),
        "the medium tells 300 s (app)": _cases(LATE_300._replace(media=[Medium.APP_BANNER]), none),
        "delays by medium": _cases(BY_MEDIUM, none),
        "win notices tell 300 s": _cases(LATE_300, wins),
    }
    for name, cases in told.items():
        both = [c._replace(is_seen=False) for c in cases]
        both += [c._replace(supply_seconds=60) for c in both if c.win_rate > 0.1]
        yield Row(f"Never seen: {name}", both, most=1.01)
    cases = [Case(LATE_60, is_seen=False), Case(LATE_300, supply_seconds=60)]
    cases = [case._replace(tick_seconds=TICK_SECONDS) for case in cases]
    yield Row("Never seen, 60 s, or seen, 300 s; the server's own tick", cases, 0.97, 1.01)
    for supply, seconds in (("8 minutes", MINUTES_8), ("1 minute", 60)):
        cases = _cases(LATE_300, none, supplies=[seconds], is_seen=False)
        cases += _cases(MOSTLY_LATE, none, [0.3, 1], [seconds], is_seen=False)
        yield Row(f"Never seen, and nothing tells; supply for {supply}", cases)

    for supply, seconds in (("30 minutes", 1800), ("8 minutes", MINUTES_8), ("2 minutes", 120)):
        cases = 3 * _cases(LATE_300, none, [0.3], [seconds])
        title = f"Win rate jumps from 3% to 30%, 300 s late; supply for {supply}"
        yield Row(title, cases, run=spend_after_a_jump)
    cases = _cases(LATE_300, wins, [0.3], [MINUTES_8, 120])
    yield Row("The same jumps, with win notices", cases, run=spend_after_a_jump)
    unbilled = BY_MEDIUM._replace(unbilled_share=0.2)
    yield Row(
        "A fifth of wins never billed; no win notices", _cases(unbilled, none, [0.3]), 0.97, 1.01
    )
    yield Row("The same with win notices", _cases(unbilled, wins, [0.3]), most=1.01)
    cases = _cases(unbilled._replace(expiry_seconds=3600), wins, [0.3])
    yield Row("The same with win notices and `imp.exp`", cases, 0.97, 1.01)

    yield Row(
        "A paced day, delays by medium", _cases(BY_MEDIUM, win_rates=[1]), 0.97, 1.01, pace_a_day
    )
    cases = _cases(PROMPT, none, [0.3]) + _cases(LATE_300, none, [0.3])
    yield Row(
        "Revenue by the click, and none comes: media cost", cases, 0.97, 1.01, cost_without_clicks
    )
    cases = 10 * _cases(PROMPT._replace(click_rate=0.04), none, [1], [60], is_seen=False)
    yield Row("Clicks at ten times the prior, 20 s late; budget of 4", cases, run=four_clicks)
    yield Row("The same; budget of 100 clicks", cases[:2], run=many_clicks)


def _is_within(row: Row, result: Result) -> bool:
    return row.least <= result.spent <= row.most and not result.slot_error > _MOST_SLOT_ERROR


def _line(row: Row, results: dict[int, list[Result]]) -> str:
    everything = [result for some in results.values() for result in some]
    spans = [f"{min(some).spent:.1%} to {max(some).spent:.1%}" for some in results.values()]
    minutes, error = np.max(everything, axis=0)[1:]
    note = f"97% within {minutes:,.0f} minutes" if math.isfinite(minutes) else ""
    note = note if math.isnan(error) else f"median slot error at most {error:.1%}"
    return f"| {' | '.join([row.title, str(len(everything)), *spans, note])} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--seeds", type=int, default=1, help="for each case; no two runs of a row share one"
    )
    parser.add_argument("--workers", type=int, nargs="+", default=[1, 4])
    parser.add_argument("--only", default="", help="run the rows whose titles match this pattern")
    parser.add_argument("--verbose", action="store_true", help="print every run")
    options, misses = parser.parse_args(), 0
    logging.disable(logging.WARNING)
    columns = ["Case", "Runs", *(f"Spent, {n} worker{'s' * (n > 1)}" for n in options.workers)]
    columns.append("Slowest or worst run")
    print(f"| {' | '.join(columns)} |\n{'|---' * len(columns)}|")
    for row in (row for row in rows() if re.search(options.only, row.title)):
        results: dict[int, list[Result]] = {workers: [] for workers in options.workers}
        runs = itertools.product(options.workers, row.cases, range(options.seeds))
        for seed, (workers, case, _) in enumerate(runs):
            results[workers].append(result := row.run(case, workers, seed))
            misses += not _is_within(row, result)
            if options.verbose or not _is_within(row, result):
                run = f"{workers} workers, notices {case.habits.notices}, {case[1:]}, seed {seed}"
                print(f"{row.title}: {run}: {result}", file=sys.stderr)
        print(_line(row, results), flush=True)
    sys.exit(f"{misses} runs missed their bounds" if misses else 0)


if __name__ == "__main__":
    main()
