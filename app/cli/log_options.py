"""What `report` and `train` share: choosing bids, and opening the logs."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from app.analysis.selection import Selection
from app.cli.common import fail, listed, read_settings, user_errors

if TYPE_CHECKING:
    from app.analysis.queries import Connection

_DAY = ["%Y-%m-%d"]
FirstDay = Annotated[
    datetime | None,
    typer.Option("--from", formats=_DAY, metavar="DAY", help="The first day, as 2027-01-31."),
]
LastDay = Annotated[
    datetime | None, typer.Option("--to", formats=_DAY, metavar="DAY", help="The last day.")
]
LineItems = Annotated[
    list[str] | None, typer.Option("--line-item", metavar="ID", help="Only these line items.")
]
Advertisers = Annotated[
    list[str] | None, typer.Option("--advertiser", metavar="ID", help="Only these advertisers.")
]
InsertionOrders = Annotated[
    list[str] | None,
    typer.Option("--insertion-order", metavar="ID", help="Only these insertion orders."),
]


def words(given: list[str] | None) -> list[str]:
    """Return each word of a flag once, with a dash taken for an underscore."""
    return list(dict.fromkeys(word.replace("-", "_") for word in listed(given)))


def _ids(flag: str, given: list[str] | None) -> list[int]:
    if not all(word.isdecimal() and len(word) < 19 for word in words(given)):
        fail(f"--{flag}: expected ids, found {','.join(given or ())!r:.60}")
    return list(map(int, words(given)))


def selection_of(
    first: datetime | None,
    last: datetime | None,
    line_items: list[str] | None,
    advertisers: list[str] | None,
    insertion_orders: list[str] | None = None,
) -> Selection:
    """Return the bids that the flags select, or fail if a flag is wrong."""
    if first and last and first > last:
        fail("--from is after --to")
    return Selection(
        first.date() if first else None,
        last.date() if last else None,
        _ids("line-item", line_items),
        _ids("advertiser", advertisers),
        _ids("insertion-order", insertion_orders),
    )


@contextmanager
def existing_logs(data_dir: Path | None) -> Iterator["Connection"]:
    """Open the data folder's logs for a block, or fail if it has none."""
    from app.analysis.queries import reading_logs

    folder = read_settings(data_dir=data_dir).data_dir
    with user_errors():
        if not (folder / "logs").is_dir():
            fail(
                f"there are no logs in {folder}; give the --data-dir of `bidder serve` or"
                " `bidder simulate`. A server writes its first a few seconds after a bid"
            )
        with reading_logs(folder) as logs:
            yield logs
