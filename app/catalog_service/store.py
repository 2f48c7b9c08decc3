"""This node's copy of the ledger's catalog, and the format in which the ledger keeps it.

An entry is `VERSION TIME JSON`; long JSON is deflated. Keys that start with `~` are not part of the
catalog: they say which file it came from, what that file had for each object that the API has
since edited, and who published each version.
"""

import base64
import zlib
from collections.abc import Callable, Iterator, Mapping
from itertools import takewhile
from typing import Literal

import msgspec

from app.catalog.stored_objects import Entry, as_text, parsed
from app.catalog_service.merge import Edit
from app.ledger.protocol import (
    CatalogChanges,
    Ledger,
    LedgerError,
    Retention,
    Revision,
    refuse_newer_document,
)

FORMAT = 1

Origin = Literal["file", "api", "rollback"]

_IN_FILE = "~in_file/"
_ACTIONS = "~action/"
_ABSENT = "null"
_DEFLATED, _LONGEST_PLAIN = "z", 1000


class VersionInfo(msgspec.Struct, frozen=True):
    """What the history says about one version of the catalog. Its fields are stored."""

    version: int
    published_at: float
    source: Origin
    summary: str
    changes: int
    format: int = FORMAT


class Action(msgspec.Struct, frozen=True):
    """Who published a version, and which version they meant to undo. Its fields are stored.

    These are not in VersionInfo, since an older node of a fleet needs that to stay as it is.
    """

    author: str | None = None
    undoes: int | None = None


def _action_key(version: int) -> str:
    """Return the key of a version's Action. It is used again once the version is forgotten."""
    return f"{_ACTIONS}{version % Retention().versions}"


class OvertakenError(Exception):
    """Another node has published that version. Catch up, and decide again."""


def _version_info(text: str) -> VersionInfo:
    refuse_newer_document("catalog is", parsed(text)["format"], FORMAT)
    return msgspec.json.decode(text, type=VersionInfo)


def _packed(text: str) -> str:
    """Deflate a long text, because no notice is booked while a version is being stored."""
    if len(text) <= _LONGEST_PLAIN:
        return text
    return _DEFLATED + base64.b64encode(zlib.compress(text.encode(), 2)).decode()


def _unpacked(stored: str) -> str:
    if not stored.startswith(_DEFLATED):
        return stored
    return zlib.decompress(base64.b64decode(stored[1:])).decode()


def _entry(stored: str) -> Entry:
    version, published_at, text = stored.split(" ", 2)
    return Entry(int(version), float(published_at), _unpacked(text))


def with_changes(objects: Mapping[str, Entry], changes: Mapping[str, Entry]) -> dict[str, Entry]:
    """Return the objects with the changes applied. An entry with no text is a deletion."""
    return {key: entry for key, entry in {**objects, **changes}.items() if entry.text}


class Store:
    def __init__(self, open_ledger: Callable[[], Ledger]) -> None:
        self.version_info = VersionInfo(0, 0.0, "file", "", 0)
        self.entries: dict[str, Entry] = {}
        """Every entry, including deleted objects, whose ids are not given out again."""
        self.objects: dict[str, Entry] = {}
        """The catalog's objects. Each version has a dict of its own."""
        self._open_ledger = open_ledger
        self._ledger: Ledger | None = None

    @property
    def ledger(self) -> Ledger:
        self._ledger = self._ledger or self._open_ledger()
        return self._ledger

    def close(self) -> None:
        """Close the ledger until it is next used. A connection to SQLite must not cross a fork."""
        if self._ledger:
            self._ledger.close()
        self._ledger = None

    def text(self, key: str) -> str:
        """Return an entry's JSON, or an empty text if there is none."""
        return self.entries[key].text if key in self.entries else ""

    def edits(self) -> dict[str, Edit]:
        """Return the objects that the API has made different from the file."""
        found = (key for key, e in self.entries.items() if key.startswith(_IN_FILE) and e.text)
        keys = [key.removeprefix(_IN_FILE) for key in found]
        return {key: Edit(self.in_file(key), self.text(key)) for key in keys}

    def in_file(self, key: str) -> str:
        """Return an object's JSON as the file had it, or an empty text if the file had none."""
        text = self.text(_IN_FILE + key) or self.text(key)
        return "" if text == _ABSENT else text

    @staticmethod
    def entries_for(edits: Mapping[str, Edit]) -> dict[str, str]:
        """Return the entries that store each edit, along with what the file had for it."""
        marks = {
            _IN_FILE + key: "" if edited == in_file else in_file or _ABSENT
            for key, (in_file, edited) in edits.items()
        }
        return marks | {key: edit.edited for key, edit in edits.items()}

    @staticmethod
    def entry_of_action(info: VersionInfo, action: Action) -> dict[str, Entry]:
        """Return the entry that stores a version's action, or none if there is nothing to say."""
        entry = Entry(info.version, info.published_at, as_text(action))
        return {} if action == Action() else {_action_key(info.version): entry}

    def action_of(self, info: VersionInfo) -> Action:
        """Return what is known of who published a version."""
        entry = self.entries.get(_action_key(info.version))
        if entry and entry.text and entry.published_at == info.published_at:
            return msgspec.json.decode(entry.text, type=Action)
        return Action()

    def catch_up(self) -> None:
        """Read the versions that have been published since the last call. Raises LedgerError."""
        changes = self.ledger.catalog_changes(self.version_info.version)
        if self.version_info.version and not changes.version:
            raise LedgerError("the ledger has no catalog any more; restart the bidder")
        if self.version_info.version and changes.earlier_note != as_text(self.version_info):
            # The ledger was restored or failed over, or we are further behind than it remembers.
            self.take_whole(self.ledger.catalog_changes(0))
        elif changes.version > self.version_info.version:
            self._take(changes, self.entries, self.objects)

    def take_whole(self, catalog: CatalogChanges) -> None:
        """Replace this copy with a catalog that is given with all of its entries."""
        self._take(catalog, {}, {})

    def _take(
        self, changes: CatalogChanges, entries: dict[str, Entry], objects: dict[str, Entry]
    ) -> None:
        """Apply the ledger's changes on top of these entries and objects."""
        try:
            info = _version_info(changes.note)
            written = {key: _entry(stored) for key, stored in changes.entries.items()}
        except (ValueError, LookupError, zlib.error, msgspec.DecodeError) as error:
            raise LedgerError(
                f"version {changes.version} of the catalog is damaged: {error}"
            ) from None
        self.version_info, self.entries = info, entries | written
        self.objects = with_changes(objects, of_the_catalog(written))

    def commit(self, info: VersionInfo, written: dict[str, Entry]) -> None:
        """Publish the next version to the ledger. Raises OvertakenError or LedgerError."""
        changes = of_the_catalog(written)
        stored = {
            key: f"{e.version} {e.published_at} {_packed(e.text)}" for key, e in written.items()
        }
        undo = _packed(as_text({key: self.text(key) for key in changes}))
        if not self.ledger.publish(
            Revision(info.version, as_text(info), stored, undo), Retention()
        ):
            raise OvertakenError
        self.version_info, self.entries = info, self.entries | written
        self.objects = with_changes(self.objects, changes)

    def history(self) -> list[VersionInfo]:
        return [*map(_version_info, self.ledger.catalog_notes())]

    def replaced_texts(self, after: int) -> Iterator[dict[str, str]]:
        """Yield the texts that each version replaced, from the latest back to just after `after`.

        It ends early where the history does.
        """
        undos = self.ledger.catalog_undos(after)
        for version in takewhile(undos.__contains__, range(self.version_info.version, after, -1)):
            yield parsed(_unpacked(undos.pop(version)))

    def objects_at(self, version: int) -> dict[str, Entry] | None:
        """Return the catalog of an earlier version, or None if the history does not have it."""
        if not 0 <= version <= self.version_info.version:
            return None
        undos = self.ledger.catalog_undos(version)
        texts: dict[str, str] = {}
        for later in range(self.version_info.version, version, -1):
            if later not in undos:
                return None
            texts |= parsed(_unpacked(undos[later]))
        return with_changes(self.objects, {k: Entry(version, 0.0, t) for k, t in texts.items()})


def of_the_catalog(entries: Mapping[str, Entry]) -> dict[str, Entry]:
    """Return the entries that are objects of the catalog, leaving out the bookkeeping."""
    return {key: entry for key, entry in entries.items() if not key.startswith("~")}
