"""Versioned files of arrays in the data folder, replaced whole or not at all."""

import os
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bidder_core.jit import Array


class StoredFormatError(Exception):
    """A file in the data folder cannot be used."""


class NewerFormatError(StoredFormatError):
    pass


def save_arrays(path: Path, version: int, arrays: Mapping[str, Any]) -> None:
    descriptor, temporary = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
    try:
        with os.fdopen(descriptor, "wb") as file:
            np.savez(file, **arrays, format=version)  # Last, so damage hides it first.
            file.flush()
            os.fsync(file.fileno())
        Path(temporary).replace(path)
    finally:
        Path(temporary).unlink(missing_ok=True)


def load_arrays(path: Path, newest_version: int) -> dict[str, Array] | None:
    """The arrays, with their version under `format`; None if there is no such file."""
    try:
        with path.open("rb") as file, np.load(file) as stored:
            arrays = dict(stored)
        version = int(arrays["format"])
    except FileNotFoundError:
        return None
    except Exception as error:  # zipfile and numpy raise many kinds for a damaged file.
        raise StoredFormatError(f"{path} cannot be read: {error}") from None
    if version > newest_version:
        raise NewerFormatError(f"{path} has the newer format {version}; upgrade rtb-bidder")
    return arrays
