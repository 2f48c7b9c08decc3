"""Turns a parsed model into the flat rows that the kernel interprets.

It also works out the model's highest output, which lets the kernel skip line items that cannot win.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np

from bidder_core import hashing
from bidder_core.feature_vector import FeatureIndex
from bidder_core.features import FEATURES, Ref
from bidder_core.jit.decorators import NONE, fields, rows
from bidder_core.models import tables
from bidder_core.models.bonsai.syntax import (
    AnyOf,
    Compute,
    Condition,
    Leaf,
    Node,
    Not,
    Tree,
    Within,
)
from bidder_core.models.ensembles.document import Ensemble
from bidder_core.models.ensembles.rows import EnsembleRows, highest_output, lower_ensemble
from bidder_core.models.logit import MODEL_OUTPUT, Hashed, Logit, Lookup, Scalar
from bidder_core.models.tables import PredictorType


def _highest_product(factor: float, ref: Ref, also: float = math.nan) -> float:
    """Return the highest product of the factor with a value of the feature, or with `also`."""
    feature = FEATURES.get(ref.name)
    ends = (0.0, 1.0) if ref.name == "segment" else (-math.inf, math.inf)
    if feature and math.isfinite(feature.low) and math.isfinite(feature.high):
        ends = (feature.low, feature.high)
    return (
        max(factor * value for value in (*ends, also) if not math.isnan(value)) if factor else 0.0
    )


def _highest_of_leaf(value: float | Compute | None) -> float:
    """Return the highest output that a leaf can give."""
    if isinstance(value, Compute):
        return max(
            value.low, min(value.high, _highest_product(value.factor, value.ref) + value.offset)
        )
    return 1.0 if value is None else 0.0 if math.isnan(value) else value


def _highest_of_logit(model: Logit) -> float:
    """Return a bound on a logit model's output, from each predictor's highest term."""
    z = model.beta0
    for predictor in model.predictors:
        if isinstance(predictor, Scalar):
            # A bucket's number lies between 0 and the value, and a missing feature adds 0.
            descriptor = predictor.descriptor
            z += max(_highest_product(predictor.coefficient, descriptor.ref, descriptor.default), 0)
        else:
            z += max([predictor.default, *predictor.weights.values()])
    probability = 1 / (1 + math.exp(min(-z, 700)))
    return min(max(model.low, max(model.scale * probability, 0) + model.offset), model.high)


class Model(Protocol):
    """A parsed model of any kind. It is a dataclass."""

    refs: Any
    """Where each feature is first read: a line and a column in a text, or a path in JSON."""
    faults: Any
    """A list of `Fault` for a text, or of `PathFault` for JSON."""


class ModelRows(NamedTuple):
    """One model's rows. Its indexes count from its own first rows, and its features by `refs`."""

    row: dict[str, Any]
    """Its fields of `tables.MODEL`."""
    tables: dict[str, bytes]
    refs: list[Ref]
    reads: list[int]
    """The ids of the models whose outputs it reads directly."""
    leaf_macros: dict[int, dict[str, str]]
    ensemble: EnsembleRows | None


DTYPES: dict[str, np.dtype[Any]] = {
    "tests": tables.TEST,
    "cases": tables.CASE,
    "leaves": tables.LEAF,
    "leaf_names": np.dtype("S7"),
    "computes": tables.COMPUTE,
    "weight_tables": tables.WEIGHT_TABLE,
    "predictors": tables.PREDICTOR,
    "descriptors": tables.DESCRIPTOR,
    "cells": hashing.ENTRY,
}


def models_read_by(model: Model) -> list[int]:
    """Return the ids of the models whose outputs this one reads directly."""
    return [int(ref.key or 0) for ref in model.refs if ref.name == MODEL_OUTPUT]


def _is_points(condition: Condition) -> bool:
    """Return whether a condition compares one feature with single values only."""
    return isinstance(condition, Within) and all(a == b for a, b in condition.intervals)


class RowWriter:
    """Collects the rows of one model."""

    def __init__(self) -> None:
        self._feature_index = FeatureIndex()
        self._leaf_macros: dict[int, dict[str, str]] = {}
        self._leaf_names: list[str] = []
        self._tests: list[tuple[float, float, int, int, int, int]] = []
        self._cases: list[tuple[float, float, int, int]] = []
        self._leaves: list[tuple[float, int, int]] = []
        self._computes: list[tuple[float, float, float, float, int]] = []
        self._weight_tables: list[tuple[int, int]] = []
        self._predictors: list[dict[str, Any]] = []
        self._descriptors: list[tuple[float, int, int, int, bool]] = []
        self._cells: list[tuple[int, float]] = []
        self._ensemble: EnsembleRows | None = None

    def add_tree(self, model: Tree) -> dict[str, Any]:
        """Write a tree's rows, and return its fields of `tables.MODEL`."""
        highest = max(_highest_of_leaf(leaf.value) for leaf in model.leaves)
        return {"is_tree": True, "root": self._node(model.root), "highest": highest}

    def add_logit(self, model: Logit) -> dict[str, Any]:
        """Write a logit model's rows, and return its fields of `tables.MODEL`."""
        self._predictors += map(self._predictor, model.predictors)
        row = {key: getattr(model, key) for key in ("beta0", "scale", "offset", "low", "high")}
        return row | {"highest": _highest_of_logit(model)}

    def add_ensemble(self, model: Ensemble) -> dict[str, Any]:
        """Write a tree ensemble's rows, and return its fields of `tables.MODEL`."""
        self._ensemble = lower_ensemble(model)
        for ref in self._ensemble.refs:
            self._feature_index.claim(ref)
        return {"highest": highest_output(model)}

    def finish(self, model: Model, given: dict[str, Any]) -> ModelRows:
        """Pack the rows that were written, with these fields of `tables.MODEL`."""
        if "highest" not in given:
            raise TypeError("a model needs its highest output, or its bids would be skipped")
        row = dict.fromkeys(fields(tables.MODEL), 0) | given
        listed: dict[str, Any] = {
            "tests": self._tests,
            "cases": self._cases,
            "leaves": self._leaves,
            "leaf_names": self._leaf_names,
            "computes": self._computes,
            "weight_tables": self._weight_tables,
            "predictors": rows(tables.PREDICTOR, self._predictors),
            "descriptors": self._descriptors,
            "cells": self._cells,
        }
        packed = {name: np.array(listed[name], dtype).tobytes() for name, dtype in DTYPES.items()}
        refs, reads = [*self._feature_index], models_read_by(model)
        return ModelRows(row, packed, refs, reads, self._leaf_macros, self._ensemble)

    def _node(self, node: Node) -> int:
        """Lower the node and all below it. Returns the jump that leads to it."""
        if isinstance(node, Leaf):
            return ~self._leaf(node)
        jump = self._node(node.otherwise)
        # A run of branches on single values of one feature becomes one binary search, so
        # that a `switch` or an `elif` chain with 50,000 domains costs 16 steps.
        run_ref, run = Ref(""), dict[float, int]()
        for condition, branch in reversed(node.branches):
            target = self._node(branch)
            points = condition if isinstance(condition, Within) and _is_points(condition) else None
            if run and (points is None or points.ref != run_ref):
                jump, run = self._points(run_ref, run, jump), {}
            if points is None:
                jump = self._condition(condition, target, jump)
            else:
                run_ref = points.ref
                run |= {low: target for low, _ in points.intervals}
        return self._points(run_ref, run, jump) if run else jump

    def _points(self, ref: Ref, jumps: Mapping[float, int], no: int) -> int:
        """Write one test that jumps by a feature's exact value, and return its index."""
        return self._test(ref, [(value, value, jump) for value, jump in sorted(jumps.items())], no)

    def _condition(self, condition: Condition, yes: int, no: int) -> int:
        """Write the tests of a condition, and return the jump that leads to the first."""
        if isinstance(condition, Within):
            return self._test(condition.ref, [(a, b, yes) for a, b in condition.intervals], no)
        if isinstance(condition, Not):
            return self._condition(condition.condition, no, yes)
        for part in reversed(condition.conditions):
            if isinstance(condition, AnyOf):
                no = self._condition(part, yes, no)
            else:
                yes = self._condition(part, yes, no)
        return no if isinstance(condition, AnyOf) else yes

    def _test(self, ref: Ref, cases: list[tuple[float, float, int]], no: int) -> int:
        """Write a test of sorted, disjoint ranges, each with its jump, and return its index."""
        yes, case_filter = cases[0][2], 0
        if len(cases) > 1:
            yes = len(self._cases)
            for low, high, jump in cases:
                self._cases.append((low, high, jump, len(cases)))
                case_filter |= tables.filter_bit(low) if low == high else 2**32 - 1
        self._tests.append(
            (cases[0][0], cases[-1][1], self._feature_index.claim(ref), yes, no, case_filter)
        )
        return len(self._tests) - 1

    def _leaf(self, leaf: Leaf) -> int:
        """Write a leaf, and return its index."""
        value, compute, weights = leaf.value, NONE, NONE
        if isinstance(value, Compute):
            compute = len(self._computes)
            self._computes.append((*value[1:], self._feature_index.claim(value.ref)))
        if leaf.creatives is not None:
            weights = len(self._weight_tables)
            self._weight_tables.append(hashing.append_table(self._cells, leaf.creatives))
        if leaf.macros:
            self._leaf_macros[len(self._leaves)] = leaf.macros
        self._leaves.append((value if isinstance(value, float) else 1.0, compute, weights))
        self._leaf_names.append(leaf.name)
        return len(self._leaves) - 1

    def _predictor(self, predictor: Scalar | Lookup | Hashed) -> dict[str, Any]:
        """Write a predictor's descriptors and weights, and return its own row."""
        row: dict[str, Any] = dict.fromkeys(fields(tables.PREDICTOR), 0)
        if isinstance(predictor, Scalar):
            descriptors = [predictor.descriptor]
            row |= {"predictor_type": PredictorType.SCALAR, "weight": predictor.coefficient}
        else:
            descriptors = predictor.descriptors
            if isinstance(predictor, Lookup):
                weights = {hashing.fold(key): w for key, w in predictor.weights.items()}
                row["predictor_type"] = PredictorType.LOOKUP
            else:
                weights = predictor.weights
                mask = 2**predictor.size_log - 1
                row |= {
                    "predictor_type": PredictorType.HASHED,
                    "seed": predictor.seed,
                    "bucket_mask": mask,
                }
            row["table_start"], row["table_mask"] = hashing.append_table(self._cells, weights)
            row["weight"] = predictor.default
        row |= {"first_descriptor": len(self._descriptors), "descriptor_count": len(descriptors)}
        self._descriptors += [
            (d.default, self._feature_index.claim(d.ref), d.range_log, d.bucket_log, d.categorical)
            for d in descriptors
        ]
        return row
