"""Reads a table the way people and spreadsheets really save it.

`sheets` opens the file, `table_headers` finds the header, `summary_rows` recognises totals, and
`cells` parses numbers and times.
"""

from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from app.common import summary_rows
from app.common.cells import date_order_of, decimal_mark_of
from app.common.code_pages import ambiguity, is_ambiguous
from app.common.sheets import Block, Row, Sheet, sheets_in_file, sheets_in_text
from app.common.table_headers import (
    DELIMITERS,
    Header,
    Spellings,
    column_name,
    find_header,
    first_rows,
    unread_sheets,
)
from app.common.text_files import MAX_WARNINGS, Diagnostic, InputError


class Batch(NamedTuple):
    """Some rows of a table, by column."""

    lines: Sequence[int]
    columns: dict[str, Any]
    """An Arrow array of texts for each column. They may have spaces around them."""


class Table:
    """The rows under a header. Other columns, and rows that are not data, are left out."""

    def __init__(
        self,
        path: Path,
        columns: Spellings,
        required: Sequence[str],
        *,
        other_names: Spellings | None = None,
        labels: Collection[str] = (),
        text: str | None = None,
    ) -> None:
        """Find the header. Raises InputError.

        A column's `other_names` count only if it has none of its headings in `columns`. The cells
        of `labels` are only compared with each other, so their code page does not matter. `text`
        is what `read_table_text` gave, if the file has been read already.
        """
        sheets = sheets_in_file(path) if text is None else sheets_in_text(path, text)
        header = find_header(
            sheets, columns, other_names or {}, lambda found: found.places.keys() >= set(required)
        )
        if header is None:
            raise _no_header(sheets[0], required)
        self._header, self._sheet, self._labels = header, header.sheet, labels
        self._headings = [column_name(cell) for cell in header.row.cells]
        self._places = {name: places[0] for name, places in header.places.items()}
        self._required = [self._places[name] for name in required]
        self._left_out: dict[int, Diagnostic] = {}
        self._date_orders: dict[str, str] = {}
        self._warnings = [*unread_sheets(sheets, header.sheet), *_second_choices(header)]
        self.columns = list(self._places)
        self.percent_columns = [n for n, at in self._places.items() if "%" in header.row.cells[at]]
        """The columns whose headings say that they are in percent."""
        self.header_line = header.row.line

    @property
    def warnings(self) -> list[Diagnostic]:
        """Return what was guessed or left out, in the rows that have been read so far."""
        rows = sorted(self._left_out.values())
        if len(rows) > MAX_WARNINGS:
            more = f"{len(rows) - MAX_WARNINGS:,} more such rows are left out, from here on"
            rows[MAX_WARNINGS:] = [self.warning(rows[MAX_WARNINGS].line, more)]
        return self._warnings + rows

    @property
    def unread_columns(self) -> list[str]:
        """Return the headings of the columns that are left out."""
        unread = (n for at, n in enumerate(self._headings) if at not in self._places.values())
        return [name for name in unread if name and not name.startswith("unnamed")]

    def diagnostic(self, line: int, cause: str) -> Diagnostic:
        """Return a fault at a line of this table."""
        return self._sheet.diagnostic(line, cause)

    def error(self, line: int, cause: str) -> InputError:
        """Return an error that points at a line of this table."""
        return InputError(self.diagnostic(line, cause))

    def warning(self, line: int, cause: str) -> Diagnostic:
        """Return a warning at a line of this table."""
        return self._sheet.diagnostic(line, cause, is_error=False)

    def __iter__(self) -> Iterator[tuple[int, dict[str, str]]]:
        """Yield each row's line number and trimmed cells. Raises InputError."""
        places = self._places.items()
        for block in self._sheet.blocks(self._header.next_line):
            for line, cells in self._data_rows(block):
                yield line, {name: cells[place] for name, place in places}

    def batches(self) -> Iterator[Batch]:
        """Yield the same rows by column, which is many times faster. Raises InputError."""
        import pyarrow as pa

        for block in self._sheet.blocks(self._header.next_line):
            if batch := self._regular_batch(block):
                yield batch
            elif rows := list(self._data_rows(block)):
                columns = {
                    name: pa.array([row.cells[place] for row in rows], pa.string())
                    for name, place in self._places.items()
                }
                yield Batch([row.line for row in rows], columns)

    def decimal_mark(self, *names: str) -> str:
        """Return the decimal mark of some columns, or "" if no value shows which it is."""
        return decimal_mark_of(self._distinct_texts(names))

    def date_order(self, name: str) -> str:
        """Return the format of a column's dates such as 01/05/2027, or "" if none shows it."""
        if name not in self._date_orders:
            self._date_orders[name] = date_order_of(self._distinct_texts([name]))
        return self._date_orders[name]

    def _distinct_texts(self, names: Collection[str]) -> Iterator[str]:
        """Yield the texts of some columns, each once for each batch."""
        for batch in self.batches():
            for name, column in batch.columns.items():
                if name in names:
                    yield from map(str.strip, column.unique().to_pylist())

    def _regular_batch(self, block: Block) -> Batch | None:
        """Split a block with Arrow, or return None unless each of its lines is a row of data."""
        import pyarrow as pa
        from pyarrow import compute, csv

        text, delimiter = block.text, self._header.delimiter
        if '"' in text and f'{delimiter} "' in text:
            return None
        names = [str(place) for place in range(len(self._headings))]
        read = [names[place] for place in self._places.values()]
        data = pa.array([text], pa.string())
        if compute.match_substring_regex(data, summary_rows.MAY_HOLD_TOTALS)[0].as_py():
            return None
        try:
            table = csv.read_csv(
                pa.BufferReader(data.buffers()[2]),
                csv.ReadOptions(column_names=names, use_threads=False, block_size=2**23),
                csv.ParseOptions(delimiter=delimiter, newlines_in_values='"' in text),
                csv.ConvertOptions(
                    include_columns=read, column_types=dict.fromkeys(read, pa.string())
                ),
            )
        except pa.ArrowException:
            return None
        if len(table) != text.count("\n") + (not text.endswith("\n")):
            return None
        columns = {name: table[names[at]].combine_chunks() for name, at in self._places.items()}
        # Blank rows, notes and repeated headers all lack a number where one is required.
        if not all(_are_numbers(table[names[place]]) for place in self._required):
            return None
        checked = (column for name, column in columns.items() if name not in self._labels)
        if is_ambiguous(text) and any(is_ambiguous("".join(c.to_pylist())) for c in checked):
            return None
        return Batch(range(block.line, block.line + len(table)), columns)

    def _data_rows(self, block: Block) -> Iterator[Row]:
        """Yield a block's rows of data, each with a cell for every column of the header."""
        width, may_be_ambiguous = len(self._headings), is_ambiguous(block.text)
        previous = self._header.row.cells
        for row in self._sheet.rows(block, self._header.delimiter):
            line, cells = row
            cells += [""] * (width - len(cells))
            if self._is_header(cells):
                continue
            if "%" in cells and summary_rows.is_units(cells):
                raise self.error(
                    line, "this is a row of units; remove it, and put % in the heading"
                )
            has_words = summary_rows.may_have_words(cells)
            if has_words and (kind := self._other_kind_of_row(cells, previous)):
                first = next(filter(None, cells))
                cause = f"this row is left out, since it looks like {kind}: '{first[:40]}'"
                self._left_out[line] = self.warning(line, cause)
                continue
            if any(cells[width:]):
                raise self.error(line, f"this row has {len(cells)} cells, and the header {width}")
            for name, place in self._places.items() if may_be_ambiguous else ():
                if name not in self._labels and is_ambiguous(cells[place]):
                    raise self.error(line, f"{name}: {ambiguity(cells[place])}")
            previous = cells
            yield row

    def _is_header(self, cells: list[str]) -> bool:
        """Return whether a row repeats the header, as it does where files were joined."""
        return not any(map(str.isdigit, cells)) and all(
            column_name(cell) == heading
            for cell, heading in zip(cells, self._headings, strict=False)
        )

    def _other_kind_of_row(self, cells: list[str], previous: list[str]) -> str | None:
        """Return what a row is, if it is not data."""
        required = [cells[place] for place in self._required]
        numbers = [cell[:1].isdigit() or cell[:1] in "$€£" for cell in required if cell]
        label = summary_rows.totals_label(cells, previous)
        if label is not None:
            # Elsewhere in a whole row, such a word may be the name of what the row is about.
            heads_numbers = all(numbers) and label < min(self._required, default=0)
            is_sparse = sum(map(bool, cells)) < sum(map(bool, previous))
            is_wanted = label in self._places.values()
            if is_wanted or not all(required) or heads_numbers or (is_sparse and all(numbers)):
                return "a row of totals"
        if not any(numbers) and summary_rows.is_units(cells):
            return "a row of units"
        if len(cells) > 1 and sum(map(bool, cells)) == 1:
            return "a note" if summary_rows.is_note(next(filter(None, cells))) else None
        if all(required) and any(numbers) and not cells[0].endswith(":"):
            return None
        is_note = cells[0].endswith(":") or summary_rows.is_footer(next(filter(None, cells)))
        return "a note" if is_note else None


def _are_numbers(texts: Any) -> bool:
    """Return whether each of an Arrow array's texts looks like a number."""
    import pyarrow as pa
    from pyarrow import compute

    try:
        texts.cast(pa.float64())  # This is the quicker test, but it knows no decimal comma.
    except pa.ArrowInvalid:
        matches = compute.match_substring_regex(texts, r"^[ $€£-]*\d[\d.,eE+ €-]*$")
        return bool(compute.all(matches).as_py())
    return True


def _second_choices(header: Header) -> Iterator[Diagnostic]:
    """Yield a warning for each column that could also have been another. Raises InputError."""
    for name, places in header.places.items():
        if len(places) > 1:
            first, second = (header.row.cells[place] for place in places[:2])
            if name not in header.guessed:
                cause = f"two columns give the {name}: '{first}' and '{second}'"
                raise InputError(header.sheet.diagnostic(header.row.line, cause))
            cause = f"the {name} is read from '{first}', and not from '{second}'"
            yield header.sheet.diagnostic(header.row.line, cause, is_error=False)


def _no_header(sheet: Sheet, required: Sequence[str]) -> InputError:
    """Return the error for a table that lacks a required column, with the headings that it has."""
    rows = [row for delimiter in DELIMITERS for row, _ in first_rows(sheet, delimiter)]
    widest = max(rows, key=lambda row: (sum(map(bool, row.cells)), -row.line), default=None)
    cause = f"expected a header with the columns {' and '.join(required)}"
    if widest is None:
        return InputError(sheet.diagnostic(1, f"{cause}, but the file is empty"))
    if rows[0].cells[0].startswith(("{", "[")):
        return InputError(sheet.diagnostic(1, f"{cause}, but this is JSON; save it as CSV"))
    found = ", ".join(filter(None, widest.cells))
    return InputError(sheet.diagnostic(widest.line, f"{cause}, found '{found[:120]}'"))
