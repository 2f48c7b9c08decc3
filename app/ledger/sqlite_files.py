"""The SQLite ledger's files: noticing that they were deleted or replaced, and backing them up."""

import os
import secrets
import sqlite3
from contextlib import closing
from pathlib import Path

from app.ledger.protocol import LedgerError, LedgerLossError

_WAL_SUFFIXES = ("-wal", "-shm")


def _status(path: str) -> os.stat_result | None:
    try:
        return os.stat(path)  # noqa: PTH116  # It is called at each commit, and a Path is slower.
    except FileNotFoundError:
        return None


class OpenFiles:
    """The files that one connection has open.

    SQLite goes on committing to a file that has been deleted, and those commits end with the
    process. So the paths are compared with what they led to when the connection was opened.
    """

    def __init__(self, connection: sqlite3.Connection, path: Path) -> None:
        self._connection, self._path = connection, str(path.resolve())
        self._database = Path(self._path).stat()
        self._wal = {self._path + end: Path(self._path + end).stat() for end in _WAL_SUFFIXES}
        self._size = self._database.st_size

    def is_replaced(self) -> bool:
        """Return whether another database is at the path, and is safe to open.

        Raises LedgerError if the files are neither that nor the ones that are open.
        """
        database = _status(self._path)
        if database is None:
            raise LedgerLossError([f"{self._path} has been deleted or moved"])
        is_in_place = [
            (now := _status(path)) is not None and os.path.samestat(now, opened)
            for path, opened in self._wal.items()
        ]
        if not os.path.samestat(database, self._database):
            if any(is_in_place):  # SQLite would apply the old file's WAL to the new file.
                raise LedgerError(
                    f"{self._path} was replaced while its old -wal and -shm files stayed;"
                    " stop the bidder, delete all three, and restore it again"
                )
            return True
        if not all(is_in_place):
            raise LedgerError(
                f"the -wal or -shm file of {self._path} has been deleted;"
                " stop the bidder with SIGTERM, which saves what it held, and start it again"
            )
        if database.st_size < self._size:
            self._require_undamaged()
        self._size = database.st_size
        return False

    def _require_undamaged(self) -> None:
        """Check a file that has shrunk, which only VACUUM or an overwrite makes it do."""
        self._connection.execute("PRAGMA shrink_memory")  # Cached pages would hide the damage.
        try:
            is_whole = self._connection.execute("PRAGMA quick_check(1)").fetchall() == [("ok",)]
        except sqlite3.DatabaseError:
            is_whole = False
        if not is_whole:
            raise LedgerLossError(
                [f"{self._path} was overwritten while in use, so stop the bidder and replace it"]
            )


def remove_orphaned_wal(path: Path) -> None:
    """Delete the WAL of a database that is gone, so that a new database does not share it."""
    if not path.exists():
        for suffix in _WAL_SUFFIXES:
            Path(f"{path.resolve()}{suffix}").unlink(missing_ok=True)


def write_backup(connection: sqlite3.Connection, source: str, target: Path) -> None:
    """Copy the database to `target`, which appears only once it is whole, checked and on disk."""
    partial = target.with_name(f".{target.name}.{secrets.token_hex(4)}.tmp")
    try:
        partial.touch(mode=0o600, exist_ok=False)
        connection.execute("VACUUM INTO ?", [str(partial)])
        with closing(sqlite3.connect(partial)) as copy:
            (verdict,) = copy.execute("PRAGMA quick_check(1)").fetchone()
        if verdict != "ok":
            raise LedgerError(f"the backup {target} did not read back whole: {verdict}")
        _sync(partial)
        partial.rename(target)
        _sync(target.parent)
    except OSError as error:
        raise LedgerError(f"cannot write the backup {target}: {error.strerror}") from None
    except sqlite3.OperationalError as error:
        raise LedgerError(f"cannot write the backup {target}: {error}") from None
    except sqlite3.Error as error:
        raise LedgerError(f"cannot back up {source} to {target}: {error}") from None
    finally:
        for leftover in (partial, Path(f"{partial}-journal")):
            if leftover.exists():
                leftover.unlink()


def _sync(path: Path) -> None:
    """Wait until the file or folder is on disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
