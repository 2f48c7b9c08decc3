"""Writes a delivery report as JSON or CSV, with a name beside each id."""

import codecs
import csv
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from typing import Any, BinaryIO, NamedTuple

import orjson

from app.analysis.delivery import Delivery, Row
from app.common.text_files import printable

NAMED = ("line_item", "insertion_order", "advertiser", "creative")
"""The dimensions whose values are the ids of objects in the catalog."""

Names = Mapping[str, Mapping[int, str]]
"""By dimension and id."""


def name_column(dimension: str) -> str:
    return f"{dimension}_name"


def _digits(number: Decimal) -> str:
    """Format a decimal in full, without trailing zeros."""
    return f"{number:f}".rstrip("0").removesuffix(".")


def _encoded(value: object) -> bytes:
    """Encode a value as JSON. Money keeps every digit, which a float would not."""
    return orjson.dumps(value, default=lambda number: orjson.Fragment(_digits(number)))


def _csv_cell(value: Any) -> Any:
    """Return a value in a form that a spreadsheet will not run as a formula."""
    if isinstance(value, str):
        # A spreadsheet runs what starts like a formula, also after a `;` if that is its separator.
        text = printable(value).replace(";", r"\x3b")
        return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
    return _digits(value) if isinstance(value, Decimal) else value


class Report(NamedTuple):
    """A report that is ready to write. With a limit, it has the rows that spent the most."""

    delivery: Delivery
    names: Names
    limit: int | None

    def rows(self) -> Iterator[Row]:
        """Yield the rows. An object that has no name, or has been deleted, gets None."""
        for row in self.delivery.rows(self.limit):
            labels = {}
            for dimension in self.delivery.by:
                labels[dimension] = row[dimension]
                if dimension in NAMED:
                    names = self.names.get(dimension, {})
                    labels[name_column(dimension)] = names.get(row[dimension])
            yield labels | row

    def write_json(self, output: BinaryIO, series: Sequence[Row] | None = None) -> None:
        """Write one document, with each row on a line as it comes."""
        delivery = self.delivery
        head = {"by": delivery.by, "total": delivery.total, "row_count": delivery.row_count}
        output.write(b"{")
        for key, value in (head if series is None else head | {"series": series}).items():
            output.write(b"%b: %b,\n" % (_encoded(key), _encoded(value)))
        output.write(b'"rows": [')
        for number, row in enumerate(self.rows()):
            output.write((b",\n" if number else b"\n") + _encoded(row))
        output.write(b"\n]}\n")

    def write_csv(self, output: BinaryIO, *, has_names_last: bool = False) -> None:
        """Write a header and the rows, in UTF-8."""
        labels: list[str] = []
        last: list[str] = []
        for dimension in self.delivery.by:
            labels.append(dimension)
            if dimension in NAMED:
                (last if has_names_last else labels).append(name_column(dimension))
        header = [*labels, *self.delivery.total, *last]
        writer = csv.writer(codecs.getwriter("utf-8")(output), lineterminator="\n")
        writer.writerow(header)
        writer.writerows([_csv_cell(row[column]) for column in header] for row in self.rows())
