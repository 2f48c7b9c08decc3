"""The ledger in one SQLite file, which the workers of one machine share.

Batches go in and out as one JSON value. Python's sqlite3 gives up the interpreter's lock for
each row, and a busy event loop is slow to give it back.
"""

import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import msgspec

from app.common.sqlite_wal import Checkpointer, require_supported_sqlite
from app.ledger.leases import Grant, LeaseRequest, Spend, Worker, grant
from app.ledger.protocol import (
    DAILY_TOTALS_DAYS,
    PRUNE_BATCH,
    REPORTS_BATCH,
    CatalogChanges,
    ConsistentView,
    LedgerError,
    Reports,
    Retention,
    Revision,
    Versioned,
)
from app.ledger.records import LIFETIME, Account, Booking, Event, Period, Sums, Totals, add_up
from app.ledger.sqlite_files import write_backup
from app.ledger.sqlite_schema import migrate
from app.ledger.sqlite_shards import SqliteShards
from app.ledger.sqlite_users import SqliteUsers
from bidder_core.units import DAY_SECONDS

_BUSY_SECONDS = 3.0
_decode_events = msgspec.json.Decoder(list[Event]).decode


def _from_json(columns: int) -> str:
    """Return a SELECT over the rows of a JSON array of arrays, which is its one parameter."""
    values = ", ".join(f"json_extract(value, '$[{n}]')" for n in range(columns))
    return f"SELECT {values} FROM json_each(?) WHERE true"


_VALUES = "SELECT value FROM json_each(?)"
_ADD_TOTALS = (
    f"INSERT INTO totals {_from_json(3 + len(Totals._fields))} ON CONFLICT DO UPDATE SET "
    + ", ".join(f"{name} = {name} + excluded.{name}" for name in Totals._fields)
)
_SPEND = ", ".join(Spend._fields)
_READ_FOR_LEASES = f"""
    WITH requests (account, day) AS ({_from_json(2)})
    SELECT json_group_object(account, json_array(
        (SELECT json_array({_SPEND}) FROM totals t
            WHERE t.day = requests.day AND is_archive = 0 AND t.account = requests.account),
        (SELECT json_array({_SPEND}) FROM totals t
            WHERE t.day = {LIFETIME} AND is_archive = 0 AND t.account = requests.account),
        (SELECT json_array(ifnull(sum(nanos), 0), ifnull(sum(micros), 0)) FROM leases l
            WHERE l.account = requests.account AND worker != ?)
    )) FROM requests"""
_READ_ALL_TOTALS = f"""
    SELECT json_group_array(json_array(account, {", ".join(Totals._fields)}))
    FROM totals WHERE day = ? AND is_archive = 0 GROUP BY substr(account, -1)"""
_READ_SUMS = f"""
    SELECT json_group_array(json_array(
        (SELECT json_array({", ".join(Totals._fields)}) FROM totals
            WHERE day = {LIFETIME} AND is_archive = 0 AND account = asked.key),
        (SELECT json_array({", ".join(f"ifnull(sum({name}), 0)" for name in Totals._fields)})
            FROM json_each(asked.value) days CROSS JOIN totals
            WHERE day = days.value AND is_archive = 0 AND account = asked.key)
    )) FROM json_each(?) asked"""
_BOOKED_AT = Event.__struct_fields__.index("booked_at")
_APPEND = f"""
    INSERT INTO journal (booked_at, event)
    SELECT json_extract(value, '$[{_BOOKED_AT}]'), value FROM json_each(?)"""
_READ_BOOKED = f"SELECT json_group_array(key) FROM booked WHERE key IN ({_VALUES})"
_READ_JOURNAL = """
    SELECT max(seq), '[' || ifnull(group_concat(event), '') || ']'
    FROM (SELECT seq, event FROM journal WHERE seq > ? ORDER BY seq LIMIT ?)"""
_LATEST_REVISION = "SELECT version, note FROM revisions ORDER BY version DESC LIMIT 1"
_FORGET_REVISIONS = """
    DELETE FROM revisions WHERE version < ?1 AND (version <= ?1 - ?2 OR version IN (
        SELECT version FROM (
            SELECT version, sum(bytes) OVER (ORDER BY version DESC) AS held FROM revisions
        ) WHERE held > ?3))"""


def _json(value: object) -> str:
    return msgspec.json.encode(value).decode()


class SqliteLedger:
    """A `Ledger` on SQLite. The protocol describes its public methods."""

    def __init__(self, path: Path | None = None, *, is_durable: bool = True) -> None:
        """Open or create the file. With no path, the ledger lives in memory.

        Only a simulation may turn `is_durable` off.
        """
        self._name = str(path or ":memory:")
        self._checkpointer: Checkpointer | None = None
        with self._errors():
            require_supported_sqlite()
            # Closing any descriptor of the file would drop this process's locks on it.
            if path and not path.exists():
                path.touch(mode=0o600)
            self._db = sqlite3.connect(
                self._name, _BUSY_SECONDS, isolation_level=None, check_same_thread=False
            )
        try:
            with self._errors():
                for pragma in (
                    "journal_mode = WAL",
                    f"synchronous = {'FULL' if is_durable else 'OFF'}",
                    "foreign_keys = ON",
                    "secure_delete = ON",  # An erased user must not stay in a page's free space.
                ):
                    self._db.execute(f"PRAGMA {pragma}")
                self._checkpointer = Checkpointer(self._db, path) if path else None
            with self._transaction():
                migrate(self._db)
            self._identity = self.read("identity").text
            self.shards = SqliteShards(self._db, path, self._errors, self._transaction)
            self.users = SqliteUsers(self._db, self._errors, self._transaction)
        except LedgerError:
            self.close()
            raise

    def book(self, bookings: Sequence[Booking]) -> list[bool]:
        with self._transaction():
            seen = set(self._json_value(_READ_BOOKED, _json([b.event.key for b in bookings])))
            is_new, new = [], []
            for booking in bookings:
                is_new.append(booking.event.key not in seen)
                if is_new[-1]:
                    seen.add(booking.event.key)
                    new.append(booking)
            if new:
                self._record(new)
        return is_new

    def _record(self, bookings: list[Booking]) -> None:
        """Write the keys, journal entries, totals and touches of bookings that are new."""
        events = [booking.event for booking in bookings]
        expiries = {event.key: event.booked_at + seconds for event, seconds, _ in bookings}
        self._db.execute(
            "INSERT INTO booked SELECT key, value FROM json_each(?)", [_json(expiries)]
        )
        self._db.execute(_APPEND, [_json(events)])
        self._add_totals(events, is_archive=False)
        touches = [
            (event.advertiser_id, event.user, event.kind, event.booked_at + seconds, event)
            for event, _, seconds in bookings
            if seconds
        ]
        if touches:
            self._db.execute(f"REPLACE INTO touches {_from_json(5)}", [_json(touches)])

    def _add_totals(self, events: list[Event], *, is_archive: bool) -> None:
        """Add the events to the running totals, or to the totals of the pruned journal."""
        sums = add_up(events).items()
        rows = [(int(is_archive), str(account), day, *totals) for (account, day), totals in sums]
        self._db.execute(_ADD_TOTALS, [_json(rows)])

    def journal(self, cursor: str, limit: int) -> tuple[list[Event], str]:
        identity, _, position = cursor.partition(":")
        after = int(position) if identity == self._identity else 0
        with self._errors():
            last, events = self._db.execute(_READ_JOURNAL, (after, limit)).fetchone()
            if last is None:  # After a restore, the journal can be shorter than the cursor.
                query = "SELECT ifnull(max(seq), 0) FROM sqlite_sequence WHERE name = 'journal'"
                last = min(after, self._db.execute(query).fetchone()[0])
        return _decode_events(events), f"{self._identity}:{last}"

    def lease(self, worker: Worker, requests: Sequence[LeaseRequest], now: float) -> list[Grant]:
        with self._transaction():
            self._db.execute("DELETE FROM workers WHERE expires < ?", [now])
            self._db.execute(
                "INSERT INTO workers VALUES (?1, ?2, ?3)"
                " ON CONFLICT DO UPDATE SET bids_until = ?2, expires = ?3",
                worker,
            )
            if not requests:
                return []
            query = "SELECT count(*) FROM workers WHERE bids_until > ?"
            (workers,) = self._db.execute(query, [now]).fetchone()
            periods = _json([(str(request.account), request.day) for request in requests])
            state = self._json_value(_READ_FOR_LEASES, periods, worker.id)
            grants, rows = [], []
            for request in requests:
                *booked, others = state[str(request.account)]
                today, ever = (Spend(*spend or ()) for spend in booked)
                grants.append(grant(request, today, ever, others, workers))
                rows.append((str(request.account), worker.id, *grants[-1].recorded))
            self._db.execute(f"REPLACE INTO leases {_from_json(4)}", [_json(rows)])
        return grants

    def totals(self, account: Account, day: int) -> Totals:
        query = "SELECT * FROM totals WHERE day = ? AND is_archive = 0 AND account = ?"
        with self._errors():
            row = self._db.execute(query, (day, str(account))).fetchone()
        return Totals(*row[3:]) if row else Totals()

    def all_totals(self, day: int) -> Iterator[tuple[Account, Totals]]:
        with self._errors():
            parts = self._db.execute(_READ_ALL_TOTALS, [day]).fetchall()
        for (part,) in parts:
            for account, *totals in msgspec.json.decode(part):
                yield Account.parse(account), Totals(*totals)

    def totals_over(self, days: Mapping[Account, range]) -> dict[Account, Sums]:
        asked = {str(account): list(each) for account, each in days.items()}
        with self._errors():
            found = self._json_value(_READ_SUMS, _json(asked))
        return {
            account: Sums(Totals(*lifetime or ()), Totals(*summed))
            for account, (lifetime, summed) in zip(days, found, strict=True)
        }

    def touches(self, advertiser_id: int, user: int, now: float) -> list[Event]:
        query = "SELECT event FROM touches WHERE advertiser_id = ? AND user = ? AND expires > ?"
        with self._errors():
            rows = self._db.execute(query, (advertiser_id, user, now)).fetchall()
        return [msgspec.json.decode(text, type=Event) for (text,) in rows]

    def share_report(self, report: bytes, after: int) -> Reports:
        with self._transaction("IMMEDIATE" if report else "DEFERRED"):
            if report:
                self._db.execute("INSERT INTO reports (report) VALUES (?)", [report])
            query = "SELECT ifnull(max(seq), 0) FROM sqlite_sequence WHERE name = 'reports'"
            (latest,) = self._db.execute(query).fetchone()
            query = "SELECT number, report FROM reports WHERE number > ? ORDER BY number LIMIT ?"
            return Reports(latest, dict(self._db.execute(query, (after, REPORTS_BATCH))))

    def forget_reports(self, up_to: int) -> None:
        with self._transaction():
            self._db.execute("DELETE FROM reports WHERE number <= ?", [up_to])

    def read(self, name: str) -> Versioned:
        with self._errors():
            query = "SELECT version, text FROM documents WHERE name = ?"
            return Versioned(*(self._db.execute(query, [name]).fetchone() or (0, "")))

    def write(self, name: str, text: str, replaces: int) -> bool:
        with self._transaction():
            if self.read(name).version != replaces:
                return False
            self._db.execute("REPLACE INTO documents VALUES (?, ?, ?)", (name, replaces + 1, text))
        return True

    def publish(self, revision: Revision, keep: Retention) -> bool:
        version, note, entries, undo = revision
        with self._transaction():
            latest, _ = self._latest_revision()
            if latest != version - 1:
                return False
            rows = ((key, version, text) for key, text in entries.items())
            self._db.executemany("REPLACE INTO catalog VALUES (?, ?, ?)", rows)
            row = version, note, len(undo.encode()), undo
            self._db.execute("INSERT INTO revisions VALUES (?, ?, ?, ?)", row)
            self._db.execute(_FORGET_REVISIONS, (version, *keep))
        return True

    def _latest_revision(self) -> tuple[int, str]:
        """Return the version and the note of the latest catalog."""
        return self._db.execute(_LATEST_REVISION).fetchone() or (0, "")

    def catalog_changes(self, after: int) -> CatalogChanges:
        with self._transaction("DEFERRED"):
            version, note = self._latest_revision()
            query = "SELECT note FROM revisions WHERE version = ?"
            (earlier_note,) = self._db.execute(query, [after]).fetchone() or [""]
            entries = self._db.execute("SELECT key, text FROM catalog WHERE version > ?", [after])
            return CatalogChanges(version, note, earlier_note, dict(entries))

    def catalog_notes(self) -> list[str]:
        with self._errors():
            query = "SELECT note FROM revisions ORDER BY version DESC"
            return [note for (note,) in self._db.execute(query)]

    def catalog_undos(self, after: int) -> dict[int, str]:
        with self._errors():
            query = "SELECT version, undo FROM revisions WHERE version > ?"
            return dict(self._db.execute(query, [after]))

    def prune(self, booked_before: float, now: float) -> bool:
        with self._transaction():
            query = """
                WITH head AS (SELECT seq, booked_at FROM journal ORDER BY seq LIMIT ?1)
                SELECT count(*) FROM head WHERE seq < ifnull(
                    (SELECT min(seq) FROM head WHERE booked_at >= ?2), 1 << 62)"""
            (count,) = self._db.execute(query, (PRUNE_BATCH, booked_before)).fetchone()
            last, events = self._db.execute(_READ_JOURNAL, (0, count)).fetchone()
            self._add_totals(_decode_events(events), is_archive=True)
            removed = [self._db.execute("DELETE FROM journal WHERE seq <= ?", [last]).rowcount]
            for table, key in (("booked", "key"), ("touches", "advertiser_id, user, kind")):
                expired = f"SELECT {key} FROM {table} WHERE expires < ? LIMIT {PRUNE_BATCH}"
                query = f"DELETE FROM {table} WHERE ({key}) IN ({expired})"
                removed.append(self._db.execute(query, [now]).rowcount)
            oldest_day = int(now // DAY_SECONDS) - DAILY_TOTALS_DAYS
            self._db.execute(f"DELETE FROM totals WHERE day > {LIFETIME} AND day < ?", [oldest_day])
        return max(removed) >= PRUNE_BATCH

    @contextmanager
    def consistent_view(self) -> Iterator[ConsistentView]:
        def batches() -> Iterator[list[Event]]:
            events, cursor = self.journal("", PRUNE_BATCH)
            while events:
                yield events
                events, cursor = self.journal(cursor, PRUNE_BATCH)

        with self._transaction("DEFERRED"):
            running: dict[Period, Totals] = {}
            archived: dict[Period, Totals] = {}
            for is_archive, account, day, *totals in self._db.execute("SELECT * FROM totals"):
                side = archived if is_archive else running
                side[Account.parse(account), day] = Totals(*totals)
            yield ConsistentView(running, archived, batches())

    def back_up(self, path: Path) -> None:
        """Write a consistent copy to a new file, while workers go on."""
        write_backup(self._db, self._name, path)

    def close(self) -> None:
        if self._checkpointer:
            self._checkpointer.close()
        self._db.close()

    def _json_value(self, query: str, *parameters: object) -> Any:
        """Run a query that gives one JSON text, and return the decoded value."""
        return msgspec.json.decode(self._db.execute(query, parameters).fetchone()[0])

    @contextmanager
    def _errors(self) -> Iterator[None]:
        """Turn the errors of SQLite and of the disk into LedgerError."""
        try:
            yield
        except (sqlite3.Error, OSError) as error:
            raise LedgerError(f"{self._name}: {error}") from error

    @contextmanager
    def _transaction(self, mode: str = "IMMEDIATE") -> Iterator[None]:
        """Commit what the block does, or roll it back if the block raises."""
        with self._errors():
            self._db.execute(f"BEGIN {mode}")
            try:
                yield
                self._db.execute("COMMIT")
            finally:
                if self._db.in_transaction:
                    self._db.execute("ROLLBACK")
            if self._checkpointer and mode == "IMMEDIATE":
                self._checkpointer.after_commit()
