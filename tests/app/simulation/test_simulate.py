import json
import re

import numpy as np
import pytest

from app.catalog.load.loader import example_catalog, load_catalog
from app.common.text_files import InputError
from app.simulation import exchange
from app.simulation.audience import Impression, make_impressions
from app.simulation.billing import Billing, BillingDelays, Notices
from app.simulation.scenario import Scenario, Shock, read_week, usual_week
from app.simulation.score_tables import supply_notes
from app.simulation.scores import summarise
from app.simulation.simulated_worker import START
from bidder_core.budget.billing_codes import Medium
from loadtest.competition import competition
from tests.app.control.test_exposure import ASAP, VIDEO
from tests.support.builders import catalog, line_item, write_catalog
from tests.support.processes import run_bidder
from tests.support.simulating import simulate_hours


def run(path, requests, days=1, **options):
    return exchange.simulate(
        load_catalog(path), Scenario(START, days, requests, usual_week(), **options)
    )


def test_a_slow_step_of_installing_the_catalog_does_not_stop_a_simulation(tmp_path, monkeypatch):
    monkeypatch.setattr("app.control.loop._LONG_STEP_SECONDS", 0)
    path = write_catalog(tmp_path, catalog(line_item(1)))
    assert summarise(run(path, 200), "")["line_items"][0]["bids"] > 0


def test_a_seed_gives_one_result_and_every_line_item_of_the_example_wins():
    scenarios = (Scenario(START, 1, 24_000, np.ones(168), seed=seed) for seed in (1, 1, 2))
    first, again, other = (simulate_hours(3, example_catalog(), s).intervals for s in scenarios)
    assert (first["spend"] == again["spend"]).all()
    assert (first["spend"] != other["spend"]).any()
    assert (first["wins"].sum(axis=1) > 0).all()


def _appeal(advertiser_id):
    sites = [Impression(b"", 0, 0, False, 0, 1, f"site-{n}.example") for n in range(40)]
    return np.mean([site.click_rate_for(advertiser_id) for site in sites])


def test_shocks_and_true_rates(tmp_path):
    history = run(
        write_catalog(tmp_path, catalog(line_item(cpm=1))), 40_000, shocks=frozenset(Shock)
    )
    hours = {
        name: history.intervals[name][0].reshape(24, 4).sum(axis=1)
        for name in ("bids", "wins", "events")
    }
    bids, win_rates = hours["bids"], hours["wins"] / np.maximum(hours["bids"], 1)
    assert bids[10] == 0
    assert bids[14] == pytest.approx(3 * (bids[13] + bids[15]) / 2, rel=0.1)
    assert bids[20] > 3 * bids[4]
    assert win_rates[13:].mean() < 0.8 * win_rates[:10].mean()
    assert hours["events"].sum() / hours["wins"].sum() == pytest.approx(
        0.0018 * _appeal(1), rel=0.5
    )


def test_competing_line_items_deliver(tmp_path):
    document = competition(3)
    for item in document["line_items"]:
        item["budget"]["daily"] /= 8
    summary = summarise(run(write_catalog(tmp_path, document), 25_000, days=2), "adaptive")
    assert (summary["days"], summary["days_short_of_supply"]) == (6, 0)
    assert 0.99 <= summary["least_delivery"] <= summary["most_delivery"] <= 1


def test_the_command_compares_strategies_and_keeps_names_as_text(tmp_path):
    name = "</script><img src=x onerror=alert(1)>"
    path = write_catalog(tmp_path, catalog(line_item(name=name, budget={"daily": 0.5})))
    flags = "--requests", 2000, "--strategy", "throttle,adaptive", "--report", tmp_path / "r.html"
    result = run_bidder("simulate", "--config", path, *flags, "--json")
    throttle, adaptive = json.loads(result.stdout)["strategies"]
    assert throttle["win_rate"] > 1.5 * adaptive["win_rate"]
    assert "adaptive: 50%" in result.stderr
    assert name not in (tmp_path / "r.html").read_text()


def test_a_traffic_curve_from_a_file(tmp_path):
    (path := tmp_path / "curve.csv").write_text("weekday;hour;traffic_share\n2;5;0,5\n2;5;0,25\n")
    assert dict(enumerate(read_week(path))) == dict.fromkeys(range(168), 0) | {29: 0.75}
    path.write_text("hour,traffic_share\n24,1\n")
    with pytest.raises(InputError, match=r"curve\.csv:2:1"):
        read_week(path)


def test_its_data_folder_keeps_its_catalog_and_cannot_serve(tmp_path):
    item = line_item(7, name="Simulated", goal={"type": "cpc", "value": 4}, revenue={})
    config, folder = write_catalog(tmp_path, catalog(item)), ("--data-dir", tmp_path / "sim")
    simulate = "simulate", "--config", config, "--requests", 3000, *folder
    assert run_bidder(*simulate).returncode == 0
    assert "is not empty" in run_bidder(*simulate).stderr
    assert "holds a simulation" in run_bidder("serve", "--port", 0, *folder).stderr
    assert "Simulated" in run_bidder("forecast", "--line-item", 7, "--json", *folder).stdout


def test_a_list_file_named_with_a_backslash_gives_the_traffic_its_values(tmp_path):
    (tmp_path / "lists").mkdir()
    (tmp_path / "lists" / "sites.txt").write_text("only.example\n")
    item = line_item(targeting={"domain": {"include_file": "lists\\sites.txt"}})
    impressions = make_impressions(load_catalog(write_catalog(tmp_path, catalog(item))), 0, 0.5)
    assert {impression.site for impression in impressions} == {"only.example"}


@pytest.mark.parametrize("notices", [Notices.NONE, Notices.ALL])
def test_a_budget_holds_when_video_in_apps_is_billed_late_and_some_wins_never(tmp_path, notices):
    in_apps = {"supply_type": {"include": ["mobile_app"]}}
    item = line_item(cpm=8, creatives=[101], targeting=in_apps, budget={"daily": 4}, pacing=ASAP)
    path = write_catalog(tmp_path, catalog(item, creatives=[VIDEO]))
    assert make_impressions(load_catalog(path), 0, 0)[0].medium is Medium.APP_VIDEO
    billing = Billing(BillingDelays.MEDIUM, notices, unbilled_share=0.2)
    history = run(path, 3000, billing=billing)
    spent = history.intervals["spend"].sum()
    # A known win without `imp.exp` may be billed until `notice_hours` have passed.
    assert (0.75 <= spent / 4 <= 0.85) if notices.has_wins else (0.97 <= spent / 4 <= 1.01)


def test_the_traffic_meets_every_kind_of_rule_and_any_exchange_bills(tmp_path):
    rules = [
        {"device_class": {"include": ["ctv"]}, "viewability": {"min": 0.7}},
        {"exchange": {"include": ["second"]}, "content_category": {"all": ["IAB7", "IAB8-1"]}},
        {"video_placement": {"include": ["interstitial"]}},
        {"geo_radius": {"include": [{"lat": 59.91, "lon": 10.75}], "km": 1}},
        {"segment": {"all": [41, {"provider": "shop", "id": "cart"}]}},
        {"segment": {"include": [{"id": 5, "min_age_days": 2, "max_age_days": 3}]}},
        {"domain_or_app": {"include": ["com.example.chess"]}},
    ]
    items = [line_item(n, 9, creatives=[VIDEO["id"]], targeting=r) for n, r in enumerate(rules)]
    exchanges = [{"id": "first", "bill_on": "win"}, {"id": "second", "bill_on": "pixel"}]
    path = write_catalog(tmp_path, catalog(*items, creatives=[VIDEO], exchanges=exchanges))
    history = simulate_hours(1, path, Scenario(START, 1, 24_000, np.ones(168), users=1000))
    assert (history.intervals["wins"].sum(axis=1) > 10).all()


def test_the_example_delivers_its_budgets():
    table = run_bidder("simulate", "--requests", 6000).stdout
    deliveries = dict(re.findall(r"^(\d) +\S+ +([\d.]+)%", table, re.MULTILINE))
    del deliveries["4"]  # One click is more than its budget.
    assert len(deliveries) == 6
    assert min(map(float, deliveries.values())) > 90
    assert re.search(r"^days +1$", table, re.MULTILINE)


def test_a_shortfall_is_explained(tmp_path):
    rich = {"budget": {"daily": 1000}, "pacing": {"strategy": "asap"}}
    items = line_item(1, **rich), line_item(2, paused=True), line_item(3)
    path = write_catalog(tmp_path, catalog(*items))
    history = simulate_hours(1, path, Scenario(START, 1, 2400, np.ones(168)))
    silent, thin = supply_notes([summarise(history, "")], 2400, 1)
    assert silent.startswith("Line item 2 made no bid")
    assert thin.startswith("Line item 1 fell short of the budget. The usual cause is thin supply")
