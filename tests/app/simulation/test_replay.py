import csv
import gzip
import json

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from app.common.text_files import InputError
from app.simulation import scores
from app.simulation.auction_log import AuctionLog, read_log
from app.simulation.history import INTERVAL_TOTALS
from app.simulation.replay import ReplaySetup, replay
from tests.support.processes import run_bidder

CLEAN = "market_price,pctr,click\n1234.5,0.002,0\n70,0.0005,1\n"
FOUR_HOURS = np.arange(4000) * 3.6
"""Times for 4,000 rows. Most of a short log's replay is the ticks of its day."""


def made_up_log(rows, **columns):
    rng = np.random.default_rng(1)
    prices, rates = rng.lognormal(4, 0.6, rows).round(), rng.lognormal(-7, 0.7, rows).round(6)
    return AuctionLog({"market_price": prices, "pctr": rates, **columns}, {}, None)


def test_adaptive_comes_close_to_hindsight_and_throttle_does_not():
    log = made_up_log(20_000)
    adaptive, throttle = (
        replay(log, ReplaySetup(300, 400, name)).scores for name in ("adaptive", "throttle")
    )
    assert adaptive["value_share"] > 0.98 > 0.7 > throttle["value_share"]
    assert 0.995 <= adaptive["delivery"] <= 1
    assert adaptive["gap"] < 0.005


def test_it_does_not_look_ahead():
    log = made_up_log(4000)
    changed = {
        name: np.concatenate([column[:2000], column[2000:] * 3])
        for name, column in log.numbers.items()
    }
    before, after = (
        replay(AuctionLog(numbers, {}, FOUR_HOURS), ReplaySetup(50, 400)).bids_cpm
        for numbers in (log.numbers, changed)
    )
    assert (before[:2000] == after[:2000]).all()
    assert (before[2000:] != after[2000:]).any()


def test_the_command_writes_a_trace_in_the_files_order_and_a_report(tmp_path):
    log, trace, report = tmp_path / "<b>log.csv", tmp_path / "trace.csv", tmp_path / "report.html"
    log.write_text("hour,market_price,pctr\n1,20,0.002\n0,21,0.002\n1,0,0\n0,5,0.001\n")
    flags = "--budget", 5, "--click-value", 10, "--strategy", "asap", "--use-time", "--json"
    result = json.loads(
        run_bidder("replay", log, *flags, "--trace", trace, "--report", report).stdout
    )
    rows = [
        (float(row["bid"]), row["won"]) for row in csv.DictReader(trace.read_text().splitlines())
    ]
    assert rows == [(20, "1"), (20, "0"), (0, "0"), (10, "1")]
    assert (result["spend"], result["wins"], result["value_share"]) == (pytest.approx(0.025), 2, 1)
    assert "Replay of &lt;b&gt;log.csv" in report.read_text()
    assert "<script src" not in report.read_text()


def test_first_price_pays_the_bid_and_shading_beats_any_constant():
    rng = np.random.default_rng(1)
    sites = rng.integers(3, size=4000)
    numbers = {
        "market_price": np.array([10.0, 40, 80])[sites],
        "value": rng.uniform(90, 150, 4000).round(2),
    }
    log = AuctionLog(numbers, {"site": list(map(str, sites))}, FOUR_HOURS)
    result = replay(log, ReplaySetup(10**4, None, "asap", is_first_price=True, reveals_price=True))
    assert result.scores["spend"] == pytest.approx(result.bids_cpm[result.won].sum() / 1000)
    assert (
        result.scores["surplus_share_second_half"]
        > 0.95
        > 0.7
        > result.scores["best_constant_share"]
    )


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        gzip.compress(CLEAN.encode(), mtime=0),
        b"Exported log\n\n Market Price ;Event Rate;CLICK;note\n1.234,5;0,002;FALSE;x\n"
        b";;;\n70;0,0005;TRUE;\n",
        b'market_price,pctr,click\n"1,234.5",0.2%,\n7e1,5E-04,1.0\n',
    ],
)
def test_a_log_as_people_save_it(tmp_path, data):
    (path := tmp_path / "log.csv").write_bytes(data)
    numbers = {
        name: list(column) for name, column in read_log(path, with_times=False).numbers.items()
    }
    assert numbers == {"market_price": [1234.5, 70], "pctr": [0.002, 0.0005], "click": [0, 1]}


def test_parquet_and_times(tmp_path):
    times = pa.array([1_700_000_000_000, 1_700_000_060_500], pa.timestamp("ms", "UTC"))
    pq.write_table(
        pa.table({"Market_Price": [5, 7], "value": [1.5, 1e-7], "time": times}), tmp_path / "log"
    )
    log = read_log(tmp_path / "log", with_times=True)
    assert (list(log.numbers["value"]), list(log.times)) == (
        [1.5, 1e-7],
        [1_700_000_000, 1_700_000_060.5],
    )


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        (
            "market_price,pctr\n5,0.1\n-1,0.1\n6,abc\n",
            r"(?s)log:3:1: .*from 0 to.*log:4:1: .*pctr.*'abc'",
        ),
        ("market_price,pctr\n5,1.5\n", "from 0 to 1"),
        ("market_price,pctr\n,0.1\n", "market_price: expected a number"),
        ("market_price;value\n1,234;5\n", "decimal comma or a thousands separator"),
        ("market_price,click\n5,0\n", "needs the column pctr or value"),
        ("market_price,pctr\n", "no rows"),
        ("PAR1 but no more", "invalid Parquet"),
    ],
)
def test_a_bad_log_names_its_line_and_cause(tmp_path, text, fault):
    (tmp_path / "log").write_text(text)
    with pytest.raises(InputError, match=fault):
        read_log(tmp_path / "log", with_times=False)


def test_the_scores_on_a_case_worked_by_hand():
    intervals = np.zeros(4, INTERVAL_TOTALS)
    intervals["plan"], intervals["delivered"] = 10, [13, 6, 10, 10]
    assert scores.pacing_score(intervals) == (39 / 40, 1.5 / 40, 0.25, False)
    values, prices = np.array([9.0, 4, 8, 100]), np.array([3000.0, 1000, 4000, 1000])
    assert scores.hindsight_value(values, prices, np.array([True, True, True, False]), 6) == 17
    prices = np.array([2.0, 9])
    assert scores.best_constant_surplus(np.array([10.0, 10]), prices, prices) == pytest.approx(
        8 / 9
    )


def test_a_log_that_spans_too_long_is_refused_with_a_message(tmp_path):
    (log := tmp_path / "log.csv").write_text(
        "time,market_price,value\n2027-01-01T00:00:00Z,1,2\n2027-06-01T00:00:00Z,1,2\n"
    )
    result = run_bidder("replay", log, "--budget", 5, "--use-time")
    assert result.returncode == 1
    assert result.stderr == f"error: {log}: the log's times span more than 92 days\n"


def test_the_average_goal_mode_buys_the_clicks_that_the_goal_allows(tmp_path):
    rng = np.random.default_rng(1)
    prices, rates = rng.lognormal(4, 0.6, 4000).round(), rng.beta(2, 18, 4000).round(4)
    columns = FOUR_HOURS // 3600, prices, rates / 2, rng.random(4000) < rates
    header = "hour,market_price,pctr,click"
    np.savetxt(log := tmp_path / "log.csv", np.c_[columns], "%g", ",", header=header, comments="")
    flags = log, "--budget", 1000, "--click-value", 0.4, "--use-time", "--json"
    ceiling, average = (
        json.loads(run_bidder("replay", *flags, "--goal-mode", mode).stdout)
        for mode in ("ceiling", "average")
    )
    assert average["cost_per_click"] == pytest.approx(0.4, rel=0.07)
    assert average["clicks"] > 3 * ceiling["clicks"]

    log.write_text("market_price,pctr\n1,0.1\n")
    refused = run_bidder("replay", *flags[:5], "--goal-mode", "average")
    assert (refused.returncode, "has no click column" in refused.stderr) == (1, True)


def test_hindsight_at_the_goal_stops_at_the_goal_or_the_budget():
    values, prices = np.array([1.0, 4, 2, 1]), np.array([9.0, 1, 3, 2])
    assert scores.hindsight_value_at_goal(values, prices, budget=1) == 7
    assert scores.hindsight_value_at_goal(values, prices, budget=0.004) == 6
