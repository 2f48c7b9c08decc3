"""Lowers parsed models to the flat arrays that the kernel interprets."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bidder_core import hashing
from bidder_core.features import Ref
from bidder_core.jit import NONE, Array, fields, rows
from bidder_core.models import tables
from bidder_core.models.bounds import highest_output
from bidder_core.models.logit import MAX_LOOKUP_KEYS, MODEL_OUTPUT, Hashed, Logit, Lookup, Scalar
from bidder_core.models.tables import ModelTables, Term
from bidder_core.models.tree import AnyOf, Compute, Condition, Leaf, Node, Not, Tree, Within
from bidder_core.slots import Slots

Model = Tree | Logit


def models_read_by(model: Model) -> list[int]:
    """The ids of the models whose outputs this one reads directly."""
    return [int(ref.key or 0) for ref in model.refs if ref.name == MODEL_OUTPUT]


def _is_points(condition: Condition) -> bool:
    return isinstance(condition, Within) and all(a == b for a, b in condition.intervals)


class ModelLowering:
    """Collects models one by one. A model must be added after those that it reads."""

    def __init__(self, slots: Slots) -> None:
        self.index: dict[int, int] = {}
        """Each model's row, by id."""
        self.leaf_macros: dict[int, dict[str, str]] = {}
        self._slots = slots
        self._leaf_names: list[str] = []
        self._models: list[dict[str, Any]] = []
        self._inputs: list[int] = []
        self._tests: list[tuple[float, float, int, int, int, int]] = []
        self._cases: list[tuple[float, float, int]] = []
        self._leaves: list[tuple[float, int, int]] = []
        self._computes: list[tuple[float, float, float, float, int]] = []
        self._weight_tables: list[tuple[int, int]] = []
        self._predictors: list[dict[str, Any]] = []
        self._descriptors: list[tuple[float, int, int, int, bool]] = []
        self._cells: list[tuple[int, float]] = []

    def add(self, model_id: int, model: Model) -> None:
        row: dict[str, Any] = dict.fromkeys(fields(tables.MODEL), 0)
        inputs: dict[int, None] = {}
        for needed in models_read_by(model):
            other = self._models[self.index[needed]]
            other["output_slot"] = self._slots.claim(Ref(MODEL_OUTPUT, needed))
            inputs |= dict.fromkeys(self._inputs[other["first_input"] : other["end_input"]])
            inputs[self.index[needed]] = None
        row["first_input"] = len(self._inputs)
        self._inputs += inputs
        row["end_input"] = len(self._inputs)
        if isinstance(model, Tree):
            row |= {"is_tree": True, "root": self._node(model.root)}
        else:
            row["first_predictor"], row["first_descriptor"] = (
                len(self._predictors),
                len(self._descriptors),
            )
            self._predictors += map(self._predictor, model.predictors)
            row["end_predictor"], row["end_descriptor"] = (
                len(self._predictors),
                len(self._descriptors),
            )
            row |= {key: getattr(model, key) for key in ("beta0", "scale", "offset", "low", "high")}
        row["highest"] = highest_output(model)
        self.index[model_id] = len(self._models)
        self._models.append(row)

    def leaf_names(self) -> Array:
        return np.array(self._leaf_names, "S7")

    def tables(self) -> ModelTables:
        return ModelTables(
            models=rows(tables.MODEL, self._models),
            inputs=np.array(self._inputs, np.int32),
            tests=np.array(self._tests, tables.TEST),
            cases=np.array(self._cases, tables.CASE),
            leaves=np.array(self._leaves, tables.LEAF),
            computes=np.array(self._computes, tables.COMPUTE),
            weight_tables=np.array(self._weight_tables, tables.WEIGHT_TABLE),
            predictors=rows(tables.PREDICTOR, self._predictors),
            descriptors=np.array(self._descriptors, tables.DESCRIPTOR),
            cells=np.array(self._cells, hashing.ENTRY),
            keys=np.zeros(MAX_LOOKUP_KEYS, np.uint32),
            wanted=np.zeros(16, np.uint64),
        )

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
        return self._test(ref, [(value, value, jump) for value, jump in sorted(jumps.items())], no)

    def _condition(self, condition: Condition, yes: int, no: int) -> int:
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
        yes, case_count = cases[0][2], 0
        if len(cases) > 1:
            yes, case_count = len(self._cases), len(cases)
            self._cases += cases
        self._tests.append((cases[0][0], cases[-1][1], self._slots.claim(ref), yes, no, case_count))
        return len(self._tests) - 1

    def _leaf(self, leaf: Leaf) -> int:
        value, compute, weights = leaf.value, NONE, NONE
        if isinstance(value, Compute):
            compute = len(self._computes)
            self._computes.append((*value[1:], self._slots.claim(value.ref)))
        if leaf.creatives is not None:
            weights = len(self._weight_tables)
            self._weight_tables.append(hashing.append_table(self._cells, leaf.creatives))
        if leaf.macros:
            self.leaf_macros[len(self._leaves)] = leaf.macros
        self._leaves.append((value if isinstance(value, float) else 1.0, compute, weights))
        self._leaf_names.append(leaf.name)
        return len(self._leaves) - 1

    def _predictor(self, predictor: Scalar | Lookup | Hashed) -> dict[str, Any]:
        row: dict[str, Any] = dict.fromkeys(fields(tables.PREDICTOR), 0)
        if isinstance(predictor, Scalar):
            descriptors = [predictor.descriptor]
            row |= {"term": Term.SCALAR, "weight": predictor.coefficient}
        else:
            descriptors = predictor.descriptors
            if isinstance(predictor, Lookup):
                weights = {hashing.fold(key): w for key, w in predictor.weights.items()}
                row["term"] = Term.LOOKUP
            else:
                weights = predictor.weights
                mask = 2**predictor.size_log - 1
                row |= {"term": Term.HASHED, "seed": predictor.seed, "bucket_mask": mask}
            row["table_start"], row["table_mask"] = hashing.append_table(self._cells, weights)
            row["weight"] = predictor.default
        row |= {"first_descriptor": len(self._descriptors), "descriptor_count": len(descriptors)}
        self._descriptors += [
            (d.default, self._slots.claim(d.ref), d.range_log, d.bucket_log, d.categorical)
            for d in descriptors
        ]
        return row
