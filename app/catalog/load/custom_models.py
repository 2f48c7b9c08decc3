"""Loads a catalog's models, and checks each against the slots that it is attached to."""

import graphlib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from app.catalog.load.build_cache import CacheSection, digest, fingerprint
from app.catalog.load.context import LoadContext
from app.catalog.load.dead_branches import dead_branches
from app.catalog.load.ensemble_files import holds_ensemble, read_ensemble
from app.catalog.load.source_files import Document, Location, ambiguous_line, read_document
from app.catalog.load.typed_numbers import with_advice
from app.catalog.load.value_scales import highest_leaf, scale_warning
from app.catalog.schema.line_items import LineItem
from app.catalog.schema.sections import Catalog, CustomModel
from app.catalog.vocabulary import Vocabulary
from app.common.code_pages import ambiguity
from app.common.file_kinds import BONSAI_TREE, LOGIT_MODEL
from app.common.text_files import Diagnostic, InputError, read_text, refuse_other_text
from bidder_core.features import Ref
from bidder_core.models.bonsai.parser import MAX_TREE_BYTES
from bidder_core.models.bonsai.syntax import Fault, Leaf, Tree
from bidder_core.models.compile import Model, ModelRows, models_read_by
from bidder_core.models.kinds import MODEL_KINDS, ModelKind, kind_of_file, lower
from bidder_core.models.logit import MODEL_OUTPUT
from bidder_core.models.tables import VALUATION_SLOTS, ModelSlot


@dataclass(frozen=True, eq=False)
class CompiledModel:
    """What is kept of a model once it is compiled, since the parsed form is ten times larger.

    It is equal only to itself, so it is a cheap key.
    """

    model: Model
    """Only its faults, its `refs` but for segments, and the leaves that are more than a number."""
    rows: ModelRows | None
    """None if it has an error."""
    highest: Leaf | None = None
    """A tree's leaf with the highest value."""


class ModelCompiler:
    def __init__(self, vocabulary: Vocabulary, section: CacheSection) -> None:
        self._vocabulary, self._section = vocabulary, section
        self._parsers = {kind: entry.parser(vocabulary) for kind, entry in MODEL_KINDS.items()}
        self._refs: dict[Ref, Ref] = {}
        """The models share one copy of each Ref, to save memory."""

    def compile(self, kind: ModelKind, source: Any) -> CompiledModel:
        """Return the compiled form of a model's text or JSON object, from the cache or anew."""
        if MODEL_KINDS[kind].is_json:
            return self._compile_json(kind, source)
        key = self._vocabulary, kind, digest(source.encode(errors="surrogatepass"))
        return self._section.get(key, self._compile, kind, source)

    def _compile_json(self, kind: ModelKind, data: Any) -> CompiledModel:
        """Compile a JSON model. A stored one's members are decoded only if the cache lacks it."""
        is_unread = isinstance(data, dict) and msgspec.Raw in map(type, data.values())

        def make() -> CompiledModel:
            read = msgspec.json.decode(text) if is_unread else data
            return self._compile(kind, read)

        try:
            text = msgspec.json.encode(data)
        except (TypeError, ValueError):
            return make()
        hides_nan = not is_unread and b"null" in text and msgspec.json.decode(text) != data
        key = self._vocabulary, kind, fingerprint(data) if hides_nan else digest(text)
        return self._section.get(key, make)

    def _compile(self, kind: ModelKind, source: Any) -> CompiledModel:
        """Parse a model, write its rows unless it has an error, and trim what is kept."""
        model = self._parsers[kind](source)
        if isinstance(model, Tree):
            model.faults = with_advice(model.faults, source) + dead_branches(model)
        shared, rows = self._refs.setdefault, None
        if not any(fault.is_error for fault in model.faults):
            rows = lower(kind, model)
            rows.refs[:] = map(shared, rows.refs, rows.refs)
        trimmed = MODEL_KINDS[kind].trim(model)
        trimmed.refs = {
            shared(ref, ref): at
            for ref, at in model.refs.items()
            if ref.name.partition(".")[0] != "segment"
        }
        return CompiledModel(
            trimmed, rows, highest_leaf(model) if isinstance(model, Tree) else None
        )


MAX_MODEL_INPUTS = 64
"""Models that one model may read, directly or not."""

MAX_TREE_FILE_BYTES = 4 * MAX_TREE_BYTES  # The limit is on UTF-8; the file may be wider.


class LoadedModel(NamedTuple):
    compiled: CompiledModel
    modified: int
    """When its file was last written, in epoch seconds."""

    @property
    def model(self) -> Model:
        return self.compiled.model


class _Source(NamedTuple):
    """A model, with the means to point into its text."""

    kind: ModelKind
    compiled: CompiledModel
    path: Path
    at_line: Callable[[Fault], Diagnostic] | None = None
    document: Document | None = None
    location: Location = ()

    @property
    def model(self) -> Model:
        return self.compiled.model

    def faults(self) -> list[Diagnostic]:
        """Return the model's own faults, each at its place in a file."""
        if self.document is None:
            return [self.in_text(fault) for fault in self.model.faults]
        return [self._in_json(*fault) for fault in self.model.faults]

    def in_text(self, fault: Fault) -> Diagnostic:
        """Place a fault of the model's text in the file that holds that text."""
        return self.at_line(fault) if self.at_line else Diagnostic(str(self.path), *fault)

    def at_ref(self, ref: Ref, message: str, is_error: bool = True) -> Diagnostic:
        """Return a diagnostic at the place where the model first reads a feature."""
        if self.document is None:
            line, column = self.model.refs[ref]
            return self.in_text(Fault(line, column, message, is_error))
        return self._in_json(self.model.refs[ref], message, is_error)

    def _in_json(self, location: Location, message: str, is_error: bool) -> Diagnostic:
        """Return a diagnostic at a path within a JSON model."""
        assert self.document
        return self.document.diagnostic((*self.location, *location), message, is_error)


def check_file_kind(path: Path, kind: ModelKind, text: str, has_errors: bool) -> None:
    """Raise InputError if a model's file is another kind of file, or its code page matters."""
    is_json = MODEL_KINDS[kind].is_json
    if not is_json and (found := ambiguous_line(text)):
        raise InputError(Diagnostic(str(path), found[0], 1, ambiguity(found[1])))
    if has_errors:
        refuse_other_text(path, text, LOGIT_MODEL if is_json else BONSAI_TREE)


def check_model_file(path: Path) -> list[Diagnostic]:
    """Return the faults of a model file on its own. Raises InputError if it cannot be read."""
    if holds_ensemble(path):
        return check_json_model(*read_ensemble(path))
    kind = kind_of_file(path.name)
    if MODEL_KINDS[kind].is_json:
        document = read_document(path, LOGIT_MODEL)
        text, faults = document.text, check_json_model(kind, document) + document.warnings
    else:
        text = read_text(path, MAX_TREE_FILE_BYTES, BONSAI_TREE.name)
        faults = check_text_model(kind, text, str(path))
    check_file_kind(path, kind, text, any(fault.is_error for fault in faults))
    return faults


def check_text_model(kind: ModelKind, text: str, name: str) -> list[Diagnostic]:
    """Return the faults of a model's text, as diagnostics in the file `name`."""
    model = MODEL_KINDS[kind].parser(Vocabulary())(text)
    if isinstance(model, Tree):
        model.faults = with_advice(model.faults, text) + dead_branches(model)
    faults = [Diagnostic(name, *fault) for fault in model.faults]
    if isinstance(model, Tree) and any(leaf.value is not None for leaf in model.leaves):
        cause = "this leaf has no value, so the tree cannot price a bid"
        bare = [leaf for leaf in model.leaves if leaf.value is None]
        faults += [Diagnostic(name, leaf.line, leaf.column, cause) for leaf in bare]
    return faults


def check_json_model(
    kind: ModelKind, document: Document, key: str | None = None
) -> list[Diagnostic]:
    """Return the faults of the model that a document is, or that it has under a key."""
    model = MODEL_KINDS[kind].parser(Vocabulary())(document.data[key] if key else document.data)
    at = (key,) if key else ()
    return [
        document.diagnostic((*at, *path), text, is_error) for path, text, is_error in model.faults
    ]


def paused_models(catalog: Catalog, models: dict[int, LoadedModel]) -> set[int]:
    """Return the ids of the models that are paused, or that read one that is."""
    paused = {entry.id for entry in catalog.custom_models.values() if entry.paused}
    for model_id, loaded in models.items() if paused else ():
        if not paused.isdisjoint(models_read_by(loaded.model)):
            paused.add(model_id)
    return paused


def _leaf_faults(tree: Tree, item: LineItem, slot: str) -> Iterator[Fault]:
    """Yield the faults of a tree in one of the two slots that do not price a bid."""
    for leaf in tree.leaves:
        if isinstance(leaf.value, float) and math.isnan(leaf.value):
            cause = f"no_bid has no effect in the slot {slot}"
            yield Fault(leaf.line, leaf.column, cause, is_error=False)
        if slot == "creative_selection" and leaf.creatives:
            for creative in leaf.creatives.keys() - set(item.creatives):
                cause = f"creative {creative} is not one of line item {item.id}'s"
                yield Fault(leaf.line, leaf.column, cause)


class ModelLoader:
    def __init__(self, catalog: Catalog, vocabulary: Vocabulary, load_context: LoadContext) -> None:
        self._catalog, self._load_context = catalog, load_context
        self._compiler = ModelCompiler(vocabulary, load_context.build_cache.begin("models"))
        self._converted = load_context.build_cache.begin("ensemble files")
        self._sources: dict[int, _Source] = {}
        self._checked_for_values: set[int] = set()

    def load(self) -> dict[int, LoadedModel]:
        """Check the models, and return them by id, each after those that it reads."""
        for entry in self._catalog.custom_models.values():
            try:
                if source := self._read(entry):
                    self._sources[entry.id] = source
                    self._load_context.diagnostics += source.faults()
                    self._check_ids(source)
            except InputError as error:
                self._load_context.diagnostics += error.diagnostics
        for item in self._catalog.line_items.values():
            for slot, model_id in item.attached.items():
                if model_id in self._sources:
                    self._check_slot(item, slot, model_id)
        loaded = {}
        for model_id in self._in_order():
            source = self._sources[model_id]
            stamp = self._load_context.stamps.get(source.path)
            loaded[model_id] = LoadedModel(source.compiled, stamp[0] // 10**9 if stamp else 0)
        return loaded

    def _read(self, entry: CustomModel) -> _Source | None:
        """Compile a model from the catalog or from its file. Return None if that is missing."""
        load_context = self._load_context
        at = load_context.places["custom_models", entry.id]
        catalog_path = Path(load_context.document.file)
        if isinstance(entry.trees, str):
            return self._read_ensemble(entry.trees, (*at, "trees"))
        for kind in entry.inline_kinds:
            model = self._compiler.compile(kind, getattr(entry, kind.key))
            if MODEL_KINDS[kind].is_json:
                return _Source(
                    kind, model, catalog_path, None, load_context.document, (*at, kind.key)
                )
            return _Source(kind, model, catalog_path, self._inline_placer(entry, (*at, kind.key)))
        path = load_context.file(entry.file or "", (*at, "file"))
        if path is None:
            return None
        kind = kind_of_file(path.name)
        if MODEL_KINDS[kind].is_json:
            document = load_context.read_document(path, LOGIT_MODEL)
            source = _Source(
                kind, self._compiler.compile(kind, document.data), path, None, document
            )
        else:
            text = load_context.read(path, MAX_TREE_FILE_BYTES, BONSAI_TREE.name)
            source = _Source(kind, self._compiler.compile(kind, text), path)
        check_file_kind(path, kind, load_context.texts[path], source.compiled.rows is None)
        return source

    def _read_ensemble(self, name: str, at: Location) -> _Source | None:
        """Compile the model in the file that a `trees` names. Return None if that is missing."""
        if (path := self._load_context.file(name, at)) is None:
            return None
        kind, document = self._load_context.read_ensemble(path, self._converted)
        return _Source(kind, self._compiler.compile(kind, document.data), path, None, document)

    def _inline_placer(self, entry: CustomModel, at: Location) -> Callable[[Fault], Diagnostic]:
        """Return a function that places an inline tree's fault in the catalog's file."""
        document = self._load_context.document

        def place(fault: Fault) -> Diagnostic:
            if block := document.block(at):
                line, column = fault.line + block.lines_before, fault.column + block.indent
                return Diagnostic(document.file, line, column, fault.message, fault.is_error)
            where = f"model {entry.id}, line {fault.line}, column {fault.column}"
            return document.diagnostic(at, f"{where}: {fault.message}", fault.is_error)

        return place

    def _check_ids(self, source: _Source) -> None:
        """Report the ids that a model names and the catalog lacks."""
        load_context = self._load_context
        for ref in source.model.refs:
            owner = ref.name.partition(".")[0]
            if ref.key is None or (f"{owner}s", ref.key) in load_context.places:
                continue
            cause = f"there is no {owner.replace('_', ' ')} {ref.key}"
            # Only a warning for the rest: a deleted line item is still in users' histories.
            load_context.diagnostics.append(
                source.at_ref(ref, cause, is_error=owner == MODEL_OUTPUT)
            )

    def _check_slot(self, item: LineItem, slot: str, model_id: int) -> None:
        """Report what makes a model unfit for a line item's slot."""
        source = self._sources[model_id]
        if ModelSlot[slot.upper()] < VALUATION_SLOTS:
            self._require_values(model_id, f"the slot {slot}")
            header = self._catalog.header
            highest = source.compiled.highest
            if fault := scale_warning(highest, slot, header.currency, header.exchange_rates):
                self._load_context.diagnostics.append(source.in_text(fault))
        elif not isinstance(source.model, Tree):
            at = (*self._load_context.places["line_items", item.id], "models", slot)
            cause = f"{slot} takes a tree in Bonsai, not a {source.kind.key} model"
            self._load_context.error(at, f"line item {item.id}: {cause}")
        else:
            faults = _leaf_faults(source.model, item, slot)
            self._load_context.diagnostics += map(source.in_text, faults)

    def _require_values(self, model_id: int, user: str) -> None:
        """Report each leaf without a value, in a tree whose output is used."""
        source = self._sources[model_id]
        if isinstance(source.model, Tree) and model_id not in self._checked_for_values:
            self._checked_for_values.add(model_id)
            cause = f"this leaf has no value, which {user} needs"
            self._load_context.diagnostics += [
                source.in_text(Fault(leaf.line, leaf.column, cause))
                for leaf in source.model.leaves
                if leaf.value is None
            ]

    def _in_order(self) -> list[int]:
        """Order the models after their inputs, and report a cycle or too many inputs."""
        reads = {
            model_id: [other for other in models_read_by(source.model) if other in self._sources]
            for model_id, source in self._sources.items()
        }
        try:
            order = list(graphlib.TopologicalSorter(reads).static_order())
        except graphlib.CycleError as error:
            cycle = error.args[1][::-1]
            cause = "models read each other in a cycle: " + " -> ".join(map(str, cycle[:20]))
            ref = Ref(MODEL_OUTPUT, cycle[1])
            self._load_context.diagnostics.append(self._sources[cycle[0]].at_ref(ref, cause))
            return []
        inputs: dict[int, set[int]] = {}
        for model_id in order:
            inputs[model_id] = set(reads[model_id]).union(*(inputs[m] for m in reads[model_id]))
            for other in reads[model_id]:
                self._require_values(other, f"model {model_id}")
            if len(inputs[model_id]) > MAX_MODEL_INPUTS:
                at = self._load_context.places["custom_models", model_id]
                self._load_context.error(
                    at, f"a model can read at most {MAX_MODEL_INPUTS} other models"
                )
                break
        return order
