"""Reads CSV the way people and spreadsheets really save it."""

import csv
import gzip
import io
import re
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import UTC, datetime
from itertools import chain, islice
from pathlib import Path

from app.common.text_files import Diagnostic, InputError, encoding_of, not_text, unreadable

MAX_LINE_CHARACTERS = 100_000

_DELIMITERS = ",;\t|"
_LINES_ABOVE_THE_HEADER = 20
_EPOCH = re.compile(r"(\d{9,10}(?:\.\d*)?)|(\d{13})", re.ASCII)
"""An epoch time in seconds, or in milliseconds."""


def _lines(path: Path) -> Iterator[str]:
    """Yield a file's lines, whether it is gzipped or not, in the encoding that it shows."""
    number = 0
    try:
        with path.open("rb") as raw:
            stream = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
            encoding = encoding_of(stream.peek(4)[:4])
            with io.TextIOWrapper(stream, encoding, newline="") as text:
                while line := text.readline(MAX_LINE_CHARACTERS + 1):
                    number += 1
                    if len(line) > MAX_LINE_CHARACTERS:
                        cause = f"a line has at most {MAX_LINE_CHARACTERS:,} characters"
                        raise InputError(Diagnostic(str(path), number, 1, cause))
                    yield line.removesuffix("\x1a")
    except UnicodeDecodeError as error:
        raise not_text(
            path, number + 1 + error.object.count(b"\n", 0, error.start), error
        ) from None
    except OSError as error:
        raise unreadable(path, error) from None
    except (EOFError, zlib.error) as error:
        raise InputError(Diagnostic(str(path), number + 1, 1, f"invalid gzip: {error}")) from None


def column_name(cell: str) -> str:
    """Return a header's cell in lower case, with underscores between its words."""
    return re.sub(r"[\W_]+", "_", cell.strip().lower()).strip("_")


def epoch_seconds(text: str) -> float:
    """Parse an ISO 8601 or epoch time, in UTC unless it has an offset. Raises ValueError."""
    if match := _EPOCH.fullmatch(text):
        return float(match[1]) if match[1] else int(match[2]) / 1000
    try:
        instant = datetime.fromisoformat(text.upper().removesuffix(" UTC"))
    except ValueError:
        cause = "the time must be ISO 8601, like 2027-01-31T09:00:00Z, or epoch seconds"
        raise ValueError(f"{cause} of 9 or 10 digits, found '{text[:40]}'") from None
    return (instant if instant.tzinfo else instant.replace(tzinfo=UTC)).timestamp()


class Table:
    """The rows under a header. `columns` maps each wanted column to the names that it may have."""

    def __init__(
        self,
        path: Path,
        columns: Mapping[str, Sequence[str]],
        required: Sequence[str],
        *,
        ignores_others: bool = False,
    ) -> None:
        self._path = path
        lines = _lines(path)
        head = list(islice(lines, _LINES_ABOVE_THE_HEADER))
        wanted = {spelling: name for name, spellings in columns.items() for spelling in spellings}
        for self._header_line, line in enumerate(head, 1):
            for self.delimiter in _DELIMITERS:
                self._header = [column_name(cell) for cell in line.split(self.delimiter)]
                self._names = [wanted.get(cell) for cell in self._header]
                if set(required) <= set(self._names):
                    self._rest = chain(head[self._header_line :], lines)
                    self.columns = [name for name in self._names if name]
                    self._check_header(() if ignores_others else columns)
                    return
        raise self.error(1, f"expected a header with the columns {' and '.join(required)}")

    def _check_header(self, columns: Iterable[str]) -> None:
        """Refuse a column that is given twice, or an unknown one that could be a missing one."""
        absent = " or ".join(f"'{name}'" for name in columns if name not in self._names)
        for cell, name in zip(self._header, self._names, strict=True):
            if absent and name is None and cell and not cell.startswith("unnamed"):
                cause = f"unknown column '{cell}'; rename it if it is {absent}, or else remove it"
                raise self.error(self._header_line, cause)
            if name and self._names.count(name) > 1:
                raise self.error(self._header_line, f"two columns give the {name}")

    def error(self, line: int, cause: str) -> InputError:
        """Return an error that points at a line of this file."""
        return InputError(Diagnostic(str(self._path), line, 1, cause))

    def __iter__(self) -> Iterator[tuple[int, dict[str, str]]]:
        """Yield each row's line number and trimmed cells, skipping blanks and repeated headers."""
        reader = csv.reader(
            self._rest, delimiter=self.delimiter, skipinitialspace=True, strict=True
        )
        width = len(self._names)
        try:
            for untrimmed in reader:
                line, cells = self._header_line + reader.line_num, list(map(str.strip, untrimmed))
                if any(cells[width:]):
                    cause = f"this row has {len(cells)} cells, and the header {width}"
                    raise self.error(line, cause)
                if any(cells) and not self._is_header(cells):
                    pairs = zip(self._names, cells, strict=False)
                    yield line, {name: cell for name, cell in pairs if name}
        except csv.Error as error:
            raise self.error(self._header_line + reader.line_num, f"invalid CSV: {error}") from None

    def _is_header(self, cells: list[str]) -> bool:
        return not any(map(str.isdigit, cells)) and list(map(column_name, cells)) == self._header
