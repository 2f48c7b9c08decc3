"""Generated requests, checked both ways: no invalid bid, and none missing."""

import json
from collections import Counter

import pytest

from tests.support.builders import bids_in
from tests.support.checker import Checker
from tests.support.generated_catalog import CPM, DEALS, varied_catalog
from tests.support.generated_requests import RequestMaker

CATALOG = varied_catalog()
CHECKER = Checker(CATALOG)


def _shares_a_pod(request, imp):
    def pods(imp):
        return {imp.get(medium, {}).get("podid") for medium in ("video", "audio")} - {None}

    return any(pods(imp) & pods(other) for other in request["imp"] if other is not imp)


def _that_plainly_fit(request, imp):
    # A price converted to another currency is rounded down, so a floor of just the bid is unclear.
    most_cpm = CPM if "USD" in request.get("cur", ["USD"]) else CPM - 0.001
    deals = [deal for deal in imp.get("pmp", {}).get("deals", []) if deal["id"] in DEALS]
    return [
        (creative["id"], deal and deal["id"])
        for creative in CATALOG["creatives"]
        for deal in [None, *deals]
        if CHECKER.can_fill(request, imp, creative, deal, most_cpm)
    ]


@pytest.mark.parametrize("seed", range(3))
def test_every_bid_is_valid_and_none_is_missing(rig, seed):
    worker, maker, seen = rig(CATALOG), RequestMaker(seed), Counter()
    for _ in range(1500):
        request = maker.request()
        answer = worker.answer(request)
        response = json.loads(answer.body or "{}")
        bids = bids_in(response)
        if bids:
            assert CHECKER.faults(request, response) == [], json.dumps(request)
        for imp in request["imp"]:
            if all(bid["impid"] != imp["id"] for bid in bids) and not _shares_a_pod(request, imp):
                seen["unfilled"] += 1
                assert _that_plainly_fit(request, imp) == [], json.dumps(request | {"imp": [imp]})
        seen.update(bid["crid"] for bid in bids)
        seen.update(bid["dealid"] for bid in bids if "dealid" in bid)
    assert {"unfilled", *DEALS, *(str(c["id"]) for c in CATALOG["creatives"])} == set(seen)
