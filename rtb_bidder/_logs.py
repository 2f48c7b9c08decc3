from os import PathLike
from pathlib import Path

from duckdb import DuckDBPyConnection

from app.analysis import queries


def open_logs(data_dir: str | PathLike[str]) -> DuckDBPyConnection:
    """A DuckDB connection with the views `bids`, `events` and `available` on a data folder."""
    if not Path(data_dir).is_dir():
        raise FileNotFoundError(f"there is no data folder {data_dir}")
    return queries.open_logs(Path(data_dir))
