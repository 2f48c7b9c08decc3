"""Finds a table's header: its sheet, its line, its delimiter, and the columns that are wanted."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import islice
from typing import NamedTuple

from app.common.sheets import MAX_LINE_CHARACTERS, Row, Sheet
from app.common.text_files import Diagnostic, InputError

Spellings = Mapping[str, Sequence[str]]
"""The headings that each wanted column may have, in lower case with underscores."""

DELIMITERS = ",;\t|"
_LINES_SEARCHED = 50
_UNIT = re.compile(r"[(\[]\s*(cpm|utc|usd|eur|gbp|[$€£]|[\s,/])+[)\]]\s*$", re.IGNORECASE)
"""A unit after a heading that leaves the numbers as they are."""
_LIKE_DATA = re.compile(r"[\d.,:/ -]+|\S+\.[a-z]{2,}(/\S*)?")


def column_name(cell: str) -> str:
    """Return a header's cell in lower case, with underscores between its words."""
    return re.sub(r"[\W_]+", "_", _UNIT.sub("", cell[:200]).strip().lower()).strip("_")


class Header(NamedTuple):
    sheet: Sheet
    row: Row
    next_line: int
    """The line after the header."""
    delimiter: str
    places: dict[str, list[int]]
    """For each wanted column that is there, the cells that could head it, the best first."""
    guessed: frozenset[str]
    """The columns that were found only under one of their other names."""
    above: list[Row]

    @property
    def width(self) -> int:
        return sum(map(bool, self.row.cells))


def first_rows(sheet: Sheet, delimiter: str) -> Iterator[tuple[Row, int]]:
    """Yield the first rows that are not empty or comments, each with the line that follows it."""
    text = next((block.text for block in sheet.blocks()), "")
    lines = islice(io.StringIO(text[:MAX_LINE_CHARACTERS]), _LINES_SEARCHED)
    reader = csv.reader(
        ("\n" if is_comment(line) else line for line in lines),
        delimiter=delimiter,
        skipinitialspace=True,
    )
    line = 1
    for untrimmed in reader:
        if any(cells := list(map(str.strip, untrimmed))):
            yield Row(line, cells), reader.line_num + 1
        line = reader.line_num + 1


def is_comment(line: str) -> bool:
    """Return whether a line is a `#` comment or Excel's `sep=`. A column may be headed `#`."""
    return bool(re.match(r"\s*(#(?![,;\t|]\w)|sep=)", line))


def places_of(cells: Sequence[str], spellings: Sequence[str]) -> list[int]:
    """Return where a row has any of the headings, in their order. A `*` stands for any words."""
    is_alone = sum(map(bool, cells)) == 1
    names = ["" if cell.endswith(":") and not is_alone else column_name(cell) for cell in cells]
    found = [
        place
        for spelling in spellings
        for place, name in enumerate(names)
        if name.replace("_", "") == spelling.replace("_", "")
        or (spelling.startswith("*") and name.endswith(spelling[1:]))
    ]
    return list(dict.fromkeys(found))


def _candidates(sheet: Sheet, columns: Spellings, other_names: Spellings) -> Iterator[Header]:
    """Yield each of the first rows as a header, with each delimiter."""
    for delimiter in "," if sheet.name else DELIMITERS:
        above: list[Row] = []
        for row, next_line in first_rows(sheet, delimiter):
            own = {name: places_of(row.cells, spellings) for name, spellings in columns.items()}
            guessed = {
                name: places
                for name, spellings in other_names.items()
                if name in own and not own[name] and (places := places_of(row.cells, spellings))
            }
            found = {name: places for name, places in (own | guessed).items() if places}
            if found:
                yield Header(sheet, row, next_line, delimiter, found, frozenset(guessed), [*above])
            if not row.cells[0].startswith("#"):
                above.append(row)


def _rank(header: Header) -> tuple[int, ...]:
    """Rank a header above a title or a row of data that happens to hold a column's name."""
    has_data = any(_LIKE_DATA.fullmatch(cell) for cell in header.row.cells)
    is_first_and_exact = not header.above and not header.guessed and header.width > 1
    return (
        is_first_and_exact or not has_data,
        header.width > 1,
        len(header.places),
        -len(header.guessed),
        -header.row.line,
        header.width,
    )


def find_header(
    sheets: Sequence[Sheet],
    columns: Spellings,
    other_names: Spellings,
    accepts: Callable[[Header], bool],
) -> Header | None:
    """Return the best header that is accepted, or None.

    Raises InputError if several sheets have one, since reading too much is as wrong as too little.
    """
    candidates = (filter(accepts, _candidates(sheet, columns, other_names)) for sheet in sheets)
    headers = [best for found in candidates if (best := max(found, key=_rank, default=None))]
    if len(headers) > 1:
        raise several_sheets([header.sheet for header in headers])
    return headers[0] if headers else None


def several_sheets(sheets: Sequence[Sheet]) -> InputError:
    """Return the error for a workbook in which more than one sheet could be meant."""
    names = " and ".join(f"'{sheet.name}'" for sheet in sheets[:5])
    cause = f"the sheets {names} could each be meant; put the rows on one, or hide the others"
    return InputError(Diagnostic(str(sheets[0].path), 1, 1, cause))


def unread_sheets(sheets: Sequence[Sheet], read: Sheet) -> list[Diagnostic]:
    """Return a warning that names the other sheets that hold something, if there are any."""
    others = ", ".join(f"'{sheet.name}'" for sheet in sheets if sheet is not read)
    return [read.diagnostic(1, f"only this sheet is read, not {others}", False)] if others else []
