"""A forecast follows a step in the market, and the daily job makes it again when there is one."""

import numpy as np
import pytest

from app.analysis.queries import reading_logs
from app.cli.daily_runs import repeat_daily
from app.engine.serving.catalog import prepare_catalog
from app.forecasting.job import Job
from app.ledger.sqlite import SqliteLedger
from bidder_core.forecast.shifts import last_shift, volume_shift
from tests.app.forecasting.world import (
    DAY,
    MONDAY,
    WEIGHT,
    evenly,
    forecast,
    forecast_item,
    truth,
    write_logs,
)
from tests.support.builders import catalog, write_catalog

HOUR = 3600


@pytest.mark.parametrize("seed", range(3))
def test_a_step_is_found_within_a_thousand_rows_and_drift_is_not_one(seed):
    controls = np.random.default_rng(seed).lognormal(0, 0.7, 51_000)
    assert last_shift(controls) == last_shift(controls * np.linspace(0.9, 1.1, 51_000)) == 0
    controls[50_000:] *= 2
    assert last_shift(controls) == pytest.approx(50_000, abs=100)
    assert last_shift(np.ones(5000)) == last_shift(controls[:10]) == 0


@pytest.mark.parametrize(
    ("hours", "factor", "found"),
    [((0, 3), 3, 3), ((0, 5), 0.2, 0.2), ((0, 1), 3, None), ((4, 8), 3, None), ((0, 9), 1.4, None)],
    ids=["a rise", "a fall", "a burst", "one that has passed", "a small rise"],
)
def test_only_a_large_and_lasting_change_of_volume_is_a_shift(hours, factor, found):
    means = 200 + 150 * np.sin(np.arange(576) * 2 * np.pi / 288)
    means[12 * hours[0] : 12 * hours[1]] *= factor
    counts = np.random.default_rng(0).poisson(means).astype(float)
    shift = volume_shift(counts, counts, np.ones(576, bool))
    assert (shift and shift.factor) == (found and pytest.approx(found, rel=0.1))


def with_fallen_rates(data_dir, seconds, has_fallen):
    """Where the rates have fallen, they are a third of the usual ones."""
    for part, factor in ((seconds[~has_fallen], 1), (seconds[has_fallen], 1 / 3)):
        write_logs(data_dir, part, is_told=True, rate_factor=factor)


def test_the_job_forecasts_again_from_the_auctions_since_a_step(tmp_path):
    seconds = evenly(7000, 0, 28 * HOUR)
    with_fallen_rates(tmp_path, seconds, seconds > 25 * HOUR)
    served, ledger = (
        prepare_catalog(write_catalog(tmp_path, catalog(forecast_item()))),
        SqliteLedger(),
    )

    def renewed(hour, is_between_days=True):
        with reading_logs(tmp_path) as logs:
            job = Job(served, logs, ledger, stores=True, until=MONDAY + hour * HOUR)
            results = job._replace(is_between_days=is_between_days).run([7])
            return [result.stored.public.forecast for result in results]

    (first,) = renewed(24, is_between_days=False)
    assert (first.shifted_at, renewed(25)) == (None, [])
    (later,) = renewed(28)
    assert later.shifted_at.timestamp() == pytest.approx(MONDAY + 25 * HOUR, abs=900)
    right = truth(later.curve[-1].control / 3, 6000 * WEIGHT)[0]
    assert later.curve[-1].impressions == pytest.approx(right, rel=0.2)
    assert first.curve[-1].impressions > 1.8 * right
    assert renewed(28) == []
    ledger.close()


def test_what_happens_every_night_is_no_shift_but_more_volume_is(tmp_path):
    seconds = evenly(8000, 0, 2 * DAY)
    with_fallen_rates(tmp_path, seconds, seconds % DAY > 19 * HOUR)
    config = write_catalog(tmp_path, catalog(forecast_item(7), forecast_item(8)))
    write_logs(tmp_path, seconds[::2], line_item_id=8, weight=lambda n: 50 if n < 3500 else 150)
    nightly, grown = (
        item["forecast"]
        for item in forecast("--all", "--config", config, "--data-dir", tmp_path)["line_items"]
    )
    assert nightly["shifted_at"] is None
    assert grown["available_impressions"] == pytest.approx(2000 * 150, rel=0.05)


def test_a_recorded_log_is_forecast_from_every_row_unless_asked(tmp_path):
    prices = np.random.default_rng(0).uniform(0, 2, 5000) * np.repeat([1, 5], [4000, 1000])
    (path := tmp_path / "log.csv").write_text(
        "market_price,pctr\n" + "".join(f"{price},0.001\n" for price in prices)
    )
    whole, later = (
        forecast("--auctions", path, "--goal", 1, "--at", 1, *flag)
        for flag in ((), ("--since-shift",))
    )
    assert whole["curve"][0]["impressions"] == pytest.approx(2100, rel=0.05)
    assert "--since-shift uses the later rows" in whole["notes"][-1]
    assert later["curve"][0]["impressions"] == pytest.approx(500, rel=0.2)


@pytest.mark.parametrize(("seconds", "looks"), [(1, 95), (1800, 4)])
def test_the_daily_job_looks_for_shifts_as_often_as_its_cost_allows(seconds, looks):
    now, runs = [MONDAY + 900.0], []

    def sleep(wait):
        now[0] += wait

    def run(is_between_days):
        runs.append((now[0], is_between_days))
        if now[0] >= MONDAY + DAY + 900:
            raise KeyboardInterrupt
        sleep(seconds)

    with pytest.raises(KeyboardInterrupt):
        repeat_daily(run, lambda: now[0], sleep)
    assert [is_between for _, is_between in runs] == [False, *[True] * looks, False]
    assert runs[-1][0] == MONDAY + DAY + 900
