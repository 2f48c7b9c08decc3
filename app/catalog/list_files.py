"""Reads a file that lists one value on each line."""

import csv
from pathlib import Path

from app.text import Diagnostic, InputError, read_text

MAX_LIST_BYTES = 64 * 2**20


def _cells(line: str) -> list[str]:
    if not any(mark in line for mark in '",;\t'):
        return [line.strip()]
    delimiter = max(",;\t", key=line.count)
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def read_list(path: Path, header: str) -> list[tuple[int, str]]:
    """Each value with its line. Blank lines, `#` comments and a header line are passed over."""
    values: list[tuple[int, str]] = []
    faults = []
    headers = (header, f"{header}s", "value", "id")
    for number, line in enumerate(read_text(path, MAX_LIST_BYTES).split("\n"), 1):
        if line.lstrip().startswith(("#", "sep=")):
            continue
        try:
            cells = [cell for cell in _cells(line) if cell]
        except csv.Error as error:
            raise InputError(Diagnostic(str(path), number, 1, str(error))) from None
        if len(cells) > 1:
            cause = f"expected one value on each line, found {len(cells)}"
            faults.append(Diagnostic(str(path), number, 1, cause))
        elif cells and (values or cells[0].lower().replace(" ", "_") not in headers):
            values.append((number, cells[0]))
    if faults:
        raise InputError(*faults[:100])
    return values
