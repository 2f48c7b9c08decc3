"""A command whose reader has gone, as in `bidder ... | head`, ends without a message."""

import os
import subprocess

import pytest
import typer

from app.cli.common import user_errors
from app.common.child_process import module_command


def run_without_reader(*arguments):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "wb") as output:
        return subprocess.run(
            module_command("app.cli", map(str, arguments)),
            stdout=output,
            stderr=subprocess.PIPE,
            text=True,
            env=os.environ | {"PYTHONUNBUFFERED": ""},
            timeout=120,
        )


def test_output_that_fails_while_the_command_runs(tmp_path):
    rows = "".join(f"{1 + n % 7},0.00{1 + n % 9}\n" for n in range(1000))
    (log := tmp_path / "auctions.csv").write_text("market_price,pctr\n" + rows)
    assert run_without_reader("forecast", "--auctions", log, "--goal", 2).stderr == ""


def test_output_that_fails_only_at_the_last_flush():
    result = run_without_reader("--version")
    assert (result.returncode, result.stderr) == (0, "")


def test_another_broken_pipe_is_still_reported(capfd):
    with pytest.raises(typer.Exit), user_errors():
        raise BrokenPipeError(32, "Broken pipe")
    assert "error: [Errno 32] Broken pipe" in capfd.readouterr().err
