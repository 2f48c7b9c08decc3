import numpy as np
import pytest

from app.simulation.scenario import Scenario, usual_week
from bidder_core.decision.records import Auction
from bidder_core.forecast.reprice import LOGGED_AUCTION, reprice_auctions
from tests.app.forecasting.world import MONDAY, forecast
from tests.support.builders import catalog, line_item, request, write_catalog
from tests.support.simulating import simulate_hours

CPC, FEES = {"type": "cpc", "value": 2}, {"cpm": 0.1, "share": 0.05}
TERMS = [
    {"goal": CPC, "revenue": {"type": "cost_plus", "margin": 0.2}, "fees": FEES, "max_bid": 2.5},
    {"goal": CPC, "revenue": {"type": "dynamic_cpm", "min_margin": 0.1}, "min_avg_cpm": 1.5},
    {"goal": CPC, "revenue": {"type": "cpm", "value": 3}, "frequency_cap": {"day": 1}},
    {"goal": {"type": "viewable_cpm", "value": 8}, "revenue": {"type": "viewable_cpm", "value": 6}},
]
RATE = {"id": 1, "bonsai": "value: compute(predicted_iab_view_rate, 0.0033, _, _, _)"}


def test_the_simulator_s_delivery_is_forecast_from_its_logs_at_its_own_budgets(tmp_path):
    items = [
        line_item(n, **terms, models={"click_imp": 1}, budget={"daily": 6}, cadence=False)
        | {"targeting": {"domain": {"include": [f"{n}.example", f"{n // 2}.shared.example"]}}}
        for n, terms in enumerate(TERMS)
    ]
    config = write_catalog(tmp_path, catalog(*items, custom_models=[RATE]))
    scenario = Scenario(MONDAY, 1, 48_000, np.ones_like(usual_week()), users=3000)
    history = simulate_hours(6, config, scenario, data_dir=tmp_path)
    made = forecast("--all", "--config", config, "--data-dir", tmp_path)["line_items"]
    for item, slots in zip(made, history.slots, strict=True):
        expected = item["forecast"]["expected"]
        assert expected["impressions"] == pytest.approx(4 * slots["wins"].sum(), rel=0.12)
        assert expected["control"] == pytest.approx(np.median(slots["control"]), rel=0.15)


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
