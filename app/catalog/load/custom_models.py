"""Loads a catalog's models, and checks each against the slots that it is attached to.

What is kept of a model once it is rows. The parsed form is ten times the size.
"""

import graphlib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from app.catalog.load.build_cache import CacheSection, digest, fingerprint
from app.catalog.load.context import LoadContext
from app.catalog.load.source_files import Document, Location, is_json
from app.catalog.schema.line_items import LineItem
from app.catalog.schema.sections import Catalog, CustomModel
from app.catalog.vocabulary import Vocabulary
from app.common.text_files import Diagnostic, InputError, read_text
from bidder_core.features import Ref
from bidder_core.models.bonsai.parser import MAX_TREE_BYTES, BonsaiParser
from bidder_core.models.bonsai.syntax import Fault, Leaf, Tree
from bidder_core.models.compile import Model, ModelRows, lower, models_read_by
from bidder_core.models.logit import MODEL_OUTPUT, Logit, parse_logit
from bidder_core.models.tables import VALUATION_SLOTS, ModelSlot


@dataclass(frozen=True, eq=False)
class CompiledModel:
    """Equal only to itself, so it is a cheap key."""

    model: Model
    """Only its faults, its `refs` but for segments, and the leaves that are more than a number."""
    rows: ModelRows | None
    """None if it has an error."""


def _is_notable(leaf: Leaf) -> bool:
    is_no_bid = isinstance(leaf.value, float) and math.isnan(leaf.value)
    return leaf.value is None or is_no_bid or bool(leaf.creatives or leaf.macros)


class ModelCompiler:
    def __init__(self, vocabulary: Vocabulary, section: CacheSection) -> None:
        self._vocabulary, self._section = vocabulary, section
        self._parser = BonsaiParser(vocabulary)
        self._refs: dict[Ref, Ref] = {}
        """So that the models share one copy of each."""

    def tree(self, text: str) -> CompiledModel:
        key = self._vocabulary, "bonsai", digest(text.encode(errors="surrogatepass"))
        return self._section.get(key, lambda: self._compile(self._parser.parse(text)))

    def logit(self, data: Any) -> CompiledModel:
        """The members of a stored model are still JSON, and are read only if it is new."""
        is_unread = isinstance(data, dict) and msgspec.Raw in map(type, data.values())

        def make() -> CompiledModel:
            read = msgspec.json.decode(text) if is_unread else data
            return self._compile(parse_logit(read, self._vocabulary))

        try:
            text = msgspec.json.encode(data)
        except (TypeError, ValueError):
            return make()
        hides_nan = not is_unread and b"null" in text and msgspec.json.decode(text) != data
        key = self._vocabulary, "logit", fingerprint(data) if hides_nan else digest(text)
        return self._section.get(key, make)

    def _compile(self, model: Model) -> CompiledModel:
        shared, rows = self._refs.setdefault, None
        if not any(fault.is_error for fault in model.faults):
            rows = lower(model)
            rows.refs[:] = map(shared, rows.refs, rows.refs)
        refs: dict[Ref, Any] = {
            shared(ref, ref): at
            for ref, at in model.refs.items()
            if ref.name.partition(".")[0] != "segment"
        }
        if isinstance(model, Tree):
            leaves = [*filter(_is_notable, model.leaves)]
            return CompiledModel(Tree(Leaf(1, 1), leaves, refs, model.faults), rows)
        return CompiledModel(replace(model, predictors=[], refs=refs), rows)


MAX_MODEL_INPUTS = 64
"""Models that one model may read, directly or not."""

MAX_TREE_FILE_BYTES = 4 * MAX_TREE_BYTES  # The limit is on UTF-8; the file may be wider.


class LoadedModel(NamedTuple):
    compiled: CompiledModel
    modified: int
    """In epoch seconds."""

    @property
    def model(self) -> Model:
        return self.compiled.model


class _Source(NamedTuple):
    """A model, with the means to point into its text."""

    compiled: CompiledModel
    path: Path
    at_line: Callable[[Fault], Diagnostic] | None = None
    document: Document | None = None
    location: Location = ()

    @property
    def model(self) -> Model:
        return self.compiled.model

    def faults(self) -> list[Diagnostic]:
        if isinstance(self.model, Tree):
            return [self.in_tree(fault) for fault in self.model.faults]
        return [self._in_logit(*fault) for fault in self.model.faults]

    def in_tree(self, fault: Fault) -> Diagnostic:
        return self.at_line(fault) if self.at_line else Diagnostic(str(self.path), *fault)

    def at_ref(self, ref: Ref, message: str, is_error: bool = True) -> Diagnostic:
        if isinstance(self.model, Tree):
            return self.in_tree(Fault(*self.model.refs[ref], message, is_error))
        return self._in_logit(self.model.refs[ref], message, is_error)

    def _in_logit(self, location: Location, message: str, is_error: bool) -> Diagnostic:
        assert self.document
        return self.document.diagnostic((*self.location, *location), message, is_error)


def check_tree_file(path: Path) -> list[Diagnostic]:
    """The faults of a tree on its own. Raises InputError if the file cannot be read."""
    return check_tree(read_text(path, MAX_TREE_FILE_BYTES), str(path))


def check_tree(text: str, name: str) -> list[Diagnostic]:
    tree = BonsaiParser(Vocabulary()).parse(text)
    faults = [Diagnostic(name, *fault) for fault in tree.faults]
    if any(leaf.value is not None for leaf in tree.leaves):
        cause = "this leaf has no value, so the tree cannot price a bid"
        bare = [leaf for leaf in tree.leaves if leaf.value is None]
        faults += [Diagnostic(name, leaf.line, leaf.column, cause) for leaf in bare]
    return faults


def check_logit(document: Document, key: str | None = None) -> list[Diagnostic]:
    """The faults of the model that a document is, or has under a key."""
    model = parse_logit(document.data[key] if key else document.data, Vocabulary())
    at = (key,) if key else ()
    return [
        document.diagnostic((*at, *path), text, is_error) for path, text, is_error in model.faults
    ]


def paused_models(catalog: Catalog, models: dict[int, LoadedModel]) -> set[int]:
    """Those that are paused, and those that read one."""
    paused = {entry.id for entry in catalog.custom_models.values() if entry.paused}
    for model_id, loaded in models.items() if paused else ():
        if not paused.isdisjoint(models_read_by(loaded.model)):
            paused.add(model_id)
    return paused


def _leaf_faults(tree: Tree, item: LineItem, slot: str) -> Iterator[Fault]:
    """What is amiss with a tree in one of the two slots that do not price a bid."""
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
        self._sources: dict[int, _Source] = {}
        self._checked_for_values: set[int] = set()

    def load(self) -> dict[int, LoadedModel]:
        """The models by id, each after those that it reads."""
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
        load_context = self._load_context
        at = load_context.places["custom_models", entry.id]
        catalog_path = Path(load_context.document.file)
        if entry.logit is not None:
            model = self._compiler.logit(entry.logit)
            return _Source(model, catalog_path, None, load_context.document, (*at, "logit"))
        if entry.bonsai is not None:
            tree = self._compiler.tree(entry.bonsai)
            return _Source(tree, catalog_path, self._inline_placer(entry, (*at, "bonsai")))
        path = load_context.file(entry.file or "", (*at, "file"))
        if path is None:
            return None
        if is_json(path):
            document = load_context.read_document(path)
            return _Source(self._compiler.logit(document.data), path, None, document)
        return _Source(self._compiler.tree(load_context.read(path, MAX_TREE_FILE_BYTES)), path)

    def _inline_placer(self, entry: CustomModel, at: Location) -> Callable[[Fault], Diagnostic]:
        document = self._load_context.document

        def place(fault: Fault) -> Diagnostic:
            if block := document.block(at):
                line, column = fault.line + block.lines_before, fault.column + block.indent
                return Diagnostic(document.file, line, column, fault.message, fault.is_error)
            where = f"model {entry.id}, line {fault.line}, column {fault.column}"
            return document.diagnostic(at, f"{where}: {fault.message}", fault.is_error)

        return place

    def _check_ids(self, source: _Source) -> None:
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
        source = self._sources[model_id]
        if ModelSlot[slot.upper()] < VALUATION_SLOTS:
            self._require_values(model_id, f"the slot {slot}")
        elif isinstance(source.model, Logit):
            at = (*self._load_context.places["line_items", item.id], "models", slot)
            self._load_context.error(
                at, f"line item {item.id}: {slot} takes a tree, not a logit model"
            )
        else:
            faults = _leaf_faults(source.model, item, slot)
            self._load_context.diagnostics += map(source.in_tree, faults)

    def _require_values(self, model_id: int, user: str) -> None:
        source = self._sources[model_id]
        if isinstance(source.model, Tree) and model_id not in self._checked_for_values:
            self._checked_for_values.add(model_id)
            cause = f"this leaf has no value, which {user} needs"
            self._load_context.diagnostics += [
                source.in_tree(Fault(leaf.line, leaf.column, cause))
                for leaf in source.model.leaves
                if leaf.value is None
            ]

    def _in_order(self) -> list[int]:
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
