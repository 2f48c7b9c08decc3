"""Lists the public names that the running code offers, by kind. Each name is a line of text."""

import inspect
import json
import re
import socket

from prometheus_client.parser import text_string_to_metric_families
from ruamel.yaml import YAML

import rtb_bidder
from tests.releases.node import api, bid_request
from tests.releases.storing import simulate_a_day
from tests.support.processes import eventually

_GET_ROUTES = (
    *("/advertisers", "/line-items", "/creatives", "/custom-models", "/custom-models/30"),
    *("/catalog", "/catalog/versions", "/catalog/diff", "/stop", "/whoami", "/forecasts"),
    *("/overview?range=1h", "/overview/line-items", "/line-items/11/forecast"),
    *(
        f"/line-items/1/{page}"
        for page in ("delivery", "delivery/today", "delivery/days", "funnel")
    ),
)
_PAGES = ("/healthz", "/readyz", "/metrics", "/docs", "/openapi.json", "/console")
_KEYED_BY_DATA = ("results", "states")
"""Which keys these objects have depends on what has happened."""
_IDS = ("line_item", "advertiser", "worker")
_HELP_ROW = r"^(?:[│|] [ *]{0,3}|  (?:-\w, )?)([a-z-][\w-]*)(?: +(?:/ )?(--[\w-]+))?"
"""The start of a row of help, in a box or plain, with the second flag of a pair."""
_ASKS_FOR_DSA = {"ext": {"dsa": {"dsarequired": 2, "pubrender": 1}}}
"""A bid has the keys of `ext.dsa` only if its request requires them."""


def key_paths(value, path=""):
    """Return the path of every key in a JSON value, such as `items[].budget.daily`."""
    if isinstance(value, list):
        return {found for item in value for found in key_paths(item, f"{path}[]")}
    if not isinstance(value, dict) or path.endswith(_KEYED_BY_DATA):
        return set()
    paths = {f"{path}.{key}".lstrip("."): item for key, item in value.items()}
    return {found for at, item in paths.items() for found in (at, *key_paths(item, at))}


def _keys_of(documents):
    return {f"{name}: {path}" for name, each in documents.items() for path in key_paths(each)}


def commands_and_flags(node):
    """Return each command, and each flag that its help lists."""

    def first_cells(*command):
        text = node.run(*command, "--help").stdout
        return re.findall(_HELP_ROW, text.partition("Options")[2], re.MULTILINE)

    names = {name for name, _ in first_cells()}
    for command in [name for name in names if not name.startswith("-")]:
        flags = (flag for cells in first_cells(command) for flag in cells if flag.startswith("--"))
        names |= {f"{command} {flag}" for flag in flags}
    return names


def variables(node, candidates):
    """Return those environment variables that `bidder` reads, as a bad value shows."""
    with socket.create_server(("127.0.0.2", 0)) as taken:
        port = taken.getsockname()[1]
        same_tokens = {"BIDDER_ADMIN_TOKEN": "same", "BIDDER_READ_TOKEN": "same"}
        # Any text is valid for these, so each has a command, an environment and an error.
        probes = {
            "BIDDER_CONFIG": (
                ["explain", "catalog.yaml"],
                {"BIDDER_CONFIG": "none.yaml"},
                "none.yaml",
            ),
            "BIDDER_DATA_DIR": (["audit"], {"BIDDER_DATA_DIR": "nowhere"}, "nowhere"),
            "BIDDER_LEDGER": (["audit"], {"BIDDER_LEDGER": "sqlite:///nowhere"}, "nowhere"),
            "BIDDER_HOST": (
                ["serve", "--port", port],
                {"BIDDER_HOST": "127.0.0.2"},
                f"127.0.0.2:{port}",
            ),
            **dict.fromkeys(same_tokens, (["audit"], same_tokens, "BIDDER_READ_TOKEN")),
        }

        def is_read(name):
            command, env, error = probes.get(name, (["audit"], {name: "?"}, name))
            result = node.run(*command, env=env)
            return result.returncode != 0 and error in result.stderr

        return set(filter(is_read, candidates))


def command_keys(node):
    """Return the keys that each command prints with `--json`."""
    request = bid_request("clicks.example", regs=_ASKS_FOR_DSA)
    (node.folder / "request.json").write_text(json.dumps(request))
    (node.folder / "bad.bonsai").write_text("if user_hour = 24:\n\t1\nelse:\n\t2\n")
    rows = (f"{0.5 + n % 13 / 5},{0.001 + n % 7 / 2000},{int(n % 50 == 0)}\n" for n in range(500))
    (node.folder / "auctions.csv").write_text("market_price,pctr,click\n" + "".join(rows))
    simulated = "--data-dir", "simulated", "--config", "simulated.yaml"
    return _keys_of(
        {
            "audit": node.json("audit"),
            "check": json.loads(node.run("check", "bad.bonsai", "--json").stdout),
            "explain": node.json("explain", "request.json", "--config", "catalog.yaml"),
            "segments": node.json("segments", "segments.csv"),
            "report": node.json("report"),
            "train": node.json("train", "--wait-hours", 0, "--feature", "domain"),
            "replay": node.json("replay", "auctions.csv", "--budget", 0.2, "--click-value", 1),
            "simulate": simulate_a_day(node),
            "forecast --line-item": node.json("forecast", "--line-item", 11, *simulated),
            "forecast --all": node.json("forecast", "--all", *simulated),
        }
    )


def catalog_keys(node):
    """Return the keys of the sample's catalog, which uses them all, if `bidder check` takes it."""
    assert node.json("check", "catalog.yaml")["ok"]
    return key_paths(YAML(typ="safe").load(node.folder / "catalog.yaml"))


def features(node, candidates):
    """Return those features that a tree can test. A feature with an id is written with `[1]`."""
    files = {f"feature-{n}.bonsai": name for n, name in enumerate(candidates)}
    for file, name in files.items():
        (node.folder / file).write_text(f"if {name} present:\n\t1\nelse:\n\t2\n")
    found = json.loads(node.run("check", *files, "--json").stdout)["diagnostics"]
    return set(candidates) - {files[each["file"]] for each in found if each["severity"] == "error"}


def python_api():
    """Return each function of `rtb_bidder`, and the place, kind and default of each argument."""
    names = set(rtb_bidder.__all__)
    for function in rtb_bidder.__all__:
        arguments = inspect.signature(getattr(rtb_bidder, function)).parameters.values()
        for place, argument in enumerate(arguments):
            where = "by keyword" if argument.kind is argument.KEYWORD_ONLY else f"at {place}"
            default = "" if argument.default is argument.empty else f", default {argument.default}"
            names.add(f"{function}: {argument.name} {where}{default}")
    return names


def routes(server):
    """Return each route with its parameters, and the pages that /openapi.json leaves out."""
    names = {f"GET {page}" for page in _PAGES if server.http.get(page).status_code == 200}
    for path, methods in server.http.get("/openapi.json").json()["paths"].items():
        for method, operation in methods.items():
            route = f"{method.upper()} {path}"
            names |= {route, *(f"{route}: {p['name']}" for p in operation.get("parameters", ()))}
    return names


def schemas(server):
    """Return each schema of /openapi.json, with its properties and their fixed choices."""
    names = set()
    for name, schema in server.http.get("/openapi.json").json()["components"]["schemas"].items():
        names |= {name, *(f"{name} = {choice}" for choice in schema.get("enum", ()))}
        for key, member in schema.get("properties", {}).items():
            names |= {f"{name}.{key}", *(f"{name}.{key} = {c}" for c in member.get("enum", ()))}
    return names


def route_keys(server):
    """Return the keys of what the routes answer. It leaves bidding on."""
    documents = {f"GET {path}": api(server, "GET", path) for path in _GET_ROUTES}
    for method, path, body in (
        ("PUT", "/stop", {"stopped": False}),
        ("POST", "/explain", bid_request("clicks.example", regs=_ASKS_FOR_DSA)),
        ("POST", "/custom-models/validate", {"bonsai": "if nothing:\n\t1\n"}),
        ("PATCH", "/line-items/20", {"name": "Renamed"}),
        ("POST", "/catalog/rollback", {"to": 7}),
        ("POST", "/catalog/reload", {}),
    ):
        documents[f"{method} {path}"] = api(server, method, path, body)
    return _keys_of(
        documents
        | {
            "a refused edit": server.http.patch("/api/v1/line-items/2", json={"dialy": 1}).json(),
            "a bid": server.post(bid_request("flat.example", regs=_ASKS_FOR_DSA)).json(),
            "a malformed request": server.post(b"{").json(),
            "a forged notice": server.http.get("/notice/billing/forged").json(),
            "GET /readyz": server.http.get("/readyz").json(),
            "GET /healthz": server.http.get("/healthz").json(),
        }
    )


def cause_rare_metrics(server, calls):
    """Make the events happen without which some metrics have no series."""
    for url in calls.values():
        server.http.get(url)
    with socket.create_connection(("127.0.0.1", server.port)) as connection:
        connection.sendall(b"GET /healthz HTTP/1.1\r\nx: " + b"x" * 2**16 + b"\r\n\r\n")
        connection.recv(100)
    eventually(lambda: server.metric("connections_cut_total") and server.metric("plan_budget"))


def metrics(server):
    """Return each metric's type and label names, and each label value that is not an id."""
    names = set()
    for family in text_string_to_metric_families(server.http.get("/metrics").text):
        for name, labels, *_ in family.samples:
            names.add(f"{name}: {family.type} by {', '.join(sorted(labels)) or 'nothing'}")
            names |= {
                f"{name}: {label} = {float(value) if label == 'le' else value}"
                for label, value in labels.items()
                if label not in _IDS
            }
    return names
