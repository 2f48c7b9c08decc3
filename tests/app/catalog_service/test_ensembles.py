"""Tree ensembles through the admin API, the ledger and a file that is retrained."""

import json

import pytest

from app.catalog_service import export
from rtb_bidder import score
from tests.app.catalog.ensembles.test_faults import lightgbm, xgboost
from tests.support.builders import catalog, line_item, request

VALUED = {"goal": {"type": "custom"}, "revenue": {"type": "cost_plus", "value": None}}
FEATURES = {"domain": "site-3.example", "user_hour": 12, "view_rate": 0.5}
FEATURES |= dict.fromkeys(("country", "device_type", "segment_41_value", "segment_42"))
FEATURES |= {"advertiser_recency": None}


@pytest.mark.parametrize("library", ["lightgbm", "xgboost"])
def test_a_library_s_model_is_posted_as_it_was_saved(running, admin, library):
    saved = lightgbm().decode() if library == "lightgbm" else json.loads(xgboost())
    assert admin.post("/custom-models/validate", json={"trees": saved}).json()["ok"]
    created = admin.post("/custom-models", json={"id": 1, "trees": saved}).json()
    assert created["trees"]["format"] == "rtb-bidder-trees"
    assert admin.put("/custom-models/1", json=created).status_code == 200
    assert admin.get("/custom-models").json()["items"][0]["kind"] == "trees"
    admin.patch("/line-items/7", json=VALUED | {"models": {"expected_value": 1}}).raise_for_status()
    metric = {"metric": [{"type": "viewability", "value": 0.5}]}
    price = running.bid(request(metric, site={"domain": FEATURES["domain"]}))["price"]
    hours = score(saved, [FEATURES | {"user_hour": hour} for hour in range(24)])
    assert abs(hours - price).min() < 1e-6


@pytest.mark.parametrize(
    ("trees", "message"),
    [
        ("private.txt", "give the model itself"),
        ("tree\nversion=v4\n", "it is cut short"),
        ({"learner": 1}, "the XGBoost model is damaged"),
        (7, "expected a model that LightGBM"),
        ({}, "expected a tree ensemble"),
    ],
)
def test_the_api_refuses_a_file_s_name_and_a_damaged_model(admin, trees, message):
    answer = admin.post("/custom-models", json={"trees": trees})
    assert (answer.status_code, len(answer.json()["faults"])) == (422, 1)
    assert message in answer.text
    assert not admin.post("/custom-models/validate", json={"trees": trees}).json()["ok"]


def _leaves(node):
    return node.catalog.compiled.tables.models.ensembles.leaves.tolist()


def test_other_nodes_and_exports_need_no_file_and_a_retrained_one_is_loaded(node, tmp_path):
    (path := tmp_path / "model.ubj").write_bytes(xgboost(form="ubj"))
    item = line_item(models={"bid_modifier": 1})
    a = node(catalog(item, custom_models=[{"id": 1, "trees": "../model.ubj"}]))
    b, before = node(None, "b"), _leaves(a)
    assert _leaves(b) == before != []
    path.write_bytes(lightgbm())
    for each in (a, a, b):
        each.poll()
    assert _leaves(b) == _leaves(a) != before

    path.unlink()
    document = export.exported(a.service.store.objects, has_secrets=True)
    (exported := tmp_path / "exported.yaml").write_text(export.as_yaml(document))
    expected = score(lightgbm().decode(), [FEATURES])
    assert score(1, [FEATURES], catalog=exported) == expected
