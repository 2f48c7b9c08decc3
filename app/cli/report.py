"""`bidder report`."""

import csv
import io
import sys
from collections.abc import Iterable
from contextlib import suppress
from decimal import Decimal
from typing import Annotated, Any

import orjson
import typer

from app.analysis.delivery import DIMENSIONS, Delivery, Row
from app.cli import log_options
from app.cli.common import AsJson, DataDir, fail, print_table
from app.cli.log_options import Advertisers, FirstDay, InsertionOrders, LastDay, LineItems
from app.common.text_files import printable

_TABLE_ROWS = 100
_WIDEST_TEXT = 48
_COLUMNS = {
    "bids": ("bids", ","),
    "win_rate": ("win rate", ".1%"),
    "impressions": ("impressions", ",.0f"),
    "clicks": ("clicks", ","),
    "conversions": ("conv.", ","),
    "spend": ("spend", ",.2f"),
    "media_cost": ("media cost", ",.2f"),
    "margin": ("margin", ",.2f"),
    "cpm": ("CPM", ",.2f"),
    "viewable_cpm": ("vCPM", ",.2f"),
    "measured_share": ("measured", ".0%"),
    "cost_per_completion": ("CPCV", ",.3f"),
    "cost_per_click": ("CPC", ",.2f"),
    "cost_per_conversion": ("CPA", ",.2f"),
    "roas": ("ROAS", ",.2f"),
}
"""The table's headings and formats."""


def report(
    by: Annotated[
        list[str] | None,
        typer.Option(
            help=f"Group by one or more of {', '.join(DIMENSIONS)}.", show_default="line_item"
        ),
    ] = None,
    first_day: FirstDay = None,
    last_day: LastDay = None,
    line_item: LineItems = None,
    insertion_order: InsertionOrders = None,
    advertiser: Advertisers = None,
    limit: Annotated[
        int | None,
        typer.Option(
            min=1, help="Only the rows that spent most.", show_default=f"{_TABLE_ROWS} in a table"
        ),
    ] = None,
    data_dir: DataDir = None,
    as_json: AsJson = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV.")] = False,
) -> None:
    """Report delivery, spend, margin and cost per event from the logs. Safe while serving."""
    names = log_options.words(by) or ["line_item"]
    if unknown := [name for name in names if name not in DIMENSIONS]:
        fail(f"--by: expected {', '.join(DIMENSIONS)}, found {unknown[0]!r}")
    if as_json and as_csv:
        fail("give --json or --csv, not both")
    selection = log_options.selection_of(
        first_day, last_day, line_item, advertiser, insertion_order
    )
    with log_options.existing_logs(data_dir) as logs, suppress(BrokenPipeError):
        delivery = Delivery(logs, names, selection)
        if as_json:
            _print_json(names, delivery.rows(limit), delivery.total)
        elif as_csv:
            _print_csv([*names, *delivery.total], delivery.rows(limit))
        else:
            _print_table(names, delivery, limit or _TABLE_ROWS)
    if orphans := delivery.total["wins_without_bid"]:
        print(
            f"note: the logs lack the bids of {orphans:,} wins. Their money is counted, but they"
            " have no exchange, domain, app or leaf name, and are not in the win rate",
            file=sys.stderr,
        )


def _digits(number: Decimal) -> str:
    """Format a decimal in full, without trailing zeros."""
    return f"{number:f}".rstrip("0").removesuffix(".")


def _print_json(by: list[str], rows: Iterable[Row], total: Row) -> None:
    """Print each row on a line as it comes. Money keeps every digit, which a float would not."""

    def encoded(value: object) -> bytes:
        return orjson.dumps(value, default=lambda number: orjson.Fragment(_digits(number)))

    write = sys.stdout.buffer.write
    write(b'{"by": %b,\n"total": %b,\n"rows": [' % (encoded(by), encoded(total)))
    for number, row in enumerate(rows):
        write((b",\n" if number else b"\n") + encoded(row))
    write(b"\n]}\n")


def _csv_cell(value: Any) -> Any:
    """Return a value in a form that a spreadsheet will not run as a formula."""
    if isinstance(value, str):
        # A spreadsheet runs what starts like a formula, also after a `;` if that is its separator.
        text = printable(value).replace(";", r"\x3b")
        return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
    return _digits(value) if isinstance(value, Decimal) else value


def _print_csv(header: list[str], rows: Iterable[Row]) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(header)
    writer.writerows(map(_csv_cell, row.values()) for row in rows)


def _label(value: object) -> str:
    text = "(none)" if value is None else printable(str(value))
    return text if len(text) <= _WIDEST_TEXT else text[: _WIDEST_TEXT - 3] + "..."


def _print_table(by: list[str], delivery: Delivery, limit: int) -> None:
    """Print the rows and their total, leaving out the columns that have no figures."""
    if not delivery.row_count:
        print("the logs have no bids or events that match")
        return
    columns = {name: way for name, way in _COLUMNS.items() if delivery.total[name] is not None}
    if "viewable_cpm" not in columns:
        columns.pop("measured_share", None)
    if not delivery.total["conversion_value"]:
        columns.pop("roas", None)
    total = dict.fromkeys(by, "") | {by[0]: "total"} | delivery.total
    table = [[*(name.replace("_", " ") for name in by), *(head for head, _ in columns.values())]]
    table += [
        [_label(row[name]) for name in by]
        + ["-" if row[n] is None else format(row[n], form) for n, (_, form) in columns.items()]
        for row in (*delivery.rows(limit), total)
    ]
    print_table(table, len(by))
    if (hidden := delivery.row_count - limit) > 0:
        print(f"the total includes {hidden:,} more rows; see them with --limit, --csv or --json")
