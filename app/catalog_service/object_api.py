"""The API's jobs on single objects of the catalog. They run in the catalog service."""

from collections.abc import Iterator
from itertools import chain, count
from typing import NamedTuple

from app.catalog.ensembles.columns import UnsupportedModelError
from app.catalog.ensembles.sources import convert
from app.catalog.load.custom_models import check_json_model, check_text_model
from app.catalog.load.source_files import JsonDocument
from app.catalog.load.targeting import LISTED_FEATURES
from app.catalog.load.validation import SECRET_KEYS
from app.catalog.schema.fields import ID_LIMIT
from app.catalog.stored_objects import (
    Entry,
    StoredLoadContext,
    checked_text,
    parsed,
    section_of,
    without_secrets,
)
from app.catalog_service.merge import Edit, patched
from app.catalog_service.protocol import RefusedError, Reply, Window, faults_of
from app.catalog_service.service import CatalogService
from app.common.text_files import Diagnostic, InputError
from app.common.types import Json
from bidder_core.models.kinds import MODEL_KINDS, SOURCE_KEYS, ModelKind

ANY_VERSION = "*"
LIST_SECTIONS = tuple(f"{feature}s" for feature in LISTED_FEATURES)
NEVER_PAUSED = ("exchanges", *LIST_SECTIONS)


class ObjectAddress(NamedTuple):
    """Which object a call is about."""

    section: str
    id: int | str
    """Only an exchange's id is a text."""
    expected: str | None = None
    """The version that the caller last saw, or ANY_VERSION."""

    @property
    def key(self) -> str:
        return f"{self.section}/{self.id}"

    def __str__(self) -> str:
        return f"{self.section.removesuffix('s').replace('_', ' ')} {self.id}"


class Filter(NamedTuple):
    """The conditions on a list of objects. One that is not set passes every object."""

    words: str = ""
    paused: bool | None = None
    advertiser_id: int | None = None
    creative_id: int | None = None
    model_id: int | None = None
    insertion_order_id: int | None = None
    ids: frozenset[str] = frozenset()

    def passes(self, data: Json) -> bool:
        """Return whether an object meets every condition."""
        text = f"{data['id']} {data.get('name', '')} {data.get('domain', '')}".casefold()
        return (
            all(word in text for word in self.words.casefold().split())
            and (not self.ids or str(data["id"]) in self.ids)
            and self.paused in (None, data.get("paused", False))
            and self.advertiser_id in (None, data.get("advertiser_id"))
            and self.insertion_order_id in (None, data.get("insertion_order_id"))
            and self.creative_id in (None, *data.get("creatives", ()))
            and self.model_id in (None, *data.get("models", {}).values())
        )


def _shown(section: str, entry: Entry, has_secrets: bool = True) -> Json:
    """Return an object as the API gives it, with its version and whether it is paused."""
    data: Json = entry.data if has_secrets else without_secrets(f"{section}/", entry.data)
    state = {} if section in NEVER_PAUSED else {"paused": data.get("paused", False)}
    return data | state | {"version": entry.version}


def _without_source(model: Json) -> Json:
    """Replace a model's text with its kind, to keep a list small."""
    kind = next(name for name in SOURCE_KEYS if name in model)
    return {name: value for name, value in model.items() if name != kind} | {"kind": kind}


def _without_values(listed: Json) -> Json:
    """Replace the values of a list of values with their number, to keep a page small."""
    others = {name: value for name, value in listed.items() if name != "values"}
    return others | {"value_count": len(listed.get("values", ()))}


def listing(
    service: CatalogService, section: str, wanted: Filter, window: Window, has_secrets: bool
) -> Reply:
    """Return a page of the objects in a section that pass the filter."""
    found = [e for e in section_of(service.store.objects, section) if wanted.passes(e.data)]
    shown = [_shown(section, entry, has_secrets) for entry in window.of(found)]
    if section == "custom_models":
        shown = [*map(_without_source, shown)]
    elif section in LIST_SECTIONS:
        shown = [*map(_without_values, shown)]
    page = window.page(shown, len(found))
    return Reply.of(page | {"catalog_version": service.store.version_info.version})


def _find(service: CatalogService, address: ObjectAddress, in_body: object = None) -> Entry:
    """Return an object. It refuses with 404, or with 412 if the caller's version is out of date."""
    if not (entry := service.store.objects.get(address.key)):
        raise RefusedError(404, f"there is no {address}")
    for expected in (address.expected, in_body):
        if expected not in (None, ANY_VERSION) and str(expected) != str(entry.version):
            cause = (
                f"{address} is now at version {entry.version}; read it again, and redo the change"
            )
            raise RefusedError(412, cause)
    return entry


def get(service: CatalogService, address: ObjectAddress, has_secrets: bool) -> Reply:
    """Return one object."""
    entry = _find(service, address)
    return Reply.of(_shown(address.section, entry, has_secrets), entry.version)


def object_in(body: bytes) -> Json:
    """Parse a request's body, which must be a JSON object."""
    try:
        data = JsonDocument("body", body.decode("utf-8-sig")).data
    except UnicodeDecodeError:
        raise RefusedError(400, "the body is not UTF-8") from None
    except InputError as error:
        raise RefusedError.because_of(error.diagnostics, 400) from None
    if not isinstance(data, dict):
        raise RefusedError(422, "the body must be a JSON object")
    data.pop("warnings", None)  # So that an answer can be sent back as it is.
    return data


def _secret_references(data: Json, at: str = "") -> Iterator[tuple[str, Json]]:
    """Yield each secret that is not given as text, such as `{env: NAME}`, with its path."""
    for name, value in data.items():
        if isinstance(value, dict) and name in SECRET_KEYS:
            yield f"{at}{name}", value
        elif isinstance(value, dict) and name not in SOURCE_KEYS:
            yield from _secret_references(value, f"{at}{name}/")


def _is_file_name(source: object) -> bool:
    return isinstance(source, str) and "\n" not in source


def _check_reach(address: ObjectAddress, data: Json, before: Json | None) -> None:
    """Refuse an object that names one of the server's files or environment variables."""
    kept = [*_secret_references(before or {})]
    added = [path for path, given in _secret_references(data) if (path, given) not in kept]
    if address.section == "custom_models" and data.get("file") is not None:
        at, cause = "file", "give the model itself, as bonsai, logit or trees"
    elif address.section == "custom_models" and _is_file_name(data.get("trees")):
        at, cause = "trees", "give the model itself, and not the name of its file"
    elif added:
        at, cause = added[0], "give the secret itself; only a file can use env"
    else:
        return
    raise InputError(Diagnostic(f"{address.key}/{at}", 0, 0, f"{at}: {cause}"))


def _publish(
    service: CatalogService, address: ObjectAddress, text: str, verb: str
) -> list[Diagnostic]:
    """Publish an object's new text, and return the warnings. An empty text deletes it."""
    edit = Edit(service.store.in_file(address.key), text)
    texts = service.store.entries_for({address.key: edit})
    return service.publisher.publish(texts, "api", f"{verb} {address}")


def _write(
    service: CatalogService, address: ObjectAddress, data: Json, verb: str, has_secrets: bool
) -> Reply:
    """Check and publish an object, and return it with its own warnings."""
    before = service.store.objects.get(address.key)
    if str(data.setdefault("id", address.id)) != str(address.id):
        raise InputError(Diagnostic(f"{address.key}/id", 0, 0, "id: an id cannot be changed"))
    _check_reach(address, data, before.data if before else None)
    warnings = _publish(service, address, checked_text(address.section, data), verb)
    own = [warning for warning in warnings if f"{warning.file}/".startswith(f"{address.key}/")]
    entry = service.store.objects[address.key]
    shown = _shown(address.section, entry, has_secrets)
    return Reply.of(shown | {"warnings": faults_of(own)}, entry.version)


def _unused_id(service: CatalogService, section: str) -> int:
    """Return an id that was never used, since spend and frequency outlive a deleted object."""
    prefix = f"{section}/"
    used = {int(key[len(prefix) :]) for key in service.store.entries if key.startswith(prefix)}
    choices = chain([max(used, default=0) + 1], count(1))
    return next(number for number in choices if number < ID_LIMIT and number not in used)


def _new_id(service: CatalogService, section: str, given: object) -> int | str:
    """Return the id of a new object. Raises InputError if the one given is of the wrong type."""
    if section == "exchanges":
        if isinstance(given, str) and given:
            return given
        cause = "give the exchange a name for its URL, such as open-market"
    elif given is None:
        return _unused_id(service, section)
    elif type(given) is int:
        return given
    else:
        cause = "expected a whole number"
    raise InputError(Diagnostic(f"{section}/id", 0, 0, f"id: {cause}"))


def create(service: CatalogService, section: str, body: bytes, has_secrets: bool = True) -> Reply:
    """Add an object, and give it an id if the body has none."""
    data = object_in(body)
    data.pop("version", None)
    data["id"] = _new_id(service, section, data.get("id"))
    address = ObjectAddress(section, data["id"])
    if address.key in service.store.objects:
        raise RefusedError(
            409, f"there is {'an' if section[0] in 'aei' else 'a'} {address} already"
        )
    return _write(service, address, data, "created", has_secrets)


def replace(
    service: CatalogService, address: ObjectAddress, body: bytes, has_secrets: bool = True
) -> Reply:
    """Replace a whole object. The caller must say which version it read."""
    data = object_in(body)
    _find(service, address, version := data.pop("version", None))
    if version is None and address.expected is None:
        cause = "send the version that you read, as If-Match or in the body; * overwrites any"
        raise RefusedError(428, cause)
    return _write(service, address, data, "replaced", has_secrets)


def change(
    service: CatalogService,
    address: ObjectAddress,
    patch: Json,
    verb: str,
    has_secrets: bool = True,
) -> Reply:
    """Apply a merge patch to an object. A model's source is replaced whole, and never merged."""
    patch = dict(patch)
    data = parsed(_find(service, address, patch.pop("version", None)).text)
    if not patch.keys().isdisjoint(SOURCE_KEYS):
        data = {name: value for name, value in data.items() if name not in SOURCE_KEYS}
    return _write(service, address, patched(data, patch), verb, has_secrets)


def patch(
    service: CatalogService, address: ObjectAddress, body: bytes, has_secrets: bool = True
) -> Reply:
    """Apply the merge patch in a request's body."""
    return change(service, address, object_in(body), "changed", has_secrets)


def delete(service: CatalogService, address: ObjectAddress) -> Reply:
    """Delete an object, or refuse with 409 while another one uses it."""
    _find(service, address)
    try:
        _publish(service, address, "", "deleted")
    except InputError as error:
        first = next(diagnostic.file for diagnostic in error.diagnostics if diagnostic.is_error)
        faults = RefusedError.because_of(error.diagnostics).faults
        raise RefusedError(409, f"{address} is still in use, as at {first}", faults) from None
    return Reply()


def _ensemble_faults(source: object) -> list[Diagnostic]:
    """Return the faults of an ensemble in any of the forms that `trees` takes."""
    try:
        document = StoredLoadContext({"trees": convert(source)}, {}).document
    except UnsupportedModelError as error:
        return [Diagnostic("trees", 0, 0, str(error))]
    return check_json_model(ModelKind.TREES, document, "trees")


def validate_model(_: CatalogService, body: bytes) -> Reply:
    """Check a model on its own, as `bidder check` does for a file, so it may name any ids."""
    data = object_in(body)
    kinds = [kind for kind in ModelKind if data.get(kind.key) is not None]
    source = data[kinds[0].key] if len(kinds) == 1 else None
    if kinds == [ModelKind.TREES]:
        faults = _ensemble_faults(source)
    elif isinstance(source, str) and not MODEL_KINDS[kinds[0]].is_json:
        faults = check_text_model(kinds[0], source, kinds[0].key)
    elif isinstance(source, dict) and MODEL_KINDS[kinds[0]].is_json:
        faults = check_json_model(kinds[0], StoredLoadContext(data, {}).document, kinds[0].key)
    else:
        forms = (
            f"{kind.key} as {'an object' if entry.is_json else 'a text'}"
            for kind, entry in MODEL_KINDS.items()
        )
        raise RefusedError(422, f"give either {' or '.join(forms)}")
    faults = sorted(set(faults), key=lambda fault: (not fault.is_error, fault))
    return Reply.of({"ok": not any(f.is_error for f in faults), "faults": faults_of(faults)})
