"""Reads the trees of scikit-learn's forests and boosted models."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from app.analysis.sklearn_columns import transformed
from app.catalog.ensembles.columns import Column, UnsupportedModelError
from app.catalog.ensembles.conversion import (
    LibraryModel,
    LibraryTree,
    Split,
    highest_as_float32,
    tree_of_nodes,
)
from bidder_core.models.ensembles.tables import Link

_NO_CHILD = -1
_LINKS = {"IdentityLink": Link.IDENTITY, "LogitLink": Link.LOGISTIC, "LogLink": Link.EXP}


def _tree(estimator: Any, output: int, factor: float) -> LibraryTree:
    """Read a decision tree, with one class's chance or its value times a factor in each leaf."""
    nodes = estimator.tree_
    columns, thresholds = nodes.feature.tolist(), highest_as_float32(nodes.threshold)
    lefts, rights = nodes.children_left.tolist(), nodes.children_right.tolist()
    is_missing_left = nodes.missing_go_to_left.astype(bool).tolist()

    def split_at(at: int) -> Split | None:
        if lefts[at] == _NO_CHILD:
            return None
        return Split(columns[at], thresholds[at], is_missing_left[at], lefts[at], rights[at])

    return tree_of_nodes(split_at, (factor * nodes.value[:, 0, output]).tolist())


def read_forest(forest: Any, columns: Sequence[Column], output: int) -> LibraryModel:
    """Read a forest or one tree. `output` is the index of the class that it should predict."""
    estimators = getattr(forest, "estimators_", [forest])
    trees = [_tree(each, output, 1 / len(estimators)) for each in estimators]
    return LibraryModel(columns, trees, Link.IDENTITY)


def _link(model: Any) -> Link:
    """Return a boosted model's link function."""
    if (link := _LINKS.get(type(model._loss.link).__name__)) is None:
        raise UnsupportedModelError(f"the loss {model.loss!r:.40} is not supported")
    return link


def read_boosting(model: Any, columns: Sequence[Column], sign: int) -> LibraryModel:
    """Read gradient boosting. A sign of -1 gives the chance of the first of two classes."""
    if model.init not in (None, "zero"):
        raise UnsupportedModelError("boosting that starts from another estimator is not supported")
    base = model._raw_predict_init(np.zeros((1, len(columns)), np.float32)).item()
    trees = [_tree(each, 0, sign * model.learning_rate) for each in model.estimators_[:, 0]]
    return LibraryModel(columns, trees, _link(model), sign * base)


def _histogram_tree(predictor: Any, sign: int) -> LibraryTree:
    """Read one tree of histogram boosting."""

    def split_at(at: int) -> Split | None:
        node = predictor.nodes[at]
        if node["is_leaf"]:
            return None
        test: float | list[int] = float(node["num_threshold"])
        if node["is_categorical"]:
            words = predictor.raw_left_cat_bitsets[node["bitset_idx"]].astype("<u4")
            test = np.flatnonzero(np.unpackbits(words.view(np.uint8), bitorder="little")).tolist()
        children = int(node["left"]), int(node["right"])
        return Split(int(node["feature_idx"]), test, bool(node["missing_go_to_left"]), *children)

    return tree_of_nodes(split_at, (sign * predictor.nodes["value"]).tolist())


def read_histogram_boosting(model: Any, columns: Sequence[Column], sign: int) -> LibraryModel:
    """Read histogram boosting. A sign of -1 gives the chance of the first of two classes."""
    if model.is_categorical_ is not None:
        # The model numbers the categories itself, and puts their columns first.
        pairs = [*zip(columns, model.is_categorical_, strict=True)]
        encoder = model._preprocessor.named_transformers_["encoder"]
        columns = transformed(encoder, [column for column, is_chosen in pairs if is_chosen])
        columns += [column for column, is_chosen in pairs if not is_chosen]
    trees = [_histogram_tree(predictor, sign) for (predictor,) in model._predictors]
    return LibraryModel(columns, trees, _link(model), sign * model._baseline_prediction.item())
