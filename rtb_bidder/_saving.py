"""Saves a fitted model as a file that a catalog can name."""

import math
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import orjson

from app.analysis import sklearn_trees
from app.analysis.sklearn_columns import transformed
from app.analysis.sklearn_logit import logit_document
from app.catalog.ensembles.columns import Column, UnsupportedModelError, column_named
from app.catalog.ensembles.conversion import as_document
from app.catalog.ensembles.sources import convert, convert_file
from app.catalog.vocabulary import Vocabulary
from app.common.atomic_files import replacing
from app.common.types import Json
from rtb_bidder._scoring import parse_object


def save_model(
    model: Any,
    path: str | PathLike[str],
    feature_names: Sequence[str] | None = None,
    *,
    scale: float = 1.0,
    positive_class: Any = None,
) -> None:
    """Write a fitted model as JSON, for a catalog to name under `trees`.

    `model` is a scikit-learn forest, tree, boosted model or logistic regression, alone or at the
    end of a simple pipeline, or a model of LightGBM or XGBoost. The saved model gives `scale` times
    its prediction. A classifier gives the chance of `positive_class`, by default the second of two.
    `feature_names` are needed for a scikit-learn model that was not fitted on a data frame.

    The file is replaced in one step. Raises ValueError if the bidder cannot serve the model.
    """
    if not 0 < scale < math.inf:
        raise ValueError(f"scale must be above 0, found {scale!r}")
    if hasattr(model, "fit") and not hasattr(model, "n_features_in_") and not _steps_of(model)[1:]:
        raise ValueError(f"the {type(model).__name__} has not been fitted")
    if hasattr(model, "booster_") or hasattr(model, "get_booster") or hasattr(model, "save_model"):
        if feature_names is not None or positive_class is not None:
            raise ValueError("feature_names and positive_class are only for scikit-learn's models")
        document = _from_booster(model, float(scale))
    else:
        document = _from_scikit_learn(model, feature_names, float(scale), positive_class)
    parse_object(document, Vocabulary())
    with replacing(Path(path), 0o666) as file:
        file.write(orjson.dumps(document) + b"\n")


def _from_booster(model: Any, scale: float) -> Json:
    """Convert a model of LightGBM or XGBoost, with the trees that its own `predict` uses."""
    model = getattr(model, "booster_", model)
    if hasattr(model, "model_to_string"):
        return convert(model.model_to_string(), scale)
    if hasattr(model, "get_booster"):
        if not math.isnan(model.missing):
            raise UnsupportedModelError(f"missing={model.missing} is not supported; train with NaN")
        best, model = getattr(model, "best_iteration", None), model.get_booster()
        model = model if best is None else model.copy()
        if best is not None:
            model.set_attr(scikit_learn="{}")  # As the estimator's own `save_model` marks it.
    if not hasattr(model, "save_raw"):
        raise UnsupportedModelError(f"a {type(model).__name__} is not supported")
    return convert_file(bytes(model.save_raw("json")), scale)


def _steps_of(model: Any) -> list[Any]:
    """Return the steps of a pipeline, or a list of the one estimator."""
    if not hasattr(model, "steps"):
        return [model]
    *transformers, last = (step for _, step in model.steps)
    return [*transformers, *_steps_of(last)]


def _inputs(
    steps: list[Any], feature_names: Sequence[str] | None
) -> tuple[list[Column], list[Any]]:
    """Return the model's input columns, and the steps that they have yet to go through."""
    from sklearn.feature_extraction import DictVectorizer

    first = next(step for step in steps if step not in (None, "passthrough"))
    if isinstance(first, DictVectorizer):
        columns = [column_named(name) for name in first.feature_names_]
        return columns, steps[steps.index(first) + 1 :]
    names = getattr(first, "feature_names_in_", ()) if feature_names is None else feature_names
    if len(names) != (count := getattr(first, "n_features_in_", len(names))):
        raise ValueError(f"the model has {count} columns, and {len(names)} feature_names")
    return [column_named(str(name)) for name in names], steps


def _class_index(estimator: Any, positive_class: Any) -> int:
    """Return the index of the class to predict, or 0 for a regressor."""
    if getattr(estimator, "n_outputs_", 1) != 1:
        raise UnsupportedModelError("the model has several outputs, and a slot takes one number")
    if not hasattr(estimator, "classes_"):
        return 0
    classes: list[Any] = estimator.classes_.tolist()
    if positive_class is None and len(classes) == 2:
        return 1
    if positive_class not in classes:
        raise ValueError(f"positive_class must be one of the model's classes, {classes}")
    return classes.index(positive_class)


def _from_scikit_learn(
    model: Any, feature_names: Sequence[str] | None, scale: float, positive_class: Any
) -> Json:
    """Convert a scikit-learn estimator or pipeline."""
    from sklearn import ensemble, tree
    from sklearn.linear_model import LogisticRegression
    from sklearn.utils.validation import check_is_fitted

    forests = (
        *(ensemble.RandomForestClassifier, ensemble.RandomForestRegressor),
        *(ensemble.ExtraTreesClassifier, ensemble.ExtraTreesRegressor),
        *(tree.DecisionTreeClassifier, tree.DecisionTreeRegressor),
    )
    histograms = ensemble.HistGradientBoostingClassifier, ensemble.HistGradientBoostingRegressor
    boosted = ensemble.GradientBoostingClassifier, ensemble.GradientBoostingRegressor
    estimator = _steps_of(model)[-1]
    if not isinstance(estimator, (*forests, *histograms, *boosted, LogisticRegression)):
        place = "" if estimator is model else " in a pipeline"
        raise UnsupportedModelError(
            f"a {type(estimator).__name__} is not supported{place};"
            " expected a scikit-learn forest, tree, boosted model or logistic regression"
        )
    check_is_fitted(estimator)
    columns, steps = _inputs(_steps_of(model), feature_names)
    for transformer in steps[:-1]:
        columns = transformed(transformer, columns)
    classes = len(getattr(estimator, "classes_", ()))
    if classes > 2 and not isinstance(estimator, forests):
        raise UnsupportedModelError(f"the model has {classes} classes, and a slot takes one number")
    index = _class_index(estimator, positive_class)
    sign = -1 if classes and not index else 1
    if isinstance(estimator, LogisticRegression):
        coefficients, intercept = sign * estimator.coef_[0], sign * estimator.intercept_[0]
        return logit_document(columns, coefficients.tolist(), float(intercept), scale)
    if isinstance(estimator, forests):
        return as_document(sklearn_trees.read_forest(estimator, columns, index), scale)
    if isinstance(estimator, histograms):
        return as_document(sklearn_trees.read_histogram_boosting(estimator, columns, sign), scale)
    return as_document(sklearn_trees.read_boosting(estimator, columns, sign), scale)
