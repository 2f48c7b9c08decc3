import sqlite3
from contextlib import closing, suppress

import pytest

from app.common import sqlite_wal
from app.console.time_series import TimeSeries
from app.ledger.protocol import LedgerError
from app.ledger.sqlite import SqliteLedger
from bidder_core.sliced_work import finish

WRITE_BYTES = 2**15


def write_document(ledger, number):
    assert ledger.write(str(number), "x" * WRITE_BYTES, replaces=0)


def write_frame(frames, number):
    finish(frames.add("topic", number, 10**6, {0: bytes(WRITE_BYTES)}))


@pytest.mark.parametrize(
    ("name", "open_file", "write"),
    [
        ("ledger.sqlite", SqliteLedger, write_document),
        ("console.sqlite", lambda path: TimeSeries(path.parent), write_frame),
    ],
)
def test_nobody_can_commit_during_a_checkpoint(tmp_path, monkeypatch, name, open_file, write):
    monkeypatch.setattr(sqlite_wal, "CHECKPOINT_BYTES", 10 * WRITE_BYTES)
    path, could_write, wal_sizes = tmp_path / name, [], []
    with closing(open_file(path)) as store, closing(sqlite3.connect(path, 0)) as rival:

        def try_to_write(_):
            with suppress(sqlite3.OperationalError):
                rival.execute("BEGIN IMMEDIATE")
            could_write.append(rival.in_transaction)
            rival.rollback()

        store._checkpointer.connection.set_trace_callback(try_to_write)
        assert store._db.execute("PRAGMA wal_autocheckpoint").fetchall() == [(0,)]
        for number in range(80):
            write(store, number)
            wal_sizes.append((tmp_path / f"{name}-wal").stat().st_size)
        assert rival.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
    assert set(could_write) == {False}
    assert max(wal_sizes) < 30 * WRITE_BYTES


def test_a_sqlite_that_is_too_old_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 34, 1))
    with pytest.raises(LedgerError, match=r"has SQLite 3\.34\.1, and 3\.37\.0 or later is needed"):
        SqliteLedger(tmp_path / "ledger.sqlite")
