"""Reads a file that lists one value on each line, or in one named column."""

import csv
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from app.common.text_files import MAX_FAULTS, Diagnostic, InputError, read_text

MAX_LIST_BYTES = 64 * 2**20


def _delimiter(line: str) -> str:
    """Return the commonest of comma, semicolon and tab in a line."""
    return max(",;\t", key=line.count)


def _cells(path: Path, number: int, line: str, delimiter: str = "") -> list[str]:
    """Split a line into its cells."""
    if not any(mark in line for mark in '",;\t'):
        return [line.strip()]
    rows = csv.reader([line], delimiter=delimiter or _delimiter(line), skipinitialspace=True)
    try:
        return [cell.strip() for cell in next(rows)]
    except csv.Error as error:
        raise InputError(Diagnostic(str(path), number, 1, str(error))) from None


def _lines(text: str) -> Iterator[tuple[int, str]]:
    """Yield each line that is not blank or a comment, with its number."""
    for number, line in enumerate(text.split("\n"), 1):
        if line.strip(",; \t") and not line.lstrip().startswith(("#", "sep=")):
            yield number, line


def _column_of(feature: str, header: list[str]) -> int | None:
    """Return the column whose heading names the feature, if the line is such a header."""
    names = [cell.lower().replace(" ", "_") for cell in header]
    wanted = [feature, f"{feature}s", f"{feature}_id"]
    if sum(map(bool, names)) == 1:
        wanted += ["value", "id"]
    return next((names.index(name) for name in wanted if name in names), None)


def read_list(path: Path, feature: str) -> list[tuple[int, str]]:
    """Return each value in a file with its line number. Raises InputError."""
    return parse_list(path, read_text(path, MAX_LIST_BYTES), feature)


def parse_list(path: Path, text: str, feature: str) -> list[tuple[int, str]]:
    """Return each value with its line number, skipping blanks, `#` comments and a header."""
    lines = _lines(text)
    first = next(lines, (1, ""))
    header = _cells(path, *first)
    column = _column_of(feature, header)
    is_table = column is not None and sum(map(bool, header)) > 1
    delimiter = _delimiter(first[1]) if is_table else ""
    values, faults = [], []
    for number, line in chain([first] if column is None else [], lines):
        cells = _cells(path, number, line, delimiter)
        found = [cell for cell in (cells[column:][:1] if is_table else cells) if cell]
        if len(found) > 1:
            cause = f"expected one value on each line, found {len(found)}"
            cause += f"; to give several columns, head one of them '{feature}'"
            faults.append(Diagnostic(str(path), number, 1, cause))
        elif found:
            values.append((number, found[0]))
    if faults:
        raise InputError(*faults[:MAX_FAULTS])
    return values
