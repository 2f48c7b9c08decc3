"""Scores a table with the server's own parser, vocabulary, lowering and compiled evaluation."""

from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.catalog.ensembles.lightgbm_text import is_lightgbm
from app.catalog.ensembles.sources import convert
from app.catalog.load.custom_models import MAX_TREE_FILE_BYTES, CompiledModel, check_file_kind
from app.catalog.load.ensemble_files import holds_ensemble, read_ensemble
from app.catalog.load.loader import load_catalog
from app.catalog.load.source_files import read_document
from app.catalog.vocabulary import Vocabulary
from app.common.file_kinds import BONSAI_TREE, LOGIT_MODEL
from app.common.text_files import InputError, printable, read_text
from bidder_core.feature_vector import FeatureIndex
from bidder_core.features import FEATURES, Scope
from bidder_core.jit.decorators import NONE
from bidder_core.models.batch_score import score_rows
from bidder_core.models.bonsai.parser import BonsaiParser
from bidder_core.models.bonsai.syntax import Tree
from bidder_core.models.compile import Model, ModelRows
from bidder_core.models.kinds import MODEL_KINDS, ModelKind, kind_of_file, lower
from bidder_core.models.merge_tables import merge_models
from rtb_bidder._columns import Columns

_VALUES_AT_ONCE = 2**21
_FAULTS_SHOWN = 20
_FILE_ENDINGS = (
    ".txt",
    ".ubj",
    ".model",
    *filter(None, (entry.file_ending for entry in MODEL_KINDS.values())),
)


def score(
    model: str | PathLike[str] | dict[str, Any] | int,
    table: Any,
    *,
    catalog: str | PathLike[str] | None = None,
) -> NDArray[np.float64]:
    """Return the model's output for each row, as the server would have it. NaN is `no_bid`.

    `model` is a model's file, its text, its JSON as a dict, or the id of one of the catalog's
    models. `table` is an Arrow table, a data frame, a dict of columns or a list of dicts, with a
    column for each feature that the model reads. `catalog` is a catalog file, for its id map and
    the models that this one reads.

    Raises ValueError for a fault in any of them.
    """
    vocabulary, others = Vocabulary(), {}
    try:
        if catalog is not None:
            loaded = load_catalog(Path(catalog))
            vocabulary, others = (
                loaded.vocabulary,
                {i: m.compiled for i, m in loaded.models.items()},
            )
        if isinstance(model, int):
            wanted = _listed(model, others)
        else:
            kind, parsed = _parse(model, vocabulary)
            wanted = CompiledModel(parsed, lower(kind, parsed))
    except InputError as error:
        raise ValueError(str(error)) from None

    lowered: dict[int, ModelRows] = {}

    def add(model_id: int, added: CompiledModel) -> None:
        assert added.rows
        for needed in added.rows.reads:
            if needed not in lowered:
                add(needed, _listed(needed, others))
        lowered[model_id] = added.rows

    add(NONE, wanted)
    merged, columns = merge_models(lowered), Columns(table, vocabulary)
    if not columns.length:
        return np.empty(0)
    feature_index, models = (
        merged.feature_index,
        [others.get(model_id, wanted).model for model_id in lowered],
    )
    # The kernel's own features have numbers whether or not a model reads them.
    unread = FeatureIndex().keys() - {ref for each in models for ref in each.refs}
    readers = {
        feature: columns.reader(ref)
        for ref, feature in feature_index.items()
        if ref not in unread
        and ref.name in FEATURES
        and FEATURES[ref.name].scope is not Scope.NOBODY
    }
    outputs = np.empty(columns.length)
    step = max(_VALUES_AT_ONCE // len(feature_index), 1)
    for start in range(0, columns.length, step):
        rows = slice(start, start + step)
        values = np.full((len(outputs[rows]), len(feature_index)), np.nan)
        for feature, reader in readers.items():
            values[:, feature] = reader(rows)
        score_rows(merged.tables, len(lowered) - 1, values, outputs[rows])
    return outputs


def _listed(model_id: int, models: dict[int, CompiledModel]) -> CompiledModel:
    """Return the catalog's model with this id. Raises ValueError if there is none."""
    if model_id not in models:
        raise ValueError(f"there is no custom model {model_id}; give a catalog that has it")
    return models[model_id]


def parse_tree(text: str, vocabulary: Vocabulary, name: str = "bonsai") -> Tree:
    """Parse Bonsai text. Raises ValueError if it has an error."""
    tree = BonsaiParser(vocabulary).parse(text)
    _refuse([f"{name}:{f.line}:{f.column}: {f.message}" for f in tree.faults if f.is_error])
    return tree


def parse_object(given: dict[str, Any], vocabulary: Vocabulary) -> tuple[ModelKind, Model]:
    """Parse the JSON of a logit model or of an ensemble. Raises ValueError if it has an error."""
    kind = ModelKind.TREES if "format" in given else ModelKind.LOGIT
    model = MODEL_KINDS[kind].parser(vocabulary)(given)
    errors = [fault for fault in model.faults if fault.is_error]
    _refuse([f"{'.'.join(map(str, fault.path))}: {fault.message}" for fault in errors])
    return kind, model


def _parse(
    given: str | PathLike[str] | dict[str, Any], vocabulary: Vocabulary
) -> tuple[ModelKind, Model]:
    """Parse a model that is given as a text, a dict or a file, and return it with its kind."""
    if isinstance(given, dict) or (isinstance(given, str) and is_lightgbm(given)):
        return parse_object(convert(given), vocabulary)
    if isinstance(given, str) and ("\n" in given or not given.lower().endswith(_FILE_ENDINGS)):
        return ModelKind.BONSAI, parse_tree(given, vocabulary)
    path = Path(given)
    ensemble = read_ensemble(path) if holds_ensemble(path) else None
    kind = ensemble.kind if ensemble else kind_of_file(path.name)
    parse = MODEL_KINDS[kind].parser(vocabulary)
    if MODEL_KINDS[kind].is_json:
        document = ensemble.document if ensemble else read_document(path, LOGIT_MODEL)
        model = parse(document.data)
        _refuse([str(document.diagnostic(*fault)) for fault in model.faults if fault.is_error])
    else:
        model = parse(text := read_text(path, MAX_TREE_FILE_BYTES, BONSAI_TREE.name))
        check_file_kind(path, kind, text, any(fault.is_error for fault in model.faults))
        _refuse([f"{path}:{f.line}:{f.column}: {f.message}" for f in model.faults if f.is_error])
    return kind, model


def _refuse(errors: list[str]) -> None:
    """Raise ValueError with the first errors, if there are any."""
    if errors:
        raise ValueError("\n".join(map(printable, errors[:_FAULTS_SHOWN])))
