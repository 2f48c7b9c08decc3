"""Reads a file that lists one value on each line, or in one column of a table."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from app.catalog.load.circles import parse_points
from app.catalog.schema.fields import is_domain
from app.common import summary_rows
from app.common.code_pages import ambiguity, is_ambiguous
from app.common.normalise import host_of
from app.common.sheets import Block, Row, Sheet, read_table_text, sheets_in_text
from app.common.table_headers import (
    Header,
    find_header,
    first_rows,
    is_comment,
    places_of,
    several_sheets,
    unread_sheets,
)
from app.common.text_files import MAX_FAULTS, MAX_WARNINGS, Diagnostic, InputError
from app.common.workbooks import LINE_BREAK

MAX_LIST_BYTES = 64 * 2**20

_OTHER_NAMES = {
    "domain": "site_domain domain_name root_domain top_level_domain url urls site_url page_url"
    " app_url host hostname website websites web_site site sites",
    "mobile_app_bundle": "bundle bundles bundle_id app_bundle app_bundle_id package_name app_id",
    "domain_or_app": "bundle bundles bundle_id app_bundle app_bundle_id mobile_app_bundle"
    " package_name app_id domain domains site_domain url urls site_url app_url website",
    "content_category": "category categories category_id iab_code unique_id code",
    "mobile_app": "app_name app apps",
    "placement": "tag_id ad_unit_id ad_unit",
    "placement_group": "site_id app_id",
    "publisher": "pub_id seller_id",
    "deal_id": "deal deals",
    "postal_code": "zip zips zip_code zip_codes postcode postcodes postal",
    "country": "countries country_code iso_code",
    "region": "region_code state",
    "city": "cities",
    "dma": "dma_code metro metro_code",
    "language": "language_code lang",
    "segment": "audience_id",
    "size": "ad_size",
}
"""The headings that exports give a feature's column, the most exact first."""
_WITHOUT_SPACES = ("domain", "domain_or_app", "mobile_app_bundle")
"""No value of these features has a space, so a line with one is not a mistyped value."""
_PLAIN_VALUE = re.compile(r"\w[\w-]*(\.[\w-]+)+|\d+", re.ASCII)
"""Most lines of a long list are like this, and need no other test."""
_SPLITS = re.compile('[",;\t]')
_JSON_START = re.compile(r'\s*[\[{]\s*["{]')
_IS_JSON = "this is JSON, not a list; put one value on each line"
_SPREADSHEET_ERROR = re.compile(r"#(N/A|REF!|VALUE!|NAME\?|DIV/0!|NUM!|NULL!)")


class ListedValues(NamedTuple):
    values: list[tuple[int, Any]]
    """Each value with its line number."""
    warnings: list[Diagnostic]


def read_list(path: Path, feature: str) -> list[tuple[int, Any]]:
    """Return each value in a file with its line number. Raises InputError."""
    return parse_list(path, read_table_text(path, MAX_LIST_BYTES), feature).values


def parse_list(path: Path, text: str, feature: str) -> ListedValues:
    """Return the values of a text that `read_table_text` gave. Raises InputError."""
    if feature == "geo_radius":
        return ListedValues(*parse_points(path, text))
    sheets = sheets_in_text(path, text)
    is_json = bool(_JSON_START.match(text))
    if is_json and feature == "domain":
        raise InputError(sheets[0].diagnostic(1, _IS_JSON))
    header = _named_column(sheets, feature)
    if header is None and feature == "domain":
        header = _column_of_domains(sheets)
    if header is None and len(sheets) > 1:
        raise several_sheets(sheets)
    reader = _ListReader(header.sheet if header else sheets[0], feature, header)
    if is_json:
        reader.warnings.append(sheets[0].diagnostic(1, _IS_JSON, is_error=False))
    values = list(reader.values())
    if reader.faults:
        raise InputError(*reader.faults[:MAX_FAULTS])
    return ListedValues(
        values, unread_sheets(sheets, reader.sheet) + reader.warnings[:MAX_WARNINGS]
    )


def _is_domain(cell: str) -> bool:
    """Return whether a cell holds a host or a URL, and not a number or a sentence."""
    host = host_of(cell)
    is_number = host.replace(".", "").isdigit() and host.count(".") != 3
    return is_domain(host) and not is_number and " " not in cell.partition("/")[0]


def _heads_domains(header: Header) -> bool:
    """Return whether the first cell under a heading is a domain, if there is such a cell."""
    place = header.places["domain"][0]
    rows = (row for row, _ in first_rows(header.sheet, header.delimiter))
    cells = (c for row in rows if row.line >= header.next_line for c in row.cells[place:][:1] if c)
    first = next(cells, None)
    return first is None or _is_domain(first)


def _named_column(sheets: list[Sheet], feature: str) -> Header | None:
    """Return the header that names the feature's column, if there is one."""
    own = (feature, f"{feature}s", f"{feature}_id", f"{feature}_ids")
    known = _OTHER_NAMES.get(feature, "").split()

    def accepts(header: Header) -> bool:
        cells = header.row.cells
        above = [[cell for cell in row.cells if cell] for row in header.above]
        if feature == "domain" and any(_is_domain(row[0]) for row in above):
            return False
        if feature == "domain" and header.guessed and not _heads_domains(header):
            return False
        if header.width > 1:
            return bool(places_of(cells, [*own, *known, *(f"*_{name}" for name in own)]))
        # A heading that stands alone could be a value, and so could the lines above it.
        if feature == "domain":
            return not any(map(_is_domain, cells))
        has_only_titles = all(len(row) > 1 or " " in row[0] for row in above) and (
            not above or header.above[-1].line < header.row.line - 1 or feature in _WITHOUT_SPACES
        )
        return has_only_titles and bool(places_of(cells, [*own, *known, "value", "id"]))

    others = [*known, *(f"*_{name}" for name in own), "value", "id"]
    return find_header(sheets, {feature: own}, {feature: others}, accepts)


def _column_of_domains(sheets: list[Sheet]) -> Header | None:
    """Return a header for the one column that holds domains, whatever stands above them."""
    headers = [header for sheet in sheets if (header := _domains_in(sheet))]
    if len(headers) > 1:
        raise several_sheets([header.sheet for header in headers])
    return headers[0] if headers else None


def _domains_in(sheet: Sheet) -> Header | None:
    """Return a header that ends just above the first domain, if one column has them all."""
    headers = []
    for delimiter in "," if sheet.name else ",;\t":
        rows = [row for row, _ in first_rows(sheet, delimiter)]
        found = [(row, at) for row in rows for at, cell in enumerate(row.cells) if _is_domain(cell)]
        if len({at for _, at in found}) == 1:
            first, place = found[0]
            above = [row for row in rows if row.line < first.line]
            places = {"domain": [place]}
            headers.append(
                Header(sheet, first, first.line, delimiter, places, frozenset(places), above)
            )
    return min(headers, key=lambda header: header.next_line, default=None)


def _split_line(line: str, delimiter: str = "") -> list[str]:
    """Split a line at a delimiter, or at the commonest of comma, semicolon and tab."""
    if not (delimiter or _SPLITS.search(line)):
        return [line.strip()]
    delimiter = delimiter or max(",;\t", key=line.count)
    rows = csv.reader([line], delimiter=delimiter, skipinitialspace=True)
    return [cell.strip() for cell in next(rows, [])]


class _ListReader:
    """Takes the values out of a sheet's rows, and collects its faults and warnings."""

    def __init__(self, sheet: Sheet, feature: str, header: Header | None) -> None:
        self.sheet, self._feature, self._header = sheet, feature, header
        self._table = header if header and header.width > 1 else None
        self._is_mixed = feature == "domain_or_app"
        """Its values may be in two columns. A row that has both is an app, with its domain."""
        self.faults: list[Diagnostic] = []
        self.warnings: list[Diagnostic] = []

    def values(self) -> Iterator[tuple[int, str]]:
        """Yield each value with its line number."""
        self._warn_of_guesses()
        previous: list[str] = []
        for line, cells in self._rows():
            if not self._table and len(cells) == 1 and _PLAIN_VALUE.fullmatch(cells[0]):
                previous = cells
                yield line, cells[0]
                continue
            if self._table:
                places = self._table.places[self._feature][: None if self._is_mixed else 1]
                found = [cell for at in places for cell in cells[at : at + 1] if cell][:1]
            else:
                found = [cell for cell in cells if cell]
            if not found or self._is_header(cells):
                continue
            if kind := self._other_kind_of_row(found[0], cells, previous):
                self._warn(line, f"'{found[0][:40]}' is left out, since it looks like {kind}")
            elif cause := self._fault(found):
                self.faults.append(self.sheet.diagnostic(line, cause))
            else:
                previous = cells
                yield from ((line, value) for value in self._lines_of(line, found[0]))

    def _lines_of(self, line: int, cell: str) -> list[str]:
        """Return a cell's value, or with a warning one for each of its lines."""
        parts = cell.split(LINE_BREAK if self.sheet.name else "\n")
        if len(parts) == 1:
            return parts
        self._warn(line, "this cell has several lines, and each is read as a value")
        return list(filter(None, map(str.strip, parts)))

    def _warn(self, line: int, cause: str) -> None:
        self.warnings.append(self.sheet.diagnostic(line, cause, is_error=False))

    def _warn_of_guesses(self) -> None:
        """Warn if another column could be meant, or if a line that was skipped could be a value."""
        if (header := self._header) is None:
            return
        places, cells = header.places[self._feature], header.row.cells
        if header.guessed and len(places) > 1 and not self._is_mixed:
            first, second = (cells[place] for place in places[:2])
            self._warn(header.row.line, f"the values are read from '{first}', not from '{second}'")
        is_unnamed = header.next_line == header.row.line
        if is_unnamed or (header.width == 1 and self._feature not in _WITHOUT_SPACES):
            for line, above in header.above:
                text = ", ".join(filter(None, above))
                self._warn(line, f"'{text[:40]}' is left out, since it looks like a heading")

    def _rows(self) -> Iterator[Row]:
        """Yield the rows under the header, without comments."""
        for block in self.sheet.blocks(self._header.next_line if self._header else 1):
            lines = block.text.split("\n")
            if "#" in block.text or "sep=" in block.text:
                for at, line in enumerate(lines):
                    if error := _SPREADSHEET_ERROR.match(line):
                        self._warn(block.line + at, f"the spreadsheet error {error[0]} is left out")
                lines = [self._without_comment(line) for line in lines]
            yield from self._split(block.line, lines)

    def _without_comment(self, line: str) -> str:
        """Return an empty line for a comment. In a table, a quoted cell may end on such a line."""
        is_skipped = is_comment(line) or line.lstrip().startswith("#")
        return "" if is_skipped and not (self._table and self._ends_a_cell(line)) else line

    @staticmethod
    def _ends_a_cell(line: str) -> bool:
        return line.count('"') == 1 and bool(re.search(r'\S"([,;\t|]|$)', line))

    def _split(self, first_line: int, lines: list[str]) -> list[Row]:
        """Split lines into rows. If their quotes do not pair up, each line is a row."""
        delimiter = self._table.delimiter if self._table else ""
        if delimiter:
            try:
                rows = self.sheet.rows(Block(first_line, "\n".join(lines)), delimiter)
                return [row for row in rows if not lines[row.line - first_line].startswith("#")]
            except InputError as error:
                (fault,) = error.diagnostics
                self._warn(fault.line, "the quotes do not pair up, so each line is read as a row")
        split = []
        for number, line in enumerate(lines, first_line):
            try:
                split.append(Row(number, _split_line(line, delimiter)))
            except csv.Error as error:
                raise InputError(self.sheet.diagnostic(number, str(error))) from None
        return split

    def _is_header(self, cells: list[str]) -> bool:
        """Return whether a row repeats a header, as it does where files were joined."""
        header = self._header
        is_named = header is not None and header.next_line > header.row.line
        is_no_value = self._table is not None or self._feature in _WITHOUT_SPACES
        return header is not None and is_named and is_no_value and cells == header.row.cells

    def _other_kind_of_row(self, value: str, cells: list[str], previous: list[str]) -> str | None:
        """Return what a row is, if it does not hold a value."""
        if self._feature in _WITHOUT_SPACES and "." in value and " " not in value:
            return None
        if _SPREADSHEET_ERROR.fullmatch(value):
            return "a spreadsheet's error"
        if self._table and not previous and len(value) == 1 and summary_rows.is_units(cells):
            return "a row of units"
        is_domain_list = self._feature == "domain"
        if not (self._table or is_domain_list):  # Any line of such a list may be a value.
            return None
        label = summary_rows.totals_label(cells, previous)
        is_value_a_label = (
            label is not None and cells[label] == value and summary_rows.is_total(value)
        )
        if is_value_a_label or (label is not None and is_domain_list):
            return "a row of totals"
        is_note = summary_rows.is_footer(value) or (
            is_domain_list and next(filter(None, cells)).endswith(":")
        )
        return "a note" if is_note else None

    def _fault(self, found: list[str]) -> str | None:
        """Return why a row's values cannot be read, if they cannot."""
        if len(found) > 1:
            cause = f"expected one value on each line, found {len(found)}"
            return f"{cause}; to give several columns, head one of them '{self._feature}'"
        return ambiguity(found[0]) if is_ambiguous(found[0]) else None
