"""What the console charts, in a SQLite file that the workers of a node share.

A sample is what was true at one time. Most are kept for minutes and a few for a day, so the file
does not grow. None of it is money: deleting the file loses only the charts' past.
"""

import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from app.common.atomic_files import StoredFormatError, refuse_newer
from app.common.sqlite_wal import Checkpointer
from bidder_core.sliced_work import Work

FILE_NAME = "console.sqlite"
FORMAT = 1

_BUSY_SECONDS = 3.0
_SCHEMA = f"""
    BEGIN IMMEDIATE;
    CREATE TABLE IF NOT EXISTS frames (
        topic TEXT NOT NULL,
        shard INTEGER NOT NULL,
        at REAL NOT NULL,
        keep_seconds REAL NOT NULL,
        data BLOB NOT NULL
    ) STRICT;
    CREATE INDEX IF NOT EXISTS frames_by_time ON frames (topic, shard, at, keep_seconds);
    CREATE INDEX IF NOT EXISTS frames_by_expiry ON frames (at + keep_seconds);
    PRAGMA user_version = {FORMAT};
    COMMIT;"""


class Tier(NamedTuple):
    """How often a class of samples is taken, and how long they are kept."""

    step_seconds: int
    keep_seconds: int


TIERS = FINE, MEDIUM, COARSE = Tier(2, 620), Tier(60, 3720), Tier(900, 26 * 3600)


def tier_of(previous: float, at: float) -> Tier:
    """Return a sample's tier. The first of each minute and quarter hour is kept for longer."""
    for tier in (COARSE, MEDIUM):
        if previous // tier.step_seconds != at // tier.step_seconds:
            return tier
    return FINE


class Sample(NamedTuple):
    at: float
    data: bytes


class TimeSeries:
    """The file of samples. Calls block, come from one thread, and raise StoredFormatError."""

    def __init__(self, data_dir: Path) -> None:
        self._path = data_dir / FILE_NAME
        self._checkpointer: Checkpointer | None = None
        with self._errors():
            self._db = sqlite3.connect(self._path, _BUSY_SECONDS)
        try:
            self._prepare()
        except StoredFormatError:
            self.close()
            raise

    def _prepare(self) -> None:
        """Check the file's format, and create its table if it is new."""
        with self._errors():
            (version,) = self._db.execute("PRAGMA user_version").fetchone()
            refuse_newer(FILE_NAME, version, FORMAT)
            if version < FORMAT:
                self._db.execute("PRAGMA journal_mode = WAL")
                self._db.executescript(_SCHEMA)
            self._db.execute("PRAGMA synchronous = NORMAL")
            self._checkpointer = Checkpointer(self._db, self._path)

    def add(
        self, topic: str, at: float, keep_seconds: float, shards: Mapping[int, bytes]
    ) -> Work[None]:
        """Store a sample for each shard.

        It also deletes the samples that have expired, and those that a clock set back has left in
        the future.
        """
        rows = [(topic, shard, at, keep_seconds, data) for shard, data in shards.items()]
        yield
        with self._errors(), self._db:
            self._db.execute("DELETE FROM frames WHERE at + keep_seconds < ?", [at])
            self._db.executemany(
                "DELETE FROM frames WHERE topic = ? AND shard = ? AND at > ?",
                [(topic, shard, at + MEDIUM.step_seconds) for shard in shards],
            )
            yield
            self._db.executemany("INSERT INTO frames VALUES (?, ?, ?, ?, ?)", rows)
            yield
        if self._checkpointer:
            with self._errors():
                self._checkpointer.after_commit()

    def since(self, topic: str, shard: int, start: float, keep_seconds: float = 0) -> list[Sample]:
        """Return the samples from `start` on that are kept for `keep_seconds`, oldest first."""
        query = """
            SELECT at, data FROM frames
            WHERE topic = ? AND shard = ? AND at >= ? AND keep_seconds >= ? ORDER BY at"""
        with self._errors():
            return list(
                map(Sample._make, self._db.execute(query, (topic, shard, start, keep_seconds)))
            )

    def latest(self, topic: str, shard: int) -> Sample | None:
        """Return the newest sample, or None if there is none."""
        query = "SELECT at, data FROM frames WHERE topic = ? AND shard = ? ORDER BY at DESC LIMIT 1"
        with self._errors():
            row = self._db.execute(query, (topic, shard)).fetchone()
        return Sample(*row) if row else None

    def close(self) -> None:
        if self._checkpointer:
            self._checkpointer.close()
        self._db.close()

    @contextmanager
    def _errors(self) -> Iterator[None]:
        """Turn SQLite's errors into StoredFormatError, with advice if the file is damaged."""
        try:
            yield
        except sqlite3.Error as error:
            is_damaged = not isinstance(error, sqlite3.OperationalError)
            advice = "; delete it and restart, which loses only the charts" if is_damaged else ""
            raise StoredFormatError(f"{FILE_NAME} in the data folder: {error}{advice}") from None
