"""Joins the rows of all a catalog's models, so that an edit need compile only its own model."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from bidder_core.feature_vector import FeatureIndex
from bidder_core.features import Ref
from bidder_core.jit.decorators import NONE, Array, rows
from bidder_core.models import tables
from bidder_core.models.compile import DTYPES, ModelRows
from bidder_core.models.ensembles.rows import join_ensembles
from bidder_core.models.logit import MAX_LOOKUP_KEYS, MODEL_OUTPUT
from bidder_core.models.tables import ModelTables


class MergedModels(NamedTuple):
    tables: ModelTables
    feature_index: FeatureIndex
    row_of: dict[int, int]
    """Each model's row, by its id."""
    leaf_names: Array
    leaf_macros: dict[int, dict[str, str]]


def merge_models(models: Mapping[int, ModelRows]) -> MergedModels:
    """Join the models' rows into one set of tables. Each must come after those it reads."""
    return _Merger(models).run()


class _Merger:
    def __init__(self, models: Mapping[int, ModelRows]) -> None:
        self._models, self._feature_index = models, FeatureIndex()
        self._index = {model_id: row for row, model_id in enumerate(models)}
        # In a set order, so that editing a model seldom renumbers the features.
        for ref in sorted({ref for model in models.values() for ref in model.refs}, key=repr):
            self._feature_index.claim(ref)
        self._inputs: list[int] = []
        self._feature_numbers: list[int] = []
        """For each of each model's `refs`."""
        self._joined: dict[str, Array] = {}
        self._counts = {"refs": np.array([len(model.refs) for model in models.values()], int)}
        for name, dtype in DTYPES.items():
            parts = [model.tables[name] for model in models.values()]
            self._joined[name] = np.frombuffer(bytearray().join(parts), dtype)
            self._counts[name] = np.array([len(part) // dtype.itemsize for part in parts], int)
        self._starts = {name: counts.cumsum() - counts for name, counts in self._counts.items()}

    def run(self) -> MergedModels:
        """Return the joined tables, with every index pointing into them."""
        models = self._model_rows()
        self._relocate()
        first_leaves = self._starts["leaves"].tolist()
        leaf_macros = {
            first + leaf: macros
            for first, model in zip(first_leaves, self._models.values(), strict=True)
            for leaf, macros in model.leaf_macros.items()
        }
        leaf_names = self._joined.pop("leaf_names")
        ensembles = [model.ensemble for model in self._models.values() if model.ensemble]
        merged = ModelTables(
            models=models,
            inputs=np.array(self._inputs, np.int32),
            keys=np.zeros(MAX_LOOKUP_KEYS, np.uint32),
            wanted=np.zeros(16, np.uint64),
            ensembles=join_ensembles(ensembles, self._feature_index.claim),
            **self._joined,
        )
        return MergedModels(merged, self._feature_index, self._index, leaf_names, leaf_macros)

    def _model_rows(self) -> Array:
        """Return the table of models, and list the inputs of each."""
        listed: list[dict[str, Any]] = []
        for model in self._models.values():
            inputs: dict[int, None] = {}
            for needed in model.reads:
                other = listed[self._index[needed]]
                other["output_feature"] = self._feature_index.claim(Ref(MODEL_OUTPUT, needed))
                inputs |= dict.fromkeys(self._inputs[other["first_input"] : other["end_input"]])
                inputs[self._index[needed]] = None
            first = len(self._inputs)
            self._inputs += inputs
            listed.append(model.row | {"first_input": first, "end_input": len(self._inputs)})
            self._feature_numbers += map(self._feature_index.claim, model.refs)
        models, starts = rows(tables.MODEL, listed), self._starts
        is_tree = models["is_tree"]
        models["root"] = is_tree * _moved(models["root"], starts["tests"], starts["leaves"])
        for name in ("predictor", "descriptor"):
            models[f"first_{name}"] = ~is_tree * starts[f"{name}s"]
            models[f"end_{name}"] = models[f"first_{name}"] + self._counts[f"{name}s"]
        is_ensemble = np.array([bool(model.ensemble) for model in self._models.values()], bool)
        models["ensemble"] = np.where(is_ensemble, is_ensemble.cumsum() - 1, NONE)
        return models

    def _start(self, of: str, for_each: str) -> Array:
        """Return for each row of one table where its model's rows start in another."""
        return np.repeat(self._starts[of], self._counts[for_each])

    def _jumps(self, table: str, field: str) -> Array:
        """Return a column of jumps, moved to point into the joined tables."""
        jumps = self._joined[table][field]
        return _moved(jumps, self._start("tests", table), self._start("leaves", table))

    def _relocate(self) -> None:
        """Shift every index from its own model's rows to the joined tables."""
        joined, feature_numbers = self._joined, np.array(self._feature_numbers, int)
        for name in ("tests", "computes", "descriptors"):
            joined[name]["feature"] = feature_numbers[
                joined[name]["feature"] + self._start("refs", name)
            ]
        tests, leaves = joined["tests"], joined["leaves"]
        first_case = tests["yes"] + self._start("cases", "tests")
        tests["yes"] = np.where(tests["case_filter"], first_case, self._jumps("tests", "yes"))
        tests["no"] = self._jumps("tests", "no")
        joined["cases"]["jump"] = self._jumps("cases", "jump")
        for field, table in (("compute", "computes"), ("weights", "weight_tables")):
            leaves[field] += (leaves[field] != NONE) * self._start(table, "leaves")
        joined["weight_tables"]["start"] += self._start("cells", "weight_tables")
        joined["predictors"]["first_descriptor"] += self._start("descriptors", "predictors")
        joined["predictors"]["table_start"] += self._start("cells", "predictors")


def _moved(jumps: Array, first_test: Array, first_leaf: Array) -> Array:
    """Shift jumps by the first test and the first leaf of their models."""
    return np.where(jumps >= 0, jumps + first_test, jumps - first_leaf)
