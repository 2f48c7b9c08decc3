"""Watches the catalog's files, and offers each change to the ledger."""

import logging
import time
from pathlib import Path
from typing import Literal

from app.catalog.load.context import LoadContext, Stamp, stamp_of
from app.catalog.load.loader import example_catalog, load_catalog
from app.catalog.stored_objects import objects_of
from app.catalog_service.file_import import EMPTY, EXAMPLE, Edits, File, FileRefusedError, Importer
from app.catalog_service.publisher import Publisher
from app.catalog_service.store import OvertakenError
from app.common.text_files import InputError
from app.ledger.connect import OtherCurrencyError
from app.ledger.protocol import LedgerError, LedgerLossError
from app.settings import Settings

log = logging.getLogger(__name__)

FileState = Literal["current", "stale", "refused", "none"]

_SETTLE_SECONDS = 0.1
_REFUSALS = (InputError, FileRefusedError, OtherCurrencyError)


class Watcher:
    """Reads the node's catalog file whenever it, or a file that it names, has changed."""

    def __init__(self, settings: Settings, publisher: Publisher, importer: Importer) -> None:
        """Load the file, the empty catalog or else the example. Raises InputError."""
        if settings.config:
            self._path, self.name = settings.config, str(settings.config.absolute())
        elif settings.empty:
            self._path, self.name = Path(__file__).with_name("empty_catalog.yaml"), EMPTY
        else:
            self._path, self.name = example_catalog(), EXAMPLE
        self.problem: str | None = None
        """Why the file is refused."""
        self._publisher, self._importer = publisher, importer
        self._is_forced = False
        self._stamps: dict[Path, Stamp] = {}
        self._digest = ""
        """The digest of the file as it was last read, or empty if it did not load."""
        self._waiting: File | None = self._read()
        """A file that the ledger has not yet been asked about."""

    @property
    def state(self) -> FileState:
        """Return how this node's file stands to the ledger's catalog."""
        if self._importer.only_follows(self.name):
            return "none"
        if self.problem:
            return "refused"
        return "current" if self._digest == self._importer.source.digest else "stale"

    def force(self, *_: object) -> None:
        """Read the files at the next poll. Safe in a signal handler."""
        self._is_forced = True

    def start(self) -> None:
        """Settle what is served first. Raises LedgerError or InputError.

        A conflict does not keep the node down, since notices are still coming.
        """
        self._publisher.store.catch_up()
        try:
            self._offer()
        except FileRefusedError as error:
            self._refuse(error)
        except LedgerLossError:  # The file is offered again once the loss is accepted.
            if not self._publisher.store.version_info.version:
                raise
        if self.state == "none":
            unused = self.name.strip("()")
            log.info("no --config is given, so the ledger's catalog is served, not %s", unused)
        self._publisher.follow()

    def poll(self) -> None:
        """Offer the file if it has changed. After a LedgerError, the next poll tries again."""
        try:
            if self._has_changed():
                self._is_forced, self._waiting = False, None
                self._waiting = self._read()
            self._offer()
        except _REFUSALS as error:
            self._refuse(error)
        except LedgerError:
            raise
        except Exception as error:
            self._refuse(error, is_our_fault=True)
        if self.problem and self._digest == self._importer.source.digest:
            self.problem = None  # Another node has published the same file.
            self._importer.remember(self.name, self._digest)
            self._publisher.results.append("ok")

    def reload(self, edits: Edits) -> None:
        """Publish the file even if it looks stale. Raises what `Importer.offer` does."""
        try:
            self._waiting = self._read()
            self._offer(edits)
        except _REFUSALS as error:
            self._refuse(error)
            raise
        finally:
            self._waiting = None

    def _has_changed(self) -> bool:
        """Return whether the files have changed and are no longer being written."""
        stamps = self._current_stamps()
        if stamps == self._stamps and not self._is_forced:
            return False
        time.sleep(_SETTLE_SECONDS)
        return stamps == self._current_stamps()  # Else it is still being written.

    def _current_stamps(self) -> dict[Path, Stamp]:
        return {path: stamp_of(path) for path in self._stamps}

    def _read(self) -> File:
        """Load the file, and note the state of every file that was read. Raises InputError."""
        load_context, self._digest = LoadContext(self._path, self._publisher.build_cache), ""
        try:
            loaded = load_catalog(self._path, load_context)
        finally:
            self._stamps = load_context.stamps
        for warning in loaded.warnings:
            log.warning("%s", warning)
        file = File.of(self.name, objects_of(loaded, load_context))
        self._digest = file.digest
        return file

    def _offer(self, forced: Edits | None = None) -> None:
        """Offer the waiting file, and try again if another node publishes first."""
        while self._waiting:
            try:
                self._importer.offer(self._waiting, forced)
            except OvertakenError:
                self._publisher.store.catch_up()
            else:
                self._waiting = self.problem = None
                self._publisher.results.append("ok")

    def _refuse(self, error: Exception, *, is_our_fault: bool = False) -> None:
        """Record and log why the file is not served."""
        self._waiting, version = None, self._publisher.store.version_info.version
        self.problem = (
            f"the catalog file is refused, and version {version} goes on serving:\n{error}"
        )
        self._publisher.results.append("refused")
        log.error("%s", self.problem, exc_info=is_our_fault)
