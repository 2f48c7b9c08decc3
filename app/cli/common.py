"""What the commands share: options, settings, errors and output."""

import logging
import sys
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import orjson
import typer

from app.cli.closed_output import is_closed_output
from app.common.program_log import LogFormat, scrubbed, start_logging
from app.common.text_files import Diagnostic, InputError, printable
from app.common.types import TextTable

if TYPE_CHECKING:
    from app.ledger.protocol import Ledger
    from app.settings import Settings

Config = Annotated[
    Path | None, typer.Option(help="The catalog, YAML or JSON.", show_default="the example")
]
DataDir = Annotated[
    Path | None,
    typer.Option(
        help="The data folder, which holds the state and the logs.", show_default="bidder-data"
    ),
]
LedgerUrl = Annotated[
    str | None,
    typer.Option(
        help="The ledger's URL: redis://, rediss://, unix:// or sqlite:///FILE.",
        show_default="SQLite in the data folder",
    ),
]
Report = Annotated[Path | None, typer.Option(help="Write an HTML report with charts.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]


def fail(message: object) -> NoReturn:
    """Print an error without any secret in it, and end the command with status 1."""
    print(f"error: {scrubbed(str(message))}", file=sys.stderr)
    raise typer.Exit(1)


def warn(message: str) -> None:
    """Print a warning to standard error, without any secret in it."""
    print(f"warning: {printable(scrubbed(message))}", file=sys.stderr)


def print_warnings(warnings: Iterable[Diagnostic]) -> None:
    """Print the warnings about a file to standard error."""
    for warning in warnings:
        print(warning, file=sys.stderr)


def read_settings(**flags: Any) -> "Settings":
    """Return the settings, or fail with the cause. A flag wins over its environment variable."""
    from pydantic import ValidationError

    from app.settings import Settings

    try:
        settings = Settings(**{name: value for name, value in flags.items() if value is not None})
    except ValidationError as failure:
        error = failure.errors()[0]
        name = str(error["loc"][0])
        cause = error["msg"].removeprefix("Value error, ")
        flag, variable = f"--{name.replace('_', '-')}", f"BIDDER_{name.upper()}"
        fail(f"{variable}: {cause}" if "token" in name else f"{flag} ({variable}): {cause}")
    for message in settings.warnings():
        _warn_once(message, settings.log_format)
    return settings


@cache
def _warn_once(message: str, log_format: LogFormat) -> None:
    """Warn in the log's format. A command may read its settings several times."""
    if log_format == "json":
        start_logging(log_format)
        logging.getLogger(__name__).warning("%s", message)
    else:
        warn(message)


@contextmanager
def user_errors(log_format: LogFormat = "text") -> Iterator[None]:
    """End the command with a message, and no traceback, for an error that the user can mend."""
    from app.common.atomic_files import StoredFormatError
    from app.ledger.protocol import LedgerError

    start_logging(log_format)
    try:
        yield
    except (InputError, LedgerError, StoredFormatError, OSError) as error:
        if is_closed_output(error):
            raise  # Typer ends the command without a message.
        if log_format == "json":
            logging.getLogger(__name__).critical("%s", error)
        elif isinstance(error, InputError):
            print(error, file=sys.stderr)
        else:
            fail(error)
        raise typer.Exit(1) from None


@contextmanager
def existing_ledger(settings: "Settings", *, for_writing: bool = False) -> Iterator["Ledger"]:
    """Open the ledger for a block. It fails if a SQLite ledger does not exist yet."""
    from app.ledger.connect import open_ledger, sqlite_path
    from app.ledger.continuity.guard import open_guarded
    from app.ledger.continuity.last_seen import FILE_NAME
    from app.ledger.protocol import LedgerLossError

    with user_errors():
        path = sqlite_path(settings.ledger, settings.data_dir)
        is_a_node = (settings.data_dir / FILE_NAME).exists()
        if path and not path.exists():
            if is_a_node and not settings.ledger:
                raise LedgerLossError([f"there is no ledger at {path}"])
            fail(f"there is no ledger at {path}; give --data-dir or --ledger")
        if for_writing and is_a_node:
            ledger = open_guarded(settings.ledger, settings.data_dir).as_ledger()
        else:
            ledger = open_ledger(settings.ledger, settings.data_dir)
        with closing(ledger):
            yield ledger


def print_json(document: object) -> None:
    typer.echo(orjson.dumps(document, option=orjson.OPT_INDENT_2))  # UTF-8, whatever the locale.


def listed(given: list[str] | None) -> list[str]:
    """Return the words of a flag in lower case. It may be repeated, or take a list with commas."""
    return [word.strip().lower() for text in given or () for word in text.split(",")]


def require_folder(*paths: Path | None) -> None:
    """Fail now if an output file has nowhere to go, and not at the end of a long run."""
    for path in filter(None, paths):
        if not path.parent.is_dir() or path.is_dir():
            fail(f"cannot write {path}: it must name a file in a folder that exists")


def print_table(table: TextTable, labels: int = 1) -> None:
    """Print a table with its first `labels` columns set to the left, and the rest to the right."""
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for cells in table:
        left = map(str.ljust, cells[:labels], widths)
        typer.echo("  ".join([*left, *map(str.rjust, cells[labels:], widths[labels:])]))
