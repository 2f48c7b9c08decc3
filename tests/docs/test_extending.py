"""The examples in extending.md and dialects.md work, and each touches at most three files."""

import json
import os
import re
import shutil
import subprocess
import sys

import pytest

from tests.support.builders import bids_in, catalog, line_item, request, write_catalog
from tests.support.doc_pages import DOCS, ROOT

ITEM = line_item(
    goal={"type": "cpv", "value": 0.02},
    revenue={},
    models={"bid_modifier": 5},
    budget={"daily": 1000},
    pacing={"strategy": "half_price"},
)
CATALOG = catalog(
    ITEM,
    custom_models=[{"id": 5, "constant": "1.5"}],
    exchanges=[{"id": "default", "dialect": "acme"}],
)


def apply_diff(diff, folder):
    """Apply a diff whose hunks are found by their text, and return the files that it changed."""
    parts = re.split(r"^--- (\S+)\n", diff, flags=re.M)[1:]
    for name, hunks in zip(parts[::2], parts[1::2], strict=True):
        text = (folder / name).read_text() if (folder / name).exists() else ""
        for hunk in hunks.split("@@\n"):
            old, new = (
                "".join(line[1:] for line in hunk.splitlines(True) if line[0] != dropped)
                for dropped in "+-"
            )
            assert text.count(old) == 1, f"{name} no longer has exactly one of: {old}"
            text = text.replace(old, new)
        (folder / name).write_text(text)
    return parts[::2]


@pytest.fixture
def bidder(tmp_path):
    """Return a function that runs the command, in a copy of the code with the examples applied."""
    for package in ("app", "bidder_core", "bidder_launcher"):
        shutil.copytree(ROOT / package, tmp_path / package, ignore=lambda *_: ["__pycache__"])
    examples = (DOCS / "development/extending.md").read_text().split("\n## A ")[1:]
    assert len(examples) == 3
    for example in (*examples, (DOCS / "development/dialects.md").read_text()):
        diffs = re.findall(r"```diff\n(.*?)```", example, re.S)
        assert 1 <= len({name for diff in diffs for name in apply_diff(diff, tmp_path)}) <= 3

    def run(*arguments, given=None):
        result = subprocess.run(
            (sys.executable, "-m", "app.cli", *arguments),
            cwd=tmp_path,
            env=os.environ | {"PYTHONPATH": str(tmp_path)},
            input=given,
            capture_output=True,
            text=True,
        )
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout

    return run


def test_a_catalog_can_use_the_new_goal_strategy_and_model_kind(bidder, tmp_path, is_long):
    config = write_catalog(tmp_path, CATALOG)
    (tmp_path / "model.constant").write_text("2\n")
    bidder("check", config, "model.constant")
    if is_long:
        shown = bidder("explain", "-", "--config", config, "--json", given=json.dumps(request()))
        (item,) = json.loads(shown)["impressions"][0]["line_items"]
        factors = {"expected_value_cpm": 10, "bid_modifier": 1.5, "multiplier": 0.5}
        assert {name: item[name] for name in factors} == pytest.approx(factors)
        assert item["uncapped_cpm"] == pytest.approx(7.5)
        (bid,) = bids_in(json.loads(shown)["response"])
        assert bid["ext"] == {"landing_page": "https://shoes.example/"}
