"""The kinds of custom model. The catalog, the admin API and the kernel all read `MODEL_KINDS`."""

import math
from collections.abc import Callable
from dataclasses import replace
from enum import IntEnum, auto
from functools import partial
from typing import Any, NamedTuple

from bidder_core.features import Vocabulary
from bidder_core.jit.decorators import NONE, Array, subroutine
from bidder_core.jit.switch import Step, complete, switch
from bidder_core.models.bonsai.parser import BonsaiParser
from bidder_core.models.bonsai.syntax import Tree
from bidder_core.models.compile import Model, ModelRows, RowWriter
from bidder_core.models.ensembles.document import parse_ensemble
from bidder_core.models.evaluation import evaluate_ensemble, evaluate_logit, evaluate_tree
from bidder_core.models.logit import parse_logit
from bidder_core.models.tables import ModelTables


class ModelKind(IntEnum):
    BONSAI = 0
    LOGIT = auto()
    TREES = auto()

    @property
    def key(self) -> str:
        """Return the key under which a catalog gives a model of this kind."""
        return self.name.lower()


class KindDefinition(NamedTuple):
    is_json: bool
    """Whether a model's source is a JSON object. Otherwise it is a text."""
    file_ending: str
    """It is empty for a kind that a catalog's `file` cannot name."""
    parser: Callable[[Vocabulary], Callable[[Any], Model]]
    """Makes the function that parses a source. It puts the faults in the model that it returns."""
    write_rows: Callable[[RowWriter, Any], dict[str, Any]]
    """Writes a model's rows, and returns its fields of `tables.MODEL`, with `highest`."""
    evaluate: Step
    """`evaluate(tables, model, values)` returns the output, and a leaf or NONE."""
    trim: Callable[[Any], Model] = replace
    """Returns a copy without what only `write_rows` needed, to save memory."""


MODEL_KINDS = complete(
    ModelKind,
    {
        ModelKind.BONSAI: KindDefinition(
            is_json=False,
            file_ending=".bonsai",
            parser=lambda vocabulary: BonsaiParser(vocabulary).parse,
            write_rows=RowWriter.add_tree,
            evaluate=evaluate_tree,
            trim=Tree.trimmed,
        ),
        ModelKind.LOGIT: KindDefinition(
            is_json=True,
            file_ending=".json",
            parser=lambda vocabulary: partial(parse_logit, vocabulary=vocabulary),
            write_rows=RowWriter.add_logit,
            evaluate=evaluate_logit,
            trim=partial(replace, predictors=[]),
        ),
        ModelKind.TREES: KindDefinition(
            is_json=True,
            file_ending="",
            parser=lambda vocabulary: partial(parse_ensemble, vocabulary=vocabulary),
            write_rows=RowWriter.add_ensemble,
            evaluate=evaluate_ensemble,
            trim=partial(replace, columns=[], trees=[]),
        ),
    },
)
SOURCE_KEYS = tuple(kind.key for kind in ModelKind)
JSON_SOURCE_KEYS = tuple(kind.key for kind, entry in MODEL_KINDS.items() if entry.is_json)

_evaluate = switch("evaluate_kind", {kind: entry.evaluate for kind, entry in MODEL_KINDS.items()})


def kind_of_file(name: str) -> ModelKind:
    """Return the kind with the longest ending that a file's name has, or Bonsai if it has none."""
    endings = {entry.file_ending: kind for kind, entry in MODEL_KINDS.items()}
    found = [ending for ending in endings if ending and name.lower().endswith(ending)]
    return endings[max(found, key=len)] if found else ModelKind.BONSAI


def lower(kind: ModelKind, model: Model) -> ModelRows:
    """Turn a parsed model without errors into the flat rows that the kernel reads."""
    writer = RowWriter()
    return writer.finish(model, MODEL_KINDS[kind].write_rows(writer, model) | {"kind": kind.value})


@subroutine
def evaluate(tables: ModelTables, index: int, values: Array) -> tuple[float, int]:
    """Return a model's output, which is NaN for no bid, and the leaf that gave it, or NONE."""
    wanted = tables.models[index]
    output, leaf = math.nan, NONE
    # The models that it reads come first, and it comes last.
    for at in range(wanted.first_input, wanted.end_input + 1):
        is_input = at < wanted.end_input
        model = tables.models[tables.inputs[at] if is_input else index]
        output, leaf = _evaluate(model.kind, (tables, model, values))
        if is_input:
            values[model.output_feature] = output
    return output, leaf
