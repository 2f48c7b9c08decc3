"""An unsupported or damaged model gets one message, and none can make the core misbehave."""

import json
import pickle
import re
from random import Random

import lightgbm as lgb
import numpy as np
import pytest
import xgboost as xgb
from typer.testing import CliRunner

from app.catalog.ensembles.sources import convert, convert_file
from app.cli.commands import cli
from rtb_bidder import score
from tests.app.catalog.ensembles.frames import as_categories, labels, raw_frame
from tests.support.builders import catalog, line_item, write_catalog

FRAME = as_categories(raw_frame(1, 300))


def lightgbm(frame=FRAME, kind="binary", **settings):
    settings = {
        "verbose": -1,
        "num_threads": 1,
        "num_leaves": 6,
        "min_data_per_group": 5,
    } | settings
    booster = lgb.train(settings, lgb.Dataset(frame, labels(FRAME, 1, kind)), 2)
    return booster.model_to_string().encode()


def xgboost(frame=FRAME, kind="binary", form="json", **settings):
    data = xgb.DMatrix(frame, labels(FRAME, 1, kind), enable_categorical=True)
    depth = {} if "booster" in settings else {"max_depth": 3}
    return bytes(xgb.train({"nthread": 1} | depth | settings, data, 2).save_raw(form))


def own(**changes):
    tree = {"columns": [0, 0], "tests": [1, 2], "missing_left": [True, False]}
    tree |= {"left": [-1, -2], "right": [1, -3], "leaves": [1, 2, 3]}
    model = {"format": "rtb-bidder-trees", "version": changes.pop("version", 1), "link": "exp"}
    return json.dumps(model | {"columns": [{"feature": "dma"}], "trees": [tree | changes]}).encode()


def _renamed(column, old, new):
    return FRAME.assign(**{column: FRAME[column].cat.rename_categories({old: new})})


_NUMBERS = FRAME[["user_hour", "view_rate"]]
REFUSED = {
    "has 3 classes": lambda: lightgbm(kind="three", objective="multiclass", num_class=3),
    "has 3 outputs": lambda: xgboost(kind="three", objective="multi:softprob", num_class=3),
    "linear trees are not": lambda: lightgbm(_NUMBERS, linear_tree=True),
    "gblinear has no trees": lambda: xgboost(_NUMBERS, booster="gblinear"),
    "objective 'binary:hinge'": lambda: xgboost(objective="binary:hinge"),
    "columns have no names": lambda: lightgbm(_NUMBERS.to_numpy()),
    "have no names; train": lambda: xgboost(_NUMBERS.to_numpy(), form="ubj"),
    "did you mean 'view_rate'": lambda: lightgbm(_NUMBERS.add_suffix("s")[["view_rates"]]),
    "compares it as a number": lambda: xgboost(_NUMBERS.set_axis(["dma", "domain"], axis=1)),
    "'segment' needs an id": lambda: xgboost(_NUMBERS.set_axis(["dma", "segment"], axis=1)),
    "domain is not ASCII": lambda: xgboost(_renamed("domain", "site-1.example", "é.example")),
    "LightGBM model is damaged: it is cut short": lambda: lightgbm()[:-3000],
    "XGBoost model is damaged: it is cut short": lambda: xgboost(form="ubj")[:-9],
    "XGBoost model is damaged: it lacks": lambda: b'{"learner": {}}',
    "maximum recursion depth": lambda: b"{L" + bytes(8) + b"[" * 10**5,
    "a Python pickle": lambda: pickle.dumps(FRAME),
    "expected a model that LightGBM": lambda: b"",
    "tree 0: this is not a tree: each leaf": lambda: own(right=[1, 0]),
    "cannot be reached": lambda: own(left=[-1, 1], right=[-2, -3]),
    "'columns' must hold column indexes": lambda: own(columns=[0, -1]),
    "'leaves' must have 3 items": lambda: own(leaves=[1, 2]),
    "'leaves' must hold numbers": lambda: own(leaves=[1, 2, float("nan")]),
    "must have a number as its test": lambda: own(tests=[1, [0]]),
    "reads version 1 of rtb-bidder-trees, found 2": lambda: own(version=2),
}


def check(path):
    result = CliRunner().invoke(cli, ["check", str(path)], catch_exceptions=False)
    return result.exit_code, result.stdout.splitlines()


def _catalog_with(folder, data, slot="click_imp"):
    (folder / "model.bin").write_bytes(data)
    item = line_item(goal={"type": "cpc", "value": 1}, models={slot: 1})
    return write_catalog(folder, catalog(item, custom_models=[{"id": 1, "trees": "model.bin"}]))


@pytest.mark.parametrize("message", REFUSED)
def test_a_refused_model_gets_one_message(tmp_path, message):
    code, (line,) = check(_catalog_with(tmp_path, REFUSED[message]()))
    assert (code, line.startswith(f"{tmp_path}/model.bin:1:1: error: ")) == (1, True)
    assert message in line


@pytest.mark.parametrize(
    ("name", "make"),
    [
        ("a.txt", lightgbm),
        ("windows.txt", lambda: lightgbm().replace(b"\n", b"\r\n").decode().encode("utf-16")),
        ("pasted.txt", lambda: lightgbm().replace(b"\n", b"  \n")),
        ("returns.txt", lambda: lightgbm().replace(b"\n", b"\r")),
        ("a.json", xgboost),
        ("a.model", lambda: xgboost(form="ubj")),
        ("own.json", own),
    ],
)
def test_a_file_is_checked_on_its_own(tmp_path, name, make):
    (path := tmp_path / name).write_bytes(make())
    assert check(path) == (0, [f"{path}: ok"])


def test_categories_that_no_request_has_get_one_warning(tmp_path):
    frame = _renamed("domain", "site-9.example", "www.site-2.example")[["domain"]]
    code, (warning, _) = check(_catalog_with(tmp_path, xgboost(frame)))
    assert code == 0
    assert "warning: a category of domain: 'www.site-2.example' is the same as 'site-2" in warning


def test_only_a_valuation_slot_takes_an_ensemble(tmp_path):
    code, (line,) = check(_catalog_with(tmp_path, own(), "creative_selection"))
    assert (code, "takes a tree in Bonsai" in line) == (1, True)


def _with_a_number_changed(rng, text):
    found = rng.choice([*re.finditer(rb"-?\d[\d.]*", text[: text.find(b"feature_importances")])])
    number = rng.choice([-7, -2, -1, 0, 1, 2, 3, 9, 2**31, 2**64, 0.5, 1e308, "NaN", "", "[]"])
    return text[: found.start()] + str(number).encode() + text[found.end() :]


def _with_a_byte_changed(rng, data):
    at = rng.randrange(len(data))
    return data[:at] + bytes([rng.choice([0, 1, 2, 127, 255, *b"[{$#L"])]) + data[at + 1 :]


@pytest.mark.parametrize("form", ["lightgbm", "json", "ubj", "own"])
def test_a_changed_file_is_refused_or_scores_the_same_both_ways(both_ways, is_long, form):
    """With NUMBA_BOUNDSCHECK=1, this also checks every index that the core uses."""
    data = xgboost(form=form) if form in ("json", "ubj") else lightgbm()
    if form == "own":
        data = json.dumps(convert(data.decode())).encode()
    change = _with_a_byte_changed if form == "ubj" else _with_a_number_changed
    rng, table, refused = Random(1), raw_frame(1, 20, is_new=True).to_dict("list"), 0
    for _ in range(count := 3000 if is_long else 120):
        scores = []
        try:
            model = convert_file(change(rng, data))
            both_ways(lambda m=model, found=scores: found.append(score(m, table)))
        except ValueError as error:
            refused += 1
            assert "\n" not in str(error)  # noqa: PT017
        else:
            assert not np.isnan(scores).any()
            assert (scores[0] == scores[1]).all()
    assert 0.1 * count < refused < 0.9 * count
