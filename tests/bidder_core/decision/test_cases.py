"""Runs the files in `cases/` over HTTP.

A case has a line `item`, the text of a tree for each slot in `models`, the multiplier `m`, the
request's `p_view` (0.6 unless given) and its `floor`. The view risk premium is 0.1. It expects a
`no_bid` reason or a `bid`. Billed at `cleared`, or else at the bid, the advertiser is charged
`charge` nano-units, then `view_charge` for a view and `click_charge` for a click; each is 0 unless
given.
"""

import html
import re
from decimal import Decimal
from pathlib import Path

import pytest

from tests.support.builders import catalog, request
from tests.support.cases import each_case, read_cases
from tests.support.server import Server

CASES = read_cases(*sorted((Path(__file__).parent / "cases").glob("*.yaml")))


def _catalog():
    items, models = [], []
    for number, case in enumerate(CASES):
        item = {"id": number, "advertiser_id": 1, "creatives": [100], "models": {}} | case["item"]
        item["exploration"] = False
        item["targeting"] = {"domain": {"include": [f"case-{number}.example"]}}
        if "m" in case:
            item["pacing"] = {"strategy": "fixed", "multiplier": case["m"]}
        for slot, text in case.get("models", {}).items():
            item["models"][slot] = len(models)
            models.append({"id": len(models), "bonsai": str(text)})
        items.append(item)
    exchanges = [{"id": "default", "view_risk_premium": 0.1}]
    return catalog(*items, custom_models=models, exchanges=exchanges)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("cases"), _catalog(), "--no-learning") as running:
        yield running


def _request(case):
    p_view = case.get("p_view", 0.6)
    metric = None if p_view is None else [{"type": "viewability", "value": p_view}]
    site = {"domain": f"case-{CASES.index(case)}.example"}
    return request({"metric": metric, "bidfloor": case.get("floor")}, site=site)


def _nanos(amount):
    return Decimal(str(amount)) * 10**9


@each_case([case for case in CASES if "no_bid" in case])
def test_no_bid(server, case):
    response = server.post(_request(case))
    assert (response.status_code, response.headers["x-no-bid-reason"]) == (204, case["no_bid"])


@each_case([case for case in CASES if "no_bid" not in case])
def test_bid_and_charge(server, case):
    number, bid = CASES.index(case), server.bid(_request(case))
    assert (bid["cid"], bid["price"]) == (str(number), case["bid"])

    cleared = case.get("cleared", case["bid"])
    click, view = map(html.unescape, re.findall(r'(?:href|data-v)="([^"]+)"', bid["adm"]))
    expected = 0
    for url, key in ((bid["burl"], "charge"), (view, "view_charge"), (click, "click_charge")):
        assert server.notify(url, f"{cleared:.6f}").status_code < 400
        expected += case.get(key, 0)
        assert _nanos(server.delivery(number)["revenue"]) == expected, key
    assert _nanos(server.delivery(number)["media_cost"]) == _nanos(min(cleared, case["bid"])) / 1000
