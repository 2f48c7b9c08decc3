"""What one load of a catalog has read and found."""

import hashlib
from functools import cached_property
from pathlib import Path
from typing import Any

from app.catalog.load.build_cache import BuildCache, CacheSection
from app.catalog.load.ensemble_files import EnsembleFile, read_ensemble
from app.catalog.load.source_files import Document, Location, read_document
from app.common.file_kinds import CATALOG, FileKind
from app.common.sheets import read_table_text
from app.common.text_files import Diagnostic, InputError, read_text
from bidder_core.features import Ref

Stamp = tuple[int, int, int] | None


def stamp_of(path: Path) -> Stamp:
    """Return a value that changes when the file is written or replaced, or None if it is gone."""
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    return status.st_mtime_ns, status.st_size, status.st_ino


def path_in(folder: Path, name: str) -> Path:
    """Return the path of a file that a catalog names, perhaps with Windows backslashes."""
    return folder / name.replace("\\", "/")


class LoadContext:
    def __init__(self, path: Path, build_cache: BuildCache | None = None) -> None:
        self.build_cache = build_cache or BuildCache()
        self._path, self.folder = path, path.parent
        self.stamps = {path: stamp_of(path)}
        """Each file that was asked for, as it was just before it was read."""
        self.diagnostics: list[Diagnostic] = []
        self.places: dict[tuple[str, int | str], Location] = {}
        """Where each section's items are, by section and id. Faulty items are here too."""
        self.texts: dict[Path, str] = {}
        """What each file that the catalog names held."""
        self.ensembles: dict[Path, EnsembleFile] = {}
        """The converted model of each file that a `trees` names."""
        self.areas: dict[frozenset[Any], Ref] = {}
        """The feature of each set of circles that a rule names. An edit keeps the old ones."""
        self._documents: dict[Path, Document] = {}

    @cached_property
    def document(self) -> Document:
        """Return the catalog's own file, parsed. Raises InputError."""
        return read_document(self._path, CATALOG)

    def error(self, location: Location, message: str) -> None:
        """Record an error at a place in the catalog."""
        self.diagnostics.append(self.document.diagnostic(location, message))

    def warning(self, location: Location, message: str) -> None:
        """Record a warning at a place in the catalog."""
        self.diagnostics.append(self.document.diagnostic(location, message, is_error=False))

    def path_of(self, name: str) -> Path:
        """Return the path of a file that the catalog names."""
        return path_in(self.folder, name)

    def file(self, name: str, location: Location) -> Path | None:
        """Return the path of a named file, or record that it is missing and return None."""
        path = self.path_of(name)
        if self.stamps.setdefault(path, stamp_of(path)) is None:
            self.error(location, f"there is no file {path}")
            return None
        return path

    def read(self, path: Path, max_bytes: int, expected: str = "") -> str:
        """Return the text of a path that `file` gave. Raises InputError."""
        if path not in self.texts:
            self.texts[path] = read_text(path, max_bytes, expected)
        return self.texts[path]

    def read_table(self, path: Path, max_bytes: int) -> str:
        """Return the text of a table that `file` gave, even a workbook. Raises InputError."""
        if path not in self.texts:
            self.texts[path] = read_table_text(path, max_bytes)
        return self.texts[path]

    def read_document(self, path: Path, expected: FileKind | None = None) -> Document:
        """Return the YAML or JSON of a path that `file` gave. Raises InputError."""
        if path not in self._documents:
            self._documents[path] = read_document(path, expected)
            self.diagnostics += self._documents[path].warnings
            self.texts[path] = self._documents[path].text
        return self._documents[path]

    def read_ensemble(self, path: Path, section: CacheSection) -> EnsembleFile:
        """Return the converted model of a path that `file` gave. Raises InputError."""
        if path not in self.ensembles:
            self.ensembles[path] = read_ensemble(path, section)
        return self.ensembles[path]

    @property
    def version(self) -> str:
        """Return a short digest of everything that was read."""
        digest = hashlib.sha256()
        for text in (*self.texts.values(), *(e.document.text for e in self.ensembles.values())):
            digest.update(text.encode(errors="replace") + b"\0")
        digest.update(self.document.text.encode(errors="replace"))
        return digest.hexdigest()[:12]

    def finish(self) -> list[Diagnostic]:
        """Return the warnings in order. Raises InputError if there is any error."""
        diagnostics = sorted({*self.diagnostics, *self.document.warnings})
        if any(diagnostic.is_error for diagnostic in diagnostics):
            raise InputError(*diagnostics)
        return diagnostics
