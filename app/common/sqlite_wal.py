"""Checkpoints a SQLite write-ahead log (WAL) without the race that can lose commits.

SQLite before 3.51.3, except for the backports 3.44.6 and 3.50.7, has what its authors call the
WAL-reset bug. If one connection commits and restarts the WAL just as another begins a checkpoint,
a later checkpoint skips committed pages. Automatic checkpoints are open to that race, because
they do not hold the write lock. So they are turned off, and every checkpoint here holds it.
"""

import sqlite3
from contextlib import suppress
from pathlib import Path

OLDEST_SQLITE = (3, 37, 0)
"""The first version with STRICT tables."""
CHECKPOINT_BYTES = 4 * 2**20
"""About the size at which SQLite would checkpoint by itself."""
_COMMITS_BETWEEN_CHECKS = 8


def require_supported_sqlite() -> None:
    """Raise sqlite3.NotSupportedError if this Python's SQLite is too old for the stored files."""
    if sqlite3.sqlite_version_info < OLDEST_SQLITE:
        found, oldest = (
            ".".join(map(str, v)) for v in (sqlite3.sqlite_version_info, OLDEST_SQLITE)
        )
        raise sqlite3.NotSupportedError(
            f"this Python has SQLite {found}, and {oldest} or later is needed"
        )


class Checkpointer:
    """Takes over the checkpoints of one connection to a file that is in WAL mode."""

    def __init__(self, writer: sqlite3.Connection, path: Path) -> None:
        self._writer, self._commits = writer, 0
        self._wal = Path(f"{path.resolve()}-wal")
        writer.execute("PRAGMA wal_autocheckpoint = 0")
        # A restarted WAL is cut back to this size, so a larger file is due for a checkpoint.
        writer.execute(f"PRAGMA journal_size_limit = {CHECKPOINT_BYTES}")
        # A connection cannot checkpoint inside its own transaction, so a second one does it.
        # Reading makes it open the WAL now, while the path still leads to the writer's file.
        self.connection = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
        self.connection.execute("PRAGMA user_version").fetchall()

    def after_commit(self) -> None:
        """Checkpoint if the WAL is large. If that fails, the commit still stands."""
        self._commits += 1
        if self._commits % _COMMITS_BETWEEN_CHECKS == 0:
            with suppress(sqlite3.OperationalError, OSError):
                if self._wal.stat().st_size > CHECKPOINT_BYTES:
                    self._checkpoint()

    def _checkpoint(self) -> None:
        self._writer.execute("BEGIN IMMEDIATE")
        try:
            self.connection.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()
        finally:
            self._writer.execute("ROLLBACK")

    def close(self) -> None:
        self.connection.close()
