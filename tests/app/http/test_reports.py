"""A server that starts empty is filled through the API, and reports its first win."""

import csv
import io
import json
import os
from concurrent.futures import ThreadPoolExecutor

import pytest
from typer.testing import CliRunner

from app.cli.commands import cli
from app.logs.freshness import ReaderRequests, ask_for_latest_rows
from tests.app.catalog_service.helpers import api
from tests.support.builders import banner, line_item, order, request
from tests.support.processes import eventually
from tests.support.server import Server

NAME = '=HYPERLINK("x");<b>é'
PHONE = request(device={"devicetype": 4, "geo": {"country": "NOR"}})


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("reports"), None, "--empty") as running:
        yield running
        assert "Traceback" not in running.log


@pytest.fixture(scope="module")
def admin(server):
    with api(server.url) as client:
        assert server.post(PHONE).status_code == 204
        assert client.get("/reports").json()["rows"] == []
        assert client.get("/overview/line-items").json()["total"] == 0
        assert client.get("/overview/alerts").json() == {"total": 0, "items": []}
        for path, body in {
            "/advertisers": {"id": 1, "name": "Shoes", "domain": "shoes.example"},
            "/insertion-orders": order(name="Spring"),
            "/creatives": banner(),
            "/line-items": line_item(name=NAME, insertion_order_id=50),
        }.items():
            client.post(path, json=body).raise_for_status()
        server.notify(server.bid(PHONE)["burl"], 1)
        eventually(lambda: client.get("/reports").json()["total"]["wins"])
        yield client


def test_the_route_gives_what_the_command_prints(server, admin):
    by = "line_item,insertion-order,advertiser,creative,country,device,hour"
    answer = admin.get("/reports", params={"by": by})
    command = ["report", "--data-dir", str(server.data_dir), "--by", by]
    assert answer.text == CliRunner().invoke(cli, [*command, "--json"]).stdout
    (row,) = answer.json()["rows"]
    assert [*row.values()][:10] == [7, NAME, 50, "Spring", 1, "Shoes", 100, None, "NO", "phone"]
    assert (row["spend"], row["click_rate"], row["completion_rate"]) == (0.002, 0, None)
    assert "50 Spring" in CliRunner().invoke(cli, command).stdout
    series = admin.get("/reports?series=hour").json()["series"]
    assert [(each["hour"], each["wins"]) for each in series] == [(row["hour"], 1)]


def test_filters_apply_and_calls_wait_their_turn(admin):
    queries = "advertiser=2", "line_item=8,7", "insertion_order=51", "to=2001-01-01"
    with ThreadPoolExecutor(4) as pool:
        answers = pool.map(lambda query: admin.get(f"/reports?{query}").json(), queries)
    assert [answer["total"]["wins"] for answer in answers] == [0, 1, 0, 0]


def test_a_name_stays_text_in_a_spreadsheet(admin):
    answer = admin.get("/reports?format=csv")
    header, row = csv.reader(io.StringIO(answer.text))
    assert header[:3] == ["line_item", "line_item_name", "bids"]
    assert row[:2] == ["7", '\'=HYPERLINK("x")\\x3b<b>é']
    assert answer.headers["content-disposition"].startswith("attachment")


@pytest.mark.parametrize(
    "query",
    ["by=site", "line_item=7)", "from=2027-02-01&to=2027-01-01", "from=soon", "limit=100001"],
)
def test_a_bad_parameter_is_named(admin, query):
    answer = admin.get(f"/reports?{query}")
    assert (answer.status_code, answer.json()["detail"].split(":")[0]) == (422, query.split("=")[0])


def test_a_damaged_log_is_named(server, admin):
    damaged = next(server.data_dir.glob("logs/v1/bids/*/*")) / "damaged.parquet"
    damaged.write_bytes(b"not Parquet")
    answer = admin.get("/reports")
    damaged.unlink()
    assert (answer.status_code, "damaged.parquet is damaged" in answer.text) == (503, True)


def test_what_was_made_in_an_empty_server_outlasts_a_restart(server, admin):
    server.stop()
    server.start()
    assert server.bid(PHONE)["cid"] == "7"
    assert json.loads(admin.get("/catalog/export?format=json").text)["line_items"][0]["id"] == 7


def test_a_writer_answers_each_request_once_and_not_too_often(tmp_path):
    requests = ReaderRequests(tmp_path)
    assert not requests.should_close(0, has_rows=True)
    ask_for_latest_rows(tmp_path)
    assert [requests.should_close(0, has_rows=True) for _ in range(2)] == [True, False]
    answers = 1
    for second in range(1, 61):
        os.utime(tmp_path / "logs/.wanted", (second, second))
        answers += requests.should_close(second, has_rows=True)
    assert 23 <= answers <= 24
