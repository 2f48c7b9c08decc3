"""Forecasts a paused line item from the sample of all traffic, and then simulates it."""

import time
from contextlib import closing
from pathlib import Path

import orjson

from app.analysis.queries import reading_logs
from app.catalog.load.loader import LoadedCatalog, load_catalog
from app.engine.serving.catalog import compile_catalog
from app.forecasting.build import Question
from app.forecasting.dry_runs import Node
from app.forecasting.from_traffic import forecast_from_traffic
from app.ledger.connect import sqlite_path
from app.ledger.sqlite import SqliteLedger
from app.simulation.exchange import simulate
from app.simulation.scenario import Scenario, usual_week
from app.simulation.simulated_worker import START
from loadtest.traffic import Json

_REQUESTS = 60_000
_SITES = [f"site-{number}.example" for number in range(40)]
_RUNNING: Json = {
    "id": 1,
    "budget": {"daily": 15},
    "targeting": {"domain": {"include": _SITES[:30]}},
}
_DRAFTS: dict[str, Json] = {
    "shares its traffic": {"budget": {"daily": 4}, "targeting": {"country": {"include": ["US"]}}},
    "no budget, phones": {"targeting": {"device_class": {"include": ["phone"]}}},
    "sites with no bids": {
        "budget": {"daily": 8},
        "targeting": {"domain": {"include": _SITES[30:]}},
    },
}


def _catalog(work: Path, draft: Json, is_paused: bool) -> LoadedCatalog:
    common = {"advertiser_id": 1, "creatives": [1], "goal": {"type": "cpc", "value": 1}}
    creative = {"id": 1, "advertiser_id": 1, "w": 300, "h": 250, "markup": "${CLICK_URL}"}
    document = {
        "priors": {"click_imp": 0.002},
        "advertisers": [{"id": 1, "domain": "a.example"}],
        "creatives": [creative | {"click_url": "https://a.example/"}],
        "line_items": [common | _RUNNING, common | draft | {"id": 2, "paused": is_paused}],
    }
    (work / "catalog.json").write_bytes(orjson.dumps(document))
    return load_catalog(work / "catalog.json")


def compare(work: Path) -> None:
    """Print each draft's forecast over what it delivers, on the same traffic."""
    scenario = Scenario(START, 1, _REQUESTS, usual_week())
    for number, (name, draft) in enumerate(_DRAFTS.items()):
        (data_dir := work / f"draft-{number}").mkdir(parents=True)
        simulate(paused := _catalog(work, draft, True), scenario, data_dir=data_dir)
        started = time.process_time()
        with (
            closing(SqliteLedger(sqlite_path(None, data_dir))) as ledger,
            reading_logs(data_dir) as logs,
        ):
            node = Node(data_dir, ledger)
            made = forecast_from_traffic(compile_catalog(paused), 2, logs, node, Question()).public
        seconds = time.process_time() - started
        assert made.forecast, made.problem
        assert made.traffic
        delivered = simulate(_catalog(work, draft, False), scenario).intervals[1]
        expected, wins = made.forecast.expected, delivered["wins"].sum()
        print(
            f"{name}: matches {made.traffic.matched_share:.1%} of {made.traffic.rows:,} rows;"
            f" impressions {expected.impressions / wins:.2f},"
            f" spend {expected.spend / delivered['spend'].sum():.2f};"
            f" {wins:,.0f} wins against {expected.intervals.impressions}; {seconds:.1f} CPU-s",
            flush=True,
        )
