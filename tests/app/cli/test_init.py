from typer.testing import CliRunner

from app.cli.commands import cli


def bidder(*words):
    return CliRunner().invoke(cli, list(map(str, words)))


def test_the_starter_has_no_warning_and_leads_to_a_bid(tmp_path, rig):
    folder = tmp_path / "new folder" / "campaign"
    assert f"cd '{folder}'" in bidder("init", folder).stdout
    checked = bidder("check", folder / "catalog.yaml")
    assert (checked.exit_code, "warning" in checked.output) == (0, False)
    worker, request = rig(folder / "catalog.yaml"), (folder / "request.json").read_bytes()
    assert worker.bid(request)["price"] == 2
    assert worker.bid(request.replace(b"USA", b"CAN"))["cid"] == "8"


def test_nothing_is_overwritten_or_half_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, message in (("request.json", "exists already"), ("models", "it is a file")):
        (tmp_path / name).write_text("mine")
        result = bidder("init")
        assert (result.exit_code, message in result.stderr) == (1, True)
        assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {name: "mine"}
        (tmp_path / name).unlink()
