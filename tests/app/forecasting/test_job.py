import shutil
import subprocess
import sys
from contextlib import closing

import pytest
from distributed import LocalCluster

from app.analysis.queries import reading_logs
from app.engine.serving.catalog import prepare_catalog
from app.forecasting import job, store
from app.forecasting.pacing_warm_start import WarmStart
from app.ledger.connect import open_ledger
from app.ledger.records import LINE_ITEM, Account
from tests.app.forecasting.world import (
    DAY,
    MARKUP,
    MONDAY,
    WEIGHT,
    auctions,
    evenly,
    forecast,
    forecast_item,
    run,
    truth,
    write_logs,
)
from tests.support.builders import catalog, request, write_catalog
from tests.support.processes import BIDDER, eventually
from tests.support.rig import Clock
from tests.support.server import ADMIN_TOKEN

ROWS = 4000
CATALOG = catalog(
    forecast_item(7, name="<b>Shoes</b>", budget={"daily": 80}), forecast_item(8), forecast_item(9)
)


def flags_for(data_dir):
    return "--all", "--config", write_catalog(data_dir, CATALOG), "--data-dir", data_dir


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """Monday's logs of line items 7 and 8, and the forecasts of Tuesday."""
    data_dir = tmp_path_factory.mktemp("stored")
    write_logs(data_dir, evenly(ROWS), is_told=True)
    write_logs(data_dir, evenly(ROWS), line_item_id=8, is_told=True)
    open_ledger(None, data_dir).close()
    return data_dir, forecast(*flags_for(data_dir), "--store")


@pytest.fixture
def data_dir(stored, tmp_path):
    return shutil.copytree(stored[0], tmp_path / "data")


def test_every_line_item_gets_a_forecast_or_a_cause(stored):
    seven, eight, nine = stored[1]["line_items"]
    assert [item["forecast"]["expected"]["spend"] for item in (seven, eight)] == pytest.approx(
        [80, 200]
    )
    assert (nine["forecast"], nine["problem"][:18]) == (None, "too little data: 0")
    head, first, _, problem, *_ = run(*flags_for(stored[0])).stdout.splitlines()
    assert (head.split()[2], first.split()[:2]) == ("budget", ["7", "80.0"])
    assert problem.startswith("line item 9: too little data")


def test_the_next_day_scores_it_once_at_the_share_of_the_day_that_it_bid(data_dir):
    def reason(n):
        return "paused" if n < ROWS / 4 else "budget_spent" if n > ROWS * 3 / 4 else None

    write_logs(data_dir, evenly(500, DAY, DAY + 3600), line_item_id=9)
    assert forecast(*flags_for(data_dir), "--store")["scored"] == {}
    write_logs(data_dir, evenly(ROWS, DAY, 2 * DAY), reason=reason)
    write_logs(data_dir, evenly(ROWS, DAY, 2 * DAY), line_item_id=8, weight=lambda _: 2 * WEIGHT)
    made = forecast(*flags_for(data_dir), "--store")
    (seven,), (eight,) = (item["scores"] for item in made["line_items"][:2])
    assert (seven["start"][:16], seven["control"]) == ("2027-01-04T23:59", pytest.approx(0.6))
    assert seven["forecast_spend"] == pytest.approx(truth(0.6, ROWS * WEIGHT / 2)[1], rel=0.06)
    ratios = [
        score[f"{name}_ratio"] for score in (seven, eight) for name in ("impressions", "spend")
    ]
    assert ratios == pytest.approx([1, 1, 0.5, 0.5], rel=0.1)
    assert made["scored"]["spend"]["close"] == 0.5
    again = forecast(*flags_for(data_dir), "--store")
    assert (again["scored"], again["line_items"][0]["scores"]) == ({}, [seven])


def test_processes_and_a_dask_cluster_give_the_same_forecasts(stored, monkeypatch):
    monkeypatch.setattr(job, "_ITEMS_FOR_A_PROCESS", 1)
    assert forecast(*flags_for(stored[0])) == stored[1]
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    options["worker_dashboard_address"] = "127.0.0.1:0"
    with LocalCluster(n_workers=1, threads_per_worker=2, processes=False, **options) as cluster:
        assert (
            forecast(*flags_for(stored[0]), "--scheduler", cluster.scheduler_address) == stored[1]
        )
        assert cluster.workers[0].state.executed_count == 3


def test_the_daily_job_outlives_a_failed_run(tmp_path):
    command = [*BIDDER, "forecast", "--all", "--store", "--daily", "--data-dir", tmp_path]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert "there is no ledger" in process.stderr.readline()
            assert process.stderr.readline() == "the next run is at 00:15 UTC\n"
        finally:
            process.terminate()


def test_a_newer_format_is_refused_and_kept(data_dir):
    with closing(open_ledger(None, data_dir)) as ledger:
        assert ledger.write(store.name_of(7), "2 {}", replaces=1)
        assert "newer format 2; upgrade" in run(*flags_for(data_dir), "--store").stderr
        assert ledger.read(store.name_of(7)).text == "2 {}"


def warm_started(rig, data_dir, document, days=1.0):
    worker = rig(document, ledger=open_ledger(None, data_dir), clock=Clock(MONDAY + days * DAY))
    worker.run((warm_start := WarmStart(worker.control)).read_forecasts())
    worker.wait(0.5)
    return worker, warm_start


def exchange_elasticity(control):
    """Of spend, when the other line items' bids move too."""
    rates, prices, rivals = auctions(400_000, 99)
    bids = control * 2000 * rates / MARKUP
    spend, more = (prices[(bids > rivals) & (n * bids > prices)].sum() for n in (1, 1.05))
    return (more / spend - 1) / 0.05


def test_adaptive_starts_from_the_forecast_for_its_own_budget(rig, data_dir):
    worker, _ = warm_started(
        rig, data_dir, catalog(forecast_item(7, budget={"daily": 40}), forecast_item(9))
    )
    multiplier, state = worker.multiplier(7), worker.bidder.state
    assert truth(multiplier, ROWS * WEIGHT)[1] == pytest.approx(40, rel=0.1)
    elasticity = state.pacers["forecast_elasticity"][state.rows[Account(LINE_ITEM, 7)]]
    assert elasticity == pytest.approx(exchange_elasticity(multiplier), rel=0.2)
    assert worker.multiplier(9) == pytest.approx(0.25, rel=0.01)


def test_a_line_item_that_gets_a_budget_starts_from_its_forecast(rig, data_dir):
    worker, warm_start = warm_started(rig, data_dir, catalog(forecast_item(7, budget={})))
    assert worker.multiplier() == 1
    worker.reload(
        catalog(
            forecast_item(7, budget={"daily_impressions": 20_000}, pacing={"max_multiplier": 3})
        )
    )
    warm_start.follow_catalog()
    worker.wait(0.5)
    assert truth(worker.multiplier(), ROWS * WEIGHT)[0] == pytest.approx(20_000, rel=0.1)


def test_the_first_seconds_without_a_win_do_not_undo_the_forecast(rig, data_dir):
    worker, _ = warm_started(rig, data_dir, CATALOG)
    starts = [worker.multiplier(number) for number in (7, 9)]
    for _ in range(10):
        worker.answer(request({"bidfloor": 100}))
        worker.wait(0.5)
    assert worker.multiplier(7) < 1.1 * starts[0]
    assert worker.multiplier(9) > 2 * starts[1]


def test_a_stale_forecast_is_not_used(rig, data_dir):
    worker, _ = warm_started(rig, data_dir, CATALOG, days=9)
    assert worker.multiplier() == pytest.approx(0.25, rel=0.01)


def test_a_server_on_another_node_serves_them_and_paces_by_them(stored, serve, valkey):
    url = valkey().url
    with closing(open_ledger(url, stored[0])) as ledger, reading_logs(stored[0]) as logs:
        serving = prepare_catalog(stored[0] / "catalog.json")
        assert len(list(job.Job(serving, logs, ledger, stores=True).run([7, 9]))) == 2
        hints = store.decode_pacing_hints(ledger.read(store.PACING_HINTS).text).copy()
        hints["start"] = 4e9  # It must be fresh by the server's real clock.
        store.write_pacing_hints(ledger, hints)
    server = serve(
        catalog(forecast_item(7, budget={"daily": 10**7}), forecast_item(8), forecast_item(9)),
        "--ledger",
        url,
    )

    def get(path):
        return server.http.get(f"/api/v1{path}", headers={"authorization": f"Bearer {ADMIN_TOKEN}"})

    made = get("/line-items/7/forecast").json()["forecast"]
    assert made["expected"] == stored[1]["line_items"][0]["forecast"]["expected"]
    assert (made["name"], len(made["curve"])) == ("<b>Shoes</b>", 25)
    assert get("/line-items/8/forecast").status_code == 404
    page = get("/forecasts?offset=1&limit=2").json()
    assert [item["problem"][:11] for item in page["items"]] == ["no forecast", "too little "]
    assert (page["total"], get("/forecasts").json()["items"][0]["forecast"]["curve"]) == (3, [])
    assert server.http.get("/api/v1/forecasts").status_code == 401
    eventually(lambda: server.delivery(7)["multiplier"] > 0.9)
    assert server.delivery(8)["multiplier"] < 0.5
    assert forecast("--line-item", 7, "--data-dir", stored[0], "--ledger", url)["budget"] == 10**7


def test_a_worker_loads_no_heavy_library_for_forecasts():
    check = (
        "import sys, app.server.worker; print({'sklearn', 'duckdb', 'scipy.special'}"
        " & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", check], text=True) == "set()\n"
