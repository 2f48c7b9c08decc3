"""The API's job that changes many line items as one version. It runs in the catalog service."""

from typing import Any

from app.catalog.load.source_files import JsonDocument
from app.catalog.stored_objects import checked_text, parsed
from app.catalog_service.merge import Edit, patched
from app.catalog_service.protocol import RefusedError, Reply, faults_of
from app.catalog_service.service import CatalogService
from app.catalog_service.store import Store
from app.common.text_files import InputError
from app.common.types import Json

MOST_ITEMS = 1000


def _patches_in(body: bytes) -> list[Json]:
    """Parse a request's body, which must list patches that each have their own id."""
    try:
        data: Any = JsonDocument("body", body.decode("utf-8-sig")).data
    except UnicodeDecodeError:
        raise RefusedError(400, "the body is not UTF-8") from None
    except InputError as error:
        raise RefusedError.because_of(error.diagnostics, 400) from None
    items = data["items"] if isinstance(data, dict) and data.keys() == {"items"} else None
    if not (isinstance(items, list) and 1 <= len(items) <= MOST_ITEMS):
        raise RefusedError(422, f'expected {{"items": [...]}} with 1 to {MOST_ITEMS:,} patches')
    if not all(isinstance(item, dict) and type(item.get("id")) is int for item in items):
        raise RefusedError(422, "items: each must be an object with the id of a line item")
    if len({item["id"] for item in items}) < len(items):
        raise RefusedError(422, "items: a line item is listed twice")
    return items


def _patched_text(store: Store, key: str, patch: Json) -> str:
    """Return a line item's text with a patch applied. Raises RefusedError or InputError."""
    name = f"line item {patch['id']}"
    if not (entry := store.objects.get(key)):
        raise RefusedError(404, f"there is no {name}")
    if str(patch.pop("version", entry.version)) != str(entry.version):
        cause = f"{name} is now at version {entry.version}; read it again, and redo the change"
        raise RefusedError(412, cause)
    try:
        return checked_text("line_items", patched(parsed(entry.text), patch))
    except InputError as error:
        refusal = RefusedError.because_of(error.diagnostics)
        raise RefusedError(422, f"{name}: {refusal.detail}", refusal.faults) from None


def _verb(patches: list[Json]) -> str:
    """Return what the history says that these patches did."""
    if all(patch.keys() == {"id", "paused"} for patch in patches):
        verbs = {"paused" if patch["paused"] else "resumed" for patch in patches}
        return verbs.pop() if len(verbs) == 1 else "changed"
    return "changed"


def patch_line_items(service: CatalogService, body: bytes) -> Reply:
    """Apply a merge patch to each of several line items. Either all are changed, or none."""
    store = service.store
    patches = {f"line_items/{patch['id']}": patch for patch in _patches_in(body)}
    texts = {key: _patched_text(store, key, patch) for key, patch in patches.items()}
    edits = {
        key: Edit(store.in_file(key), text)
        for key, text in texts.items()
        if text != store.text(key)
    }
    summary = f"{_verb([*patches.values()])} {len(edits):,} line item{'s' * (len(edits) != 1)}"
    warnings = service.publisher.publish(store.entries_for(edits), "api", summary)
    own = [warning for warning in warnings if "/".join(warning.file.split("/")[:2]) in edits]
    version = store.version_info.version
    return Reply.of({"catalog_version": version, "changes": len(edits), "warnings": faults_of(own)})
