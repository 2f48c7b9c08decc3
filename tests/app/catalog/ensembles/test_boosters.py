"""The files of LightGBM and XGBoost score as the libraries themselves predict."""

import json

import lightgbm as lgb
import numpy as np
import pandas as pd
import pytest
import xgboost as xgb

from app.catalog.ensembles.column_names import meaning_of
from bidder_core.features import Ref
from rtb_bidder import save_model, score
from tests.app.catalog.ensembles.frames import (
    NUMBERS,
    TEXTS,
    as_categories,
    assert_equal_scores,
    labels,
    raw_frame,
)
from tests.support.builders import catalog, write_catalog

LIGHTGBM = {"verbose": -1, "num_threads": 1, "min_data_in_leaf": 4, "min_data_per_group": 4}
LIGHTGBM |= {"cat_smooth": 2}


def _lightgbm(frame, target, rounds=12, categorical="auto", **settings):
    data = lgb.Dataset(frame, target, categorical_feature=categorical)
    return lgb.train(LIGHTGBM | settings, data, rounds)


def _xgboost(frame, target, rounds=12, **settings):
    data = xgb.DMatrix(frame, target, enable_categorical=True)
    return xgb.train({"nthread": 1} | settings, data, rounds)


def _xgboost_predicts(booster, frame):
    return booster.predict(xgb.DMatrix(frame, enable_categorical=True))


def _numbered(cases):
    return [(seed, *case) for seed, case in enumerate(cases)]


@pytest.mark.parametrize(
    ("seed", "kind", "settings"),
    _numbered(
        [
            ("binary", {"objective": "binary"}),
            ("binary", {"objective": "binary", "sigmoid": 0.7, "zero_as_missing": True}),
            ("binary", {"objective": "binary", "use_missing": False, "num_leaves": 100}),
            ("binary", {"objective": "cross_entropy", "boosting": "dart", "num_leaves": 3}),
            ("binary", {"objective": "cross_entropy_lambda", "max_cat_to_onehot": 100}),
            ("binary", {"objective": "binary", "boosting": "rf", "feature_fraction": 0.6}),
            ("real", {"objective": "regression", "num_leaves": 400, "min_data_in_leaf": 1}),
            ("real", {"objective": "regression", "reg_sqrt": True, "zero_as_missing": True}),
            ("real", {"objective": "quantile", "extra_trees": True, "num_leaves": 64}),
            ("positive", {"objective": "poisson"}),
            ("positive", {"objective": "tweedie", "num_leaves": 33}),
        ]
    ),
)
def test_lightgbm(tmp_path, both_ways, seed, kind, settings):
    train, new = as_categories(raw_frame(seed)), raw_frame(seed, is_new=True)
    booster = _lightgbm(train, labels(train, seed, kind), **settings)
    booster.save_model(path := tmp_path / "model.txt")
    expected = booster.predict(as_categories(new))
    both_ways(lambda: assert_equal_scores(score(path, new), expected))


@pytest.mark.parametrize(
    ("seed", "kind", "settings"),
    _numbered(
        [
            ("binary", {"objective": "binary:logistic"}),
            ("binary", {"objective": "reg:logistic", "base_score": 0.1, "max_cat_to_onehot": 100}),
            ("binary", {"objective": "binary:logitraw", "base_score": 0.3, "max_depth": 2}),
            ("binary", {"objective": "binary:logistic", "booster": "dart", "rate_drop": 0.3}),
            ("binary", {"objective": "binary:logistic", "num_parallel_tree": 2, "subsample": 0.7}),
            ("real", {"objective": "reg:squarederror", "max_depth": 12}),
            ("real", {"objective": "reg:absoluteerror", "tree_method": "approx"}),
            ("positive", {"objective": "count:poisson"}),
            ("positive", {"objective": "reg:gamma", "grow_policy": "lossguide", "max_leaves": 20}),
        ]
    ),
)
def test_xgboost(tmp_path, both_ways, seed, kind, settings):
    train, new = as_categories(raw_frame(seed)), raw_frame(seed, is_new=True)
    booster = _xgboost(train, labels(train, seed, kind), **settings)
    expected = _xgboost_predicts(booster, as_categories(new, train))
    for name in ("model.json", "model.ubj"):
        booster.save_model(path := tmp_path / name)
        both_ways(lambda path=path: assert_equal_scores(score(str(path), new), expected))


@pytest.mark.parametrize("library", ["lightgbm", "xgboost"])
def test_values_at_and_beside_each_threshold(tmp_path, library):
    train = raw_frame(1)[["view_rate"]]
    if library == "lightgbm":
        booster = _lightgbm(train, labels(train, 1, "real"))
        thresholds, predict = booster.trees_to_dataframe()["threshold"], booster.predict
    else:  # The exact method also leaves pruned nodes in the file.
        booster = _xgboost(train, labels(train, 1, "real"), tree_method="exact", gamma=50)
        thresholds = booster.trees_to_dataframe()["Split"]
        predict = lambda frame: _xgboost_predicts(booster, frame)  # noqa: E731
    at = np.unique(thresholds.dropna().astype(float).clip(-9, 9))
    rounded = at.astype(np.float32)
    halfway = (rounded.astype(float) + np.nextafter(rounded, np.float32(-9))) / 2
    points = np.concatenate([at, rounded, halfway])
    new = pd.DataFrame(
        {"view_rate": [*points, *np.nextafter(points, 9), *np.nextafter(points, -9)]}
    )
    booster.save_model(path := tmp_path / "model.json")
    assert_equal_scores(score(path, new), predict(new))


def test_early_stopping_is_honoured_as_each_class_honours_it(tmp_path):
    train, new = as_categories(raw_frame(1)), raw_frame(1, is_new=True)
    target, coded, path = labels(train, 1), as_categories(new, train), tmp_path / "model.json"
    fitted, held = (train[:700], target[:700]), (train[700:], target[700:])

    light = lgb.LGBMClassifier(n_estimators=99, learning_rate=0.5, n_jobs=1, verbose=-1)
    stop = lgb.early_stopping(3, verbose=False)
    light.fit(*fitted, eval_X=held[0], eval_y=held[1], callbacks=[stop])
    settings = {"early_stopping_rounds": 3, "enable_categorical": True, "num_parallel_tree": 2}
    extreme = xgb.XGBClassifier(n_estimators=99, n_jobs=1, **settings)
    extreme.fit(*fitted, eval_set=[held], verbose=False)
    assert max(light.best_iteration_, extreme.best_iteration) < 90

    for model, save in ((light, light.booster_.save_model), (extreme, extreme.save_model)):
        expected = model.predict_proba(coded)[:, 1]
        save(path)
        assert_equal_scores(score(path, new), expected)
        save_model(model, path, scale=4)
        assert_equal_scores(score(path, new) / 4, expected)
    extreme.get_booster().save_model(path)
    with_every_tree = _xgboost_predicts(extreme.get_booster(), coded)
    assert abs(with_every_tree - expected).max() > 0.01
    assert_equal_scores(score(path, new), with_every_tree)


def _ordered(frame):
    return frame.assign(country=frame["country"].cat.as_ordered())


@pytest.mark.parametrize(
    ("prepare", "categorical"),
    [
        (_ordered, "auto"),
        (lambda f: f.assign(user_hour=f["user_hour"].astype("Int64").astype("category")), "auto"),
        (lambda f: f.assign(segment_42=f["segment_42"].astype(bool).astype("category")), "auto"),
        (lambda f: f.assign(domain=f["domain"].cat.set_categories([])), "auto"),
        (lambda f: f, [*TEXTS, "user_hour", "segment_42"]),
        (lambda f: pd.get_dummies(f, dummy_na=True, columns=[*TEXTS]), "auto"),
    ],
    ids=["ordered", "hours", "a flag", "all missing", "declared integers", "one-hot"],
)
def test_lightgbm_s_categories_are_matched_to_their_columns(prepare, categorical):
    train, new = as_categories(raw_frame(1)), raw_frame(1, is_new=True)
    new = new[(new["domain"] != "new.example") & (new["country"] != "FR")]
    booster = _lightgbm(prepare(train), labels(train, 1), categorical=categorical)
    expected = booster.predict(prepare(as_categories(new, train)))
    assert_equal_scores(score(booster.model_to_string(), new), expected)


def test_a_number_in_a_name_is_an_id_only_after_its_owner():
    assert meaning_of("advertiser_2_recency") == (Ref("advertiser.recency", 2), None)
    assert meaning_of("advertiser_recency_2") == (Ref("advertiser.recency"), "2")
    assert meaning_of("creative_2") == (Ref("creative"), "2")


def test_an_empty_text_stands_for_a_missing_one():
    new = raw_frame(2, is_new=True)
    train = as_categories(raw_frame(2).fillna({"domain": ""}))
    booster = _xgboost(train, labels(train, 2))
    expected = _xgboost_predicts(booster, as_categories(new.fillna({"domain": ""}), train))
    assert_equal_scores(score(json.loads(booster.save_raw("json")), new), expected)


def test_numbered_categories_are_the_ids_of_the_id_map(tmp_path):
    ids = {name: 10 + at for at, name in enumerate(TEXTS["domain"])}
    raw = raw_frame(3)[["domain", *NUMBERS]]
    numbered = raw.assign(domain=raw["domain"].map(ids).astype(float))
    booster = _lightgbm(numbered, labels(raw, 3), categorical=["domain"])
    mapped = write_catalog(tmp_path, catalog(id_map={"domain": ids}))
    text = booster.model_to_string()
    assert_equal_scores(score(text, raw, catalog=mapped), booster.predict(numbered))
    with pytest.raises(ValueError, match="numbers for the categories of domain, and not their"):
        score(text, raw, catalog=write_catalog(tmp_path, catalog()))


def test_a_model_that_never_splits_is_a_constant():
    train = as_categories(raw_frame(1))
    booster = _lightgbm(train, labels(train, 1, "real"), min_gain_to_split=1e9)
    assert score(booster.model_to_string(), train) == pytest.approx(booster.predict(train))
