import json
import re
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from app.common.text_files import InputError
from app.simulation.auction_log import read_log
from tests.app.forecasting.world import auctions, figures, forecast, run

ROWS = 30_000
RATES, PRICES, _ = auctions(ROWS, 0)


def write_csv(path, prices=PRICES, rates=RATES):
    rows = zip(prices.tolist(), rates.tolist(), strict=True)
    path.write_text("market_price,pctr\n" + "".join(f"{p},{r}\n" for p, r in rows))
    return path


def replayed(control, goal=2):
    won = 1000 * control * goal * RATES >= PRICES
    return [won.sum(), PRICES[won].sum() / 1000, RATES[won].sum()]


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    return write_csv(tmp_path_factory.mktemp("logs") / "<img src=x>.csv")


def test_each_control_gets_its_point_in_order(log):
    made = forecast("--auctions", log, "--goal", 2, "--at", 1, "--at", 0.3, "--at", 0)
    assert [point["control"] for point in made["curve"]] == [1, 0.3, 0]
    for point, intervals in zip(made["curve"][:2], made["curve_intervals"], strict=False):
        assert figures(point) == pytest.approx(replayed(point["control"]), rel=0.01)
        assert point["cost_per_event"] == pytest.approx(point["spend"] / point["events"])
        assert intervals["spend"][0] < point["spend"] < intervals["spend"][1]
    assert list(made["curve"][2].values()) == [0, 0, 0, 0, None, 0]


@pytest.mark.parametrize("method", ["joint", "gmm"])
def test_the_curve_covers_the_active_range(log, method):
    curve = forecast("--auctions", log, "--goal", 2, "--method", method)["curve"]
    assert (curve[0]["control"], len(curve)) == (0, 25)
    assert curve[-1]["control"] == pytest.approx((PRICES / (2000 * RATES)).max())
    assert figures(curve[-1]) == pytest.approx(replayed(np.inf), rel=0.005)


def test_a_budget_and_the_largest_that_meets_the_goal(log):
    made = forecast("--auctions", log, "--goal", 1, "--budget", 10)
    expected, largest = made["expected"], made["largest_budget"]
    assert (expected["spend"], expected["limit"]) == (pytest.approx(10), "budget")
    assert figures(expected) == pytest.approx(replayed(expected["control"], 1), rel=0.02)
    _, spend, events = replayed(largest["control"], 1)
    assert (largest["spend"], spend / events) == pytest.approx((spend, 1), rel=0.01)
    assert largest["intervals"]["spend"][0] < spend < largest["intervals"]["spend"][1]


def test_it_answers_in_words_first(log):
    words = " ".join(run("--auctions", log, "--goal", 2, "--budget", 1000).stdout.split())
    assert words.startswith("At a budget of 1,000, a line item should win about 30,000 impressions")
    assert "supply lets it spend only" in words
    assert "That buys every auction." in words


def test_every_auction_is_bought_though_all_tie_at_the_top_of_the_range(tmp_path):
    path = write_csv(tmp_path / "log.csv", np.full(1000, 2.0), np.full(1000, 0.002))
    largest = forecast("--auctions", path, "--goal", 1)["largest_budget"]
    assert figures(largest) == pytest.approx([1000, 2, 2], rel=0.001)
    assert (largest["limit"], largest["control"]) == ("supply", pytest.approx(1, rel=0.03))


def test_no_budget_meets_a_goal_that_is_under_every_price(tmp_path):
    path = write_csv(tmp_path / "log.csv", np.full(500, 5.0), np.full(500, 0.001))
    words = " ".join(run("--auctions", path, "--goal", 1).stdout.split())
    assert "No budget is expected to meet the goal." in words
    assert "500 auctions put win rates within 4.4 points; 9,604 are needed" in words


@pytest.mark.parametrize("method", ["joint", "gmm"])
def test_free_and_worthless_rows_do_not_stretch_the_curve(tmp_path, method):
    kinds = np.arange(2000) % 20
    path = write_csv(tmp_path / "log.csv", PRICES[:2000] * (kinds > 0), RATES[:2000] * (kinds < 19))
    made = forecast("--auctions", path, "--goal", 2, "--method", method)
    assert made["curve"][1]["control"] > 0.01
    assert made["curve"][1]["impressions"] == pytest.approx(100, rel=0.1)
    low, high = made["expected"]["intervals"]["impressions"]
    assert 1400 < low < high < 2000


def test_parquet_with_values_in_place_of_rates(tmp_path):
    pq.write_table(pa.table({"Market Price": PRICES, "value": 2000 * RATES}), tmp_path / "log")
    (point,) = forecast("--auctions", tmp_path / "log", "--goal", 2, "--at", 0.5)["curve"]
    assert figures(point) == pytest.approx(replayed(0.5), rel=0.01)


def test_a_late_cell_settles_the_decimal_mark_and_a_late_fault_has_its_line(tmp_path):
    (path := tmp_path / "log.csv").write_text(
        "market_price;value\n" + "1.234;5\n" * ROWS + "2;0,5\n"
    )
    assert set(read_log(path, with_times=False).numbers["market_price"]) == {1234, 2}
    path.write_text("market_price,value\n" + "1,5\n" * ROWS + "1e999,5\n")
    with pytest.raises(InputError, match=f"log.csv:{ROWS + 2}:1: .*from 0 to"):
        read_log(path, with_times=False)


def test_the_report_is_one_file_with_both_methods_and_no_markup_from_users(log, tmp_path):
    assert run("--auctions", log, "--goal", 2, "--report", tmp_path / "out.html").exit_code == 0
    page = (tmp_path / "out.html").read_text()
    assert "Forecast for &lt;img src=x&gt;.csv" in page
    assert "<img src=x" not in page
    assert not re.search(r"<(script|link)[^>]+(src|href)=", page)
    data = json.loads(re.search(r"methods} = (.*);\n", page)[1])
    assert np.abs(np.subtract(data["rates"]["logged"], data["rates"]["fitted"])).sum() < 0.1
    for name in ("joint", "gmm"):
        curves = data["methods"][name]
        assert curves["plant_gain"] == pytest.approx(curves["difference"], rel=0.01)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("", "give one of --line-item ID, --all and --auctions LOG"),
        ("--all --line-item 0", "give one of"),
        ("--auctions LOG", "needs --goal"),
        ("--line-item 7 --goal 1", "has its own"),
        ("--auctions LOG --goal 0", "--goal: expected a number"),
        ("--auctions LOG --goal nan", "--goal: expected a number"),
        ("--auctions LOG --goal 1 --at -1", "--at: expected"),
        ("--auctions LOG --goal 1 --budget inf", "--budget: expected"),
        ("--all --store --budget 5", "--store takes no"),
        ("--all --daily", "--daily goes with --all --store"),
        ("--all --report x.html", "--report shows one"),
        ("--auctions LOG --goal 1 --report /no/such/x.html", "cannot write"),
        ("--auctions nothing.csv --goal 1", "cannot read the file"),
        (
            "--auctions FEW --goal 1",
            "too little data: 100 rows. A forecast needs at least 385, and 9,604",
        ),
        ("--auctions ZERO --goal 1", "no row has both a price and an event rate"),
    ],
)
def test_mistakes_are_named(log, tmp_path, flags, cause):
    files = {
        "LOG": log,
        "FEW": write_csv(tmp_path / "few.csv", PRICES[:100], RATES[:100]),
        "ZERO": write_csv(tmp_path / "zero.csv", PRICES[:400], np.zeros(400)),
    }
    result = run(*(files.get(word, word) for word in flags.split()))
    assert (result.exit_code, result.stdout) == (1, "")
    assert cause in result.stderr


def test_a_real_log_s_second_half_from_its_first(tmp_path):
    source = Path(__file__).parents[4] / "shared" / "auction-data" / "stream_2259.csv.gz"
    if not source.exists():
        pytest.skip("../shared/auction-data is not here")
    columns = read_log(source, with_times=False, others=()).numbers
    (known, prices), (first, rates) = (np.split(columns[n], 2) for n in ("market_price", "pctr"))
    pq.write_table(pa.table({"market_price": known, "pctr": first}), tmp_path / "log")
    control = np.quantile(known / (1000 * first), 0.6)
    (point,) = forecast("--auctions", tmp_path / "log", "--goal", 1, "--at", control)["curve"]
    assert 0.8 < point["spend"] / (prices[1000 * control * rates >= prices].sum() / 1000) < 1.25
