"""Catalogs with many kinds of creative."""

from tests.support.builders import banner, request
from tests.support.generated_catalog import catalog_of, native

TITLE = {"banner": None, "native": {"assets": [{"id": 1, "required": 1, "title": {"len": 90}}]}}


def test_each_of_many_sizes_gets_its_own_creative(rig):
    worker = rig(catalog_of([banner(w, w=w) for w in range(1, 101)]))
    for w in range(1, 101):
        assert worker.bid(request({"banner": {"w": w, "h": 250}}))["crid"] == str(w)


def test_thousands_of_native_creatives_can_compete(rig):
    document = catalog_of([native(at, title=f"Title {at}") for at in range(4200)])
    document["line_items"][-1]["revenue"]["value"] += 1
    assert rig(document).bid(request(TITLE))["crid"] == "4199"


def test_too_many_ways_to_buy_are_refused(rig):
    deals = [f"d{at}" for at in range(4096)]
    worker = rig(catalog_of([banner()], deals))
    offered = [{"id": deal} for deal in deals]
    assert worker.outcome(request({"pmp": {"deals": offered}})) == "over_limit"
    assert worker.outcome(request({"pmp": {"deals": offered[:1000]}})) == "bid"
