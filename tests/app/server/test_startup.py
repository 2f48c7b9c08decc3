"""Settings, warnings and errors at start-up."""

import socket
import time
from pathlib import Path

import pytest
import typer

from app.cli.common import read_settings
from app.control.loop import TICK_SECONDS
from app.http.application import Application
from app.settings import Settings
from tests.support.builders import catalog, line_item, request, write_catalog
from tests.support.processes import run_bidder

WARNING = "CAN SPEND YOUR BUDGETS"
VALUES = {
    "config": (Path("a.yaml"), Path("b.yaml")),
    "host": ("::1", "localhost"),
    "port": (9000, 0),
    "workers": (2, 3),
    "data_dir": (Path("a"), Path("b")),
    "ledger": ("sqlite:///a.db", "sqlite:///b.db"),
    "public_url": ("https://a.example/rtb", "http://[::1]:8080"),
    "frequency_entries": (64, 128),
    "journal_days": (0.5, 30),
}


@pytest.mark.parametrize("name", VALUES)
def test_a_flag_wins_over_the_environment_which_wins_over_the_default(monkeypatch, name):
    in_environment, flag = VALUES[name]
    default = getattr(read_settings(), name)
    monkeypatch.setenv(f"BIDDER_{name.upper()}", "")
    assert getattr(read_settings(), name) == default
    monkeypatch.setenv(f"BIDDER_{name.upper()}", str(in_environment))
    assert getattr(read_settings(**{name: None}), name) == in_environment
    assert getattr(read_settings(**{name: flag}), name) == flag


def test_the_defaults():
    settings = read_settings()
    assert (settings.host, settings.port, settings.workers) == ("127.0.0.1", 8080, 1)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        *(("port", "http"), ("port", "70000"), ("workers", "0"), ("journal_days", "nan")),
        *(("public_url", url) for url in ("b.example", "https://b.example/?a", 'https://b"><i')),
        *(("public_url", url) for url in ("http://[", "http://[:1]", "https://b.example:port")),
    ],
)
def test_a_bad_setting_is_named(monkeypatch, capsys, name, text):
    monkeypatch.setenv(f"BIDDER_{name.upper()}", text)
    with pytest.raises(typer.Exit):
        read_settings()
    flag = name.replace("_", "-")
    assert capsys.readouterr().err.startswith(f"error: --{flag} (BIDDER_{name.upper()}): ")


def test_a_given_admin_token_is_trimmed_and_not_stored(tmp_path):
    settings = Settings(data_dir=tmp_path, admin_token="given\n")
    assert (settings.resolve_admin_token(), list(tmp_path.iterdir())) == ("given", [])


def test_a_blank_admin_token_is_no_token(tmp_path):
    assert len(Settings(data_dir=tmp_path, admin_token=" ").resolve_admin_token()) >= 32


def test_with_no_settings_it_serves_the_example_and_makes_a_private_token(serve):
    server = serve(None, env={"BIDDER_ADMIN_TOKEN": ""})
    path = server.data_dir / "admin_token"
    token, item = path.read_text().strip(), server.bid(request())["cid"]
    url = f"/api/v1/line-items/{item}/delivery"
    assert server.http.get(url, headers={"authorization": f"Bearer {token}"}).status_code == 200
    assert server.http.get(url).status_code == 401
    assert (path.stat().st_mode & 0o777, token in server.log) == (0o600, False)
    assert Settings(data_dir=server.data_dir).resolve_admin_token() == token
    assert WARNING not in server.log


def test_beyond_loopback_each_catalog_with_an_open_route_is_warned_of(serve):
    guarded = [{"id": "acme", "secret": "sesame"}]
    env = {"BIDDER_HOST": "0.0.0.0", "BIDDER_PUBLIC_URL": "https://bidder.example/rtb/"}
    server = serve(catalog(), env=env)
    assert f"{WARNING}: no secret guards /bid/default." in server.log
    server.reload(catalog(exchanges=guarded))
    assert server.log.count(WARNING) == 1
    assert server.post(request()).status_code == 404
    bid = server.bid(request(), "/bid/acme?secret=sesame")
    assert bid["burl"].startswith("https://bidder.example/rtb/notice/billing/")
    server.reload(catalog(exchanges=[*guarded, {"id": "new"}]))
    assert f"{WARNING}: no secret guards /bid/new." in server.log
    assert "sesame" not in server.log


def prepare_the_routes_slowly():
    """By the server's clock it takes a minute, and ends just after a tick would have."""
    clock, warm_up, delay = time.time, Application.warm_up, [0.0]

    async def slowly(application):
        await warm_up(application)
        delay[0] = 60.01 - clock() % TICK_SECONDS

    time.time, Application.warm_up = lambda: clock() + delay[0], slowly


def test_the_first_request_gets_a_bid_however_long_the_start_took(serve):
    server = serve(catalog(), before=prepare_the_routes_slowly)
    assert server.bid(request())["price"] == 2
    assert "compiling" not in server.log


def failure(tmp_path, *flags):
    result = run_bidder("serve", "--port", 0, "--data-dir", tmp_path / "data", *flags)
    assert (result.returncode, "Traceback" in result.stderr) == (1, False), result.stderr
    return result.stderr


def test_a_port_in_use(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert f"cannot listen on 127.0.0.1:{port}" in failure(tmp_path, "--port", port)


def test_a_bad_catalog_gives_every_fault(tmp_path):
    path = write_catalog(tmp_path, catalog(line_item(creatives=[5]), line_item(8, max_bid=-1)))
    lines = failure(tmp_path, "--config", path).splitlines()
    assert [line.startswith(f"{path}:") and ": error: " in line for line in lines] == [True, True]


def test_a_data_folder_that_is_a_file(tmp_path):
    (tmp_path / "data").touch()
    assert f"the data folder {tmp_path / 'data'}: it is a file" in failure(tmp_path)


def test_a_ledger_that_is_no_database(tmp_path):
    (tmp_path / "notes.txt").write_text("These are not the books. " * 100)
    assert "not a database" in failure(tmp_path, "--ledger", f"sqlite:///{tmp_path / 'notes.txt'}")
