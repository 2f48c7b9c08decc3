"""Reads the object that XGBoost's `save_model` writes as JSON or as UBJSON."""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from app.catalog.ensembles.columns import (
    Column,
    UnsupportedModelError,
    Unusable,
    column_named,
    with_pandas_codes,
)
from app.catalog.ensembles.conversion import (
    LibraryModel,
    LibraryTree,
    Split,
    highest_as_float32,
    tree_of_nodes,
)
from app.common.types import Json
from bidder_core.models.ensembles.tables import Link

_LINKS = {
    **dict.fromkeys(("reg:squarederror", "reg:linear", "reg:squaredlogerror"), Link.IDENTITY),
    **dict.fromkeys(("reg:pseudohubererror", "reg:absoluteerror"), Link.IDENTITY),
    **dict.fromkeys(("reg:quantileerror", "binary:logitraw"), Link.IDENTITY),
    **dict.fromkeys(("rank:pairwise", "rank:ndcg", "rank:map"), Link.IDENTITY),
    **dict.fromkeys(("binary:logistic", "reg:logistic"), Link.LOGISTIC),
    **dict.fromkeys(("count:poisson", "reg:gamma", "reg:tweedie"), Link.EXP),
}
_NO_CHILD = -1


def is_xgboost(data: object) -> bool:
    """Return whether some decoded JSON is an XGBoost model."""
    return isinstance(data, dict) and "learner" in data


def read_xgboost(data: Json) -> LibraryModel:
    """Read a model."""
    learner = data["learner"]
    settings, objective = learner["learner_model_param"], learner["objective"]["name"]
    if (outputs := max(int(settings["num_class"]), int(settings.get("num_target", 1)))) > 1:
        raise UnsupportedModelError(f"the model has {outputs} outputs, and a slot takes one number")
    if objective not in _LINKS:
        raise UnsupportedModelError(f"XGBoost's objective {objective!r:.40} is not supported")
    booster = learner["gradient_booster"]
    if booster["name"] == "gblinear":
        raise UnsupportedModelError("gblinear has no trees; train with the booster gbtree or dart")
    model = booster.get("gbtree", booster)["model"]
    weights = booster.get("weight_drop") or model.get("weight_drop") or [1] * len(model["trees"])
    weighted = [*zip(model["trees"], weights, strict=True)][: _trees_used(learner, model)]
    link = _LINKS[objective]
    base = _margin(np.float32(settings["base_score"].strip("[]")), link)
    trees = [_tree(tree, weight) for tree, weight in weighted]
    return LibraryModel(_columns(learner, model), trees, link, base, is_float32=True)


def _trees_used(learner: Json, model: Json) -> int | None:
    """Return how many trees predict, or None for all.

    After early stopping, XGBoost's scikit-learn classes predict with the best iteration, and its
    Booster with every tree. The file says which of them saved it.
    """
    attributes = learner.get("attributes", {})
    if not {"best_iteration", "scikit_learn"} <= attributes.keys():
        return None
    in_each = int(model["gbtree_model_param"].get("num_parallel_tree", 1))
    return (int(attributes["best_iteration"]) + 1) * in_each


def _margin(base_score: np.float32, link: Link) -> float:
    """Return the sum that gives the base score, rounded as XGBoost rounds it."""
    if link is Link.LOGISTIC:
        return float(np.float32(-math.log(1 / base_score - 1)))
    return float(np.float32(math.log(base_score)) if link is Link.EXP else base_score)


def _tree(tree: Json, weight: float) -> LibraryTree:
    """Read one tree. Its `split_conditions` hold a split's threshold, or a leaf's value."""
    conditions = np.array(tree["split_conditions"], np.float32)
    thresholds = highest_as_float32(conditions, is_strict=True)
    keys = "categories_nodes", "categories_segments", "categories_sizes"
    spans = [*zip(*(tree.get(key, ()) for key in keys), strict=True)]
    if sum(abs(size) for *_, size in spans) != len(tree.get("categories", ())):
        raise ValueError("a tree's categories_sizes do not fit its categories")
    sets = {node: [*map(int, tree["categories"][at : at + size])] for node, at, size in spans}

    def split_at(node: int) -> Split | None:
        left, right = tree["left_children"][node], tree["right_children"][node]
        if left == _NO_CHILD:
            return None
        column, is_default_left = tree["split_indices"][node], bool(tree["default_left"][node])
        if node in sets:  # XGBoost sends the categories that it lists to the right.
            return Split(column, sets[node], not is_default_left, right, left)
        return Split(column, thresholds[node], is_default_left, left, right)

    return tree_of_nodes(split_at, (conditions * np.float32(weight)).tolist())


def _columns(learner: Json, model: Json) -> list[Column]:
    """Return the model's columns, with the names of their categories if the file has them."""
    if not (names := learner.get("feature_names")):
        raise UnsupportedModelError(
            "the model's columns have no names; train it with the features' names"
        )
    columns = [column_named(name) for name in names]
    for at, stored in enumerate(model.get("cats", {}).get("enc", ())):
        if stored["values"]:
            columns[at] = _with_categories(columns[at], names[at], stored)
    return columns


def _with_categories(column: Column, name: str, stored: dict[str, Any]) -> Column:
    """Return a column with its stored categories: whole numbers, or texts end to end."""
    if "offsets" not in stored:
        return with_pandas_codes(column, stored["values"])
    if not all(0 <= byte < 128 for byte in stored["values"]):
        # XGBoost counts a name's characters and stores that many bytes, so names are lost.
        return Unusable(
            f"a category of {name} is not ASCII, and XGBoost does not save such names whole;"
            " make those values missing in training, or use LightGBM"
        )
    if stored["offsets"] != sorted(map(abs, stored["offsets"])):
        raise ValueError(f"the categories of {name} overlap")
    text = bytes(stored["values"]).decode()
    return with_pandas_codes(
        column, [text[start:end] for start, end in pairwise(stored["offsets"])]
    )
