"""Opens a data folder's logs for SQL."""

from os import PathLike
from pathlib import Path

from duckdb import DuckDBPyConnection

from app.analysis import queries


def open_logs(data_dir: str | PathLike[str]) -> DuckDBPyConnection:
    """Return a DuckDB connection with a data folder's views `bids`, `events` and `available`."""
    if not Path(data_dir).is_dir():
        raise FileNotFoundError(f"there is no data folder {data_dir}")
    return queries.open_logs(Path(data_dir))
