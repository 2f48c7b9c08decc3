"""Opens a table's file, whether it is text, gzipped text or a workbook, as rows of cells."""

import csv
import gzip
import io
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import BinaryIO, NamedTuple, TextIO, cast

from app.common import file_kinds
from app.common.code_pages import with_code_page
from app.common.text_files import (
    Diagnostic,
    InputError,
    decoded,
    encoding_of,
    not_text,
    read_bytes,
    refuse_other_kinds,
    too_large,
    unreadable,
)
from app.common.workbooks import SHEET_MARK, workbook_text

MAX_LINE_CHARACTERS = 100_000
MAX_WORKBOOK_CHARACTERS = 128 * 2**20

_BLOCK_CHARACTERS = 2**19
_EXPECTED = "a table in CSV or .xlsx"


class Row(NamedTuple):
    line: int
    """The line on which the row starts."""
    cells: list[str]


class Block(NamedTuple):
    """Some whole rows of a sheet."""

    line: int
    text: str


@dataclass(frozen=True)
class Sheet:
    """A CSV file, or one sheet of a workbook."""

    path: Path
    name: str
    """It is empty for a CSV file."""
    open: Callable[[], TextIO]

    def diagnostic(self, line: int, message: str, is_error: bool = True) -> Diagnostic:
        """Return an error or a warning about a line."""
        where = f"sheet '{self.name}': " if self.name else ""
        return Diagnostic(str(self.path), line, 1, where + message, is_error)

    def blocks(self, first_line: int = 1) -> Iterator[Block]:
        """Yield the text from a line on, in blocks that do not end inside a quoted cell."""
        line = 1
        try:
            with self.open() as file:
                for _ in range(first_line - 1):
                    line += file.readline().endswith("\n")
                while text := _read_block(file):
                    yield Block(line, with_code_page(text).removesuffix("\x1a"))
                    line += text.count("\n")
        except UnicodeDecodeError as error:
            raise not_text(self.path, error, line) from None
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise InputError(self.diagnostic(line, f"invalid gzip: {error}")) from None
        except OSError as error:
            raise unreadable(self.path, error) from None

    def rows(self, block: Block, delimiter: str) -> Iterator[Row]:
        """Yield a block's rows that are not empty, with their cells trimmed. Raises InputError."""
        lines = io.StringIO(block.text).readlines()
        if lines and len(longest := max(lines, key=len)) > MAX_LINE_CHARACTERS:
            cause = f"a line has at most {MAX_LINE_CHARACTERS:,} characters"
            raise InputError(self.diagnostic(block.line + lines.index(longest), cause))
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
        line = block.line
        try:
            for untrimmed in reader:
                if any(cells := list(map(str.strip, untrimmed))):
                    yield Row(line, cells)
                line = block.line + reader.line_num
        except csv.Error as error:
            raise InputError(self.diagnostic(line, f"invalid CSV: {error}")) from None


def _read_block(file: TextIO) -> str:
    """Read some lines, and go on for a while if a quote is open at their end."""
    parts = [file.read(_BLOCK_CHARACTERS), file.readline(MAX_LINE_CHARACTERS + 1)]
    quotes = sum(part.count('"') for part in parts if '"' in part)
    extra = 0
    while quotes % 2 and parts[-1] and extra < MAX_LINE_CHARACTERS:
        parts.append(file.readline(MAX_LINE_CHARACTERS + 1))
        quotes, extra = quotes + parts[-1].count('"'), extra + len(parts[-1])
    return "".join(parts)


def sheets_in_text(path: Path, text: str) -> list[Sheet]:
    """Return the sheets of a text that `read_table_text` gave."""
    if not text.startswith(SHEET_MARK):
        return [Sheet(path, "", partial(io.StringIO, text))]
    parts = [part.partition("\n") for part in text.split(SHEET_MARK)[1:]]
    sheets = [Sheet(path, name, partial(io.StringIO, rows)) for name, _, rows in parts]
    filled = [s for s, (_, _, rows) in zip(sheets, parts, strict=True) if rows.strip('\n", ')]
    return filled or sheets[:1]


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Turn a failure to read or unpack a file into an InputError."""
    try:
        yield
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(Diagnostic(str(path), 1, 1, f"invalid gzip: {error}")) from None
    except (OSError, ValueError) as error:
        raise unreadable(path, error) from None


def read_table_text(path: Path, max_bytes: int) -> str:
    """Return the whole of a table's file as text, which a catalog can store. Raises InputError."""
    data = read_bytes(path, max_bytes)
    if file_kinds.kind_of(data) is file_kinds.GZIP:
        with _reading(path), gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
            data = file.read(max_bytes + 1)
        if len(data) > max_bytes:
            raise too_large(path, "unpacks to more bytes than", max_bytes)
    if file_kinds.kind_of(data) is file_kinds.WORKBOOK:
        return workbook_text(path, io.BytesIO(data), max_bytes)
    refuse_other_kinds(path, data, _EXPECTED)
    return decoded(path, data)


def sheets_in_file(path: Path) -> list[Sheet]:
    """Return a file's sheets. A text file is not held in memory. Raises InputError."""
    with _reading(path):
        piped = None if path.is_file() else path.read_bytes()  # A pipe can be read only once.
        source = path if piped is None else None

        def open_bytes(is_gzip: bool) -> BinaryIO:
            if is_gzip:
                return cast(BinaryIO, gzip.open(source or io.BytesIO(piped or b"")))
            return source.open("rb") if source else io.BytesIO(piped or b"")

        with open_bytes(is_gzip=False) as file:
            is_gzip = file_kinds.kind_of(file.read(2)) is file_kinds.GZIP
        with open_bytes(is_gzip) as file:
            start = file.read(file_kinds.START_BYTES)
            if file_kinds.kind_of(start) is file_kinds.WORKBOOK:
                return sheets_in_text(path, workbook_text(path, file, MAX_WORKBOOK_CHARACTERS))
    refuse_other_kinds(path, start, _EXPECTED)
    encoding = encoding_of(start)
    errors = "surrogateescape" if encoding == "utf-8" else "strict"
    return [Sheet(path, "", lambda: io.TextIOWrapper(open_bytes(is_gzip), encoding, errors))]
