"""Gathers a worker's batches into row groups and files. A failure drops rows, and counts them."""

import random
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pyarrow as pa

from app.common.clock import PruningClock
from app.logs import columns, schema
from app.logs.batches import Array, Batch, LogDictionary, Rows
from app.logs.files import LogFile, prune, prune_traffic
from app.logs.freshness import ReaderRequests
from app.logs.traffic_rows import TrafficRow, traffic_row

_GROUP_ROWS = 32_768
_FIRST_SECONDS = 2.0
"""The first files come quickly, for someone who is trying the bidder out."""
_PRUNE_SECONDS = 3600

Tell = Callable[[str, int, str], None]
"""Takes a table, a number of its rows, and why they were dropped (empty if they were not)."""


def _joined(arrays: list[Array]) -> Array:
    """Concatenate record arrays as bytes, since `np.concatenate` copies a field at a time."""
    return np.frombuffer(b"".join(array.data for array in arrays), arrays[0].dtype)


def _all_rows(parts: list[Rows]) -> Rows:
    return Rows(*(_joined(list(arrays)) for arrays in zip(*parts, strict=True)))


def _all_texts(batches: list[Batch], bids: Rows) -> tuple[Array, Array, Array]:
    """Join the batches' texts. Return them, with where each bid's start and how long they are."""
    sizes, counts = [len(b.texts) for b in batches], [len(b.bids.sales) for b in batches]
    starts = bids.sales["text_start"] + np.repeat(np.cumsum([0, *sizes[:-1]]), counts)
    return np.concatenate([batch.texts for batch in batches]), starts, bids.sales["text_lengths"]


class LogWriter:
    def __init__(self, data_dir: Path, file_seconds: float, keep_days: float, tell: Tell) -> None:
        self._data_dir, self._keep_days, self._tell = data_dir, keep_days, tell
        self._most_seconds, self._seconds = file_seconds, min(_FIRST_SECONDS, file_seconds)
        self._schemas = {table: columns.arrow_schema(table) for table in schema.TABLES}
        self._log_dictionary: LogDictionary | None = None
        self._batches: list[Batch] = []
        self._waiting_rows = 0
        self._traffic: list[TrafficRow] = []
        self._random = random.Random(0)
        self._files: dict[tuple[str, int], LogFile] = {}
        self._close_at: float | None = None
        self._readers = ReaderRequests(data_dir)
        self._pruned_at = 0.0
        self._pruning_clock: PruningClock | None = None

    def take(self, batch: Batch) -> None:
        """Add a batch, and write row groups, close files or prune old ones if that is due."""
        if batch.log_dictionary:
            self._write_groups()
        self._log_dictionary = batch.log_dictionary or self._log_dictionary
        if rows := max(batch.counts()):
            self._take_traffic(batch)
            self._batches.append(batch._replace(traffic=()))
            self._waiting_rows += rows
            self._close_at = self._close_at or batch.now + self._seconds
        if self._waiting_rows >= _GROUP_ROWS:
            self._write_groups()
        if self._close_at and not 0 < self._close_at - batch.now <= self._seconds + 1:
            self.close()
            self._seconds = min(1.25 * self._seconds, self._most_seconds)
        if self._readers.should_close(batch.now, has_rows=self._close_at is not None):
            self.close()
        if abs(batch.now - self._pruned_at) >= _PRUNE_SECONDS:
            self._pruned_at = batch.now
            self._pruning_clock = self._pruning_clock or PruningClock(batch.now)
            now = self._pruning_clock.advance(batch.now)
            prune(self._data_dir, self._keep_days, now)
            prune_traffic(self._data_dir, now)

    def _take_traffic(self, batch: Batch) -> None:
        """Reduce the batch's sampled requests to their rows at once, so that no id is kept."""
        for sampled in batch.traffic:
            try:
                assert self._log_dictionary
                row = traffic_row(sampled, batch.bids, self._log_dictionary, self._random)
            except ValueError:
                self._tell(schema.TRAFFIC, 1, "a sampled request cannot be read")
            else:
                self._traffic.append(row)

    def close(self) -> None:
        """Make all the rows so far readable. More may follow."""
        self._write_groups()
        for (table, _), file in self._files.items():
            try:
                file.close()
            except (OSError, pa.ArrowException) as error:
                self._tell(table, file.rows, str(error))
            else:
                self._tell(table, file.rows, "")
        self._files, self._close_at = {}, None

    def _write_groups(self) -> None:
        """Write the waiting batches as one row group in each table."""
        batches, log_dictionary, self._batches, self._waiting_rows = (
            self._batches,
            self._log_dictionary,
            [],
            0,
        )
        if not batches or log_dictionary is None:
            return
        if len((bids := _all_rows([batch.bids for batch in batches])).sales):
            days = np.concatenate([batch.days for batch in batches])
            texts = columns.text_columns(*_all_texts(batches, bids))
            self._write(schema.BIDS, columns.bid_columns(bids, days, log_dictionary) | texts)
        if len((available := _all_rows([batch.available for batch in batches])).sales):
            self._write(schema.AVAILABLE, columns.available_columns(available, log_dictionary))
        if len(events := np.concatenate([batch.events for batch in batches])):
            self._write(schema.EVENTS, columns.event_columns(events))
        if traffic := self._traffic:
            self._traffic = []
            self._write(schema.TRAFFIC, columns.traffic_columns(traffic))

    def _write(self, table: str, named: columns.Columns) -> None:
        """Append rows to the file of each hour that they fall in."""
        rows = pa.Table.from_pydict(named, self._schemas[table])
        hours = np.asarray(named["time"].view(pa.int64())) // 3_600_000_000
        distinct = {hours[0]} if hours.min() == hours.max() else set(hours)
        for hour in map(int, distinct):
            part = rows if len(distinct) == 1 else rows.filter(hours == hour)
            try:
                if (table, hour) not in self._files:
                    self._files[table, hour] = LogFile(self._data_dir, table, hour, rows.schema)
                self._files[table, hour].write(part)
            except (OSError, pa.ArrowException) as error:
                file = self._files.pop((table, hour), None)
                self._tell(table, len(part) + (file.rows if file else 0), str(error))
                if file:
                    file.abandon()
