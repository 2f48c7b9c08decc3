"""What `save_model` writes scores as the scikit-learn model predicts."""

import numpy as np
import pytest
from sklearn import ensemble, preprocessing
from sklearn.compose import make_column_transformer
from sklearn.decomposition import PCA
from sklearn.feature_extraction import DictVectorizer
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, OrdinalEncoder, StandardScaler
from sklearn.tree import DecisionTreeRegressor

from rtb_bidder import save_model, score
from tests.app.catalog.ensembles.frames import (
    NUMBERS,
    TEXTS,
    as_categories,
    assert_equal_scores,
    labels,
    raw_frame,
)

FEW = {"n_estimators": 5, "random_state": 0}
BOOSTED = {"max_iter": 8, "min_samples_leaf": 4}


def _ordinal(**settings):
    return OrdinalEncoder(handle_unknown="use_encoded_value", unknown_value=-1, **settings)


def _pipeline(for_texts, for_numbers, estimator):
    steps = (for_texts, list(TEXTS)), (for_numbers, NUMBERS)
    return make_pipeline(make_column_transformer(*steps, sparse_threshold=0), estimator)


def _zeros_and(*steps):
    return make_pipeline(SimpleImputer(strategy="constant", fill_value=0), *steps)


PIPELINES = {
    "forest": (
        "binary",
        _pipeline(
            OneHotEncoder(handle_unknown="ignore"),
            "passthrough",
            ensemble.RandomForestClassifier(**FEW),
        ),
    ),
    "extra trees": (
        "real",
        _pipeline(
            _ordinal(min_frequency=12),
            make_pipeline(SimpleImputer(add_indicator=True), preprocessing.MinMaxScaler()),
            ensemble.ExtraTreesRegressor(**FEW),
        ),
    ),
    "boosting": (
        "binary",
        _pipeline(
            preprocessing.TargetEncoder(),
            make_pipeline(preprocessing.RobustScaler(), SimpleImputer(strategy="median")),
            ensemble.GradientBoostingClassifier(max_depth=5, **FEW),
        ),
    ),
    "histograms": (
        "positive",
        _pipeline(
            _ordinal(),
            StandardScaler(),
            ensemble.HistGradientBoostingRegressor(
                loss="poisson", categorical_features=[0, 1], **BOOSTED
            ),
        ),
    ),
    "one tree": (
        "real",
        _pipeline(
            make_pipeline(
                SimpleImputer(strategy="most_frequent"),
                OneHotEncoder(handle_unknown="infrequent_if_exist", max_categories=9),
            ),
            preprocessing.MaxAbsScaler(),
            DecisionTreeRegressor(random_state=0),
        ),
    ),
    "logistic": (
        "binary",
        _pipeline(
            OneHotEncoder(handle_unknown="infrequent_if_exist", min_frequency=12, drop="first"),
            _zeros_and(StandardScaler()),
            LogisticRegression(),
        ),
    ),
    "logistic, all one-hot": (
        "binary",
        make_pipeline(
            make_column_transformer(
                (OneHotEncoder(handle_unknown="ignore"), [*TEXTS, "user_hour", "segment_42"]),
                (make_pipeline(SimpleImputer(add_indicator=True)), ["view_rate"]),
                sparse_threshold=0,
            ),
            StandardScaler(),
            LogisticRegression(),
        ),
    ),
}


def _predicts(model, frame):
    return model.predict_proba(frame)[:, 1] if hasattr(model, "classes_") else model.predict(frame)


@pytest.mark.filterwarnings("ignore:Found unknown categories")
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", PIPELINES)
def test_pipelines(tmp_path, name, seed):
    (kind, model), path = PIPELINES[name], tmp_path / "model.json"
    train, new = raw_frame(seed), raw_frame(seed, is_new=True)
    save_model(model.fit(train, labels(train, seed, kind)), path)
    assert_equal_scores(score(path, new), _predicts(model, new))


@pytest.mark.parametrize("seed", range(2))
def test_histogram_boosting_with_its_own_categories(tmp_path, both_ways, seed):
    train, new, path = (
        as_categories(raw_frame(seed)),
        raw_frame(seed, is_new=True),
        tmp_path / "m.json",
    )
    order = [*NUMBERS[:2], *TEXTS, *NUMBERS[2:]]
    model = ensemble.HistGradientBoostingClassifier(**BOOSTED)
    save_model(model.fit(train[order], labels(train, seed)), path, positive_class=0, scale=3)
    expected = 3 * model.predict_proba(as_categories(new)[order])[:, 0]
    both_ways(lambda: assert_equal_scores(score(path, new), expected))


def test_named_arrays_dicts_and_a_third_class(tmp_path):
    train, path = raw_frame(1).dropna(), tmp_path / "model.json"
    forest = ensemble.RandomForestClassifier(n_estimators=9, min_samples_leaf=3, random_state=0)
    forest.fit(train[NUMBERS].to_numpy(), labels(train, 1, "three"))
    save_model(forest, path, NUMBERS, positive_class=2)
    assert_equal_scores(score(path, train), forest.predict_proba(train[NUMBERS].to_numpy())[:, 2])

    rows = train.to_dict("records")
    model = make_pipeline(DictVectorizer(), LogisticRegression(max_iter=5000))
    save_model(model.fit(rows, labels(train, 1)), path)
    assert_equal_scores(score(path, rows), _predicts(model, rows))


@pytest.mark.parametrize(
    ("model", "kind", "message"),
    [
        (Ridge(), "real", "a Ridge is not supported; expected a scikit-learn forest"),
        (make_pipeline(PCA(), DecisionTreeRegressor()), "real", "the step PCA is not supported"),
        (ensemble.HistGradientBoostingClassifier(max_iter=1), "three", "the model has 3 classes"),
        (ensemble.RandomForestClassifier(2), "three", "positive_class must be one of"),
        (ensemble.RandomForestClassifier(2), None, "has not been fitted"),
        (DecisionTreeRegressor(), "misspelt", "'user_huor' names no feature; did you mean"),
        (DecisionTreeRegressor(), "unnamed", "the model has 2 columns, and 0 feature_names"),
        (DecisionTreeRegressor(), "coded", "domain is a category, but the model compares it as a"),
    ],
)
def test_an_unsupported_model_is_refused_with_its_reason(tmp_path, model, kind, message):
    train = raw_frame(1).dropna()[["user_hour", "view_rate"]]
    target = labels(train, 1, "three" if kind == "three" else "real")
    names = {"misspelt": {"user_hour": "user_huor"}, "coded": {"user_hour": "domain"}}
    train = train.rename(columns=names.get(kind, {}))
    if kind:
        model.fit(np.array(train) if kind == "unnamed" else train, target)
    with pytest.raises(ValueError, match=message):
        save_model(model, tmp_path / "model.json")
    assert not [*tmp_path.iterdir()]
