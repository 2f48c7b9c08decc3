import json
import os
import re
import signal
import socket
import subprocess
from contextlib import closing, contextmanager, suppress
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import httpx
import pytest

from app.catalog.load.loader import load_catalog
from app.catalog_service import bulk_api
from app.demo.catalog import write_catalog
from app.demo.operators import EDITS
from app.demo.session import free_port
from tests.app.catalog_service.helpers import Node
from tests.support.processes import BIDDER, eventually, run_bidder


@contextmanager
def running_demo(folder, **settings):
    """Yields the process, and a client that is signed in by the printed link."""
    (folder / "tmp").mkdir()
    env, output = os.environ | settings | {"TMPDIR": str(folder / "tmp")}, folder / "tmp.log"
    with output.open("w") as log:
        command = [*BIDDER, "demo", "--port", "0"]
        demo = subprocess.Popen(command, stdout=log, stderr=log, env=env, start_new_session=True)

    def link():
        assert demo.poll() is None, output.read_text()
        return re.search(r"(http://\S+)/console#token=(\S+)\n", output.read_text())

    try:
        url, token = eventually(link, 180).groups()
        headers = {"authorization": f"Bearer {token}"}
        with httpx.Client(base_url=url, headers=headers, timeout=30, trust_env=False) as client:
            yield demo, client
            assert demo.wait(60) == 0, output.read_text()
            assert not list((folder / "tmp").iterdir())
            assert "Traceback" not in output.read_text()
            with pytest.raises(httpx.TransportError):
                client.get("/healthz")
    finally:
        with suppress(ProcessLookupError):
            os.killpg(demo.pid, signal.SIGKILL)
        demo.wait()


def test_the_demo_shows_its_lessons_touches_nothing_real_and_cleans_up(tmp_path):
    real = tmp_path / "real"
    real.mkdir()
    settings = {"BIDDER_DATA_DIR": str(real), "bidder_ledger": f"sqlite:///{real}/ledger.sqlite"}
    with running_demo(tmp_path, **settings, BIDDER_WORKERS="many") as (demo, client):

        def get(path):
            return client.get(f"/api/v1{path}").raise_for_status().json()

        def lost(line_item_id):
            return {loss["rule"] for loss in get(f"/line-items/{line_item_id}/funnel")["losses"]}

        eventually(
            lambda: get("/overview")["wins"] > 20 and get("/overview/line-items")["spend"], 90
        )
        lessons = {11: "country", 12: "below_floor", 13: "no_creative_fits", 14: "paused"}
        eventually(lambda: all(rule in lost(item) for item, rule in lessons.items()))
        assert get("/line-items/1/delivery/today")["standing"]["insertion_order"]["name"]
        authors = [entry["author"] for entry in get("/catalog/history")["items"]]
        assert authors[-3:] == ["trader", "budget script", None]

        page = httpx.get(client.base_url.join("/console"), trust_env=False)
        assert page.status_code == 200
        assert "token" in page.text
        assert page.headers["content-security-policy"].startswith("default-src 'none';")
        assert "unsafe" not in page.headers["content-security-policy"]
        again = client.get("/console", headers={"if-none-match": page.headers["etag"]})
        assert again.status_code == 304
        assert client.get("/console/frames.py").status_code == 404
        assert client.get("/api/v1/line-items/99/funnel").status_code == 404
        demo.terminate()
    assert not list(real.iterdir())


def test_every_scripted_edit_changes_the_demos_catalog(tmp_path):
    (tmp_path / "demo").mkdir()
    with closing(Node(tmp_path, write_catalog(tmp_path / "demo", datetime.now(UTC)))) as node:
        for edit in EDITS:
            own = [edit.patch | {"id": int(edit.path[-1])}] if edit.path[-1].isdigit() else None
            body = json.dumps({"items": own} if own else edit.patch).encode()
            assert node.call(bulk_api.patch_line_items, body)["changes"]


def test_ctrl_c_reaches_both_processes_and_still_cleans_up(tmp_path):
    with running_demo(tmp_path) as (demo, _):
        os.killpg(demo.pid, signal.SIGINT)


def test_a_busy_port_is_passed_over_unless_it_was_asked_for():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert free_port(None, usual=port) != port
        refused = run_bidder("demo", "--port", port)
    assert refused.returncode == 1
    assert refused.stderr == f"error: cannot listen on 127.0.0.1:{port}: Address already in use\n"
    assert free_port(None, usual=port) == port


@pytest.mark.parametrize("hour", [0, 12, 13, 23])
def test_the_demos_day_has_just_begun_whenever_it_starts(tmp_path, hour):
    now = datetime(2027, 1, 4, hour, 59, tzinfo=UTC)
    loaded = load_catalog(write_catalog(tmp_path, now))
    zones = {advertiser.timezone for advertiser in loaded.catalog.advertisers.values()}
    assert [now.astimezone(ZoneInfo(zone)).hour for zone in zones] == [0]
    assert not loaded.warnings
