from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection


def open_logs(data_dir: str | PathLike[str]) -> "DuckDBPyConnection":
    """A DuckDB connection with the views `bids`, `events` and `available` on a data folder."""
    from app.analysis import queries

    if not Path(data_dir).is_dir():
        raise FileNotFoundError(f"there is no data folder {data_dir}")
    return queries.open_logs(Path(data_dir))
