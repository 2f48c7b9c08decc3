"""Fits a logit model, and measures predictions against what happened."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, Protocol

import numpy as np
from scipy import sparse, special
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss, roc_auc_score

from app.analysis.logit_predictors import Table, predictor_columns
from app.catalog.vocabulary import Vocabulary
from app.common.types import Json
from bidder_core.jit.decorators import Array
from bidder_core.models.logit import ENVELOPE

_ROUNDS = 7
_FIRST_SPREAD = 0.5
_LEAST_SPREAD, _MOST_SPREAD = 0.02, 3.0
"""The bounds on the spread of a feature's weights.

Below the least, a feature moves a rate by under 2%, and is left out.
"""
_CALIBRATION_BINS = 5


def _outcomes(table: Table) -> tuple[Array, Array]:
    return table["label"].to_numpy(), table["weight"].to_numpy()


class Fit(Protocol):
    """A model of any kind that has been fitted to the training rows."""

    features: list[str]

    def predict(self, table: Table) -> Array:
        """Return the model's chance of the event for each row."""

    def document(self, name: str, scale: float = 1) -> Json:
        """Return the model as the JSON that a catalog loads."""


class LogitFit:
    """Ridge regression with a penalty for each feature, estimated from the training rows.

    One penalty for all would blunt the features that matter to quieten those that are noise.
    """

    def __init__(
        self, table: Table, features: Sequence[tuple[str, ...]], vocabulary: Vocabulary
    ) -> None:
        self._predictors = {
            "+".join(names): predictor_columns(names, table, vocabulary) for names in features
        }
        widths = [predictor.width for predictor in self._predictors.values()]
        self._spans = [slice(*ends) for ends in pairwise(np.cumsum([0, *widths]))]
        owner = np.repeat(np.arange(len(widths)), widths)
        design, (labels, weights) = self._design(table), _outcomes(table)
        squares, means = design.power(2), design.mean(axis=0)
        spreads = np.full(len(widths), _FIRST_SPREAD)
        for _ in range(_ROUNDS):
            scales = spreads[owner]
            self._solve(design, scales, labels)
            # MacKay's update: the weights' sum of squares over how many the data has settled.
            chances = self._chances(design)
            curvature = chances * (1 - chances)
            evidence = np.maximum(curvature @ squares - curvature.sum() * means**2, 0) * scales**2
            settled = np.bincount(owner, evidence / (1 + evidence), len(widths))
            squared = np.bincount(owner, self._weights**2, len(widths))
            spreads = np.minimum(np.sqrt(squared / np.maximum(settled, 1e-6)), _MOST_SPREAD)
            spreads[spreads < _LEAST_SPREAD] = 0
        # Sampling by outcome moves only the intercept. Weights would pass for more evidence.
        self._beta0 += float(np.log(weights[labels][0] / weights[~labels][0]))
        self.features = [
            name
            for name, span in zip(self._predictors, self._spans, strict=True)
            if self._weights[span].any()
        ]
        """The names of the features that were kept."""

    def _solve(self, design: Any, scales: Array, labels: Array) -> None:
        """Fit the weights once. A column's scale sets its penalty, and 0 leaves it out."""
        rate = labels.mean()
        self._beta0, self._weights = float(special.logit(rate)), np.zeros(len(scales))
        if len(kept := np.flatnonzero(scales)):
            # The loss is a mean over rows, so rare events need a tolerance as small as they are.
            solver = LogisticRegression(solver="newton-cg", tol=1e-5 * min(rate, 1 - rate))
            solver.fit(design[:, kept] @ sparse.diags_array(scales[kept]), labels)
            self._beta0 = float(solver.intercept_[0])
            self._weights[kept] = solver.coef_[0] * scales[kept]

    def _design(self, table: Table) -> Any:
        """Return the sparse design matrix of some rows."""
        blocks = []
        for predictor in self._predictors.values():
            rows, columns, values = predictor.entries(table)
            at = rows.astype(np.int32), columns.astype(np.int32)
            blocks.append(sparse.csr_array((values, at), (len(table), predictor.width)))
        return sparse.hstack(blocks, "csr")

    def _chances(self, design: Any) -> Array:
        chances: Array = special.expit(design @ self._weights + self._beta0)
        return chances

    def predict(self, table: Table) -> Array:
        """Return the model's chance of the event for each row."""
        return self._chances(self._design(table))

    def document(self, name: str, scale: float = 1) -> Json:
        """Return the model as the JSON that a catalog loads."""
        predictors = [
            described
            for (feature, predictor), span in zip(
                self._predictors.items(), self._spans, strict=True
            )
            if feature in self.features
            for described in predictor.predictors(self._weights[span].tolist())
        ]
        model = {"name": name, "beta0": self._beta0, "scale": scale, "predictors": predictors}
        return {ENVELOPE: model}


def _measures(chances: Array, labels: Array, weights: Array) -> Json:
    """Return the AUC, the log loss and the calibration of some predictions."""
    return {
        "auc": float(roc_auc_score(labels, chances, sample_weight=weights)),
        "log_loss": float(log_loss(labels, chances.clip(1e-9, 1 - 1e-9), sample_weight=weights)),
        "predicted_over_actual": float(weights @ chances / (weights @ labels)),
    }


def evaluate(fit: Fit, train: Table, test: Table, *, has_frequency: bool) -> Json:
    """Score the model, the built-in prediction and a constant rate on the test rows."""
    (labels, weights), model = _outcomes(test), fit.predict(test)
    cadence, built_in = test["cadence"].to_numpy(), test["built_in"].to_numpy()
    predictions = {"model": model}
    if not has_frequency and (cadence != 1).any():
        predictions["model_with_cadence"] = model * cadence
    if np.isfinite(built_in).all():
        predictions["built_in"] = built_in * cadence
    train_labels, train_weights = _outcomes(train)
    constant = np.full(len(test), np.average(train_labels, weights=train_weights))

    order = np.argsort(model, kind="stable")
    before = (np.cumsum(weights[order]) - weights[order]) / weights.sum()
    bins = np.empty(len(test), int)
    bins[order] = before * _CALIBRATION_BINS
    counted = {"rows": 1, "events": labels} | predictions
    sums = {name: np.bincount(bins, weights * each).tolist() for name, each in counted.items()}
    return {
        "scores": {
            name: _measures(chances, labels, weights)
            for name, chances in (predictions | {"constant": constant}).items()
        },
        "calibration": [
            dict(zip(sums, row, strict=True)) for row in zip(*sums.values(), strict=True)
        ],
    }
