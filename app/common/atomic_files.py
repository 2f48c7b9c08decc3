"""Files that are replaced whole or not at all, and versioned files of arrays."""

import os
import secrets
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from bidder_core.jit.decorators import Array


class StoredFormatError(Exception):
    """A file in the data folder cannot be used."""


class NewerFormatError(StoredFormatError):
    """A newer version of the bidder wrote the file, so this one must leave it alone."""


def refuse_newer(what: Path | str, version: int, newest: int) -> None:
    """Raise NewerFormatError if a stored format is newer than this version can read."""
    if version > newest:
        raise NewerFormatError(f"{what} has the newer format {version}; upgrade rtb-bidder")


@contextmanager
def replacing(path: Path, mode: int = 0o600) -> Iterator[BinaryIO]:
    """Open a new file, which takes the path's place once it is all on disk."""
    temporary = path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")
    try:
        with open(temporary, "xb", opener=partial(os.open, mode=mode)) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def save_arrays(path: Path, version: int, arrays: Mapping[str, Any]) -> None:
    """Replace a file with these arrays and their format's version."""
    with replacing(path) as file:
        np.savez(file, **arrays, format=version)  # Last, so damage hides it first.


def load_arrays(path: Path, newest_version: int) -> dict[str, Array] | None:
    """Return a file's arrays, with their version under `format`, or None if it does not exist."""
    try:
        with path.open("rb") as file, np.load(file) as stored:
            arrays = dict(stored)
        version = int(arrays["format"])
    except FileNotFoundError:
        return None
    except Exception as error:  # zipfile and numpy raise many kinds for a damaged file.
        raise StoredFormatError(f"{path} cannot be read: {error}") from None
    refuse_newer(path, version, newest_version)
    return arrays
