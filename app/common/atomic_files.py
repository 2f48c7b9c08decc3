"""Files that are replaced whole or not at all, and versioned files of arrays."""

import os
import secrets
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any, BinaryIO

import numpy as np
from numpy.lib import format as npy

from bidder_core.jit.decorators import Array
from bidder_core.sliced_work import Work, finish

_STEP_BYTES = 256 * 1024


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


class Pieces(list[Array]):
    """Arrays that are saved as one, joined along their first axis. The first gives the type."""


def step_slices(array: Array) -> list[slice]:
    """Cut an array's first axis into parts that take well under a millisecond to copy."""
    rows = max(_STEP_BYTES // max(array[:1].nbytes, 1), 1)
    return [slice(start, start + rows) for start in range(0, len(array), rows)]


def _write_array(file: IO[bytes], value: Any) -> Work[None]:
    """Write an array, a scalar or Pieces in numpy's .npy format."""
    if not isinstance(value, Pieces):
        if np.ndim(value) == 0:
            np.save(file, value, allow_pickle=False)
            return
        value = Pieces([np.asarray(value)])
    dtype, shape = value[0].dtype, (sum(map(len, value)), *value[0].shape[1:])
    header = {"descr": npy.dtype_to_descr(dtype), "fortran_order": False, "shape": shape}
    npy.write_array_header_1_0(file, header)
    for piece in value:
        for rows in step_slices(piece):
            file.write(np.ascontiguousarray(piece[rows], dtype).view(np.uint8).ravel().data)
            yield


def saving_arrays(path: Path, version: int, arrays: Mapping[str, Any]) -> Work[None]:
    """Replace a .npz file with these arrays and their format's version, in short steps.

    `np.savez` writes the same file, but copies and checksums 16 MB at a time.
    """
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        # The version comes last, so damage hides it first.
        for name, value in {**arrays, "format": version}.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                yield from _write_array(member, value)


def save_arrays(path: Path, version: int, arrays: Mapping[str, Any]) -> None:
    """Do all the steps of `saving_arrays` at once."""
    finish(saving_arrays(path, version, arrays))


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
