"""Opens the Parquet logs for SQL: the views `bids`, `events` and `available`."""

import glob
import os
import re
import secrets
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import duckdb

from app.common.atomic_files import StoredFormatError, refuse_newer
from app.common.text_files import printable
from app.logs.schema import BIDS, FORMAT, TABLES, table_folder

Connection = duckdb.DuckDBPyConnection

MEMORY_LIMIT = "640MB"
"""A larger query spills to disk."""
_MAX_THREADS = 4
_FILES = "day=*/hour=*/*.parquet"
_SQL_TYPES = {
    "time": "TIMESTAMPTZ",
    "text": "VARCHAR",
    "int": "BIGINT",
    "float": "DOUBLE",
    "bool": "BOOLEAN",
    "ints": "BIGINT[]",
}


class LogsError(StoredFormatError):
    """The logs cannot be read. The message names the file, if one is at fault."""


def open_logs(data_dir: Path) -> Connection:
    """Return a DuckDB connection with a view of each table of the logs.

    Each view also has the column `day`, and a filter on that UTC date skips whole files. A table
    that has no files yet stays empty for this connection.
    """
    data_dir = data_dir.absolute()
    _check_formats(table_folder(data_dir, BIDS).parent.parent)
    spill = data_dir if os.access(data_dir, os.W_OK) else Path(tempfile.gettempdir())
    connection = duckdb.connect(
        config={
            "memory_limit": MEMORY_LIMIT,
            "threads": min(os.cpu_count() or 1, _MAX_THREADS),
            "temp_directory": str(spill / f".query-{secrets.token_hex(8)}"),
            "preserve_insertion_order": False,
            "enable_external_file_cache": False,
            "autoinstall_known_extensions": False,
            "autoload_known_extensions": False,
        }
    )
    connection.execute("SET TimeZone = 'UTC'; SET enable_progress_bar = false")
    with _explained(data_dir):
        for table in TABLES:
            connection.execute(f"CREATE VIEW {table} AS {_rows_of(data_dir, table)}")
    return connection


@contextmanager
def reading_logs(data_dir: Path) -> Iterator[Connection]:
    """Open the logs for a block. A query that a damaged file breaks raises LogsError."""
    with closing(open_logs(data_dir)) as connection, _explained(data_dir):
        yield connection


def _check_formats(logs: Path) -> None:
    """Raise NewerFormatError if a newer version has written logs here."""
    for folder in logs.iterdir() if logs.is_dir() else ():
        if found := re.fullmatch(r"v(\d+)", folder.name):
            refuse_newer(folder, int(found[1]), FORMAT)


def _rows_of(data_dir: Path, table: str) -> str:
    """Return the SQL of a table's view."""
    folder = table_folder(data_dir, table)
    types = {column.name: _SQL_TYPES[column.type] for column in TABLES[table]}
    if not any(folder.glob(_FILES)):
        nulls = ", ".join(f'NULL::{kind} AS "{name}"' for name, kind in types.items())
        return f"SELECT {nulls}, NULL::DATE AS day WHERE false"
    pattern = glob.escape(folder.as_posix()).replace("'", "''")
    if "\\" in pattern:
        raise LogsError(f"DuckDB cannot search a path with a backslash; use a link to {data_dir}")
    # With the schema given, no footer is read until its file is needed, and older files may lack
    # columns. Hive partitioning would make a column of any `a=b` in the data folder's path.
    schema = ", ".join(
        f"'{name}': {{name: '{name}', type: '{kind}', default_value: NULL}}"
        for name, kind in types.items()
    )
    return f"""
        SELECT * EXCLUDE filename,
            regexp_extract(filename, 'day=([^/]*)/[^/]*/[^/]*$', 1)::DATE AS day
        FROM read_parquet('{pattern}/{_FILES}',
            schema = MAP {{{schema}}}, hive_partitioning = false, filename = true)"""


@contextmanager
def _explained(data_dir: Path) -> Iterator[None]:
    """Turn DuckDB's errors into LogsError, naming the damaged file if there is one."""
    try:
        yield
    except (duckdb.BinderException, duckdb.CatalogException, duckdb.ParserException):
        raise  # The query is at fault.
    except duckdb.InterruptException:
        raise TimeoutError("the query was interrupted") from None
    except duckdb.Error as error:
        cause = printable(str(error).partition("\n")[0])
        if not isinstance(error, duckdb.OutOfMemoryException) and (file := _damaged(data_dir)):
            raise LogsError(f"{file} is damaged; move it out of the logs ({cause})") from None
        raise LogsError(f"the logs in {data_dir} cannot be read: {cause}") from None


def _damaged(data_dir: Path) -> Path | None:
    """Find a damaged file by reading them all. DuckDB names one only if its footer is lost."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    for table in TABLES:
        for path in sorted(table_folder(data_dir, table).glob(_FILES), reverse=True):
            try:
                with pq.ParquetFile(path) as file:
                    for batch in file.iter_batches():
                        batch.validate(full=True)
            except (FileNotFoundError, PermissionError):
                continue
            except (OSError, pa.ArrowException):
                return path
    return None
