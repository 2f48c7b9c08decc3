"""The API's jobs that read a list or a model from an uploaded file. They store nothing."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from app.catalog.ensembles.columns import UnsupportedModelError
from app.catalog.ensembles.sources import convert_file
from app.catalog.load.custom_models import MAX_TREE_FILE_BYTES, check_model_file
from app.catalog.load.ensemble_files import holds_ensemble
from app.catalog.load.list_files import parse_list
from app.catalog.load.source_files import JsonDocument
from app.catalog.load.targeting import TargetingResolver
from app.catalog.schema.line_items import LineItem, Rule
from app.catalog.stored_objects import FILES, Entry, StoredLoadContext, as_text
from app.catalog_service.protocol import RefusedError, Reply, faults_of
from app.catalog_service.service import CatalogService
from app.catalog_service.suggestions import feature_named
from app.common.cpu_yield import yielding_cpu
from app.common.sheets import read_table_text
from app.common.text_files import Diagnostic, InputError, read_text
from app.common.types import Json
from bidder_core.models.kinds import MODEL_KINDS, ModelKind
from bidder_core.models.logit import ENVELOPE

MAX_UNPACKED_BYTES = 16 * 2**20
_NAME = "upload"


@contextmanager
def _as_file(body: bytes) -> Iterator[Path]:
    """Hold a body in a temporary file, since the readers take a path."""
    with TemporaryDirectory() as folder, yielding_cpu():
        (path := Path(folder, _NAME)).write_bytes(body)
        yield path


def _verdict(faults: list[Diagnostic]) -> Json:
    """Return whether a file is good, and its faults with the errors first."""
    named = {fault._replace(file=_NAME) for fault in faults}
    in_order = sorted(named, key=lambda fault: (not fault.is_error, fault))
    return {"ok": not any(fault.is_error for fault in named), "faults": faults_of(in_order)}


def _value_faults(service: CatalogService, feature: str, text: str) -> list[Diagnostic]:
    """Return what the catalog's check would say of a rule that reads this list."""
    loaded, files = service.publisher.loaded, {f"{FILES}/{_NAME}": Entry(0, 0.0, as_text(text))}
    load_context = StoredLoadContext({"line_items": [{"id": 0}]}, files)
    load_context.places.update({("line_items", 0): ("line_items", 0)})
    rule = Rule(exclude_file=_NAME, km=1 if feature == "geo_radius" else None)
    item = LineItem(id=0, advertiser_id=0, creatives=(0,), targeting={feature: rule})
    resolver = TargetingResolver(loaded.catalog, loaded.vocabulary, loaded.taxonomies, load_context)
    resolver.line_item(item)
    return load_context.diagnostics


def read_list(service: CatalogService, feature_name: str, body: bytes) -> Reply:
    """Return the distinct values of a list, a table or a workbook, or none if it has an error."""
    feature = feature_named(feature_name).name
    try:
        with _as_file(body) as path:
            text = read_table_text(path, MAX_UNPACKED_BYTES)
            listed = {repr(value): value for _, value in parse_list(path, text, feature).values}
            verdict = _verdict(_value_faults(service, feature, text))
    except InputError as error:
        return Reply.of(_verdict([*error.diagnostics]) | {"values": []})
    return Reply.of(verdict | {"values": [*listed.values()] if verdict["ok"] else []})


def _ensemble_in(body: bytes) -> Json:
    """Return an ensemble's file as the key and the value that a catalog takes."""
    try:
        document = convert_file(body)
    except UnsupportedModelError as error:
        raise InputError(Diagnostic(_NAME, 0, 0, str(error))) from None
    return {(ModelKind.LOGIT if ENVELOPE in document else ModelKind.TREES).key: document}


def read_model(_: CatalogService, body: bytes) -> Reply:
    """Recognise a model by its contents. Its `text` is given too, unless it is an ensemble."""
    if not body.strip():
        raise RefusedError(422, "the model is empty")
    found: dict[str, Any] = {"source": None, "text": None}
    try:
        with _as_file(body) as path:
            if holds_ensemble(path):
                found["source"] = _ensemble_in(body)
                return Reply.of(found | _verdict(check_model_file(path)))
            text = found["text"] = read_text(path, MAX_TREE_FILE_BYTES, "a model")
            kind = ModelKind.LOGIT if text.lstrip().startswith("{") else ModelKind.BONSAI
            source = JsonDocument(_NAME, text).data if MODEL_KINDS[kind].is_json else text
            found["source"] = {kind.key: source}
            faults = check_model_file(path.rename(path.with_suffix(MODEL_KINDS[kind].file_ending)))
    except InputError as error:
        faults = [*error.diagnostics]
    return Reply.of(found | _verdict(faults))
