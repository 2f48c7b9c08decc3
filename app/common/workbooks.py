"""Turns an Excel workbook into CSV text, so that it is read and stored as any other table is."""

import csv
import io
import re
import warnings
import zipfile
from datetime import date, time
from pathlib import Path
from typing import Any, BinaryIO

from app.common.text_files import Diagnostic, InputError

SHEET_MARK = "\fsheet "
"""Each sheet's text starts with a line of this and the sheet's name."""
LINE_BREAK = "\u2028"
"""This stands for a line break in a cell, so that a line's number is its row's."""

_XML_BYTES_PER_CHARACTER = 8
_EXACT_DIGITS = 15
"""Excel keeps this many digits of a number."""
_LINE_BREAKS = re.compile(r"[\r\n\f]+")
_LIKE_THOUSANDS = re.compile(r"\d{1,3}\.\d{3}")


def _cell_text(cell: Any) -> str:
    """Return a cell's value as a CSV file would have it."""
    value = cell.value
    if value is None or isinstance(value, str):
        return _LINE_BREAKS.sub(LINE_BREAK, value or "")
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    if abs(value) >= 10**_EXACT_DIGITS:
        return f"{value:.{_EXACT_DIGITS - 1}E}"  # An id of this length has lost its last digits.
    if value == int(value):
        shown = cell.number_format or ""
        return str(int(value)).zfill(0 if shown.strip("0") else len(shown))
    text = repr(value)
    return f"{text}0" if _LIKE_THOUSANDS.fullmatch(text) else text


def _write_sheets(file: BinaryIO, text: io.StringIO, max_characters: int) -> bool:
    """Write each visible sheet as CSV. Return False if that takes too many characters."""
    from openpyxl import load_workbook

    writer = csv.writer(text, lineterminator="\n")
    for sheet in load_workbook(file, read_only=True, data_only=True, keep_links=False).worksheets:
        if sheet.sheet_state != "visible":
            continue
        text.write(f"{SHEET_MARK}{_LINE_BREAKS.sub(' ', sheet.title)}\n")
        sheet.reset_dimensions()  # Some programs write a size that leaves rows out.
        for row in sheet.iter_rows():
            cells = list(map(_cell_text, row))
            if text.tell() + sum(map(len, cells)) + len(cells) > max_characters:
                return False
            writer.writerow(cells)
    return True


def workbook_text(path: Path, file: BinaryIO, max_characters: int) -> str:
    """Return the visible sheets of an .xlsx file as CSV text. Raises InputError."""
    text = io.StringIO()
    try:
        with zipfile.ZipFile(file) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        with warnings.catch_warnings(action="ignore"):  # They are about styles and extensions.
            is_small = unpacked <= _XML_BYTES_PER_CHARACTER * max_characters
            if is_small and _write_sheets(file, text, max_characters):
                return text.getvalue()
        cause = f"the workbook unpacks to more than the limit of {max_characters:,} characters"
    except Exception as error:  # openpyxl lets through whatever its zip and XML readers raise.
        cause = f"this is a damaged workbook, or another kind of Office file: {error!s:.200}"
    raise InputError(Diagnostic(str(path), 1, 1, cause))
