"""The API's jobs on the catalog as a whole. They run in the catalog service."""

import pickle
from collections import Counter
from pathlib import Path
from typing import Any, Literal

import msgspec

from app.catalog.load.validation import SECTIONS
from app.catalog.stored_objects import FILES, Entry, parsed, without_secrets
from app.catalog_service.export import as_yaml, exported
from app.catalog_service.file_import import Edits, FileRefusedError
from app.catalog_service.merge import Edit, differences
from app.catalog_service.object_api import ANY_VERSION
from app.catalog_service.protocol import RefusedError, Reply, Window, instant
from app.catalog_service.publisher import changed_keys
from app.catalog_service.service import CatalogService
from app.catalog_service.store import Store
from app.common.types import Json
from app.ledger.connect import OtherCurrencyError

Format = Literal["yaml", "json"]


def status(service: CatalogService, has_secrets: bool = True) -> Reply:
    """Describe the latest version, and how this node's file stands to it."""
    store, watcher, catalog = service.store, service.watcher, service.publisher.catalog
    counts = Counter(key.partition("/")[0] for key in store.objects)
    problem = watcher.problem
    if problem and not has_secrets:  # A fault may quote a mistyped secret.
        problem = problem.partition(":\n")[0]
    described = {
        "version": store.version_info.version,
        "published_at": instant(store.version_info.published_at),
        "serving": int(catalog.version),
        "currency": catalog.header.currency,
        "exchanges": [*catalog.exchanges],
        "counts": {section: counts[section] for section in SECTIONS},
        "edited": len(store.edits()),
        "file": {"name": Path(watcher.name).name, "state": watcher.state, "problem": problem},
    }
    return Reply.of(described, store.version_info.version)


def versions(service: CatalogService, window: Window) -> Reply:
    """Return a page of the history, latest first."""
    history = service.store.history()
    shown = (
        {"version": info.version, "published_at": instant(info.published_at)}
        | {"source": info.source, "summary": info.summary, "changes": info.changes}
        | {"author": service.store.action_of(info).author}
        for info in window.of(history)
    )
    return Reply.of(window.page(shown, len(history)))


def _objects_at(service: CatalogService, version: int) -> dict[str, Entry]:
    if (objects := service.store.objects_at(version)) is None:
        raise RefusedError(404, f"the history has no version {version}")
    return objects


def _part(data: Any, path: str) -> Any:
    for name in path.split("/") if path else ():
        data = data.get(name)
    return data


def _fields(key: str, before: Any, after: Any, has_secrets: bool) -> list[tuple[str, Any, Any]]:
    """Return the path of each changed value of an object, with the value before and after."""
    if key.startswith(f"{FILES}/"):
        old, new = (set((text or "").splitlines()) for text in (before, after))
        return [("lines", sorted(old - new), sorted(new - old))]
    found = [*differences(before, after)]
    shown = [without_secrets(key, side) for side in (before, after)]
    if has_secrets or shown == [before, after]:
        return found
    return [(path, _part(shown[0], path), _part(shown[1], path)) for path, _, _ in found]


def diff(
    service: CatalogService, old: int | None, new: int | None, window: Window, has_secrets: bool
) -> Reply:
    """Return a page of the objects that differ between two versions, by default the last two."""
    new = service.store.version_info.version if new is None else new
    old = new - 1 if old is None else old
    after, before = _objects_at(service, new), _objects_at(service, old)

    def described(key: str) -> Json:
        was, now = (parsed(side[key].text) if key in side else None for side in (before, after))
        fields = _fields(key, was, now, has_secrets)
        return {
            "object": key,
            "change": "added" if was is None else "removed" if now is None else "changed",
            "fields": [{"path": path, "before": a, "after": b} for path, a, b in fields],
        }

    keys = sorted(changed_keys(before, after), key=lambda k: (k.partition("/")[0], len(k), k))
    page = window.page(map(described, window.of(keys)), len(keys))
    return Reply.of({"from": old, "to": new} | page)


def require_version(store: Store, expected: str | None) -> None:
    """Refuse with 412 if the catalog has changed since the version that the caller gave."""
    if expected not in (None, ANY_VERSION, str(store.version_info.version)):
        raise RefusedError(412, f"the catalog is now at version {store.version_info.version}")


def roll_back(service: CatalogService, version: int, expected: str | None) -> Reply:
    """Publish an earlier version again. It counts as an edit, so the files do not undo it."""
    store = service.store
    require_version(store, expected)
    objects = _objects_at(service, version)
    edits = {
        key: Edit(store.in_file(key), objects[key].text if key in objects else "")
        for key in changed_keys(store.objects, objects)
    }
    service.publisher.publish(store.entries_for(edits), "rollback", f"back to version {version}")
    return status(service)


def reload(service: CatalogService, edits: Edits) -> Reply:
    """Publish this node's file, even if it looks stale."""
    if service.watcher.state == "none":
        raise RefusedError(409, "this node was started without a catalog file")
    try:
        service.watcher.reload(edits)
    except (FileRefusedError, OtherCurrencyError) as error:
        raise RefusedError(409, f"the catalog file is refused: {error}") from None
    return status(service)


def export(service: CatalogService, version: int | None, form: Format, has_secrets: bool) -> Reply:
    """Return a version of the catalog as one file."""
    version = version or service.store.version_info.version
    document = exported(_objects_at(service, version), has_secrets=has_secrets)
    body = as_yaml(document).encode() if form == "yaml" else msgspec.json.encode(document)
    return Reply(pickle.PickleBuffer(body), version)
