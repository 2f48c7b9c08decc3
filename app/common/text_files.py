"""Reads text files the way people really save them, and says where a fault is."""

import codecs
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from app.common.code_pages import with_code_page
from app.common.file_kinds import START_BYTES, FileKind, kind_of, kind_of_faulty_text

MAX_FAULTS = 100
"""The most faults reported for one file of rows, where one mistake can spoil every line."""
MAX_WARNINGS = 10
"""The most warnings about the rows of one file."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def printable(text: str) -> str:
    """Return the text with control characters spelled out, so that it cannot steer a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


class Diagnostic(NamedTuple):
    """An error or a warning about a place in a user's file."""

    file: str
    line: int
    column: int
    message: str
    is_error: bool = True

    @property
    def severity(self) -> str:
        return "error" if self.is_error else "warning"

    def __str__(self) -> str:
        return printable(f"{self.file}:{self.line}:{self.column}: {self.severity}: {self.message}")


class InputError(Exception):
    """The user's files are at fault. Warnings may be among the diagnostics."""

    def __init__(self, *diagnostics: Diagnostic) -> None:
        super().__init__(*diagnostics)
        self.diagnostics = diagnostics

    def __str__(self) -> str:
        return "\n".join(map(str, self.diagnostics))


def encoding_of(start: bytes) -> str:
    """Return the encoding that a file's first bytes show, or UTF-8 if they show none."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if len(start) > 1 and (start[0] == 0) != (start[1] == 0):
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    return "utf-8"


def not_text(path: Path, error: UnicodeDecodeError, first_line: int = 1) -> InputError:
    """Return the error for a file that has a byte outside the encoding that it declares."""
    before = error.object[: error.start].decode(error.encoding, errors="replace")
    line = first_line + before.count("\n")
    byte = error.object[error.start : error.start + 1].hex()
    cause = f"the byte 0x{byte} is not valid {error.encoding.upper()}; save the file as UTF-8"
    return InputError(Diagnostic(str(path), line, 1, cause))


def unreadable(path: Path, error: OSError | ValueError) -> InputError:
    """Return the error for a file that cannot be opened or read."""
    cause = error.strerror if isinstance(error, OSError) and error.strerror else error
    return InputError(Diagnostic(str(path), 1, 1, f"cannot read the file: {cause}"))


def too_large(path: Path, size: str, max_bytes: int) -> InputError:
    """Return the error for a file that is over its limit."""
    return InputError(Diagnostic(str(path), 1, 1, f"the file {size} the limit of {max_bytes:,}"))


def refuse_other_kinds(path: Path, start: bytes, expected: str) -> None:
    """Raise InputError if a file's first bytes show that it is not the text that is expected."""
    if kind := kind_of(start):
        raise InputError(Diagnostic(str(path), 1, 1, kind.message(expected)))


def refuse_other_text(file: Path | str, text: str, expected: FileKind) -> None:
    """Raise InputError if a text that has errors seems to be another kind of file altogether."""
    kind = kind_of_faulty_text(text)
    if kind is not None and kind is not expected:
        raise InputError(Diagnostic(str(file), 1, 1, kind.message(expected.name)))


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """Return the file's bytes. Raises InputError."""
    try:
        size = path.stat().st_size
        if size <= max_bytes:
            with path.open("rb") as file:
                data = file.read(max_bytes + 1)
            size = len(data)
    except (OSError, ValueError) as error:
        raise unreadable(path, error) from None
    if size > max_bytes:
        raise too_large(path, f"has {size:,} bytes, over", max_bytes)
    return data


def decoded(path: Path, data: bytes) -> str:
    """Return a file's bytes as text, with `\\n` line ends. Raises InputError.

    If the file is in a code page, the caller must refuse any ambiguous value that it uses.
    """
    try:
        text = data.decode(encoding := encoding_of(data))
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise not_text(path, error) from None
        text = with_code_page(data.decode(errors="surrogateescape"))
    return text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def read_text(path: Path, max_bytes: int, expected: str = "") -> str:
    """Return the file's text, as `decoded` does. Raises InputError.

    With `expected`, which names what the file should be, a file of another kind is refused.
    """
    if expected and path.is_file():  # Its kind is a better cause than its size.
        with suppress(OSError), path.open("rb") as file:
            refuse_other_kinds(path, file.read(START_BYTES), expected)
    return decoded(path, read_bytes(path, max_bytes))
