from random import Random

import numpy as np
import pytest

from app.simulation.scenario import Scenario, usual_week
from bidder_core.decision.records import Auction
from bidder_core.forecast.reprice import LOGGED_AUCTION, reprice_auctions
from tests.app.forecasting.world import MONDAY, forecast, run
from tests.support.builders import banner, catalog, line_item, request, write_catalog
from tests.support.generated_catalog import video
from tests.support.simulating import simulate_hours

CPC, FEES = {"type": "cpc", "value": 2}, {"cpm": 0.1, "share": 0.05}
SETTINGS = [
    {"goal": CPC, "revenue": {"type": "cost_plus", "margin": 0.2}, "fees": FEES, "max_bid": 2.5},
    {"goal": CPC, "revenue": {"type": "dynamic_cpm", "min_margin": 0.1}, "min_avg_cpm": 1.5},
    {"goal": CPC, "revenue": {"type": "cpm", "value": 3}, "frequency_cap": {"day": 1}},
    {"goal": {"type": "viewable_cpm", "value": 8}, "revenue": {"type": "viewable_cpm", "value": 6}},
]
RATE = {"id": 1, "bonsai": "value: compute(predicted_iab_view_rate, 0.0033, _, _, _)"}


def test_the_simulator_s_delivery_is_forecast_from_its_logs_at_its_own_budgets(tmp_path):
    items = [
        line_item(n, **settings, models={"click_imp": 1}, budget={"daily": 6}, cadence=False)
        | {"targeting": {"domain": {"include": [f"{n}.example", f"{n // 2}.shared.example"]}}}
        for n, settings in enumerate(SETTINGS)
    ]
    config = write_catalog(tmp_path, catalog(*items, custom_models=[RATE]))
    scenario = Scenario(MONDAY, 1, 48_000, np.ones_like(usual_week()), users=3000)
    history = simulate_hours(6, config, scenario, data_dir=tmp_path)
    made = forecast("--all", "--config", config, "--data-dir", tmp_path)["line_items"]
    for item, intervals in zip(made, history.intervals, strict=True):
        expected = item["forecast"]["expected"]
        assert expected["impressions"] == pytest.approx(4 * intervals["wins"].sum(), rel=0.12)
        assert expected["control"] == pytest.approx(np.median(intervals["control"]), rel=0.15)


def test_completions_and_a_return_on_spend_are_forecast(tmp_path):
    common = {"revenue": {}, "cadence": False, "exploration": False, "shading": False}
    priors = {"conv_imp": 0.002, "conversion_value": 80}
    items = [
        line_item(1, goal={"type": "cpcv", "value": 0.01}, creatives=[101], **common),
        line_item(2, goal={"type": "roas", "value": 50}, priors=priors, **common),
    ]
    config = write_catalog(tmp_path, catalog(*items, creatives=[banner(), video(101)]))
    scenario = Scenario(MONDAY, 1, 48_000, np.ones(168), conversions_per_click=1)
    history = simulate_hours(4, config, scenario, data_dir=tmp_path)
    made = forecast("--all", "--config", config, "--data-dir", tmp_path)["line_items"]
    by_completion, by_return = (item["forecast"] for item in made)
    assert (by_completion["event"], by_completion["goal"]) == ("completion", 0.01)
    completions = 6 * history.intervals["events"][0].sum()
    assert by_completion["expected"]["events"] == pytest.approx(completions, rel=0.25)
    assert by_return["event"] == "conversion"
    assert by_return["goal"] == pytest.approx(by_return["conversion_value"] / 50)
    shown = run("--line-item", 2, "--config", config, "--data-dir", tmp_path).output
    assert "the return on spend is" in " ".join(shown.split())


def test_a_fixed_price_deal_is_throttled_and_a_tie_is_shared(rig):
    item = line_item(cpm=4, targeting={"deal_id": {"include": ["d"]}})
    worker = rig(catalog(item))
    deal = {"pmp": {"deals": [{"id": "d", "at": 3, "bidfloor": 2}]}}
    assert worker.bid(request(deal))["price"] == 2
    logged = np.zeros(1, LOGGED_AUCTION)
    logged[["weight", "quantity", "value_cpm", "floor_cpm", "price_cpm"]] = 1000, 1, 4, 2, 2
    logged["auction"] = Auction.FIXED_PRICE
    record, controls = worker.bidder.catalog.compiled.tables.line_items[0], np.array([0.25, 0.5, 1])
    assert reprice_auctions(record, 0, logged, controls)[:2].tolist() == [
        [0, 1000, 1000],
        [0, 4, 4],
    ]
    assert reprice_auctions(record, 1, logged, controls)[0].tolist() == [125, 1000, 1000]
    logged["rival_cpm"] = 2
    assert reprice_auctions(record, 0, logged, controls)[0].tolist() == [0, 500, 500]


@pytest.mark.parametrize("settings", SETTINGS[:3])
def test_repricing_equals_the_engine_exactly(rig, settings):
    """A first-price bid that is not shaded is charged what the engine holds for it."""
    settings = settings | {"frequency_cap": None, "models": {"click_imp": 1}, "shading": False}
    targeting = {"deal_id": {"include": ["d"]}}
    item = line_item(**settings, budget={"daily": 10**5}, targeting=targeting)
    worker, rng, seen = rig(catalog(item, custom_models=[RATE])), Random(0), set()
    record = worker.bidder.catalog.compiled.tables.line_items[0]
    for _ in range(150):
        kind, floor = (
            rng.choice([Auction.FIRST_PRICE, Auction.FIXED_PRICE]),
            rng.choice([0.25, 1, 2]),
        )
        deal = {"id": "d", "at": int(kind), "bidfloor": floor}
        metric = [{"type": "viewability", "value": round(rng.uniform(0.05, 1), 3)}]
        explained = worker.explain(request({"pmp": {"deals": [deal]}, "metric": metric}))
        (engine,) = explained["impressions"][0]["line_items"]
        logged = np.zeros(1, LOGGED_AUCTION)
        logged[["weight", "quantity", "value_cpm"]] = 1, 1, engine["value_cpm"]
        logged[["auction", "floor_cpm", "price_cpm"]] = kind, floor, floor
        figures = reprice_auctions(record, 1, logged, np.array([worker.multiplier()]))
        chance = engine.get("bid_rate", 0)
        assert figures[:2, 0].tolist() == [chance, chance * engine.get("revenue_cpm", 0) / 1000]
        seen.add("no bid" if chance == 0 else "full" if chance == 1 else "throttled")
    assert seen >= {"no bid", "throttled"}
    assert "full" in seen or settings["revenue"]["type"] == "dynamic_cpm"
