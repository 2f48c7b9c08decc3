import numpy as np
import pytest

from tests.app.forecasting import world
from tests.app.forecasting.world import (
    DAY,
    MULTIPLIER,
    WEIGHT,
    evenly,
    figures,
    forecast_item,
    truth,
    write_logs,
)
from tests.support.builders import catalog, write_catalog

ROWS = 10_000
AVAILABLE = ROWS * WEIGHT


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    """Only wins tell their price."""
    write_logs(data_dir := tmp_path_factory.mktemp("day"), evenly(ROWS))
    return data_dir


def flags_for(data_dir, **changes):
    config = write_catalog(data_dir, catalog(forecast_item(**changes)))
    return "--line-item", 7, "--config", config, "--data-dir", data_dir


def forecast(data_dir, *flags, **changes):
    return world.forecast(*flags_for(data_dir, **changes), *flags)


def test_prices_that_no_bid_reached_are_imputed_and_their_share_is_given(day):
    made = forecast(day, "--at", 0.4, "--at", MULTIPLIER, "--at", 1, "--at", 2, "--budget", 500)
    for point in made["curve"]:
        assert figures(point) == pytest.approx(truth(point["control"], AVAILABLE), rel=0.06)
    assert (made["rows"], made["available_impressions"]) == (
        ROWS,
        pytest.approx(AVAILABLE, rel=0.01),
    )
    seen = truth(MULTIPLIER, AVAILABLE)[1]
    assert made["imputed_share"] == pytest.approx(1 - seen / 500, abs=0.08)
    assert f"{made['imputed_share']:.0%} of the spend rests on prices" in made["notes"][0]


def test_todays_budget_and_the_largest(day):
    made = forecast(day)
    expected, largest = made["expected"], made["largest_budget"]
    assert (expected["spend"], expected["limit"]) == (pytest.approx(200), "budget")
    assert figures(expected) == pytest.approx(truth(expected["control"], AVAILABLE), rel=0.05)
    assert (largest["control"], largest["limit"]) == (1, "multiplier")
    assert (
        largest["intervals"]["spend"][0] < truth(1, AVAILABLE)[1] < largest["intervals"]["spend"][1]
    )
    assert made["summary"][0].startswith("At a budget of 200 USD, line item 7 should win about")
    assert made["start"].startswith("2027-01-04T23:59")


def test_the_mixture_fits_the_margin_and_misses_only_the_correlation(day):
    made = forecast(day, "--method", "gmm", "--at", 1)
    assert made["method"] == "gmm"
    assert figures(made["curve"][0]) == pytest.approx(truth(1, AVAILABLE), rel=0.1)
    other = forecast(day, "--method", "gmm", revenue={"type": "dynamic_cpm"})
    assert (other["method"], "`gmm` fits only cost_plus" in other["notes"][1]) == ("joint", True)


@pytest.mark.parametrize(
    ("changes", "limit"),
    [
        ({"budget": {}}, "goal"),
        ({"budget": {"daily": 10**6}, "pacing": {"strategy": "throttle"}}, "goal"),
        ({"budget": {"daily": 20}}, "budget"),
    ],
)
def test_an_average_goal_takes_the_multiplier_past_1(day, changes, limit):
    made = forecast(day, goal={"type": "cpc", "value": 1, "mode": "average"}, **changes)
    expected, largest = made["expected"], made["largest_budget"]
    _, spend, clicks = truth(largest["control"], AVAILABLE, goal=1)
    assert (made["goal_mode"], largest["limit"], expected["limit"]) == ("average", "goal", limit)
    assert (largest["spend"], spend / clicks) == pytest.approx((spend, 1), rel=0.06)
    assert made["curve"][-1]["control"] > largest["control"] > 1
    assert expected["spend"] == pytest.approx(largest["spend"] if limit == "goal" else 20)


def test_a_changed_goal_moves_the_bids_and_limits_the_budget(day):
    made = forecast(day, goal={"type": "cpc", "value": 1}, pacing={"max_multiplier": 10})
    largest = made["largest_budget"]
    _, spend, clicks = truth(largest["control"], AVAILABLE, goal=1)
    assert largest["limit"] == "goal"
    assert (largest["spend"], spend / clicks) == pytest.approx((spend, 1), rel=0.06)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"budget": {}}, {"control": 1, "limit": "multiplier"}),
        ({"budget": {"daily": 10**6}}, {"control": 1, "limit": "multiplier"}),
        ({"budget": {"daily_impressions": 5000}}, {"impressions": 5000, "limit": "budget"}),
        ({"budget": {"lifetime": 1000, "end": "2027-01-15T00:00:00Z"}}, {"spend": 100}),
        ({"budget": {"lifetime": 50}}, {"control": 1, "spend": 50}),
        ({"pacing": {"strategy": "throttle"}}, {"control": 1, "spend": 200}),
        ({"budget": {}, "pacing": {"strategy": "fixed", "multiplier": 0.5}}, {"control": 0.5}),
    ],
)
def test_budgets_and_strategies(day, changes, expected):
    found = forecast(day, **changes)["expected"]
    for name, value in expected.items():
        assert found[name] == (value if name == "limit" else pytest.approx(value, rel=1e-3))


def test_max_bid_ends_the_curve(day):
    low, high = forecast(day, "--at", 5, "--at", 50, max_bid=1.5)["curve"]
    _, prices, rivals = world.auctions(400_000, 99)
    most = AVAILABLE * np.mean(np.maximum(prices, rivals) < 1.5)
    assert (low["impressions"], high["impressions"]) == pytest.approx((most, most), rel=0.04)


def test_only_the_next_day_s_open_hours_count(day):
    hours = {"days": ["monday", "tuesday"], "start_hour": 6, "end_hour": 12}
    made = forecast(day, dayparts=[hours], timezone="Asia/Tokyo")
    assert made["available_impressions"] == pytest.approx(AVAILABLE / 8, rel=0.02)
    closed = world.run(*flags_for(day, dayparts=[hours | {"days": ["monday"]}]))
    assert "its dayparts are closed for the next 24 hours" in closed.stderr


def test_an_outage_is_filled_from_the_time_of_day_and_a_large_day_is_sampled(tmp_path):
    seconds = evenly(25_000)
    seconds = seconds[(seconds < 16 * 3600) | (seconds > 20 * 3600)]
    levels = (1 - 0.6 * np.sin(2 * np.pi * seconds / DAY)).tolist()
    write_logs(tmp_path, seconds, weight=lambda n: 10 * levels[n])
    made = forecast(tmp_path)
    assert made["available_impressions"] == pytest.approx(250_000, rel=0.02)
    assert 9604 < made["rows"] < 20_000
    assert "The logs cover 83" in made["notes"][1]
    assert figures(forecast(tmp_path)["expected"]) == pytest.approx(figures(made["expected"]))


def test_thin_days_are_pooled_but_the_volume_is_the_last_day_s(tmp_path):
    write_logs(tmp_path, evenly(3000, 0, 3 * DAY), weight=lambda n: 100.0 if n < 2000 else 400.0)
    made = forecast(tmp_path)
    assert (made["rows"], made["available_impressions"]) == (3000, pytest.approx(400_000, rel=0.01))
    low, high = made["largest_budget"]["intervals"]["impressions"]
    assert high / low > 5


def test_rivals_on_their_first_day_are_taken_at_the_level_that_they_settle_on(tmp_path):
    seconds = evenly(6000)
    traffic = (1 + 0.6 * np.sin(2 * np.pi * seconds / DAY)).tolist()
    write_logs(tmp_path, seconds, bias=[1 / t for t in traffic], weight=lambda n: 50 * traffic[n])
    settled, even = (
        forecast(tmp_path, "--at", 0.2, pacing={"schedule": name})["curve"][0]["impressions"]
        for name in ("traffic", "even")
    )
    assert settled == pytest.approx(truth(0.2, 300_000)[0], rel=0.12)
    assert even > 1.1 * settled


def test_events_are_scaled_to_those_that_were_logged(tmp_path, day):
    write_logs(tmp_path, evenly(3000), clicks=0.5, weight=lambda _: 1000.0)
    made = forecast(tmp_path, "--at", 1)
    assert made["curve"][0]["events"] == pytest.approx(truth(1, 3e6)[2] / 2, rel=0.1)
    assert "so clicks are scaled by 0.5" in made["notes"][-1]
    assert "none was logged" in forecast(day)["notes"][-1]


def test_caps_close_more_auctions_as_more_are_won(tmp_path):
    write_logs(tmp_path, evenly(8000), reason=lambda n: "frequency_cap" if n % 2 else None)
    low, used, high = forecast(tmp_path, "--at", 0.3, "--at", MULTIPLIER, "--at", 2)["curve"]
    shares = [p["impressions"] / truth(p["control"], 8000 * WEIGHT)[0] for p in (low, used, high)]
    assert shares[1] == pytest.approx(0.5, rel=0.05)
    assert shares[0] > 0.7 > 0.4 > shares[2]


def test_what_cannot_be_forecast_says_what_it_needs(tmp_path):
    def cause(*flags):
        result = world.run(*flags_for(tmp_path), *flags)
        assert result.exit_code == 1
        return result.stderr

    assert "has no logs of available impressions" in cause()
    assert "there is no ledger" in cause("--store")
    write_logs(tmp_path, evenly(500), reason=lambda n: "paused" if n >= 120 else None)
    assert "too little data: 120 auctions that it valued" in cause()
    assert "at least 385, and 9,604" in cause()
    assert "the catalog has no line item 8" in cause("--line-item", 8)
    write_logs(tmp_path, evenly(5000, 2 * DAY, 3 * DAY), line_item_id=9)
    write_logs(tmp_path, evenly(500, 0, DAY / 2))
    assert "no impression matched its targeting in the logs' last 24 hours" in cause()


def test_a_line_item_charged_by_the_click_has_that_cost_for_each(day):
    expected = forecast(day, revenue={"type": "cpc", "value": 1.2})["expected"]
    figures = expected["cost_per_event"], *expected["intervals"]["cost_per_event"]
    assert figures == pytest.approx([1.2] * 3, rel=0.01)
