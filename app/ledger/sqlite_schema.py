"""The SQLite ledger's format. A released step is never edited: a change is a new step."""

import sqlite3

from app.ledger.protocol import LedgerError, refuse_newer_ledger

APPLICATION_ID = 0x52544221

MIGRATIONS = [
    """
    CREATE TABLE documents (
        name TEXT PRIMARY KEY, version INTEGER NOT NULL, text TEXT NOT NULL
    ) STRICT;
    INSERT INTO documents VALUES ('identity', 1, lower(hex(randomblob(8))));

    CREATE TABLE journal (
        seq INTEGER PRIMARY KEY AUTOINCREMENT, booked_at REAL NOT NULL, event TEXT NOT NULL
    ) STRICT;

    CREATE TABLE booked (key TEXT PRIMARY KEY, expires REAL NOT NULL) STRICT, WITHOUT ROWID;
    CREATE INDEX booked_by_expiry ON booked (expires);

    CREATE TABLE totals (
        is_archive INTEGER NOT NULL,
        account TEXT NOT NULL,
        day INTEGER NOT NULL,
        impression_micros INTEGER NOT NULL,
        renders INTEGER NOT NULL,
        views INTEGER NOT NULL,
        clicks INTEGER NOT NULL,
        post_click_conversions INTEGER NOT NULL,
        post_view_conversions INTEGER NOT NULL,
        completions INTEGER NOT NULL,
        media_cost_nanos INTEGER NOT NULL,
        revenue_nanos INTEGER NOT NULL,
        PRIMARY KEY (day, is_archive, account)
    ) STRICT, WITHOUT ROWID;

    CREATE TABLE touches (
        advertiser_id INTEGER NOT NULL,
        user INTEGER NOT NULL,
        kind INTEGER NOT NULL,
        expires REAL NOT NULL,
        event TEXT NOT NULL,
        PRIMARY KEY (advertiser_id, user, kind)
    ) STRICT, WITHOUT ROWID;
    CREATE INDEX touches_by_expiry ON touches (expires);

    CREATE TABLE workers (
        id TEXT PRIMARY KEY, bids_until REAL NOT NULL, expires REAL NOT NULL
    ) STRICT;
    CREATE TABLE leases (
        account TEXT NOT NULL,
        worker TEXT NOT NULL REFERENCES workers ON DELETE CASCADE,
        nanos INTEGER NOT NULL,
        micros INTEGER NOT NULL,
        PRIMARY KEY (account, worker)
    ) STRICT, WITHOUT ROWID
    """,
    """
    CREATE TABLE catalog (
        key TEXT PRIMARY KEY, version INTEGER NOT NULL, text TEXT NOT NULL
    ) STRICT;
    CREATE INDEX catalog_by_version ON catalog (version);
    CREATE TABLE revisions (
        version INTEGER PRIMARY KEY, note TEXT NOT NULL, bytes INTEGER NOT NULL, undo TEXT NOT NULL
    ) STRICT
    """,
    """
    CREATE TABLE reports (number INTEGER PRIMARY KEY AUTOINCREMENT, report BLOB NOT NULL) STRICT
    """,
    "ALTER TABLE totals ADD COLUMN conversion_value_millis INTEGER NOT NULL DEFAULT 0",
    """
    CREATE TABLE user_records (
        feed INTEGER NOT NULL,
        user INTEGER NOT NULL,
        subject INTEGER NOT NULL,
        number INTEGER NOT NULL,
        expires INTEGER NOT NULL,
        record TEXT NOT NULL,
        PRIMARY KEY (feed, user, subject)
    ) STRICT, WITHOUT ROWID;
    CREATE INDEX user_records_by_number ON user_records (feed, number);
    CREATE INDEX user_records_by_expiry ON user_records (feed, expires);
    CREATE TABLE user_feeds (
        feed INTEGER PRIMARY KEY, latest INTEGER NOT NULL, size INTEGER NOT NULL
    ) STRICT;
    INSERT INTO user_feeds VALUES (1, 0, 0), (2, 0, 0)
    """,
]
"""Step n, counted from 1, makes format n. Statements are split at semicolons."""


def migrate(connection: sqlite3.Connection) -> None:
    """Bring the database to the current format, inside the caller's transaction."""
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    (application,) = connection.execute("PRAGMA application_id").fetchone()
    (tables,) = connection.execute("SELECT count(*) FROM sqlite_master").fetchone()
    if tables and application != APPLICATION_ID:
        raise LedgerError("this SQLite file is not a bidder's ledger")
    refuse_newer_ledger(version, len(MIGRATIONS))
    for number, step in enumerate(MIGRATIONS[version:], version + 1):
        for statement in step.split(";"):
            connection.execute(statement)
        connection.execute(f"PRAGMA application_id = {APPLICATION_ID}")
        connection.execute(f"PRAGMA user_version = {number}")
