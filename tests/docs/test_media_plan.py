"""The guide's catalog goes through check, the simulator, the logs' reports and a forecast."""

import json

import pytest
from typer.testing import CliRunner

from app.cli.commands import cli
from tests.support.doc_pages import DOCS, parse


def run(*arguments):
    result = CliRunner().invoke(cli, [*map(str, arguments), "--json"])
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def test_the_guides_plan_is_paced_reported_and_forecast(tmp_path):
    page = parse(DOCS / "how-to/enter-a-media-plan.md")
    text = next(token.content for token in page if token.type == "fence")
    # The flight gets 2 a day, which a short simulation has the supply for.
    text = text.replace("2027-", "2077-").replace("6000", "28")
    (config := tmp_path / "catalog.yaml").write_text(text)
    assert run("check", config)["diagnostics"] == []

    data = "--data-dir", tmp_path / "data"
    (scores,) = run("simulate", "--config", config, "--requests", 8000, *data)["strategies"]
    (order,) = scores["insertion_orders"]
    assert (order["id"], order["spend"]) == (50, pytest.approx(scores["spend"]))
    assert order["spend"] == pytest.approx(2, rel=0.03)
    assert order["median_gap"] < 0.06

    (row,) = run("report", "--by", "insertion_order", "--insertion-order", 50, *data)["rows"]
    assert (row["insertion_order"], row["spend"]) == (50, pytest.approx(order["spend"]))
    assert run("report", "--insertion-order", 1, *data)["rows"] == []

    forecast = run("forecast", "--line-item", 3, *data)
    assert 0 < forecast["budget"] < 2.1
    assert any("of the budget of insertion order 50" in note for note in forecast["notes"])
