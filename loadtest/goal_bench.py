"""The parts of `make bench-pacing` that measure goal control, on logs and in the simulator."""

import math
import tempfile
from concurrent.futures import Executor
from itertools import product
from pathlib import Path
from statistics import mean
from typing import NamedTuple

import numpy as np
import orjson

from app.catalog.load.loader import load_catalog
from app.simulation.auction_log import AuctionLog, read_log
from app.simulation.audience import Impression
from app.simulation.exchange import Simulation
from app.simulation.replay import ReplaySetup, replay
from app.simulation.scenario import Scenario, usual_week
from app.simulation.scores import hindsight_value_at_goal
from app.simulation.simulated_worker import START
from bidder_core.jit.decorators import Array

BIASES = (0.5, 1.0, 3.0)
"""The predictions are these multiples of the true rates."""
GOAL_SHARE = 0.5
"""The goal is this share of the cost per click of buying the whole log."""

_CPA_GOAL, _CONVERSIONS_PER_CLICK, _CONVERSION_DELAY_SECONDS = 0.6, 0.5, 4 * 3600
_DAYS, _REQUESTS_A_DAY = 3, 60_000


class GoalRun(NamedTuple):
    share: float
    """The true rates won, over the most that hindsight could buy at the market prices."""
    share_of_attainable: float
    """The same, over what the best bids that do not know each price could buy."""
    cost_over_goal: float
    events: int


def _best_first_price_value(values_cpm: Array, prices_cpm: Array) -> float:
    """Return the most value that shaded bids could buy at the goal in first price.

    The distribution of the prices and the one multiplier are both chosen with hindsight.
    """
    bids = np.unique(prices_cpm)
    chances = np.searchsorted(np.sort(prices_cpm), bids, "right") / len(prices_cpm)
    worths = np.geomspace(max(bids[0], 0.1), 1e4 * bids[-1], 1000)
    shaded = bids[np.argmax((worths[:, None] - bids) * chances, axis=1)]
    best = 0.0
    for multiplier in np.geomspace(0.5, 100, 200):
        paid = shaded[np.searchsorted(worths[:-1], multiplier * values_cpm)]
        won = paid >= prices_cpm
        if paid[won].sum() <= values_cpm[won].sum():
            best = max(best, float(values_cpm[won].sum()))
    return best


def replay_at_goal(
    path: Path, bias: float, is_first_price: bool, mode: str, keeps_clicks: bool = False
) -> GoalRun:
    """Replay a log with budget to spare. The true rates are `pctr`, scaled to the log's clicks.

    The clicks are drawn from those rates, unless it keeps the log's, which follow them loosely.
    """
    numbers = read_log(path, with_times=False).numbers
    prices, clicks = numbers["market_price"], numbers["click"]
    rates, cost = numbers["pctr"] * clicks.sum() / numbers["pctr"].sum(), prices.sum() / 1000
    goal = float(GOAL_SHARE * cost / clicks.sum())
    if not keeps_clicks:
        clicks = np.random.default_rng(0).random(len(rates)) < rates
    log = AuctionLog(numbers | {"pctr": np.minimum(bias * rates, 1), "click": clicks}, {}, None)
    setup = ReplaySetup(round(10 * cost), goal, is_first_price=is_first_price, goal_mode=mode)
    result, values = replay(log, setup), 1000 * goal * rates
    bought, best = values[result.won].sum(), hindsight_value_at_goal(values, prices, math.inf)
    attainable = _best_first_price_value(values, prices) if is_first_price else best
    events = result.scores["clicks"]
    cost_over_goal = result.scores["spend"] / max(events, 1) / goal
    return GoalRun(bought / best, bought / attainable, cost_over_goal, events)


def _cpa_catalog(bias: float | None, mode: str) -> bytes:
    """Return one CPA line item. With a `bias`, its model reads the true click rate."""
    item = {"id": 1, "advertiser_id": 1, "creatives": [1], "budget": {"daily": 10_000}}
    item["goal"] = {"type": "cpa", "value": _CPA_GOAL, "mode": mode}
    item |= {"models": {"conv_imp": 1}} if bias else {"priors": {"conv_imp": 0.001}}
    scale = (bias or 1) * _CONVERSIONS_PER_CLICK
    creative = {"id": 1, "advertiser_id": 1, "w": 300, "h": 250, "markup": "${CLICK_URL}"}
    catalog = {
        "advertisers": [{"id": 1, "domain": "a.example"}],
        "creatives": [creative | {"click_url": "https://a.example/"}],
        "custom_models": [
            {"id": 1, "bonsai": f"value: compute(predicted_iab_view_rate, {scale}, _, _, _)"}
        ],
        "line_items": [item],
    }
    return orjson.dumps(catalog)


def _with_true_click_rate(impression: Impression) -> Impression:
    """Return the impression with its true click rate in place of the viewability metric."""
    given, truth = (b'"value":%a' % r for r in (impression.view_rate, impression.click_rate_for(1)))
    return impression._replace(request=impression.request.replace(given, truth))


def simulate_cpa(bias: float | None, mode: str, seed: int = 0) -> GoalRun:
    """Simulate second-price auctions whose conversions come hours late."""
    scenario = Scenario(
        START,
        _DAYS,
        _REQUESTS_A_DAY,
        usual_week(),
        seed,
        first_price_share=0,
        conversions_per_click=_CONVERSIONS_PER_CLICK,
        conversion_delay_seconds=_CONVERSION_DELAY_SECONDS,
    )
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "catalog.json").write_bytes(_cpa_catalog(bias, mode))
        simulation = Simulation(load_catalog(path), scenario)
    if bias:
        simulation.impressions = list(map(_with_true_click_rate, simulation.impressions))
    offered, shown, sell = [], [], simulation.exchange.sell

    def sell_and_record(impression: Impression, user: int, rival_cpm: float) -> None:
        offered.append((impression.click_rate_for(1), max(rival_cpm, impression.floor_cpm)))
        sell(impression, user, rival_cpm)

    simulation.exchange.sell = sell_and_record  # type: ignore[method-assign]
    simulation.exchange.on_shown = lambda bid, click_rate: shown.append(click_rate)
    (intervals,) = simulation.run().intervals
    (rates, prices), worth_cpm = np.array(offered).T, 1000 * _CPA_GOAL * _CONVERSIONS_PER_CLICK
    share = worth_cpm * sum(shown) / hindsight_value_at_goal(worth_cpm * rates, prices, math.inf)
    cost_over_goal = 1000 * intervals["spend"].sum() / (worth_cpm * sum(shown))
    return GoalRun(share, share, cost_over_goal, int(intervals["events"].sum()))


def _print_runs(title: str, names: list[str], runs: list[GoalRun]) -> None:
    for name, run in zip(names, runs, strict=True):
        print(
            f"  {name}: share {run.share:.3f} ({run.share_of_attainable:.3f} of the attainable),"
            f" cost {run.cost_over_goal:.3f} of the goal, {run.events} events"
        )
    shares, attained, _, _ = zip(*runs, strict=True)
    dearest = max((run.cost_over_goal for run in runs if run.events >= 100), default=math.nan)
    print(
        f"{title}: share {mean(shares):.3f} (least {min(shares):.3f}), {mean(attained):.3f} of the"
        f" attainable (least {min(attained):.3f}), cost at most {dearest:.3f} with 100 events",
        flush=True,
    )


def print_clicks(
    pool: Executor, paths: list[Path], is_first_price: bool, mode: str, keeps_clicks: bool
) -> None:
    cases = list(product(paths, BIASES, [is_first_price], [mode], [keeps_clicks]))
    runs = list(pool.map(replay_at_goal, *zip(*cases, strict=True)))
    names = [f"{path.name} x {bias:g}" for path, bias, *_ in cases]
    _print_runs(f"CPC, {'first' if is_first_price else 'second'} price, {mode}", names, runs)


def print_conversions(pool: Executor, mode: str) -> None:
    biases = [*BIASES, None]
    runs = list(pool.map(simulate_cpa, biases, [mode] * len(biases)))
    names = [f"a model x {bias:g}" if bias else "the built-in prediction" for bias in biases]
    _print_runs(f"CPA, {mode}", names, runs)
