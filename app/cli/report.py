"""`bidder report`."""

import sys
from contextlib import closing, suppress
from typing import TYPE_CHECKING, Annotated

import typer

from app.analysis.delivery import DIMENSIONS, Delivery, Row
from app.analysis.report_formats import NAMED, Names, Report, name_column
from app.cli import log_options
from app.cli.common import AsJson, DataDir, LedgerUrl, fail, print_table, read_settings, warn
from app.cli.log_options import Advertisers, FirstDay, InsertionOrders, LastDay, LineItems
from app.common.atomic_files import StoredFormatError
from app.common.text_files import printable

if TYPE_CHECKING:
    from app.settings import Settings

_TABLE_ROWS = 100
_WIDEST_TEXT = 48
_COLUMNS = {
    "bids": ("bids", ","),
    "win_rate": ("win rate", ".1%"),
    "impressions": ("impressions", ",.0f"),
    "clicks": ("clicks", ","),
    "click_rate": ("CTR", ".2%"),
    "conversions": ("conv.", ","),
    "spend": ("spend", ",.2f"),
    "media_cost": ("media cost", ",.2f"),
    "margin": ("margin", ",.2f"),
    "cpm": ("CPM", ",.2f"),
    "viewable_cpm": ("vCPM", ",.2f"),
    "measured_share": ("measured", ".0%"),
    "view_rate": ("viewed", ".0%"),
    "completion_rate": ("completed", ".0%"),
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
            metavar="NAME",
            help=f"Group by one or more of {', '.join(DIMENSIONS)}.",
            show_default="line_item",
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
    ledger: LedgerUrl = None,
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
        settings = read_settings(data_dir=data_dir, ledger=ledger)
        named = Report(delivery, _names_in_ledger(settings, names), limit)
        if as_json:
            named.write_json(sys.stdout.buffer)
        elif as_csv:
            # Scripts may read the older columns by position.
            named.write_csv(sys.stdout.buffer, has_names_last=True)
        else:
            _print_table(named._replace(limit=limit or _TABLE_ROWS))
        sys.stdout.flush()
    if orphans := delivery.total["wins_without_bid"]:
        print(
            f"note: the logs lack the bids of {orphans:,} wins. Their money is counted, but they"
            " have no exchange, domain, app or leaf name, and are not in the win rate",
            file=sys.stderr,
        )


def _names_in_ledger(settings: "Settings", by: list[str]) -> Names:
    """Return the names in the ledger's catalog. Without a ledger, a report has only ids."""
    if set(by).isdisjoint(NAMED):
        return {}
    from app.catalog_service.names import names_in
    from app.catalog_service.store import Store
    from app.ledger.connect import open_ledger, sqlite_path
    from app.ledger.protocol import LedgerError

    path = sqlite_path(settings.ledger, settings.data_dir)
    if path and not path.exists():
        return {}
    with closing(Store(lambda: open_ledger(settings.ledger, settings.data_dir))) as store:
        try:
            store.catch_up()
        except (LedgerError, StoredFormatError, OSError) as error:
            warn(f"the report has no names, because the ledger cannot be read: {error}")
        return names_in(store.objects, by)


def _label(row: Row, dimension: str) -> str:
    """Return a table's cell for one dimension, with any name beside the id."""
    value, name = row[dimension], row.get(name_column(dimension))
    text = "(none)" if value is None else printable(f"{value} {name}" if name else str(value))
    return text if len(text) <= _WIDEST_TEXT else text[: _WIDEST_TEXT - 3] + "..."


def _print_table(named: Report) -> None:
    """Print the rows and their total, leaving out the columns that have no figures."""
    delivery, by = named.delivery, named.delivery.by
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
        [_label(row, name) for name in by]
        + ["-" if row[n] is None else format(row[n], form) for n, (_, form) in columns.items()]
        for row in (*named.rows(), total)
    ]
    print_table(table, len(by))
    if (hidden := delivery.row_count - (named.limit or 0)) > 0:
        print(f"the total includes {hidden:,} more rows; see them with --limit, --csv or --json")
