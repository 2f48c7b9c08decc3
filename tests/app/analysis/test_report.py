import csv
import io
import json
from decimal import Decimal

import pytest
from typer.testing import CliRunner

from app.cli.commands import cli
from tests.app.analysis.logs import DAY, NOON, write

TODAY = (NOON.date() - NOON.date().replace(1970, 1, 1)).days
OWNERS = {"line_item_id": 7, "advertiser_id": 1, "creative_id": 100, "line_item_day": TODAY}
NASTY = "=cmd|'\x1b[2J\n\"; DROP TABLE bids;=1+1"


def bid(bid_id, **changes):
    return OWNERS | {"time": NOON, "bid_id": bid_id, "exchange": "acme", "domain": "a"} | changes


def event(bid_id, kind="impression", revenue=0, cost=0, **changes):
    amounts = {"revenue_nanos": revenue, "media_cost_nanos": cost}
    row = {"time": NOON, "bid_id": bid_id, "kind": kind, "impressions": float(kind == "impression")}
    return OWNERS | row | amounts | changes


@pytest.fixture(scope="module")
def data_dir(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    # It is after midnight in UTC, and not yet in line item 8's time zone.
    late = {"line_item_id": 8, "time": NOON + DAY * 0.6}
    tomorrow = {"time": NOON + DAY, "line_item_day": TODAY + 1}
    bids = [bid("1", leaf_name="warm"), bid("2"), bid("3", domain=NASTY), bid("4", domain=None)]
    write(folder, "bids", [*bids, bid("5", **late), bid("6", **tomorrow)])
    events = [
        *(event("1", revenue=2**53 + 1, cost=2**53), event("1", "click", revenue=5)),
        *(event("1", "post_click_conversion", time=NOON + n * DAY) for n in (3, 4)),
        *(event("2", "loss"), event("1", "win"), event("1", "win")),
        event("3", revenue=3, cost=7),
        event("5", revenue=4 * 10**6, cost=10**6, impressions=2.5, **late),
        event("6", revenue=20, **tomorrow),
        event("dropped", revenue=100, cost=10),
    ]
    write(folder, "events", events)
    return folder


def run(data_dir, *flags):
    return CliRunner().invoke(cli, ["report", "--data-dir", str(data_dir), *flags])


def report(data_dir, *flags):
    return json.loads(run(data_dir, "--json", *flags).stdout, parse_float=Decimal)


def test_figures_are_exact(data_dir):
    seven, eight = report(data_dir)["rows"]
    counts = "line_item", "bids", "wins", "wins_without_bid", "clicks", "conversions"
    assert [seven[name] for name in counts] == [7, 5, 4, 1, 1, 2]
    assert seven["win_rate"] == Decimal("0.6")
    assert seven["spend"] * 10**9 == 2**53 + 129
    assert seven["margin"] * 10**9 == 112
    assert float(seven["cost_per_conversion"]) == pytest.approx(2**53 / 2e9)
    rates = "impressions", "cpm", "margin_share", "cost_per_click"
    assert [eight[name] for name in rates] == [2.5, Decimal("1.6"), 0.75, None]


@pytest.mark.parametrize("by", ["advertiser", "creative", "app", "day,Exchange,domain,leaf-name"])
def test_every_grouping_has_the_same_total(data_dir, by):
    found = report(data_dir, "--by", by)
    assert found["total"] == report(data_dir)["total"]
    for name in ("bids", "spend", "conversions"):
        assert sum(row[name] for row in found["rows"]) == found["total"][name]


def test_days_are_the_budgets_and_keep_their_late_events(data_dir):
    rows = report(data_dir, "--by", "day", "--by", "line_item")["rows"]
    days = [("2027-01-04", 7), ("2027-01-04", 8), ("2027-01-05", 7)]
    assert [(row["day"], row["line_item"]) for row in rows] == days
    by = "--by", "day,line_item"
    assert report(data_dir, *by, "--to", "2027-01-04")["rows"] == rows[:2]
    assert report(data_dir, *by, "--from", "2027-01-05")["rows"] == rows[2:]
    assert report(data_dir, *by, "--line-item", "8,9")["rows"] == [rows[1]]
    assert report(data_dir, *by, "--limit", "2")["rows"] == rows[:2]
    assert report(data_dir, "--advertiser", "2")["total"]["spend"] == 0


def test_the_cost_of_an_event_counts_only_ads_that_could_report_it(tmp_path):
    ads = {
        "blind": {"media_type": "banner", "tracks_views": False, "tracks_clicks": False},
        "unseen": {"media_type": "banner", "tracks_views": True, "tracks_clicks": True},
        "video": {"media_type": "video", "tracks_views": True, "tracks_clicks": True},
        "native without a tracker": {"media_type": "native", "tracks_views": True},
        "older, never viewed": {},
    }
    owners = {name: {"creative_id": number} for number, name in enumerate(ads)}
    write(tmp_path, "bids", [bid(name, **ads[name], **owners[name]) for name in ads])
    events = [event(name, revenue=2_000_000, **owners[name]) for name in ads]
    events += [event("video", kind, **owners["video"]) for kind in ("view", "completion", "click")]
    write(tmp_path, "events", events)
    total = report(tmp_path)["total"]
    names = "cpm", "viewable_cpm", "measured_share", "cost_per_completion", "cost_per_click"
    assert [float(total[name]) for name in names] == [2, 4, 0.4, 0.002, 0.008]
    rates = "click_rate", "view_rate", "completion_rate"
    assert [float(total[name]) for name in rates] == pytest.approx([0.2, 0.5, 1])
    assert "40%" in run(tmp_path).stdout


def test_hours_are_in_utc_and_in_order(data_dir):
    hours = [row["hour"] for row in report(data_dir, "--by", "hour")["rows"]]
    assert hours == ["2027-01-04T12:00Z", "2027-01-05T02:00Z", "2027-01-05T12:00Z", None]


def test_text_stays_text(data_dir):
    assert NASTY in [row["domain"] for row in report(data_dir, "--by", "domain")["rows"]]
    table = run(data_dir, "--by", "domain")
    assert "\x1b" not in table.stdout
    assert len(table.stdout.splitlines()) == 5
    assert "the logs lack the bids of 1 wins" in table.stderr
    text = run(data_dir, "--by", "domain", "--csv").stdout
    row = list(csv.DictReader(io.StringIO(text)))[-1]
    assert (row["domain"][:3], row["margin"]) == ("'=c", "-0.000000004")
    assert ";" not in text


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--by site", "--by: expected line_item, "),
        ("--line-item 7);--", "--line-item: expected ids"),
        ("--from 2027-02-01 --to 2027-01-01", "--from is after --to"),
        ("--json --csv", "not both"),
        ("--data-dir nowhere", "there are no logs in nowhere"),
    ],
)
def test_bad_input_is_named(data_dir, flags, message):
    result = run(data_dir, *flags.split())
    assert (result.exit_code, result.stdout) == (1, "")
    assert message in result.stderr
