"""Evaluates a model on a table, away from any request. The server never loads this kernel."""

from bidder_core.jit.decorators import Array, kernel
from bidder_core.models.ensembles.evaluation import begin_impression
from bidder_core.models.kinds import evaluate
from bidder_core.models.tables import ModelTables


@kernel
def score_rows(tables: ModelTables, index: int, rows: Array, outputs: Array) -> None:
    """Write a model's output for each row, which is a vector of feature values."""
    for at in range(len(rows)):
        begin_impression(tables.ensembles)
        outputs[at] = evaluate(tables, index, rows[at])[0]
