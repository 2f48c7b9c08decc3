"""Decides what a node's catalog file means for the ledger's catalog, and publishes it.

The ledger knows the file that its catalog came from, and the earlier ones. Each node remembers
the file that it last had. Together these tell a new file from a stale one, and a stale one from
a file that was changed back on purpose.
"""

import hashlib
import logging
from pathlib import Path
from typing import Literal, NamedTuple

import msgspec

from app.catalog.stored_objects import SETTINGS, as_text, parsed, section_of
from app.catalog_service.merge import Edit, merge
from app.catalog_service.publisher import Publisher
from app.common.atomic_files import refuse_newer, replacing
from app.common.text_files import InputError
from app.ledger.connect import claim_currency

log = logging.getLogger(__name__)

SEEN_FILE = "catalog_seen.json"
SEEN_FORMAT = 1
EXAMPLE, EMPTY = "(the example)", "(an empty catalog)"
"""These stand for the path of a node that was given no file."""

Edits = Literal["merge", "overwrite", "discard"]
"""What a file does to the API's edits. With `overwrite` it wins the conflicts."""

_SOURCE, _SET_ASIDE = "~source", "~set_aside/"
_DIGESTS_KEPT = 1000
_CONFLICTS_SHOWN = 20
_FORCE = "POST /api/v1/catalog/reload to this node"


class FileRefusedError(Exception):
    """The file is sound, but publishing it would lose someone's change."""


class File(NamedTuple):
    """A catalog file that loads, as the JSON text of each of its objects."""

    path: str
    """The absolute path, EXAMPLE or EMPTY."""
    objects: dict[str, str]
    digest: str

    @classmethod
    def of(cls, path: str, objects: dict[str, str]) -> "File":
        digest = hashlib.sha256()
        for key in sorted(objects):
            digest.update(f"{key}\0{objects[key]}\0".encode())
        return cls(path, objects, digest.hexdigest()[:16])


class Source(msgspec.Struct, frozen=True):
    """Which file a catalog came from, with the digests of the files before it. It is stored."""

    path: str = ""
    digest: str = ""
    earlier: tuple[str, ...] = ()
    format: int = SEEN_FORMAT


def _read_seen(path: Path) -> Source | None:
    """Return the file that this node last had, or None if that is not known."""
    try:
        seen = msgspec.json.decode(path.read_bytes(), type=Source)
    except (OSError, msgspec.DecodeError):
        return None
    refuse_newer(path, seen.format, SEEN_FORMAT)
    return seen


class Importer:
    """Publishes a node's catalog file to the ledger, together with the API's edits."""

    def __init__(self, publisher: Publisher, data_dir: Path) -> None:
        """Make an importer. `is_shared` says that the ledger was named, so may be a fleet's."""
        self._publisher, self._store = publisher, publisher.store
        self._seen_path = data_dir / SEEN_FILE
        self._seen = _read_seen(self._seen_path)

    @property
    def source(self) -> Source:
        """Return the file that the ledger's catalog came from."""
        return msgspec.json.decode(self._store.text(_SOURCE) or "{}", type=Source)

    def only_follows(self, path: str) -> bool:
        """Return whether this node has no file, and must not replace a user's own catalog."""
        return path in (EXAMPLE, EMPTY) and self.source.path not in ("", EXAMPLE, path)

    def remember(self, path: str, digest: str) -> None:
        """Save in the data folder which file this node last had."""
        if self._seen != (seen := Source(path, digest)):
            self._seen = seen
            try:
                with replacing(self._seen_path) as file:
                    file.write(as_text(seen).encode())
            except OSError as error:
                log.warning("cannot save %s: %s", SEEN_FILE, error)

    def offer(self, file: File, forced: Edits | None = None) -> None:
        """Publish the file, unless it is stale or is the ledger's already.

        Raises FileRefusedError, InputError, OvertakenError or LedgerError.
        """
        if self.only_follows(file.path):
            return
        claim_currency(self._store.ledger, parsed(file.objects[SETTINGS]).get("currency", "USD"))
        source = self.source
        last = self._seen or source
        is_in_step = bool(self._seen) and last.digest == source.digest
        if file.digest == source.digest and forced != "discard":
            pass
        elif forced:
            self._publish_merged(file, self._store.edits(), forced)
        elif file.digest in source.earlier and not is_in_step:
            log.warning(
                "%s is older than the ledger's catalog, which is served instead."
                " To go back to the file, %s",
                *(file.path, _FORCE),
            )
        elif self._is_another_catalog(file, last.path):
            self._switch(file, last.path)
        elif last.digest in source.earlier and not is_in_step:
            raise FileRefusedError(
                "it was changed from an older catalog than the ledger's, and may undo what came"
                f" since. Start from the latest files, or if these are the latest, {_FORCE}"
            )
        else:
            self._publish_merged(file, self._store.edits(), "merge")
        self.remember(file.path, file.digest)

    def _is_another_catalog(self, file: File, last_path: str) -> bool:
        """Return whether the file is another catalog, and not a new version of the last one.

        A file of the same name in another folder is the same catalog if they share an advertiser.
        """
        if last_path in ("", file.path):
            return False
        served = {entry.data["domain"] for entry in section_of(self._store.objects, "advertisers")}
        texts = (text for key, text in file.objects.items() if key.startswith("advertisers/"))
        return Path(last_path).name != Path(file.path).name or served.isdisjoint(
            parsed(text)["domain"] for text in texts
        )

    def _switch(self, file: File, last_path: str) -> None:
        """Publish another catalog. The last one's edits are set aside, and come back with it."""
        edits, version = self._store.edits(), self._store.version_info.version
        own = parsed(self._store.text(_SET_ASIDE + file.path)) or {}
        aside = {_SET_ASIDE + last_path: as_text(edits or None), _SET_ASIDE + file.path: ""}
        kept, conflicts = merge(file.objects, {key: Edit(*texts) for key, texts in own.items()})
        lost = [*map(str, conflicts)]
        try:
            self._publish(file, kept, aside)
        except InputError as error:
            self._publish(file, {}, aside)
            lost = [f"all of them, because of:\n{error}"]
        if lost:
            log.warning("earlier API edits to %s no longer apply: %s", file.path, "\n".join(lost))
        if edits:
            log.warning(
                "%s is another catalog than %s, whose API edits (%d) are set aside until it is"
                " served again. They are also in version %d",
                *(file.path, last_path, len(edits), version),
            )

    def _publish_merged(self, file: File, edits: dict[str, Edit], mode: Edits) -> None:
        """Publish the file with the edits merged in. Raises FileRefusedError if they clash."""
        kept, conflicts = merge(file.objects, {} if mode == "discard" else edits)
        if conflicts and mode == "merge":
            listed = "\n".join(map(str, conflicts[:_CONFLICTS_SHOWN]))
            raise FileRefusedError(
                f"it conflicts with edits made through the API:\n{listed}\n"
                "Make the file agree with the API and save it, or let the file win:"
                f' {_FORCE}, with {{"edits": "overwrite"}}'
            )
        try:
            self._publish(file, kept, {})
        except InputError as error:
            raise FileRefusedError(
                f"it does not fit the edits made through the API:\n{error}\n"
                "Mend the file or the edits, or drop every edit:"
                f' {_FORCE}, with {{"edits": "discard"}}'
            ) from None

    def _publish(self, file: File, edits: dict[str, Edit], others: dict[str, str]) -> None:
        """Publish the file with these edits, and with `others`, which are bookkeeping entries."""
        store, source = self._store, self.source
        earlier = [d for d in (*source.earlier, source.digest) if d not in ("", file.digest)]
        source = Source(file.path, file.digest, tuple(earlier[-_DIGESTS_KEPT:]))
        keys = store.objects.keys() | store.edits().keys() | file.objects.keys()
        as_in_file = {key: Edit(*[file.objects.get(key, "")] * 2) for key in keys}
        texts = store.entries_for(as_in_file | edits) | others | {_SOURCE: as_text(source)}
        self._publisher.publish(texts, "file", Path(file.path).name.strip("()"))
