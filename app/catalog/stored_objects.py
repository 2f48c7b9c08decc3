"""A catalog as separate objects, which is how the ledger keeps it and the API edits it.

Each is JSON under a key such as `line_items/7`. Together they need no file: a model holds its own
text, and each list file is an object. So nothing that is stored can make a server read its disk.
"""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import msgspec
from pydantic import BaseModel

from app.catalog.load.build_cache import BuildCache, CacheSection
from app.catalog.load.context import LoadContext
from app.catalog.load.ensemble_files import EnsembleFile
from app.catalog.load.loader import LoadedCatalog
from app.catalog.load.source_files import Document, Location
from app.catalog.load.validation import SECRET_KEYS, SECTIONS, validate_section
from app.catalog.schema.line_items import LineItem
from app.catalog.schema.sections import CustomModel, ValueList
from app.common.file_kinds import FileKind
from app.common.text_files import Diagnostic, InputError
from app.common.types import Json
from bidder_core.models.kinds import JSON_SOURCE_KEYS, MODEL_KINDS, kind_of_file

SETTINGS = "settings"
"""The key of the top level, without its lists."""
FILES = "files"
HIDDEN = {"hidden": True}
"""This is shown in place of a secret. No catalog accepts it, so it cannot become one."""

_WITH_SECRETS = ("exchanges/", "advertisers/")
_members = msgspec.json.Decoder(dict[str, msgspec.Raw]).decode


class Entry:
    def __init__(self, version: int, published_at: float, text: str) -> None:
        """Hold one version of an object. `text` is empty for an object that was deleted."""
        self.version, self.published_at, self.text = version, published_at, text

    @cached_property
    def data(self) -> Any:
        """Return the parsed object, which is shared and must not be changed.

        The members of a JSON model stay unparsed, to save memory.
        """
        if not (
            self.text.startswith("{") and any(f'"{key}":' in self.text for key in JSON_SOURCE_KEYS)
        ):
            return parsed(self.text)
        return {
            name: _members(raw) if name in JSON_SOURCE_KEYS else msgspec.json.decode(raw)
            for name, raw in _members(self.text).items()
        }


def parsed(text: str) -> Any:
    """Parse an object's text. That of a deleted object gives None."""
    return msgspec.json.decode(text) if text else None


def as_text(data: Any) -> str:
    """Return the text that stores some data. None gives the text of a deleted object."""
    return "" if data is None else msgspec.json.encode(data).decode()


def section_of(objects: Mapping[str, Entry], section: str) -> list[Entry]:
    """Return the entries of one section, in order of id."""
    prefix = f"{section}/"
    found = [entry for key, entry in objects.items() if key.startswith(prefix)]
    return sorted(found, key=lambda entry: entry.data["id"])


def document_of(objects: Mapping[str, Entry]) -> Json:
    """Put the objects together as the data of one catalog file."""
    lists = {name: [entry.data for entry in section_of(objects, name)] for name in SECTIONS}
    return dict(objects[SETTINGS].data) | lists


def without_secrets(key: str, data: Any) -> Any:
    """Return an object's data with each secret hidden."""
    if not (key.startswith(_WITH_SECRETS) and isinstance(data, dict)):
        return data
    return {
        name: HIDDEN
        if name in SECRET_KEYS and isinstance(value, str)
        else without_secrets(key, value)
        for name, value in data.items()
    }


class _StoredDocument(Document):
    """A catalog without lines. A diagnostic's `file` is a path such as `line_items/7/goal`."""

    def diagnostic(self, location: Location, message: str, is_error: bool = True) -> Diagnostic:
        steps = [*location]
        if len(steps) > 1 and steps[0] in SECTIONS:
            steps[1] = self.data[steps[0]][steps[1]].get("id", "")
        return Diagnostic("/".join(map(str, steps)) or SETTINGS, 0, 0, message, is_error)


class StoredLoadContext(LoadContext):
    """Loads data that came from the ledger or the API. Its only files are among `objects`."""

    def __init__(
        self, data: Json, objects: Mapping[str, Entry], build_cache: BuildCache | None = None
    ) -> None:
        super().__init__(Path(FILES, "catalog"), build_cache)
        self.document, self._objects = _StoredDocument(SETTINGS, "", data), objects

    def file(self, name: str, location: Location) -> Path | None:
        """Return the path of a stored list file, or record that it is missing."""
        if not (entry := self._objects.get(f"{FILES}/{name}")):
            self.error(location, f"the catalog holds no file '{name[:200]}'; give its contents")
            return None
        self.texts[self.path_of(name)] = entry.data
        return self.path_of(name)

    def read_document(self, path: Path, expected: FileKind | None = None) -> Document:
        """Raise InputError, since the only stored files are lists of values."""
        raise InputError(Diagnostic(str(path), 1, 1, "this is a list of values"))

    def read_ensemble(self, path: Path, section: CacheSection) -> EnsembleFile:
        """Raise InputError, since a stored model holds its own trees."""
        raise InputError(Diagnostic(str(path), 1, 1, "this is a list of values"))


def _keep_references(written: Json, given: Json) -> None:
    """Put back each secret that was given as `{env: NAME}`, so that its value is not stored."""
    for name, value in given.items():
        if isinstance(value, dict) and name in SECRET_KEYS:
            written[name] = value
        elif isinstance(value, dict) and isinstance(written.get(name), dict):
            _keep_references(written[name], value)


def _stored_text(section: str, item: BaseModel, given: Json) -> str:
    """Return an item's JSON in its one normal spelling, with only the keys that were set."""
    unsaid = None if getattr(item, "paused", True) else {"paused"}
    text = item.model_dump_json(exclude=unsaid, exclude_unset=True, exclude_none=True)
    if f"{section}/" not in _WITH_SECRETS:
        return text
    _keep_references(written := parsed(text), given)
    return as_text(written)


def checked_text(section: str, data: Json) -> str:
    """Validate one object on its own, and return the text to store. Raises InputError."""
    load_context = StoredLoadContext({section: [data]}, {})
    items = validate_section(section, load_context)
    load_context.finish()
    return _stored_text(section, items.popitem()[1], data)


def _with_its_text(model: CustomModel, load_context: LoadContext) -> CustomModel:
    """Return a copy of a model's entry that holds its source in place of its file's name."""
    if isinstance(model.trees, str):
        kind, document = load_context.ensembles[load_context.path_of(model.trees)]
        return model.model_copy(update={"trees": None} | {kind.key: document.data})
    path = load_context.path_of(model.file or "")
    kind = kind_of_file(path.name)
    source = (
        load_context.read_document(path).data
        if MODEL_KINDS[kind].is_json
        else load_context.texts[path]
    )
    return model.model_copy(update={"file": None, kind.key: source})


def _list_files(item: BaseModel) -> list[str | None]:
    """Return the names of the list files that an item refers to, or None where it has none."""
    if isinstance(item, LineItem):
        return [name for r in item.targeting.values() for name in (r.include_file, r.exclude_file)]
    return [item.file] if isinstance(item, ValueList) else []


def _settings_text(loaded: LoadedCatalog, load_context: LoadContext) -> str:
    """Return the JSON of the top-level settings, with the id map and taxonomies written out."""
    header = loaded.catalog.header
    id_map = header.id_map
    if isinstance(id_map, str):
        id_map = load_context.read_document(load_context.path_of(id_map)).data
    ids = {name: {str(t): n for t, n in texts.items()} for name, texts in (id_map or {}).items()}
    trees = {
        taxonomy: {code: tuple(parents) for code, parents in tree.items()}
        for taxonomy, tree in loaded.taxonomies.given.items()
    }
    written_out = {"id_map": ids or None, "taxonomy_files": trees or None}
    return header.model_copy(update=written_out).model_dump_json(
        exclude=set(SECTIONS), exclude_unset=True, exclude_none=True
    )


def objects_of(loaded: LoadedCatalog, load_context: LoadContext) -> dict[str, str]:
    """Return the text of each object of a catalog that came from files. Raises InputError."""
    at: Location = ()
    try:
        objects = {SETTINGS: _settings_text(loaded, load_context)}
        for (section, item_id), at in load_context.places.items():
            item = getattr(loaded.catalog, section)[item_id]
            if isinstance(item, CustomModel) and (item.file is not None or type(item.trees) is str):
                item = _with_its_text(item, load_context)
            given = load_context.document.data[section][at[1]]
            objects[f"{section}/{item_id}"] = _stored_text(section, item, given)
            for name in _list_files(item):
                if name is not None and f"{FILES}/{name}" not in objects:
                    objects[f"{FILES}/{name}"] = as_text(
                        load_context.texts[load_context.path_of(name)]
                    )
    except ValueError:
        cause = "this holds something that JSON cannot, such as half of a Unicode pair"
        raise InputError(load_context.document.diagnostic(at, cause)) from None
    return objects
