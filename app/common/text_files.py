"""Reads text files the way people really save them, and says where a fault is."""

import codecs
from pathlib import Path
from typing import NamedTuple

MAX_FAULTS = 100
"""The most faults reported for one file of rows, where one mistake can spoil every line."""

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


def not_text(path: Path, line: int, error: UnicodeDecodeError) -> InputError:
    """Return the error for a file that has a byte outside its encoding."""
    byte = error.object[error.start : error.start + 1].hex()
    cause = f"the byte 0x{byte} is not valid {error.encoding.upper()}; save the file as UTF-8"
    return InputError(Diagnostic(str(path), line, 1, cause))


def unreadable(path: Path, error: OSError | ValueError) -> InputError:
    """Return the error for a file that cannot be opened or read."""
    cause = error.strerror if isinstance(error, OSError) and error.strerror else error
    return InputError(Diagnostic(str(path), 1, 1, f"cannot read the file: {cause}"))


def read_text(path: Path, max_bytes: int) -> str:
    """Return the file's text, with `\\n` line ends. Raises InputError."""
    try:
        size = path.stat().st_size
        if size <= max_bytes:
            with path.open("rb") as file:
                data = file.read(max_bytes + 1)
            size = len(data)
    except (OSError, ValueError) as error:
        raise unreadable(path, error) from None
    if size > max_bytes:
        cause = f"the file has {size:,} bytes, over the limit of {max_bytes:,}"
        raise InputError(Diagnostic(str(path), 1, 1, cause))
    try:
        text = data.decode(encoding_of(data))
    except UnicodeDecodeError as error:
        before = error.object[: error.start].decode(error.encoding, errors="replace")
        raise not_text(path, before.count("\n") + 1, error) from None
    return text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")
