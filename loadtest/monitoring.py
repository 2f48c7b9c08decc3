"""Runs every alert and dashboard query on a real Prometheus that scrapes `bidder demo`.

`python -m loadtest.monitoring` needs `prometheus` on the PATH. It fails on an error, on a panel
without data, and on an alert that reads no series or goes off.
"""

import argparse
import json
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import httpx
from ruamel.yaml import YAML

CONFIG = Path(__file__).parents[1] / "config"
ALERTS = CONFIG / "prometheus" / "alerts.yml"
DASHBOARD = json.loads((CONFIG / "grafana" / "dashboards" / "bidder.json").read_text())

_VARIABLES = {"$job": "bidder", "$line_item": ".*", "$__rate_interval": "20s"}
_START_SECONDS = 300


def alert_rules() -> list[dict[str, Any]]:
    return [rule for group in YAML(typ="safe").load(ALERTS)["groups"] for rule in group["rules"]]


def panel_queries() -> list[tuple[str, dict[str, str]]]:
    """Return each query of the dashboard, with its panel's title."""
    return [(p["title"], target) for p in DASHBOARD["panels"] for target in p.get("targets", ())]


def _filled(query: str) -> str:
    return re.sub(r"\$\w+", lambda name: _VARIABLES[name[0]], query)


@contextmanager
def _serving(port: int, path: str, *command: object) -> Iterator[httpx.Client]:
    with (
        subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL) as process,
        httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False) as client,
    ):
        try:
            deadline = time.monotonic() + _START_SECONDS
            while True:
                with suppress(httpx.TransportError):
                    if client.get(path).is_success:
                        break
                if process.poll() is not None or time.monotonic() > deadline:
                    sys.exit(f"{process.args!r} did not start")
                time.sleep(0.2)
            yield client
        finally:
            process.terminate()


def _settings(folder: Path, port: int) -> Path:
    """Write the project's Prometheus settings, with the demo as the only target."""
    settings = YAML(typ="safe").load(ALERTS.with_name("prometheus.yml"))
    job = settings["scrape_configs"][0] | {"static_configs": [{"targets": [f"127.0.0.1:{port}"]}]}
    settings |= {"scrape_configs": [job], "rule_files": [str(ALERTS)]}
    (path := folder / "prometheus.yml").write_text(json.dumps(settings))
    return path


def _faults(prometheus: httpx.Client) -> Iterator[str]:
    def ask(path: str, **query: str) -> Any:
        answer = prometheus.get(f"/api/v1/{path}", params=query).json()
        if answer["status"] != "success":
            sys.exit(f"{query}: {answer['error']}")
        return answer["data"]

    def has_data(query: str) -> bool:
        return any(row["value"][1] != "NaN" for row in ask("query", query=_filled(query))["result"])

    for title, target in panel_queries():
        if not has_data(target["expr"]):
            yield f"the panel '{title}' has no data for {target['expr']}"
    for variable in DASHBOARD["templating"]["list"]:
        listing = re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"])
        if listing and not ask(f"label/{listing[2]}/values", **{"match[]": _filled(listing[1])}):
            yield f"the variable {variable['name']} has no values"
    rules = [rule for group in ask("rules")["groups"] for rule in group["rules"]]
    if len(rules) != len(alert_rules()):
        yield f"Prometheus has loaded {len(rules)} alerts"
    for rule in rules:
        if (rule["health"], rule["state"]) != ("ok", "inactive"):
            state = rule["health"], rule["state"], rule.get("lastError"), rule["alerts"]
            yield f"{rule['name']}: {state}"
        for metric in sorted(set(re.findall(r"\bbidder_\w+", rule["query"]))):
            if not has_data(metric):
                yield f"{rule['name']} reads {metric}, which has no series"


def main() -> None:
    from loadtest.servers import free_port  # It needs two cores, and this module's lists do not.

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=45, help="of scraping, before the checks")
    seconds = parser.parse_args().seconds
    if not shutil.which("prometheus"):
        sys.exit("install Prometheus first: apt install prometheus")
    with ExitStack() as stack:
        folder, port = Path(stack.enter_context(tempfile.TemporaryDirectory())), free_port()
        demo = sys.executable, "-m", "app.cli", "demo", "--port", port
        stack.enter_context(_serving(port, "/readyz", *demo))
        flags = f"--config.file={_settings(folder, port)}", f"--storage.tsdb.path={folder}/data"
        port = free_port()
        command = "prometheus", *flags, f"--web.listen-address=127.0.0.1:{port}", "--log.level=warn"
        prometheus = stack.enter_context(_serving(port, "/-/ready", *command))
        time.sleep(seconds)
        faults = list(_faults(prometheus))
    print(*faults, sep="\n", end="\n" * bool(faults))
    print(
        f"{len(alert_rules())} alerts, {len(panel_queries())} panel queries, {len(faults)} faults"
    )
    sys.exit(bool(faults))


if __name__ == "__main__":
    main()
