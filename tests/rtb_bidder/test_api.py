import json
import math

import duckdb
import numpy as np
import pyarrow as pa
import pytest
from sklearn.feature_extraction import DictVectorizer
from sklearn.preprocessing import OneHotEncoder
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

from rtb_bidder import open_logs, score, to_bonsai
from tests.support.builders import request, valued_by, write_catalog

TREE = """\
if every domain = "news.example", segment[41], not advertiser.recency < 30:
    value: compute(advertiser.day_frequency, 1, 5, _, _)
elif country = "US":
    2
elif country absent:
    no_bid
else:
    1
"""
ROWS = [
    {"domain": "https://WWW.News.example/a", "segments": [3, 41], "country": None},
    {"domain": "news.example", "segments": [41], "country": "usa", "advertiser_recency": 0},
    {"domain": "a.news.example", "segments": [41], "country": "CA"},
    {"domain": None, "segments": [], "country": "nowhere", "advertiser_day_frequency": 2},
]
COLUMNS = {name: [row.get(name) for row in ROWS] for name in {*ROWS[1], *ROWS[3]}}


class Frame:
    """As much of an old pandas as is used."""

    columns = list(COLUMNS)

    def __getitem__(self, name):
        return np.array([math.nan if v is None else v for v in COLUMNS[name]], object)


TABLES = {
    "rows": lambda: ROWS,
    "columns": lambda: COLUMNS,
    "arrow": lambda: pa.table(COLUMNS),
    "duckdb": lambda: duckdb.connect().from_arrow(pa.table(COLUMNS)),
    "frame": Frame,
}


@pytest.mark.parametrize("kind", TABLES)
def test_any_table_is_scored(kind):
    np.testing.assert_array_equal(score(TREE, TABLES[kind]()), [5, 2, 1, math.nan])


def test_scores_are_the_servers_bids(rig, tmp_path):
    def descriptor(keyword):
        return {"type": "categorical_descriptor", "feature_keyword": keyword}

    inner = {"type": "custom_model_descriptor", "custom_model_id": 2}
    lookup = [{"key": [17], "weight": 1}, {"key": [-1], "weight": -1}]
    hashed = [{"bucket_index0": n, "weight": n / 16} for n in range(16)]
    keys = [descriptor(name) for name in ("placement", "language", "ip_address")]
    predictors = [
        {"type": "scalar", "coefficient": 0.3, "feature_descriptor": inner},
        {"type": "lookup", "features": [descriptor("domain")], "coefficients": lookup},
        {"type": "hashed", "keys": keys, "hash_seeds": [1], "hash_table_size_log": 4}
        | {"coefficients": hashed},
    ]
    model = {"beta0": -1, "scale": 9, "predictors": predictors}
    document = valued_by(model, id_map={"domain": {"news.example": 17}})
    document["custom_models"].append({"id": 2, "bonsai": 'if deal_id = "d1":\n\t1\nelse:\n\t2'})
    names = "domain", "placement", "language", "ip_address", "deal_id"
    rows = [
        ("www.news.example", "123", "en-US", "192.0.2.1", "d1"),
        ("sport.news.example", " x ", "pl", "2001:db8::1", "d2"),
        ("", "", "", "::ffff:192.0.2.9", "d1"),
        ("bücher.example", "7", "EN", "nonsense", "d3"),
    ]
    worker = rig(document)
    bids = [
        worker.bid(
            request(
                {"tagid": tag, "pmp": {"deals": [{"id": deal}]}},
                site={"domain": domain},
                device={"language": language, "ip": ip},
            )
        )["price"]
        for domain, tag, language, ip, deal in rows
    ]
    table = [dict(zip(names, row, strict=True)) for row in rows]
    catalog = write_catalog(tmp_path, document)
    (file := tmp_path / "model.json").write_text(json.dumps(model), encoding="utf-16")
    for given in (model, 1, file, str(file)):
        assert score(given, table, catalog=catalog) == pytest.approx(bids, abs=1e-6)
    with pytest.raises(ValueError, match="no custom model 2; give a catalog"):
        score(model, table)


@pytest.mark.parametrize(
    ("model", "table", "message"),
    [
        (TREE, {"domian": ["a"]}, "the model reads domain, which the table lacks"),
        ("if domian = 1:\n\t1\nelse:\n\t2", ROWS, "bonsai:1:4: unknown feature 'domian'"),
        ({"predictors": []}, ROWS, "beta0: 'beta0' must be a number"),
        ("missing.bonsai", ROWS, "cannot read the file"),
        ("1", {"a": [1], "b": []}, "different lengths"),
        ("value: compute(user_hour,1,0,_,_)", {"user_hour": ["noon"]}, "the column user_hour"),
    ],
    ids=["column", "tree", "logit", "file", "lengths", "number"],
)
def test_score_names_the_fault(model, table, message):
    with pytest.raises(ValueError, match=message):
        score(model, table)


def test_open_logs(tmp_path):
    assert open_logs(str(tmp_path)).sql("SELECT count(*) FROM bids").fetchall() == [(0,)]
    with pytest.raises(FileNotFoundError, match="no data folder"):
        open_logs(tmp_path / "typo")


@pytest.mark.parametrize("kind", [DecisionTreeRegressor, DecisionTreeClassifier])
def test_a_tree_keeps_its_predictions(kind):
    rng, count = np.random.default_rng(1), 1500

    def with_gaps(values):
        return np.where(rng.random(count) < 0.2, np.nan, values)

    numbers = {
        "predicted_iab_view_rate": with_gaps(rng.random(count)),
        "user_hour": rng.integers(24, size=count),
        "advertiser.recency": with_gaps(rng.integers(500, size=count)),
        "segment[41]": rng.integers(2, size=count),
        "segment[42]": with_gaps(1),
    }
    texts = {
        "domain": rng.choice([None, *(f"site_{n}.example" for n in range(30))], count),
        "placement_group": rng.choice(["1", "a=b"], count),
        "creative_id": rng.choice([100, 101], count).astype(object),
    }
    encoder = OneHotEncoder(sparse_output=False)
    hot = encoder.fit_transform(np.column_stack([*texts.values()]))
    names = [*numbers, *(f"cat__{name}" for name in encoder.get_feature_names_out([*texts]))]
    matrix = np.column_stack([*numbers.values(), hot])
    tree = kind(min_samples_leaf=2, random_state=0).fit(matrix, rng.integers(2, size=count))
    text = to_bonsai(tree, names, scale=2)
    assert all(name.partition("_")[0] in text for name in (*numbers, *texts))

    # The doubles on each side of where float32 rounds past a threshold are the hard ones.
    cuts = tree.tree_.threshold[(tree.tree_.feature == 0) & np.isfinite(tree.tree_.threshold)]
    near = cuts.astype(np.float32)
    halves = [(near.astype(float) + np.nextafter(near, np.float32(to))) / 2 for to in (0, 1)]
    edges = np.concatenate([cuts, *halves, *(np.nextafter(halves, to).ravel() for to in (0, 1))])
    for rates in (matrix[:, 0].copy(), *rng.choice(edges, (10, count))):
        matrix[:, 0] = numbers["predicted_iab_view_rate"] = rates
        is_regressor = kind is DecisionTreeRegressor
        expected = tree.predict(matrix) if is_regressor else tree.predict_proba(matrix)[:, 1]
        np.testing.assert_array_equal(score(text, numbers | texts), 2 * expected)


def test_a_long_run_of_categories_and_a_filled_gap():
    rows = [{"domain": f"{n}.example"} for n in range(400)]
    rows += [{"user_age": age} for age in range(20, 30)] + [{}]
    encoder = DictVectorizer()
    tree = DecisionTreeRegressor(random_state=0)
    tree.fit(encoder.fit_transform(rows), [*range(1000, 1400), *range(11)])
    assert tree.get_depth() > 256
    text = to_bonsai(tree, encoder.get_feature_names_out(), fill_values={"user_age": 0})
    assert score(text, rows).tolist() == [*range(1000, 1400), *range(11)]


@pytest.mark.parametrize(
    ("column", "values", "message"),
    [
        ("domian", [0, 1], "names no feature; did you mean 'domain'"),
        ("domain", [0, 1], "one column for each value"),
        ('domain=a":\n\t9', [0, 1], "cannot quote"),
        ("country=Narnia", [0, 1], "expected a country code"),
        ("country=US", [1, 2], "only 0 and 1"),
        ("user_hour", [30, 40], "never reaches"),
    ],
    ids=["feature", "category", "quote", "value", "one-hot", "range"],
)
def test_to_bonsai_refuses_what_it_cannot_say(column, values, message):
    tree = DecisionTreeRegressor().fit([[values[0]], [values[0]], [values[1]]], [0, 0, 1])
    with pytest.raises(ValueError, match=message):
        to_bonsai(tree, [column])
