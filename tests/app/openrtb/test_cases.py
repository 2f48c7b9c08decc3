"""Runs `cases/*.yaml`. Each file maps a group's name to a catalog and its named cases.

A group has `creatives` (changes to a plain one of each `type`; the ids count from 100), and may
have `deals` that its line items target, `line_items`, `catalog` sections and a `public_url`.
Line items bid 10 USD. A case has `imp` (or a list, `imps`) and `request`, and expects either the
reason for `no_bid`, or `bids` with the members given: one bid, by default. Of the first bid it
may expect texts that `adm_has` or `adm_lacks`, the `native` response, and what billing `books`.
Every bid must also pass the checker.
"""

import json
import re
from pathlib import Path

import pytest
from ruamel.yaml import YAML

from tests.support.builders import bids_in, line_item, request
from tests.support.checker import Checker
from tests.support.generated_catalog import BUILDERS, CPM, catalog_of

CASE_KEYS = {"imp", "imps", "request", "no_bid", "bids", "adm_has", "adm_lacks", "native", "books"}
CASES = [
    pytest.param(group, case, id=f"{path.stem}: {group_name}: {name}")
    for path in sorted((Path(__file__).parent / "cases").glob("*.yaml"))
    for group_name, group in YAML(typ="safe").load(path).items()
    for name, case in group["cases"].items()
]


def _catalog(group):
    creatives = [
        BUILDERS[changes.get("type", "banner")](100 + at, **changes)
        for at, changes in enumerate(group.get("creatives", [{}]))
    ]
    catalog = catalog_of(creatives, group.get("deals", ()), **group.get("catalog", {}))
    if "line_items" in group:
        catalog["line_items"] = [line_item(**{"cpm": CPM} | item) for item in group["line_items"]]
    return catalog


def _impression(at, members):
    """It is a 300x250 banner unless it names a medium. A native request is sent as text."""
    medium = {} if BUILDERS.keys() & members.keys() else {"banner": {"w": 300, "h": 250}}
    if layout := members.get("native", {}).get("layout"):
        members = members | {"native": {"request": json.dumps(layout)}}
    return {"id": str(at)} | medium | members


def _with_routes_for_urls(text):
    return re.sub(r"https://bidder\.example/notice/(\w+)/[^\"]+", r"\1", text)


def _check_booking(worker, bid, expected):
    url = bid["burl"].replace("${AUCTION_MULTIPLIER}", str(expected.get("multiplier", "")))
    assert worker.notify(url, expected["price"]) == "booked"
    totals = worker.totals(int(bid["cid"]))
    assert totals.media_cost_nanos == round(expected["cost"] * 10**9)
    assert totals.impression_micros == round(expected["impressions"] * 10**6)


@pytest.mark.parametrize(("group", "case"), CASES)
def test_case(rig, group, case):
    assert case.keys() <= CASE_KEYS
    catalog = _catalog(group)
    worker = rig(catalog, public_url=group.get("public_url", "https://bidder.example"))
    imps = [_impression(*pair) for pair in enumerate(case.get("imps", [case.get("imp", {})]), 1)]
    sent = request() | {"imp": imps} | case.get("request", {})
    answer = worker.answer(sent)
    assert answer.reason.label == case.get("no_bid", "bid")
    if "no_bid" in case:
        assert not answer.body
        return

    response = json.loads(answer.body)
    assert Checker(catalog).faults(sent, response) == []
    bids, expected = bids_in(response), case.get("bids", [{}])
    assert len(bids) == len(expected)
    for bid, members in zip(bids, expected, strict=True):
        assert {key: (bid | {"cur": response["cur"]}).get(key) for key in members} == members
    markup = bids[0]["adm"]
    assert [text for text in case.get("adm_has", []) if text not in markup] == []
    assert [text for text in case.get("adm_lacks", []) if text in markup] == []
    if "native" in case:
        assert json.loads(_with_routes_for_urls(markup)) == case["native"]
    if "books" in case:
        _check_booking(worker, bids[0], case["books"])
