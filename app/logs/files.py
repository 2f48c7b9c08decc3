"""The logs' files. A file gets its name only when it is whole, and only an erasure replaces it."""

import os
import secrets
import shutil
import time
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from app.logs import schema
from bidder_core.units import DAY_SECONDS

SPARE_BYTES = 128 * 2**20
"""Logs leave this much of the disk free, for the ledger."""
TRAFFIC_DAYS, MOST_TRAFFIC_BYTES = 2, 256 * 2**20
"""The sample of all traffic is kept within these, whatever the other tables' time is."""
_ABANDONED_SECONDS = 2 * 3600
_HOURS = "day=????-??-??/hour=??"


class LogFile:
    """One Parquet file that is being written. Its methods raise OSError."""

    def __init__(self, data_dir: Path, table: str, hour: int, columns: Any) -> None:
        """Open a temporary file in the folder of `hour`, which is counted from 1970."""
        start = datetime.fromtimestamp(3600 * hour, UTC)
        folder = schema.table_folder(data_dir, table) / f"day={start:%Y-%m-%d}/hour={start:%H}"
        folder.mkdir(parents=True, exist_ok=True)
        self.rows = 0
        self._path = folder / f"{time.time_ns():x}-{secrets.token_hex(4)}.parquet"
        self._temporary = folder / f".{self._path.stem}.tmp"
        self._file = self._temporary.open("wb")
        self._writer = pq.ParquetWriter(
            self._file,
            columns,
            compression="snappy",
            use_dictionary=[field.name for field in columns if pa.types.is_dictionary(field.type)],
            write_statistics=["time", "line_item_id"],
            store_schema=False,
            write_batch_size=8192,
        )

    def write(self, rows: Any) -> None:
        """Append an Arrow table as a row group, unless the disk is nearly full."""
        if shutil.disk_usage(self._path.parent).free < SPARE_BYTES:
            raise OSError(f"the disk has under {SPARE_BYTES >> 20} MiB free")
        self._writer.write_table(rows)
        self.rows += len(rows)

    def close(self) -> None:
        """Finish the file, and give it its name if it has any rows."""
        try:
            with self._file:
                self._writer.add_key_value_metadata({"rtb_bidder_log_format": str(schema.FORMAT)})
                self._writer.close()
                self._file.flush()
                os.fsync(self._file.fileno())
            if self.rows:
                self._temporary.replace(self._path)
        finally:
            self._writer.is_open = False
            self._temporary.unlink(missing_ok=True)

    def abandon(self) -> None:
        """Close and delete the file, ignoring any error."""
        self.rows = 0
        with suppress(OSError, pa.ArrowException):
            self.close()


def _oldest_hour(keep_days: float, now: float) -> str:
    """Return the folder of the oldest hour to keep. Folders' names sort by time."""
    since = datetime.fromtimestamp(max(now - keep_days * DAY_SECONDS, 0.0), UTC)
    return f"{since:day=%Y-%m-%d/hour=%H}"


def prune_traffic(data_dir: Path, now: float) -> None:
    """Delete the hours of the sample of all traffic that are too old, or that make it too large."""
    oldest, newer_bytes = _oldest_hour(TRAFFIC_DAYS, now), 0
    for folder in sorted(schema.table_folder(data_dir, schema.TRAFFIC).glob(_HOURS), reverse=True):
        with suppress(OSError):  # Another worker's writer may be doing the same.
            if f"{folder.parent.name}/{folder.name}" < oldest or newer_bytes > MOST_TRAFFIC_BYTES:
                shutil.rmtree(folder)
                folder.parent.rmdir()
            else:
                newer_bytes += sum(file.stat().st_size for file in folder.iterdir())


def prune(data_dir: Path, keep_days: float, now: float) -> None:
    """Delete the hours that have passed their time, and what a crashed writer left behind."""
    oldest = _oldest_hour(keep_days, now)
    for table in schema.TABLES:
        for folder in list(schema.table_folder(data_dir, table).glob(_HOURS)):
            with suppress(OSError):  # Another worker's writer may be doing the same.
                if f"{folder.parent.name}/{folder.name}" < oldest:
                    shutil.rmtree(folder)
                    folder.parent.rmdir()
                    continue
                for file in folder.glob(".*.tmp"):
                    if file.stat().st_mtime < time.time() - _ABANDONED_SECONDS:
                        file.unlink()
