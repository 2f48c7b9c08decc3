import json
from pathlib import Path

import pytest
from typer.testing import CliRunner

from app.cli.commands import cli
from tests.support.builders import catalog, line_item, request, write_catalog
from tests.support.processes import run_bidder

EXAMPLE_REQUEST = Path(__file__).parents[3] / "config" / "request.json"
TREES = {
    "ev_click": "3000",
    "click_imp": 'leaf_name: "only"\nvalue: 0.002',
    "cadence": "0.5",
    "bid_modifier": "1.2",
}
CATALOG = catalog(
    line_item(
        1,
        name="Every factor",
        goal={"type": "cpc", "value": 2},
        revenue={"type": "cost_plus", "margin": 0.2},
        fees={"cpm": 0.1, "share": 0.05},
        models={slot: number for number, slot in enumerate(TREES)},
        pacing={"strategy": "fixed", "multiplier": 0.8},
    ),
    line_item(2, 1, name="A \x1b[2J name that is far too long to fit on one line of the table"),
    line_item(3, targeting={"domain": {"exclude": ["news.example"]}, "zip": {"include": ["US:1"]}}),
    line_item(4, models={"bid_modifier": 9}),
    line_item(5, 0.1, targeting={"user_hour": {"include": [12]}}),
    exchange_rates={"EUR": 2},
    custom_models=[
        *({"id": number, "bonsai": text} for number, text in enumerate(TREES.values())),
        {"id": 9, "bonsai": 'leaf_name: "never"\nvalue: no_bid'},
    ],
)
BODY = json.dumps(request({"bidfloor": 0.5}))


@pytest.fixture
def explain(tmp_path):
    def run(*flags, body=BODY, at="2027-01-04T12:00:00Z", columns=80):
        config = str(write_catalog(tmp_path, CATALOG))
        arguments = ["explain", "-", "--config", config, "--at", at, *flags]
        return CliRunner().invoke(
            cli, arguments, input=body, env={"COLUMNS": str(columns)}, catch_exceptions=False
        )

    return run


def _line_items(result):
    return {item["id"]: item for item in json.loads(result.stdout)["impressions"][0]["line_items"]}


def test_json_has_every_factor(explain):
    result = explain("--json")
    item = _line_items(result)[1]
    factors = {"expected_value_cpm": 6, "cadence": 0.5, "bid_modifier": 1.2, "value_cpm": 3.6}
    factors |= {"multiplier": 0.8, "price_cpm": 2.24, "revenue_cpm": 2.9, "floor_cpm": 0.5}
    assert {name: item[name] for name in factors} == pytest.approx(factors)
    assert item["slots"]["click_imp"] == {"model": 1, "leaf_name": "only", "output": 0.002}
    assert json.loads(result.stdout)["response"]["seatbid"][0]["bid"][0]["price"] == 2.24


def test_json_names_the_rule_that_stopped_each_line_item(explain):
    items = _line_items(explain("--json"))
    results = [item["result"] for item in items.values()]
    assert results == ["bid", "outbid", "targeting", "model_no_bid", "below_floor"]
    assert "domain 'news.example' is excluded; the request has no postal_code" in items[3]["why"]
    assert items[4]["slots"] == {"bid_modifier": {"model": 9, "leaf_name": "never", "output": None}}


def test_the_time_and_the_line_item_can_be_chosen(explain):
    items = _line_items(explain("--json", "--line-item", "5", at="2027-01-04T12:00:00+01:00"))
    assert {number: item["result"] for number, item in items.items()} == {5: "day_or_hour"}


@pytest.mark.parametrize("columns", [60, 80, 120])
def test_the_table_fits_and_is_plain(explain, columns):
    lines = explain(columns=columns).stdout.splitlines()
    assert max(map(len, lines)) == columns
    assert all(line == line.rstrip() and line.isprintable() for line in lines)
    words = " ".join(" ".join(lines).split())
    assert "1 bid 2.24 Every factor creative 100 ev_click 3000 model 0" in words
    assert "value 3.6 EV x cadence 0.5 x modifier 1.2" in words
    assert "4 model_no_bid a model said no_bid" in words
    assert "A \\x1b[2J name" in words


def test_the_table_converts_a_price_in_another_currency_back(explain):
    words = " ".join(explain(body=json.dumps(request(cur=["EUR"]))).stdout.split())
    assert "price 1.12 after max_bid; the floor is 0 worth 2.24" in words


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_a_request_as_an_editor_saves_it(explain, encoding):
    assert explain(body=BODY.encode(encoding)).stdout == explain().stdout


@pytest.mark.parametrize(
    ("flags", "body", "cause"),
    [
        ([], "{", "would answer 400"),
        ([], BODY + " " * 2**21, "would answer 413"),
        (["--exchange", "other"], BODY, "no exchange 'other'"),
        (["--line-item", "99"], BODY, "no line item 99"),
        (["--at", "noon"], BODY, "found 'noon'"),
    ],
    ids=["malformed", "too large", "exchange", "line item", "time"],
)
def test_bad_input_is_named(explain, flags, body, cause):
    result = explain(*flags, body=body)
    assert (result.exit_code, result.stdout) == (1, "")
    assert cause in result.stderr


def test_the_example_request_gets_a_bid():
    result = run_bidder("explain", EXAMPLE_REQUEST)
    assert (result.returncode, result.stderr) == (0, "")
    assert result.stdout.startswith("Request example-1: bid\n")
