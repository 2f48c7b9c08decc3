import re
import subprocess

import pytest
from ruamel.yaml import YAML

from app.engine.tokens.codec import Route
from app.ledger.protocol import CAUSES
from app.metrics.definitions import METRICS
from app.notices.booking import NoticeAnomaly, Result
from bidder_core.reasons import Reason
from loadtest.monitoring import ALERTS, CONFIG, DASHBOARD, alert_rules, panel_queries

TESTS = ALERTS.with_name("alerts.test.yml")
LABELS = {"up": (), "ALERTS": ("alertname", "alertstate")} | {
    m.name + "_bucket" * (m.kind == "histogram"): m.labels + ("le",) * (m.kind == "histogram")
    for m in METRICS
}
VALUES = {
    ("bidder_no_bids_total", "reason"): {reason.label for reason in Reason},
    ("bidder_ledger_failing", "cause"): set(CAUSES),
    ("bidder_notices_total", "kind"): {route.label for route in Route},
    ("bidder_notices_total", "result"): set(Result),
    ("bidder_notice_oddities_total", "oddity"): set(NoticeAnomaly),
}
QUERIES = [
    *(f"{rule['expr']} {rule['annotations']['summary']}" for rule in alert_rules()),
    *(f"{target['expr']} {target['legendFormat']}" for _, target in panel_queries()),
    *(v["query"] for v in DASHBOARD["templating"]["list"] if v["type"] == "query"),
]


def unknown_names(query):
    selectors = re.findall(r"\b(bidder_\w+|up\b|ALERTS)(?:\{(.*?)\})?", query)
    unknown, labels = set() if selectors else {"no metric"}, set()
    for metric, matchers in selectors:
        own = {"job", "instance", *LABELS.get(metric, ())}
        labels |= own
        unknown |= {metric} - LABELS.keys()
        for label, values in re.findall(r'(\w+)[=!~]+"(.*?)"', matchers):
            given = set(values.split("|"))
            unknown |= {label} - own | given - VALUES.get((metric, label), given)
    used = re.findall(r"\b(?:by|on) \((.*?)\)|\$labels\.(\w+)|\{\{(\w+)\}\}", query)
    return unknown | set(re.findall(r"\w+", " ".join(map("".join, used)))) - labels


def test_queries_name_only_what_exists():
    assert {query: found for query in QUERIES if (found := unknown_names(query))} == {}
    wrong = 'sum by (site) (bidder_no_bids_total{reason="slow", kind="win"}) / bidder_x {{host}}'
    assert unknown_names(wrong) == {"site", "slow", "kind", "bidder_x", "host"}


def test_each_alert_has_a_test_and_is_in_the_docs():
    names = [rule["alert"] for rule in alert_rules()]
    assert [test["name"] for test in YAML(typ="safe").load(TESTS)["tests"]] == names
    page = (CONFIG.parent / "docs" / "how-to" / "monitor.md").read_text()
    assert re.findall(r"^\| `(Bidder\w+)`", page, re.MULTILINE) == names


@pytest.mark.needs("promtool --version")
@pytest.mark.parametrize(
    "words",
    [("check", "config", ALERTS.with_name("prometheus.yml")), ("test", "rules", TESTS)],
    ids=["config", "rules"],
)
def test_promtool(words):
    result = subprocess.run(["promtool", *words], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def test_compose_mounts_only_what_exists():
    compose = YAML(typ="safe").load(CONFIG.parent / "docker-compose.yml")
    for service in compose["services"].values():
        for source, *_ in (volume.split(":") for volume in service.get("volumes", ())):
            assert source in compose["volumes"] or (CONFIG.parent / source).exists()
