"""Reads what a sample holds, and what the bidder answers.

`freeze.py` records these readings with the release's code. The tests take them again with today's.
"""

import hashlib
import shutil
import tarfile
from contextlib import ExitStack, closing, contextmanager

from ruamel.yaml import YAML

import rtb_bidder
from tests.releases.node import Node, api, bid_request
from tests.releases.storing import LAST_CATALOG_VERSION, REOPENING, SECOND_START
from tests.support.processes import eventually
from tests.support.valkey import Valkey

LEDGERS = ("sqlite", "valkey")
LOG_TABLES = ("bids", "events", "available")

_BOOKED_LINE_ITEMS = (1, 2, 3, 5, 6, 10)
_KINDS = ("advertisers", "line-items", "creatives", "custom-models")


@contextmanager
def restored(folder, release, ledger):
    """Yield a node on a copy of what the release stored, ten minutes later by its clock."""
    with ExitStack() as stack:
        url = None
        if ledger == "valkey":
            (folder / "valkey").mkdir(parents=True)
            shutil.copy(release / "valkey" / "dump.rdb", folder / "valkey")
            url = stack.enter_context(Valkey(folder / "valkey", "--appendonly", "no")).url
        node = Node(folder / "node", release, REOPENING, url)
        with tarfile.open(release / ledger / "data.tar.xz") as archive:
            archive.extractall(node.folder, filter="data")
        # On SQLite the file has been changed back to its first version. Only catalog_seen.json
        # tells that from a stale file. On Valkey it is the file that the ledger has.
        if ledger == "valkey":
            shutil.copy(release / ledger / "catalog.yaml", node.folder)
        yield node


def read_stored(node, calls):
    """Return all that can be seen of the stored state, by subject. It books the calls."""
    readings = {"audit": node.json("audit")}
    if has_logs := (node.data_dir / "logs").exists():
        readings["logs"] = read_logs(node.data_dir)
        readings["report"] = node.json("report", "--by", "line_item,day")
    with node.serve() as server:
        if has_logs:  # This comes first, or the console might count a request that is sent below.
            readings["console"] = _read_console(server)
        readings |= {
            "stop switch": [
                api(server, "GET", "/stop"),
                _answer(server, bid_request("flat.example")),
            ],
            "catalog": _read_catalog(server),
            "totals": _read_totals(server),
            "days": api(server, "GET", "/line-items/1/delivery/days?days=2"),
            "forecast": api(server, "GET", "/line-items/11/forecast"),
        }
        readings["pacing"] = _read_pacing(server)
        readings["learned"] = _read_learned(server)
        readings["bids"] = _read_bids(server)
        readings["notices"] = {name: _call(server, url) for name, url in calls.items()}
        assert server.stop() == 0
        assert "ERROR" not in server.log, server.log
    readings["audit afterwards"] = node.json("audit")
    del readings["audit afterwards"]["events"]  # A later release may journal more kinds of event.
    return readings


def read_logs(data_dir):
    """Return each table's number of rows, and the type and a digest of each column's values."""
    tables = {}
    with closing(rtb_bidder.open_logs(data_dir)) as logs:
        for table in LOG_TABLES:
            tables[table] = {"rows": logs.sql(f"SELECT count(*) FROM {table}").fetchall()[0][0]}
            for name, kind, *_ in logs.sql(f"DESCRIBE {table}").fetchall():
                value = f'epoch_us("{name}")' if kind.startswith("TIMESTAMP") else f'"{name}"'
                values = sorted(map(repr, logs.sql(f"SELECT {value} FROM {table}").fetchall()))
                digest = hashlib.sha256("".join(values).encode()).hexdigest()[:12]
                tables[table][name] = f"{kind} {digest}"
    return tables


def _read_catalog(server):
    versions = api(server, "GET", "/catalog/versions")["items"]
    for version in versions:
        if version["version"] > LAST_CATALOG_VERSION:
            del version["published_at"]
    state = api(server, "GET", "/catalog")
    return {
        "version": state["version"],
        "edited": state["edited"],
        "file": state["file"]["state"],
        "versions": versions,
        "objects": {kind: api(server, "GET", f"/{kind}")["items"] for kind in _KINDS},
        "diff": api(server, "GET", f"/catalog/diff?from=1&to={LAST_CATALOG_VERSION}"),
        "first version": api(server, "GET", "/catalog/export?version=1&format=json"),
    }


def _read_totals(server):
    totals = {str(n): api(server, "GET", f"/line-items/{n}/delivery") for n in _BOOKED_LINE_ITEMS}
    return {n: {k: v for k, v in each.items() if k != "multiplier"} for n, each in totals.items()}


def _read_pacing(server):
    """Resume bidding, and return the multipliers that the stored state and forecast lead to."""

    def multiplier(line_item_id):
        return api(server, "GET", f"/line-items/{line_item_id}/delivery")["multiplier"]

    stored = multiplier(1)
    # A change of strategy makes a pacer start afresh: from its forecast, or else from 0.25.
    for strategy in ("throttle", "adaptive"):
        changes = {"pacing": {"strategy": strategy}, "budget": {"daily": 0.8}}
        api(server, "PATCH", "/line-items/11", changes)
    api(server, "PUT", "/stop", {"stopped": False})
    eventually(lambda: 0.4 < multiplier(11) < 1, 10)
    return {"from its own state": stored, "from its forecast": multiplier(11)}


def _read_console(server):
    today = api(server, "GET", "/line-items/1/delivery/today")
    points = [n for n, at in enumerate(today["times"]) if SECOND_START <= at < REOPENING]
    overview = api(server, "GET", "/overview?range=1h")
    funnel = api(server, "GET", "/line-items/1/funnel")
    return {
        "times": [today["times"][n] for n in points],
        "series": {name: [values[n] for n in points] for name, values in today["series"].items()},
        "overview": {name: overview[name] for name in ("requests", "bids", "wins", "spend")},
        "funnel": {name: funnel[name] for name in ("bids", "wins")},
    }


def _read_learned(server):
    """Return the click rate that was learned, and how far the price model shades a bid."""
    answer = api(server, "POST", "/explain?line_item=1", bid_request("paced.example", "new-user"))
    (item,) = answer["impressions"][0]["line_items"]
    return {"click rate": item["predictions"]["click_imp"], "shaded price": item["price_cpm"]}


def _read_bids(server):
    requests = {
        "a user at the frequency cap": bid_request("flat.example", "capped"),
        "a user under the cap": bid_request("flat.example", "viewer"),
        "a member of a loaded segment": bid_request("custom.example", "member"),
        "a member of another segment": bid_request("custom.example", "other-member"),
        "the paused line item": bid_request("paused.example"),
    }
    answers = {name: _answer(server, request) for name, request in requests.items()}
    small = bid_request("small.example")
    eventually(lambda: server.post(small).status_code == 200)
    return answers | {"past the budget's last impression": server.post(small).status_code}


def _call(server, url):
    """Send a notice, and return its answer and exactly what it added to the totals."""
    before = _flat(_read_totals(server))
    response = server.http.get(url)
    added = {key: value - before[key] for key, value in _flat(_read_totals(server)).items()}
    return {
        "status": response.status_code,
        "result": response.headers["x-notice-result"],
        "location": response.headers.get("location"),
        "booked": sorted(f"{key} {amount:+.12g}" for key, amount in added.items() if amount),
    }


def _flat(totals):
    counters = "impressions renders views completions clicks post_click_conversions"
    counters += " post_view_conversions media_cost_nanos revenue_nanos"
    return {
        f"line item {n}, {period}: {counter}": figures[counter]
        for n, each in totals.items()
        for period, figures in (("ever", each), ("today", each["today"]))
        for counter in counters.split()
    }


def _answer(server, request):
    response = server.post(request)
    answer = {"status": response.status_code, "reason": response.headers.get("x-no-bid-reason")}
    if response.status_code == 200:
        (seat,) = response.json()["seatbid"]
        members = "impid", "price", "cid", "crid", "dealid", "mtype", "adomain"
        answer["currency"] = response.json()["cur"]
        answer["bids"] = [{name: bid.get(name) for name in members} for bid in seat["bid"]]
    return answer


def read_answers(node):
    """Return what a new server answers to each request of `requests.yaml`."""
    requests = YAML(typ="safe").load(node.folder / "requests.yaml")
    with node.serve("--no-logs") as server:
        return {name: _answer(server, bid_request(**each)) for name, each in requests.items()}
