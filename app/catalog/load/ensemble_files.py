"""Reads the file that a model's `trees` names."""

from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from app.catalog.ensembles.columns import UnsupportedModelError
from app.catalog.ensembles.sources import convert_file, is_ensemble
from app.catalog.load.build_cache import CacheSection, digest
from app.catalog.load.source_files import MAX_JSON_BYTES, Document, Location
from app.common.file_kinds import START_BYTES
from app.common.text_files import Diagnostic, InputError, unreadable
from bidder_core.models.kinds import ModelKind
from bidder_core.models.logit import ENVELOPE


class ConvertedDocument(Document):
    """A model as the bidder's own JSON. Its `text` is a digest of the file that it came from.

    Its parts have no lines in that file, so a fault is reported at the start, with its tree.
    """

    def diagnostic(self, location: Location, message: str, is_error: bool = True) -> Diagnostic:
        is_in_tree = len(location) > 1 and location[0] == "trees"
        place = f"tree {location[1]}: " if is_in_tree else ""
        return Diagnostic(self.file, 1, 1, place + message, is_error)


class EnsembleFile(NamedTuple):
    kind: ModelKind
    """It is LOGIT for a logistic regression that `rtb_bidder.save_model` wrote."""
    document: ConvertedDocument


def _read_bytes(path: Path, most: int) -> bytes:
    """Return up to `most` bytes of a file. Raises InputError."""
    try:
        with path.open("rb") as file:
            return file.read(most)
    except (OSError, ValueError) as error:
        raise unreadable(path, error) from None


def holds_ensemble(path: Path) -> bool:
    """Return whether a file is a tree ensemble, whatever its name is."""
    with suppress(OSError, InputError):  # Whatever reads the file next says what is wrong.
        return path.is_file() and is_ensemble(_read_bytes(path, START_BYTES))
    return False


def read_ensemble(path: Path, section: CacheSection | None = None) -> EnsembleFile:
    """Convert a file's model, unless the cache has done so already. Raises InputError."""
    data = _read_bytes(path, MAX_JSON_BYTES + 1)
    key = digest(data)
    try:
        if len(data) > MAX_JSON_BYTES:
            raise UnsupportedModelError(f"the file is over the limit of {MAX_JSON_BYTES:,} bytes")
        model = section.get(key, convert_file, data) if section else convert_file(data)
    except UnsupportedModelError as error:
        raise InputError(Diagnostic(str(path), 1, 1, str(error))) from None
    kind = ModelKind.LOGIT if ENVELOPE in model else ModelKind.TREES
    return EnsembleFile(kind, ConvertedDocument(str(path), key.hex(), model))
