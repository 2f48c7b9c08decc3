"""What any command does about help, the environment and a mistyped folder."""

import json
import re

import pytest
import typer
from typer.testing import CliRunner

from app.catalog.value_warnings import BROWSERS
from app.cli.commands import cli
from app.engine.features import devices
from app.settings import Settings
from tests.support.processes import run_bidder

COMMANDS = list(typer.main.get_command(cli).commands)


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_help_is_plain_and_whole(command):
    short, long, asked = (
        CliRunner().invoke(cli, words.split())
        for words in (f"{command} -h", f"{command} --help", f"help {command}")
    )
    assert (short.exit_code, asked.exit_code) == (0, 0)
    assert short.stdout == long.stdout == asked.stdout
    assert "Usage:" in short.stdout
    assert "<bool>" not in short.stdout
    assert not re.search(r"--[\w-]+ <list", short.stdout), "A list is given by repeating a flag."
    assert "…" not in short.stdout


@pytest.mark.parametrize(
    ("variable", "hint"),
    [
        ("BIDDER_CONFG", "did you mean BIDDER_CONFIG?"),
        ("BIDDER_CATALOG", "did you mean BIDDER_CONFIG?"),
        ("RTB_BIDDER_PORT", "did you mean BIDDER_PORT?"),
        ("BIDDER_DATADIR", "did you mean BIDDER_DATA_DIR?"),
        ("BIDDER_XYZ", "is not a setting"),
        ("BIDDER_CONFIG", None),
        ("BIDDER_EXCHANGE_SECRET", None),
        ("BIDDER_SERVICE_HOST", None),
    ],
)
def test_a_variable_that_is_not_a_setting(monkeypatch, variable, hint):
    monkeypatch.setenv(variable, "x.yaml")
    assert [hint in warning for warning in Settings().warnings()] == [True] * bool(hint)


def test_a_command_prints_the_settings_warnings(tmp_path, monkeypatch):
    monkeypatch.setenv("BIDDER_LEDGR", "redis://:hunter2@ledger.example")
    result = CliRunner().invoke(cli, ["audit", "--data-dir", str(tmp_path)])
    assert "warning: the environment variable BIDDER_LEDGR" in result.stderr
    assert "hunter2" not in result.stderr
    assert Settings(logs=False, log_days=3).warnings()[-1].startswith("--log-days has no effect")


@pytest.mark.parametrize(
    "command",
    [
        "audit",
        "report",
        "train --slot click_imp",
        "forecast --all",
        "rotate-key",
        "segments no.csv",
    ],
)
def test_a_mistyped_data_folder_is_not_made(tmp_path, command):
    result = CliRunner().invoke(cli, [*command.split(), "--data-dir", str(tmp_path / "dta")])
    assert result.exit_code == 1
    assert "dta" in result.stderr or "no.csv" in result.stderr
    assert not (tmp_path / "dta").exists()


def test_segments_names_a_new_folder_and_empties_it_only_on_request(tmp_path):
    (full := tmp_path / "full.csv").write_text("user,segment\nu1,41\n")
    (empty := tmp_path / "empty.csv").write_text("user,segment\nTotal,0\n")

    def load(*words):
        return run_bidder("segments", *words, "--json", "--data-dir", tmp_path / "data")

    assert "is a new data folder" in load(full).stderr
    refused = load(empty, "--replace")
    assert (refused.returncode, "--allow-empty" in refused.stderr) == (1, True)
    kept = load(empty)
    assert (json.loads(kept.stdout)["memberships"], "new data folder" in kept.stderr) == (1, False)
    assert json.loads(load(empty, "--replace", "--allow-empty").stdout)["memberships"] == 0


def test_check_knows_the_browsers_that_requests_can_have():
    assert set(BROWSERS) == set(devices._BROWSER_KEYWORDS.values())
