"""How well the built-in predictions learn, in the simulator and on iPinYou's logs.

python -m loadtest.learning_bench [clicks] [conversions] [low-priors] [real-clicks] [--logs FOLDER]
"""

import argparse
import math
import tempfile
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import orjson
import pyarrow as pa

from app.analysis.queries import open_logs
from app.catalog.load.loader import load_catalog
from app.simulation.audience import Impression
from app.simulation.exchange import Simulation
from app.simulation.scenario import Scenario, usual_week
from app.simulation.simulated_worker import START
from bidder_core.jit.decorators import Array
from bidder_core.units import DAY_SECONDS
from loadtest import low_priors, real_clicks
from loadtest.traffic import Json

_BUDGET_FOR_A_REQUEST = 0.00035
_CLICK_VALUE, _CONVERSIONS_PER_CLICK, _CONVERSION_DELAY_SECONDS = 2.0, 0.25, 4 * 3600
_TRUTH = "value: compute(predicted_iab_view_rate, 1, _, _, _)"
_CHECKED_SECONDS = 4 * 3600
"""The predictions are scored on the impressions of this last part of the day."""
_FEATURES = "domain, position, device_type, os_family, country, user_hour, floor(view_rate * 8)"
_STEP_SIZES = 0.02, 0.05, 0.1, 0.2


def _catalog(goal: Json, budget: float, click_model: str) -> Json:
    item = {"id": 1, "advertiser_id": 1, "creatives": [1], "goal": goal}
    item |= {"budget": {"daily": budget}, "models": {"click_imp": 1} if click_model else {}}
    creative = {"id": 1, "advertiser_id": 1, "w": 300, "h": 250, "markup": "${CLICK_URL}"}
    return {
        "advertisers": [{"id": 1, "domain": "a.example", "attribution": {"post_view_days": 0}}],
        "creatives": [creative | {"click_url": "https://a.example/"}],
        "custom_models": [{"id": 1, "bonsai": click_model or "1"}],
        "line_items": [item],
    }


def _with_true_click_rate(impression: Impression) -> Impression:
    """Return the impression with its true click rate in place of the viewability metric."""
    given, truth = (b'"value":%a' % r for r in (impression.view_rate, impression.click_rate_for(1)))
    assert given in impression.request
    return impression._replace(request=impression.request.replace(given, truth))


def _run(scenario: Scenario, goal: Json, click_model: str = "") -> dict[str, Array]:
    """Simulate a day, and return the true click rates and logged values of the wins, in order."""
    with tempfile.TemporaryDirectory() as name:
        path, budget = Path(name) / "catalog.json", scenario.requests_a_day * _BUDGET_FOR_A_REQUEST
        path.write_bytes(orjson.dumps(_catalog(goal, budget, click_model)))
        simulation = Simulation(load_catalog(path), scenario, data_dir=Path(name))
        if click_model == _TRUTH:
            simulation.impressions = list(map(_with_true_click_rate, simulation.impressions))
        shown: dict[str, float] = {}
        simulation.exchange.on_shown = lambda bid, rate: shown.update({bid.id: rate})
        simulation.run()
        with open_logs(Path(name)) as logs:
            logs.register("shown", pa.table({"bid_id": list(shown), "truth": list(shown.values())}))
            features = ", ".join(f"{feature}::TEXT" for feature in _FEATURES.split(", "))
            query = f"""
                SELECT epoch(time) AS seconds, truth, [{features}] AS features,
                    predicted_click_imp * cadence AS clicks,
                    predicted_conv_imp * cadence AS conversions,
                    bid_id IN (SELECT bid_id FROM events WHERE kind = 'click') AS is_clicked,
                    (SELECT sum(revenue_nanos) / 1e9 / {budget} FROM events) AS delivery
                FROM bids JOIN shown USING (bid_id) ORDER BY time"""
            return dict(logs.sql(query).fetchnumpy())


def _online_logistic(won: dict[str, Array], step_size: float) -> Array:
    """Predict by a rival: AdaGrad on the same features, which learns of each click at once."""
    weights: dict[Any, float] = defaultdict(float)
    squares: dict[Any, float] = defaultdict(lambda: 1.0)
    predictions = []
    for features, is_clicked in zip(won["features"], won["is_clicked"].tolist(), strict=True):
        keys = ["bias", *enumerate(features)]
        predictions.append(rate := 1 / (1 + 999 * math.exp(-sum(weights[key] for key in keys))))
        for key in keys:
            squares[key] += (rate - is_clicked) ** 2
            weights[key] -= step_size * (rate - is_clicked) / math.sqrt(squares[key])
    return np.array(predictions)


def _regret(predicted: Array, truth: Array) -> float:
    """Return the expected log loss above that of the true rates, for each click."""
    loss = truth * np.log(truth / predicted) + (1 - truth) * np.log((1 - truth) / (1 - predicted))
    return float(loss.sum() / truth.sum())


def _is_late(won: dict[str, Array]) -> Array:
    return np.asarray(won["seconds"] >= START + DAY_SECONDS - _CHECKED_SECONDS)


def clicks(scenario: Scenario) -> None:
    goal = {"type": "cpc", "value": _CLICK_VALUE}
    models = {"true rates": _TRUTH, "learner": "", "constant rate": "0.002"}
    runs = {name: _run(scenario, goal, model) for name, model in models.items()}
    for name, won in runs.items():
        expected = won["truth"].sum()
        print(
            f"{name}: {expected:.0f} expected clicks ({won['is_clicked'].sum()} drawn),"
            f" {expected / runs['true rates']['truth'].sum():.1%} of the true rates',"
            f" {won['delivery'][0]:.2%} of the budget"
        )
    won, is_late = runs["learner"], _is_late(runs["learner"])
    truth = won["truth"][is_late]
    print(f"clicks, predicted over actual: {won['clicks'][is_late].sum() / truth.sum():.3f}")
    rival = min(_regret(_online_logistic(won, size)[is_late], truth) for size in _STEP_SIZES)
    print(
        "log loss above the truth's, a click: built in"
        f" {_regret(won['clicks'][is_late], truth):.4f},"
        f" logistic regression at its best step size {rival:.4f},"
        f" the mean {_regret(np.full(len(truth), truth.mean()), truth):.4f}"
    )


def conversions(scenario: Scenario) -> None:
    scenario = replace(
        scenario,
        conversions_per_click=_CONVERSIONS_PER_CLICK,
        conversion_delay_seconds=_CONVERSION_DELAY_SECONDS,
    )
    won = _run(scenario, {"type": "cpa", "value": _CLICK_VALUE / _CONVERSIONS_PER_CLICK})
    actual = won["truth"] * _CONVERSIONS_PER_CLICK
    ratio = won["conversions"][_is_late(won)].sum() / actual[_is_late(won)].sum()
    print(
        f"conversions, predicted over actual: {ratio:.3f}; {actual.sum():.0f} expected in the day,"
        f" {won['delivery'][0]:.2%} of the budget"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--logs", type=Path, help="the folder of iPinYou's logs")
    parser.add_argument("--requests", type=int, default=1_000_000)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    scenario = Scenario(START, 1, given.requests, usual_week(), given.seed)
    parts = {
        "clicks": lambda: clicks(scenario),
        "conversions": lambda: conversions(scenario),
        "low-priors": lambda: low_priors.compare(given.logs, given.seed),
    }
    if given.logs:
        parts["real-clicks"] = lambda: real_clicks.score(given.logs)
    for name in given.parts or parts:
        if name not in parts:
            parser.error(f"expected one of {', '.join(parts)}; real-clicks needs --logs")
        parts[name]()


if __name__ == "__main__":
    main()
