"""Puts back a catalog that the ledger has lost, as a new version."""

import time
from collections.abc import Iterable

from app.catalog.stored_objects import Entry, as_text
from app.catalog_service.merge import Edit
from app.catalog_service.store import Store, VersionInfo, of_the_catalog
from app.ledger.protocol import CatalogChanges, Ledger

_PAUSABLE = ("advertisers/", "line_items/", "creatives/")


def restore_catalog(ledger: Ledger, seen: Iterable[CatalogChanges]) -> int | None:
    """Publish the latest of the seen catalogs that the ledger lacks, and return its new version.

    What was published after the loss stays in the history, and of it only the pauses stay in force.
    Raises OvertakenError if a node publishes meanwhile, and none does while a loss is reported.
    """
    lost = [_copy_of(ledger, catalog) for catalog in seen if _is_lost(ledger, catalog)]
    if not lost:
        return None
    latest = max(lost, key=lambda copy: copy.version_info.published_at)
    store = Store(lambda: ledger)
    store.catch_up()
    texts = dict.fromkeys(store.entries, "") | {key: e.text for key, e in latest.entries.items()}
    texts |= store.entries_for(_later_pauses(store, latest))

    version, now = store.version_info.version + 1, time.time()
    written = {}
    for key, text in texts.items():
        # A deleted object is stored too, so that its id is not given out again.
        if key not in store.entries or text != store.text(key):
            published_at = latest.entries[key].published_at if key in latest.entries else now
            written[key] = Entry(version, published_at, text)
    if not written:
        return None
    summary = f"restored the lost version {latest.version_info.version}"
    info = VersionInfo(version, now, "rollback", summary, len(of_the_catalog(written)))
    store.commit(info, written)
    return version


def _is_lost(ledger: Ledger, catalog: CatalogChanges) -> bool:
    found = ledger.shards.inspect((), catalog.version, {})
    return found.catalog_version < catalog.version or found.catalog_note not in ("", catalog.note)


def _copy_of(ledger: Ledger, catalog: CatalogChanges) -> Store:
    copy = Store(lambda: ledger)
    copy.take_whole(catalog)
    return copy


def _later_pauses(store: Store, lost: Store) -> dict[str, Edit]:
    """Return edits that pause each object of `lost` that has been paused or deleted since."""
    return {
        key: Edit(lost.in_file(key), as_text(lost.objects[key].data | {"paused": True}))
        for key, entry in store.entries.items()
        if key.startswith(_PAUSABLE)
        and key in lost.objects
        and entry.published_at > lost.version_info.published_at
        and (not entry.text or entry.data.get("paused"))
    }
