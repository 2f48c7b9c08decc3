"""Two real nodes on one Valkey: one with two workers, one with an admin port and JSON logs."""

import json
import re
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from types import SimpleNamespace

import psutil
import pytest

from tests.app.catalog_service.helpers import api
from tests.support.builders import catalog, line_item, request
from tests.support.processes import eventually, free_port
from tests.support.server import ADMIN_TOKEN, Server
from tests.support.valkey import Valkey

PASSWORD = "ledger-sesame"


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("fleet"), free_port()
    with ExitStack() as stack:
        ledger = stack.enter_context(
            Valkey(folder / "valkey", "--user", "rtb", "on", f">{PASSWORD}", "~*", "+@all")
        )
        flags = "--ledger", ledger.url.replace("://", f"://rtb:{PASSWORD}@")
        a = stack.enter_context(Server(folder / "a", catalog(), *flags, "--workers", 2))
        b = stack.enter_context(
            Server(folder / "b", catalog(), *flags, "--admin-port", port, "--log-format", "json")
        )
        a.http.headers["connection"] = "close"
        urls = a.url, f"http://127.0.0.1:{port}"
        apis = [stack.enter_context(api(url)) for url in urls]
        yield SimpleNamespace(a=a, b=b, apis=apis, admin_url=urls[1])


def wait_for_every_worker(fleet):
    version = fleet.apis[1].get("/catalog").json()["version"]
    eventually(lambda: fleet.a.metric("catalog_version") == 2 * version)
    eventually(lambda: fleet.b.http.get("/readyz").json()["catalog"] == str(version))


def test_an_edit_on_one_node_reaches_every_worker_and_a_replacement(fleet):
    fleet.apis[1].patch("/line-items/7", json={"revenue": {"value": 3}}).raise_for_status()
    wait_for_every_worker(fleet)
    psutil.Process(fleet.a.process.pid).children()[0].kill()
    fleet.apis[1].patch("/line-items/7", json={"revenue": {"value": 4}}).raise_for_status()
    eventually(lambda: "replacing it" in fleet.a.log)
    eventually(lambda: fleet.a.metric("worker_starts_total") == 3)
    wait_for_every_worker(fleet)
    assert {node.bid(request())["price"] for node in (fleet.a, fleet.b) for _ in range(8)} == {4}


def test_racing_edits_are_each_kept_or_refused(fleet):
    def add_one(client):
        while True:
            item = client.get("/line-items/8").json()
            answer = client.put("/line-items/8", json=item | {"max_bid": item["max_bid"] + 1})
            if answer.status_code == 200:
                return
            assert answer.status_code == 412

    fleet.apis[0].post("/line-items", json=line_item(8, max_bid=1, paused=True)).raise_for_status()
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(add_one, fleet.apis * 6))
    assert fleet.apis[1].get("/line-items/8").json()["max_bid"] == 13


def test_the_switch_stops_the_fleet_over_a_restart_while_notices_are_booked(fleet):
    def reasons():
        return {
            n.post(request()).headers.get("x-no-bid-reason")
            for n in (fleet.a, fleet.b)
            for _ in range(8)
        }

    earlier = fleet.b.bid(request())
    fleet.apis[0].patch("/line-items/7", json={"name": "Kept"})
    fleet.apis[1].put("/stop", json={"stopped": True, "reason": "wrong prices"}).raise_for_status()
    assert fleet.b.post(request()).headers["x-no-bid-reason"] == "stopped"
    eventually(lambda: fleet.a.metric("stopped") == 2)
    fleet.b.kill()
    fleet.b.start()
    assert (reasons(), fleet.apis[0].get("/stop").json()["reason"]) == ({"stopped"}, "wrong prices")
    assert fleet.apis[1].get("/line-items/7").json()["name"] == "Kept"
    assert fleet.b.http.get("/readyz").status_code == 200
    assert fleet.b.notify(earlier["burl"], 1).is_success
    assert fleet.a.delivery()["impressions"] == 1
    fleet.apis[0].put("/stop", json={"stopped": False})
    eventually(lambda: reasons() == {None})


@pytest.mark.parametrize(
    "path", ["/api/v1/whoami", "/metrics", "/docs", "/openapi.json", "/console"]
)
def test_with_an_admin_port_the_bid_port_has_only_what_exchanges_need(fleet, path):
    assert fleet.apis[1].get(fleet.b.url + path).status_code == 404
    assert (
        fleet.apis[1].get(fleet.admin_url + path).status_code
        == fleet.apis[0].get(fleet.a.url + path).status_code
    )


def test_the_log_is_json_lines_with_no_secret(fleet):
    text = '{"exchanges": [{"id": "x", "price_encryption": "key-sesame", "secret:its-sesame": 1}]}'
    (fleet.b.folder / "catalog.json").write_text(text)
    eventually(lambda: "is refused" in fleet.b.log)
    entries = [json.loads(line) for line in fleet.b.log.splitlines()]
    assert all(re.fullmatch(r"[\d-]{10}T[\d:.]{12}Z", entry["time"]) for entry in entries)
    assert {entry["level"] for entry in entries} >= {"info", "error"}
    assert any(type(entry.get("catalog_version")) is int for entry in entries)
    assert not re.search(f"sesame|{ADMIN_TOKEN}", fleet.a.log + fleet.b.log)
