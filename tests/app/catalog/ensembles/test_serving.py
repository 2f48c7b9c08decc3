"""Ensembles in a worker: on real requests, in pruning, and shared by line items."""

from random import Random

import lightgbm as lgb
import numpy as np
import pandas as pd
import pytest
import xgboost as xgb

from app.catalog.ensembles.sources import convert, convert_file
from bidder_core.models.ensembles import rows
from tests.app.catalog.ensembles.frames import assert_equal_scores, signal
from tests.bidder_core.decision.test_against_reference import SCALES, _random_item, _random_models
from tests.bidder_core.models.world import (
    CATEGORIES,
    explained,
    features_of,
    open_world,
    random_request,
    valued_item,
)
from tests.support.builders import as_bytes, banner, bids_in, catalog, line_item, request
from tests.support.rig import MONDAY_NOON

SHARED = {name: name for name in (*CATEGORIES, "dma")} | {
    "segment_41": "segment[41]",
    "segment_41_value": "segment[41].value",
    "segment_43.age": "segment[43].age",
}
KNOWN_EARLY = SHARED | {"user_hour": "user_hour", "view_rate": "predicted_iab_view_rate"}
EVERY = KNOWN_EARLY | {"line_item_9000_recency": "line_item[9000].recency"}


def _frame(bodies, columns, like=None):
    found = [features_of(body, MONDAY_NOON + 2730) for body in bodies]
    frame = pd.DataFrame({name: [each[key] for each in found] for name, key in columns.items()})
    types = {name: "category" if name in CATEGORIES else float for name in frame}
    return frame.astype(types if like is None else like.dtypes)


def _training(rng, columns):
    frame = _frame([random_request(rng) for _ in range(600)], columns)
    return frame, np.exp(signal(frame, rng.randrange(99)) / 8)


def _lightgbm(frame, target):
    settings = {"objective": "gamma", "verbose": -1, "num_threads": 1, "min_data_per_group": 5}
    return lgb.train(settings | {"learning_rate": 0.3}, lgb.Dataset(frame, target), 10)


def _xgboost(frame, target):
    model = xgb.XGBRegressor(n_estimators=10, n_jobs=1, enable_categorical=True)
    return model.fit(frame, target)


def test_bids_on_real_requests_are_the_libraries_predictions(rig, tmp_path):
    rng = Random(1)
    train, target = _training(rng, EVERY)
    light, extreme = _lightgbm(train, target), _xgboost(train, target)
    light.save_model(tmp_path / "light.txt")
    extreme.save_model(tmp_path / "extreme.ubj")
    reader = {"type": "custom_model_descriptor", "custom_model_id": 1}
    logit = {"type": "scalar", "coefficient": 1, "feature_descriptor": reader}
    models = [
        {"id": 1, "trees": "../light.txt"},
        {"id": 2, "trees": "../extreme.ubj"},
        {"id": 3, "logit": {"beta0": 0, "predictors": [logit]}},
    ]
    world = open_world(rig, [*map(valued_item, (1, 2, 3))], custom_models=models)
    bodies = [random_request(rng) for _ in range(120)]
    new, accounts = _frame(bodies, EVERY, train), [explained(world, body) for body in bodies]
    expected = [light.predict(new), extreme.predict(new), 1 / (1 + np.exp(-light.predict(new)))]
    for number, own in enumerate(expected, 1):
        slots = [account[number]["slots"]["expected_value"] for account in accounts]
        assert_equal_scores([slot["output"] for slot in slots], own)
    assert_equal_scores([world.bid(body)["price"] for body in bodies], np.max(expected, axis=0))


@pytest.mark.parametrize(("seed", "is_walked"), [(0, False), (1, False), (2, True)])
def test_pruning_keeps_the_winner_of_valuing_every_match(rig, monkeypatch, seed, is_walked):
    if is_walked:
        monkeypatch.setattr(rows, "MOST_MASK_BYTES", 0)
    rng = Random(seed)
    _, entries, by_slot = _random_models(rng)
    texts = [_lightgbm(*_training(rng, each)).model_to_string() for each in (KNOWN_EARLY, EVERY)]
    binary = bytes(_xgboost(*_training(rng, EVERY)).get_booster().save_raw())
    for slot, scale in SCALES.items():
        for trees in (*(convert(text, scale) for text in texts), convert_file(binary, scale)):
            by_slot[slot].append(len(entries))
            entries.append({"id": len(entries), "trees": trees})
    items = [_random_item(rng, number, by_slot) for number in range(60)]
    for item in items:
        item["timezone"] = rng.choice(["UTC", "Asia/Tokyo", "America/Lima"])
    world = open_world(rig, items, custom_models=entries)
    world.control.samples_funnels = False
    world.wait(1)
    candidates, skipped = world.bidder.decision.scratch.candidates, 0
    for _ in range(100):
        body = as_bytes(random_request(rng))
        candidates["line_item"] = -1
        quick = world.bids(body)
        skipped += (candidates["line_item"][1 : len(items)] < 0).any()
        full = bids_in(world.explain(body)["response"] or {})
        assert [bid["price"] for bid in quick] == [bid["price"] for bid in full]
    assert skipped > 50


def _stumps(*splits):
    """An ensemble that adds one leaf for each feature: the second if it is above the threshold."""
    trees = [
        {"columns": [at], "tests": [threshold], "missing_left": [True]}
        | {"left": [-1], "right": [-2], "leaves": leaves}
        for at, (_, threshold, leaves) in enumerate(splits)
    ]
    columns = [{"feature": feature} for feature, *_ in splits]
    header = {"format": "rtb-bidder-trees", "version": 1, "link": "identity"}
    return header | {"columns": columns, "trees": trees}


def _sharing(rig, trees):
    """Forty line items share a click model. The last has the highest goal, and its own creative."""
    items = [
        line_item(n, goal={"type": "cpc", "value": n}, revenue={}, models={"click_imp": 1})
        for n in range(1, 41)
    ]
    items[-1]["creatives"] = [101]
    models = [{"id": 1, "trees": trees}]
    worker = rig(catalog(*items, creatives=[banner(), banner(101)], custom_models=models))
    worker.control.samples_funnels = False
    worker.wait(1)
    return worker, worker.bidder.catalog.compiled.tables.models.ensembles.ensembles[0]


def test_a_shared_model_is_evaluated_once_and_its_output_prunes(rig):
    worker, ensemble = _sharing(rig, _stumps(("dma", 500, [0.001, 0.9]), ("user_hour", 3, [0, 0])))
    candidates, valued = worker.bidder.decision.scratch.candidates, []
    for count in range(1, 21):
        candidates["line_item"] = -1
        assert worker.bid(request())["price"] == 40
        valued.append((candidates["line_item"] >= 0).sum())
        assert ensemble["evaluations"] == count
    assert np.median(valued) == 1
    assert worker.bid(request(device={"geo": {"metro": "501"}}))["price"] == 36_000


def test_each_advertiser_and_time_zone_has_its_own_bound(rig):
    """The cheapest goal wins, since the model favours its advertiser and its evening."""
    trees = _stumps(("advertiser_id", 1, [0.001, 0.002]), ("user_hour", 18, [0, 0.002]))
    cpc = {"revenue": {}, "models": {"click_imp": 1}}
    items = [line_item(n, goal={"type": "cpc", "value": 3 + n / 100}, **cpc) for n in range(1, 30)]
    other = {"advertiser_id": 2, "creatives": [200], "timezone": "Asia/Tokyo"}
    items.insert(15, line_item(99, goal={"type": "cpc", "value": 1}, **cpc, **other))
    document = catalog(*items, custom_models=[{"id": 1, "trees": trees}])
    document["advertisers"].append({"id": 2, "domain": "travel.example"})
    document["creatives"].append(banner(200, advertiser_id=2))
    worker = rig(document)
    worker.control.samples_funnels = False
    worker.wait(1)
    assert [worker.bid(request())["price"] for _ in range(10)] == [4] * 10


def test_a_model_that_reads_the_creative_is_evaluated_for_each(rig):
    worker, _ = _sharing(rig, _stumps(("creative", 100, [0.002, 0.001])))
    bid = worker.bid(request())
    assert (bid["cid"], bid["price"]) == ("39", 78)
    accounts = explained(worker, request())
    assert [accounts[n]["slots"]["click_imp"]["output"] for n in (1, 40)] == [0.002, 0.001]
