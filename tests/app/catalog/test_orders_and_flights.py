"""What loading says of insertion orders and flights."""

import pytest

from app.catalog.load.loader import load_catalog
from app.common.text_files import InputError
from tests.support.builders import catalog, line_item, order, write_catalog

MARCH = {"start": "2097-03-01", "end": "2097-04-01", "lifetime": 10}
APRIL = {"start": "2097-04-01", "end": "2097-05-01", "lifetime": 10}
PAST = {"start": "2001-03-01", "end": "2001-04-01"}


def findings(folder, item, shared):
    advertisers = [{"id": n, "domain": f"{n}.example"} for n in (1, 2)]
    document = catalog(
        line_item(**{"insertion_order_id": 50} | item),
        insertion_orders=[order(**shared)],
        advertisers=advertisers,
    )
    try:
        found = load_catalog(write_catalog(folder, document)).warnings
    except InputError as error:
        found = error.diagnostics
    return [("error: " if each.is_error else "warning: ") + each.message for each in found]


@pytest.mark.parametrize(
    ("keys", "severity", "text"),
    [
        ({"flights": [APRIL, MARCH, PAST]}, "", ""),
        (
            {"flights": [MARCH, APRIL | {"start": "2097-03-31"}]},
            "error",
            "2 starts before flight 1",
        ),
        ({"flights": [{"start": "2097-01-01"}, MARCH]}, "error", "may not overlap"),
        ({"flights": [MARCH | {"end": "2097-03-01"}]}, "error", "give the next day"),
        ({"flights": [MARCH], "budget": {"daily": 1}}, "error", "budget or flights, not both"),
        ({"flights": []}, "error", "at least one flight"),
        ({"flights": [MARCH | {"lifetme": 1}]}, "error", "lifetime"),
        ({"flights": [MARCH | {"end": "2097-03-31"}, APRIL]}, "warning", "runs on 2097-03-31"),
        ({"flights": [PAST, {"end": "2000-01-01"}]}, "warning", "all its flights have ended"),
        ({"budget": PAST}, "warning", "its flight has ended"),
        ({"budget": PAST, "paused": True}, "", ""),
        ({"budget": {"lifetime": 5}}, "warning", "capped but not paced"),
    ],
)
@pytest.mark.parametrize("owner", ["line item", "order"])
def test_flights(tmp_path, owner, keys, severity, text):
    found = findings(tmp_path, *((keys, {}) if owner == "line item" else ({}, keys)))
    assert [(each.partition(":")[0], text in each) for each in found] == [(severity, True)] * bool(
        severity
    ), found


@pytest.mark.parametrize(
    ("item", "shared", "expected"),
    [
        ({"insertion_order_id": 7}, {}, "error: line item 7: there is no insertion order 7"),
        (
            {},
            {"advertiser_id": 2},
            "error: line item 7: insertion order 50 belongs to advertiser 2",
        ),
        ({"insertion_order_id": None}, {"advertiser_id": 3}, "error: insertion order 50: there is"),
        ({"budget": MARCH}, {"flights": [APRIL]}, "warning: line item 7: its dates are outside"),
        ({"budget": {"lifetime": 5}}, {"flights": [APRIL]}, None),
    ],
)
def test_a_line_item_and_its_order(tmp_path, item, shared, expected):
    found = findings(tmp_path, item, shared)
    assert [each[: len(expected or "")] for each in found] == [expected] * bool(expected), found
