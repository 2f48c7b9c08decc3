"""A mutated Bonsai tree is refused with its faults, or is served and makes valid bids."""

import json

from app.catalog.load.loader import example_catalog
from app.common.text_files import InputError
from tests.fuzz.mutations import mutated_tree
from tests.fuzz.test_requests import CONTEXT
from tests.support.builders import banner, catalog, line_item, request
from tests.support.checker import Checker

EXAMPLES = sorted((example_catalog().parent / "models").glob("*.bonsai"))
CREATIVES = """\
if every segment[41], not user_day in (0, 6):
    creatives: {100: 1, 101: 4}
else:
    creatives: {100: 1}
"""
MACROS = """\
switch segment[41].value:
    case (1 .. 5):
        leaf_name: "few"
        creative_macros["Line"]: "Tom & Jo"
    default:
        creative_macros["Line"]: "Hello"
"""
SEEDS = [
    *((slot, path.read_text()) for path in EXAMPLES for slot in ("expected_value", "cadence")),
    ("creative_selection", CREATIVES),
    ("nonvaluation", MACROS),
]
METRIC = {"metric": [{"type": "viewability", "value": 0.7}]}
REQUESTS = [
    request(),
    request({"bidfloor": 0.5, "secure": 1}, **CONTEXT),
    request(METRIC, device={"geo": {"country": "DEU"}}),
]
MAX_BID = 50


def _catalog(slot, tree):
    markup = '<img src="https://cdn.example/a.png" alt="${CUSTOM_MODEL_LEAF_NAME}">'
    item = line_item(creatives=[100, 101], goal={"type": "custom"}, revenue={}, max_bid=MAX_BID)
    return catalog(
        item | {"models": {"expected_value": 2} | {slot: 1}},
        creatives=[banner(markup=markup), banner(101)],
        custom_models=[{"id": 1, "bonsai": tree}, {"id": 2, "bonsai": "4"}],
    )


def test_trees(rig, fuzz):
    worker = rig(catalog())
    for seed in SEEDS:
        worker.reload(_catalog(*seed))
    for _ in fuzz.rounds(6_000):
        slot, tree = fuzz.random.choice(SEEDS)
        document = _catalog(slot, tree := mutated_tree(fuzz.random, tree))
        try:
            worker.reload(document)
        except InputError as error:
            faults = [fault for fault in error.diagnostics if fault.is_error]
        else:
            faults = None
        if faults is not None:
            assert min(fault.line for fault in faults) >= 1, tree
            fuzz.outcomes["refused"] += 1
            continue
        for sent in REQUESTS:
            answer = worker.reply(sent)
            assert answer.outcome != "internal_error", tree
            if answer.body:
                response = json.loads(answer.body)
                assert Checker(document).faults(sent, response) == [], tree
                assert response["seatbid"][0]["bid"][0]["price"] <= MAX_BID, tree
        fuzz.outcomes["served, and bid" if answer.body else "served"] += 1
    assert {"refused", "served, and bid"} <= fuzz.outcomes.keys()
