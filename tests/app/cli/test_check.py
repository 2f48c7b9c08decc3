"""`bidder check`.

A case in `faults/` has `files`, of which the first is checked, and all the `faults` that must be
reported, in order, each as `file:line:column severity part of the message`.
"""

import json
import os
import subprocess
from pathlib import Path

import pytest
from typer.testing import CliRunner

from app.cli.commands import cli
from tests.support.cases import each_case, read_cases
from tests.support.processes import BIDDER, run_bidder
from tests.support.saved_files import save

CONFIG = Path(__file__).parents[3] / "config"


@each_case(read_cases(*sorted((Path(__file__).parent / "faults").glob("*.yaml"))))
def test_faults(case, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, content in case["files"].items():
        save(Path(name), content)
    result = CliRunner().invoke(cli, ["check", next(iter(case["files"]))], catch_exceptions=False)

    lines = [line for line in result.stdout.splitlines() if not line.endswith(": ok")]
    expected = [fault.split(" ", 2) for fault in case["faults"]]
    assert [line.split(": ")[:2] for line in lines] == [fault[:2] for fault in expected], lines
    for line, (_, _, cause) in zip(lines, expected, strict=True):
        assert cause in line
    assert result.exit_code == any(severity == "error" for _, severity, _ in expected)


def test_the_example_files_are_clean():
    files = [CONFIG / "catalog.yaml", *sorted((CONFIG / "models").iterdir())]
    result = run_bidder("check", *files)
    assert (result.returncode, result.stdout) == (0, "".join(f"{file}: ok\n" for file in files))


def test_json_lists_the_faults_of_every_file(tmp_path):
    (tmp_path / "old.bonsai").write_text("if cookie_age > 1: 1\nelse: 2")
    result = run_bidder("check", "--json", tmp_path / "old.bonsai", tmp_path / "gone.yaml")
    document = json.loads(result.stdout)
    found = [(Path(d["file"]).name, d["column"], d["severity"]) for d in document["diagnostics"]]
    assert (result.returncode, document["ok"]) == (1, False)
    assert found == [("old.bonsai", 4, "warning"), ("gone.yaml", 1, "error")]
    assert "No such file" in document["diagnostics"][1]["message"]


def test_a_file_cannot_steer_the_terminal(tmp_path):
    (tmp_path / "t.bonsai").write_text('if country = "\x1b[2J": 1\nelse: 2')
    result = CliRunner().invoke(cli, ["check", str(tmp_path / "t.bonsai")])
    assert "found '\\x1b[2J'" in result.stdout


@pytest.mark.parametrize("flag", ["--", "--json"])
def test_an_ascii_locale(tmp_path, flag):
    (tmp_path / "t.bonsai").write_text('if country = "é": 1\nelse: 2', encoding="utf-8")
    env = os.environ | {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    command = [*BIDDER, "check", flag, tmp_path / "t.bonsai"]
    result = subprocess.run(command, capture_output=True, env=env, encoding="utf-8", timeout=120)
    assert "found 'é'" in result.stdout
