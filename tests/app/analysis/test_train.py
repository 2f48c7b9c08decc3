import json
from datetime import timedelta

import numpy as np
import pytest
from scipy.special import expit
from typer.testing import CliRunner

from app.analysis import training_set
from app.cli.commands import cli
from rtb_bidder import score
from tests.app.analysis.logs import NOON, write
from tests.support.builders import catalog, write_catalog

COUNT, HOURS = 12_000, 24
SAME_HASH = "site-8674.example", "site-93486.example"
LIFTS = {"good.example": 1, "poor.example": -1, None: 0.5, **dict.fromkeys(SAME_HASH, 0)}


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    """A day of wins with known rates. Conversions come up to six hours late."""
    folder, rng = tmp_path_factory.mktemp("train"), np.random.default_rng(1)
    bids, events, rates = [], [], []
    for number, hour in enumerate(np.linspace(0, HOURS, COUNT, endpoint=False).tolist()):
        time = NOON + timedelta(hours=hour)
        keys = {"bid_id": str(number), "line_item_id": 7, "line_item_day": 20822}
        domain, seen = list(LIFTS)[rng.integers(len(LIFTS))], int(rng.integers(8))
        segments, view_rate = [41] * int(rng.random() < 0.3), rng.random()
        rates.append(expit(-2.5 + LIFTS[domain] + len(segments) + view_rate - seen / 8))
        features = {"domain": domain, "segments": segments, "view_rate": view_rate}
        noise = {"placement": str(rng.integers(300)), "advertiser_day_frequency": seen}
        built_in = {"predicted_click_imp": 0.05, "cadence": 2.0}
        bids.append(keys | {"time": time} | features | noise | built_in)
        delays = {"impression": 0} if number % 20 else {}
        if delays and rng.random() < rates[-1]:
            delays["click"] = 0.01
            if rng.random() < 0.5:
                delays["post_click_conversion"] = 6 * rng.random()
        events += [
            keys | {"kind": kind, "time": time + timedelta(hours=delay)}
            for kind, delay in delays.items()
            if hour + delay < HOURS
        ]
    write(folder, "bids", bids)
    write(folder, "events", events)
    return folder, bids, np.array(rates)


@pytest.fixture
def train(world, tmp_path):
    def run(*flags):
        where = "--data-dir", world[0], "--out", tmp_path / "model.json"
        return CliRunner().invoke(cli, list(map(str, ("train", *where, *flags))))

    return run


def test_it_finds_the_true_rates(world, train, tmp_path):
    _, bids, rates = world
    result = json.loads(train("--json").stdout)
    assert result["train"]["last"] < result["test"]["first"]
    assert result["train"]["rows"] + result["test"]["rows"] + result["too_young"] == COUNT * 0.95
    assert {"domain", "segment", "predicted_iab_view_rate"} <= set(result["features"])
    scores = result["scores"]
    assert scores["model"]["auc"] > 0.7
    assert scores["model"]["log_loss"] < scores["constant"]["log_loss"]
    assert scores["model"]["predicted_over_actual"] == pytest.approx(1, abs=0.1)
    built_in = 0.05 * 2 * result["test"]["rows"] / result["test"]["events"]
    assert scores["built_in"]["predicted_over_actual"] == pytest.approx(built_in)

    assert (
        CliRunner().invoke(cli, ["check", str(tmp_path / "model.json")]).stdout.endswith(": ok\n")
    )
    predicted = score(tmp_path / "model.json", bids)
    assert np.corrcoef(predicted, rates)[0, 1] > 0.9
    tested = [bid["bid_id"] for bid in bids if int(bid["bid_id"]) % 20]
    tested = tested[result["train"]["rows"] :][: result["test"]["rows"]]
    expected = sum(row["model"] for row in result["calibration"])
    assert predicted[list(map(int, tested))].sum() == pytest.approx(expected, rel=1e-12)


def test_trees_find_the_true_rates_and_are_served_as_they_were_fitted(
    world, train, tmp_path, monkeypatch
):
    monkeypatch.setattr(training_set, "MOST_ROWS", 7000)
    flags = "--kind", "trees", "--feature", "default,advertiser.day_frequency", "--json"
    result = json.loads(train(*flags).stdout)
    assert {"domain", "segment", "predicted_iab_view_rate"} <= set(result["features"])
    assert result["scores"]["model"]["log_loss"] < result["scores"]["constant"]["log_loss"]
    served = score(tmp_path / "model.json", world[1])
    assert np.corrcoef(served, world[2])[0, 1] > 0.85
    assert served.mean() == pytest.approx(world[2].mean(), rel=0.08)


def test_young_impressions_do_not_pass_for_failures(train):
    def wait_and_rate(*flags):
        result = json.loads(train("--slot", "conv_click", "--json", *flags).stdout)
        return result["wait_hours"], result["test"]["events"] / result["test"]["rows"]

    assert wait_and_rate() == pytest.approx((5.9, 0.5), rel=0.12)
    assert wait_and_rate("--wait-hours", "0")[1] < 0.3


@pytest.mark.parametrize("kind", ["logit", "trees"])
def test_a_few_dozen_clicks_give_a_model_and_a_warning(train, tmp_path, kind):
    """A first simulation of the example, with 30,000 requests, has about forty clicks."""
    result = train("--wait-hours", "23.5", "--kind", kind, "--json")
    parts = json.loads(result.stdout)
    clicks = parts["train"]["events"] + parts["test"]["events"]
    assert f"warning: with only {clicks} clicks, the model says little" in result.stderr
    assert (tmp_path / "model.json").exists()


def test_a_sample_is_weighted_back(world, train, tmp_path, monkeypatch):
    monkeypatch.setattr(training_set, "MOST_ROWS", 2500)
    flags = "--slot", "expected_value", "--event", "click", "--value", "0.02"
    result = json.loads(train(*flags, "--json").stdout)
    sampled = sum(row["rows"] for row in result["calibration"])
    assert sampled != result["test"]["rows"] == pytest.approx(sampled, rel=0.15)
    mean = score(tmp_path / "model.json", world[1]).mean()
    assert mean == pytest.approx(20 * world[2].mean(), rel=0.1)


def test_frequency_is_asked_for_and_an_id_map_is_honoured(world, train, tmp_path):
    id_map = {"domain": {"good.example": 1, "poor.example": 1}}
    config = write_catalog(tmp_path, catalog(id_map=id_map))
    result = train("--feature", "domain+advertiser_day_frequency", "--config", config)
    assert "set `cadence: false`" in result.stderr
    assert "with cadence" not in result.stdout
    rows = {"domain": ["good.example", "poor.example"] * 2, "advertiser_day_freq": [0, 0, 6, 7]}
    good, poor, *tired = score(tmp_path / "model.json", rows, catalog=config)
    assert good == poor > 1.3 * tired[0] == 1.3 * tired[1]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--wait-hours 23.9", "needs 20 impressions with one and 20 without, which at this rate"),
        ("--line-item 8", "the logs have no impressions that match"),
        ("--test-share 0.00001", "both parts need some with and some without"),
        ("--test-share nan", "--test-share: expected a number"),
        ("--feature city", "but not 'city'"),
        ("--feature domian", "did you mean 'domain'"),
        ("--value 2", "--event and --value go together"),
        ("--out model.txt", "must end in .json"),
    ],
)
def test_bad_input_is_named_and_writes_nothing(train, tmp_path, flags, message):
    result = train(*flags.split())
    assert (result.exit_code, list(tmp_path.iterdir())) == (1, [])
    assert message in result.stderr
