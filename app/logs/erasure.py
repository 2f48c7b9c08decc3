"""Takes erased users out of the logs. A file that names one is replaced, whole, by a copy."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from app.common.atomic_files import replacing
from app.logs import schema
from app.logs.batches import Array

_USER_COLUMNS = {schema.BIDS: "user", schema.TRAFFIC: "users"}
_OF_AN_UNKNOWN_USER: dict[str, Any] = {
    "user": None,
    "segments": [],
    "advertiser_day_frequency": 0,
    "advertiser_lifetime_frequency": 0,
    "advertiser_recency": None,
}
"""What a row of `bids` has if its user is not known."""


def files_with_users(data_dir: Path) -> Iterator[tuple[str, Path]]:
    """Yield each file that can name a user, with its table."""
    for table in _USER_COLUMNS:
        for path in sorted(schema.table_folder(data_dir, table).glob("day=*/hour=*/*.parquet")):
            yield table, path


def _erased_rows(rows: Any, column: str, erasures: Mapping[int, float]) -> Array:
    """Return which rows name a user, and are no later than that user's time."""
    users, places = rows[column].combine_chunks(), np.arange(len(rows))
    if pa.types.is_list(users.type):
        users, places = pc.list_flatten(users), np.asarray(pc.list_parent_indices(users))
    is_named = np.asarray(pc.is_in(users, pa.array(list(erasures), pa.int64())))
    seconds = np.asarray(rows["time"].cast(pa.int64())) / 1e6
    is_erased = np.zeros(len(rows), bool)
    for user, row in zip(users.filter(is_named).to_pylist(), places[is_named], strict=True):
        is_erased[row] |= seconds[row] <= erasures[user]
    return is_erased


def _without_users(table: str, rows: Any, is_erased: Array) -> Any:
    """Return the rows without the users. A bid stays, since reports add up its money."""
    if table != schema.BIDS:
        return rows.filter(~is_erased)
    for name, unknown in _OF_AN_UNKNOWN_USER.items():
        field = rows.schema.field(name)
        column = pc.if_else(is_erased, pa.scalar(unknown, field.type), rows[name])
        rows = rows.set_column(rows.schema.get_field_index(name), field, column)
    return rows


def erase_from_file(table: str, path: Path, erasures: Mapping[int, float]) -> None:
    """Erase the users from one file, a row group at a time. Raises OSError or ValueError."""
    column = _USER_COLUMNS[table]
    with pq.ParquetFile(path) as file:
        erased = [
            _erased_rows(file.read_row_group(group, ["time", column], False), column, erasures)
            for group in range(file.num_row_groups)
        ]
        if not any(rows.any() for rows in erased):
            return
        with (
            replacing(path, path.stat().st_mode & 0o777) as copy,
            pq.ParquetWriter(copy, file.schema_arrow, store_schema=False) as writer,
        ):
            for group, is_erased in enumerate(erased):
                rows = file.read_row_group(group, use_threads=False)
                writer.write_table(_without_users(table, rows, is_erased))
            writer.add_key_value_metadata(file.metadata.metadata or {})
