"""The SQLite ledger as one shard."""

import sqlite3
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from functools import lru_cache
from pathlib import Path

import msgspec

from app.ledger.protocol import PRUNE_BATCH
from app.ledger.records import Account, Event, Period, Totals
from app.ledger.shards import Inspection, Position, ShardQuery, ShardState
from app.ledger.sqlite_files import OpenFiles

_COUNTERS = ", ".join(Totals._fields)
_ENTRY = "json_extract(event, '$[0]') || ' ' || booked_at"
"""An entry's key and time. A notice that is sent again after a rollback has another time."""
_INSPECT = f"""
    WITH head (events) AS (SELECT ifnull(max(seq), 0) FROM sqlite_sequence WHERE name = 'journal')
    SELECT
        (SELECT json_group_object(name, json_array(version, text)) FROM documents
            WHERE name IN (SELECT value FROM json_each(:documents))),
        (SELECT ifnull(max(version), 0) FROM revisions),
        ifnull((SELECT note FROM revisions WHERE version = :catalog), ''),
        events,
        ifnull((SELECT {_ENTRY} FROM journal WHERE seq = events), ''),
        (SELECT {_ENTRY} FROM journal WHERE seq = :seen),
        EXISTS (SELECT * FROM booked WHERE key = json_extract(:booked_key, '$')),
        (SELECT json_group_array(json_array(account, day, json_array({_COUNTERS})))
            FROM json_each(:periods) CROSS JOIN totals
            WHERE day = json_extract(value, '$[1]') AND is_archive = 0
                AND account = json_extract(value, '$[0]'))
    FROM head"""
_READ_TOTALS = f"""
    SELECT json_group_array(json_array(account, day, json_array({_COUNTERS}))) FROM totals
    WHERE day IN (SELECT value FROM json_each(?)) AND is_archive = 0"""
_ADD_TOTALS = (
    f"INSERT INTO totals VALUES (?, ?, ?{', ?' * len(Totals._fields)}) ON CONFLICT DO UPDATE SET "
    + ", ".join(f"{name} = {name} + excluded.{name}" for name in Totals._fields)
)
_decode_rows = msgspec.json.Decoder(list[tuple[str, int, Totals]]).decode
_parse_account = lru_cache(maxsize=2**15)(Account.parse)


def _json(value: object) -> str:
    return msgspec.json.encode(value).decode()


def _totals(rows: str) -> dict[Period, Totals]:
    return {(_parse_account(account), day): totals for account, day, totals in _decode_rows(rows)}


class SqliteShards:
    """`Shards` on SQLite. The protocol describes its public methods."""

    count = 1
    can_fail_over = False

    def __init__(
        self,
        connection: sqlite3.Connection,
        path: Path | None,
        errors: Callable[[], AbstractContextManager[None]],
        transaction: Callable[[], AbstractContextManager[None]],
    ) -> None:
        """The connection, and the two context managers for using it, are the ledger's own."""
        self._db, self._errors, self._transaction = connection, errors, transaction
        with errors():
            self._files = OpenFiles(connection, path) if path else None

    def is_replaced(self) -> bool:
        with self._errors():
            return self._files is not None and self._files.is_replaced()

    def inspect(
        self, documents: Sequence[str], catalog_version: int, queries: Mapping[int, ShardQuery]
    ) -> Inspection:
        query = queries.get(0, ShardQuery())
        parameters = {
            "documents": _json(documents),
            "catalog": catalog_version,
            "seen": query.seen.events,
            "booked_key": _json(query.booked_key),
            "periods": _json([(str(account), day) for account, day in query.periods]),
        }
        with self._errors():
            (row,) = self._db.execute(_INSPECT, parameters).fetchall()
        stored, latest_catalog, note, events, last_entry, seen_entry, is_booked, totals = row
        is_pruned = seen_entry is None
        shard = ShardState(
            epoch=None,
            position=Position(events, last_entry),
            has_seen=events >= query.seen.events
            and (is_pruned or query.seen.entry in ("", seen_entry)),
            has_booked_key=bool(is_booked),
            has_totals=True,
            totals=_totals(totals),
        )
        found = dict.fromkeys(documents, (0, "")) | msgspec.json.decode(
            stored, type=dict[str, tuple[int, str]]
        )
        return Inspection(found, latest_catalog, note, {0: shard} if 0 in queries else {})

    def totals(self, shard: int, days: Collection[int]) -> dict[Period, Totals]:
        with self._errors():
            ((rows,),) = self._db.execute(_READ_TOTALS, [_json(list(days))]).fetchall()
        return _totals(rows)

    def booked_after(self, shard: int, time: float) -> Iterator[list[Event]]:
        with self._errors():
            cursor = self._db.execute("SELECT event FROM journal WHERE booked_at > ?", [time])
            while rows := cursor.fetchmany(PRUNE_BATCH):
                yield [msgspec.json.decode(text, type=Event) for (text,) in rows]

    def has_kept_leases(self, written: Collection[int]) -> bool:
        return True

    def stamp(self, epoch: str, *, overwrite: bool) -> None:
        """Do nothing, since the one shard is in the same file as the document with the epoch."""

    def reconcile(self) -> None:
        """Do nothing, since the totals and the journal are only ever lost together."""

    def carry_over(self, shard: int, lost: Mapping[Period, Totals], seen: Position) -> None:
        rows = [
            (is_archive, str(account), day, *totals)
            for (account, day), totals in lost.items()
            for is_archive in (0, 1)
        ]
        with self._transaction():
            self._db.executemany(_ADD_TOTALS, rows)
            query = "DELETE FROM sqlite_sequence WHERE name = 'journal' RETURNING seq"
            events = max([seen.events, *(seq for (seq,) in self._db.execute(query))])
            self._db.execute("INSERT INTO sqlite_sequence VALUES ('journal', ?)", [events])
