"""`last_seen.sqlite`: what this node last saw of the ledger. All of its processes share the file.

It is one table of rows. Each row has a rank that only grows, such as a version or a count of
events, so processes can save in any order. The file is not synced at each commit: after a power cut
it may be behind the ledger, which is harmless, but it is never ahead of what the ledger once held.
"""

import logging
import secrets
import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from app.common.atomic_files import refuse_newer
from app.common.sqlite_wal import Checkpointer
from app.ledger.protocol import CatalogChanges, LedgerError, Versioned
from app.ledger.records import LIFETIME, Account, Period, Totals
from app.ledger.shards import Position

log = logging.getLogger(__name__)

FILE_NAME = "last_seen.sqlite"
FORMAT = 1

_BUSY_SECONDS = 3.0
_SUMMARY_KINDS = ("origin", "position", "document", "catalog")
_CREATE = """
    CREATE TABLE IF NOT EXISTS seen (
        kind TEXT NOT NULL, key TEXT NOT NULL, rank INTEGER NOT NULL, value TEXT NOT NULL,
        PRIMARY KEY (kind, key)
    ) STRICT, WITHOUT ROWID"""
_READ = """
    SELECT json_group_array(json_array(kind, key, rank, json(value))) FROM seen
    WHERE kind IN (SELECT value FROM json_each(?))"""
_EPOCH = "SELECT ifnull(max(key), '') FROM seen WHERE kind = 'origin'"
_SAVE = f"""
    INSERT INTO seen SELECT json_extract(value, '$[0]'), json_extract(value, '$[1]'),
        json_extract(value, '$[2]'), json_extract(value, '$[3]')
    FROM json_each(:rows) WHERE ({_EPOCH}) = :epoch
    ON CONFLICT DO UPDATE SET rank = excluded.rank, value = excluded.value
    WHERE excluded.rank >= rank"""


class Row(NamedTuple):
    """One fact about the ledger. The functions below make each kind."""

    kind: str
    key: str
    rank: int
    value: list[Any]


class Origin(NamedTuple):
    """Which ledger the rows are of."""

    epoch: str = ""
    """This is empty while the node has seen no ledger."""
    ledger_id: str = ""
    ledger_created_at: float = 0.0
    record_id: str = ""
    """This tells the rows from those of another node."""


class SeenPosition(NamedTuple):
    """A shard's position, and a time after which nothing in the shard's totals was booked."""

    position: Position = Position()
    seen_at: float = 0.0


class Summary(msgspec.Struct):
    """All that was seen, but for the totals and the catalog's entries."""

    origin: Origin = Origin()
    positions: dict[int, SeenPosition] = {}
    documents: dict[str, Versioned] = {}
    catalog: Versioned = Versioned(0, "")
    """The catalog's version, and its note."""

    @property
    def versions(self) -> dict[str, int]:
        """Return the version of the catalog and of each document."""
        documents = {name: document.version for name, document in self.documents.items()}
        return documents | {"catalog": self.catalog.version}

    @property
    def report_id(self) -> str:
        """Return an id that is this node's own, and changes whenever it sees something new."""
        events = sum(seen.position.events for seen in self.positions.values())
        return f"{self.origin.record_id}-{events + sum(self.versions.values())}"


def position_row(shard: int, position: Position, seen_at: float) -> Row:
    """Return the row for a shard's position."""
    return Row("position", str(shard), position.events, [position.entry, seen_at])


def document_row(name: str, document: Versioned) -> Row:
    """Return the row for a document."""
    return Row("document", name, document.version, [document.text])


def catalog_rows(version: int, note: str, entries: Mapping[str, str]) -> list[Row]:
    """Return the rows for a version of the catalog, given the entries since the version saved."""
    rows = [Row("entry", key, version, [text]) for key, text in entries.items()]
    return [*rows, Row("catalog", "", version, [note])]


def totals_rows(shard: int, totals: Mapping[Period, Totals]) -> list[Row]:
    """Return the rows for some of a shard's totals."""
    return [
        Row("totals", f"{day} {shard} {account}", sum(counters), list(counters))
        for (account, day), counters in totals.items()
    ]


def _encoded(rows: Iterable[Row]) -> str:
    return msgspec.json.encode(list(rows)).decode()


class LastSeen:
    """One connection to the file. Its methods raise LedgerError."""

    def __init__(self, data_dir: Path) -> None:
        """Open or create the file. Raises NewerFormatError if a later version wrote it."""
        self._path = data_dir / FILE_NAME
        self._unsaved: dict[tuple[str, str], Row] = {}
        """Rows that the disk did not take. They count as seen, and are saved when it does."""
        self._unsaved_epoch = ""
        with self._errors():
            if not self._path.exists():
                self._path.touch(mode=0o600)  # It holds the signing keys.
            self._db = sqlite3.connect(
                self._path, _BUSY_SECONDS, isolation_level=None, check_same_thread=False
            )
            try:
                self._prepare()
                self._checkpointer = Checkpointer(self._db, self._path)
            except BaseException:
                self._db.close()
                raise

    def _prepare(self) -> None:
        (version,) = self._db.execute("PRAGMA user_version").fetchone()
        refuse_newer(self._path, version, FORMAT)
        self._db.execute("PRAGMA journal_mode = WAL")
        self._db.execute("PRAGMA synchronous = NORMAL")
        if not version:
            self._db.execute(_CREATE)
            self._db.execute(f"PRAGMA user_version = {FORMAT}")

    def summary(self) -> Summary:
        """Return what was seen of the positions, the documents and the catalog's version."""
        return self._summarise(self._rows(*_SUMMARY_KINDS))

    @staticmethod
    def _summarise(rows: list[Row]) -> Summary:
        summary = Summary()
        for kind, key, rank, value in rows:
            if kind == "origin":
                summary.origin = Origin(key, *value)
            elif kind == "position":
                entry, seen_at = value
                summary.positions[int(key)] = SeenPosition(Position(rank, entry), seen_at)
            elif kind == "document":
                summary.documents[key] = Versioned(rank, *value)
            elif kind == "catalog":
                summary.catalog = Versioned(rank, *value)
        return summary

    def totals(self) -> dict[int, dict[Period, Totals]]:
        """Return the totals that were seen, by shard."""
        by_shard: dict[int, dict[Period, Totals]] = {}
        for row in self._rows("totals"):
            day, shard, account = row.key.split(" ")
            period = Account.parse(account), int(day)
            by_shard.setdefault(int(shard), {})[period] = Totals(*row.value)
        return by_shard

    def catalog(self) -> CatalogChanges:
        """Return the whole of the catalog that was seen."""
        rows = self._rows("catalog", "entry")
        version, note = self._summarise(rows).catalog
        entries = {row.key: row.value[0] for row in rows if row.kind == "entry"}
        return CatalogChanges(version, note, "", entries)

    def _rows(self, *kinds: str) -> list[Row]:
        with self._errors():
            ((text,),) = self._db.execute(_READ, [msgspec.json.encode(kinds).decode()]).fetchall()
            rows = msgspec.json.decode(text, type=list[Row])
            if not self._unsaved or self._db.execute(_EPOCH).fetchone()[0] != self._unsaved_epoch:
                return rows
        rows += [row for row in self._unsaved.values() if row.kind in kinds]
        rows.sort(key=lambda row: row.rank)
        return list({(row.kind, row.key): row for row in rows}.values())

    def save(self, epoch: str, rows: Iterable[Row]) -> None:
        """Save rows that were read in the epoch, unless the file has moved on to another.

        A node whose own disk is full can still serve on a shared ledger, so a failure is only
        logged, and the rows are kept in memory.
        """
        if epoch != self._unsaved_epoch:
            self._unsaved, self._unsaved_epoch = {}, epoch
        was_failing = bool(self._unsaved)
        self._unsaved |= {(row.kind, row.key): row for row in rows}
        if not self._unsaved:
            return
        try:
            self._db.execute(_SAVE, {"rows": _encoded(self._unsaved.values()), "epoch": epoch})
        except sqlite3.Error as error:
            if not was_failing:
                log.error("cannot save the ledger's position in %s: %s", self._path, error)
        else:
            self._unsaved = {}
            self._checkpointer.after_commit()

    def start_epoch(self, old_epoch: str, origin: Origin, rows: Iterable[Row]) -> None:
        """Replace all rows at once, unless another process has already left the old epoch."""
        identity = [origin.ledger_id, origin.ledger_created_at, secrets.token_hex(8)]
        with self._errors(), self._db:
            self._db.execute("BEGIN IMMEDIATE")
            if self._db.execute(_EPOCH).fetchone()[0] == old_epoch:
                self._db.execute("DELETE FROM seen")
                everything = _encoded([Row("origin", origin.epoch, 0, identity), *rows])
                self._db.execute(_SAVE, {"rows": everything, "epoch": ""})

    def forget_days_before(self, day: int) -> None:
        """Drop the daily totals of earlier days, on which no budget depends any more."""
        query = "DELETE FROM seen WHERE kind = 'totals' AND CAST(key AS INTEGER) BETWEEN ? AND ?"
        with self._errors():
            self._db.execute(query, (LIFETIME + 1, day - 1))

    def close(self) -> None:
        """Close the file."""
        self._checkpointer.close()
        self._db.close()

    @contextmanager
    def _errors(self) -> Iterator[None]:
        """Turn the errors of SQLite and of the disk into LedgerError."""
        try:
            yield
        except (sqlite3.OperationalError, OSError) as error:
            raise LedgerError(f"{self._path}: {error}") from None
        except (sqlite3.Error, msgspec.DecodeError) as error:
            raise LedgerError(
                f"{self._path} is damaged ({error}); if the ledger is whole, delete this file"
            ) from None
