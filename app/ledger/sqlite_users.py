"""Users' records in the SQLite ledger, and the erasure of users from it."""

import sqlite3
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import AbstractContextManager

import msgspec

from app.ledger.protocol import PRUNE_BATCH
from app.ledger.records import Event
from app.ledger.user_records import Feed, FeedPage, Room, UserRecord
from app.ledger.user_store import KEPT_AFTER_EXPIRY_SECONDS, Erasures
from bidder_core.units import MICROS

_USER, _BID_AT = (f"'$[{Event.__struct_fields__.index(name)}]'" for name in ("user", "bid_at"))
_CHANGED_AT = f"'$[{UserRecord.__struct_fields__.index('changed_at')}]'"
_USERS_IN_A_STEP = 200
_ERASED = """
    WITH erased (user, at) AS MATERIALIZED (
        SELECT json_extract(value, '$[0]'), json_extract(value, '$[1]') FROM json_each(?1))"""
_READ_SUBJECTS = """
    SELECT json_group_array(json_array(user, subject)) FROM user_records
    WHERE feed = ? AND user IN (SELECT value FROM json_each(?))"""
_WRITE = """
    REPLACE INTO user_records SELECT
        ?, json_extract(value, '$[0]'), json_extract(value, '$[1]'), ? + key,
        json_extract(value, '$[3]'), value
    FROM json_each(?)"""
_READ_PAGE = """
    SELECT '[' || ifnull(group_concat(record), '') || ']', ifnull(max(number), ?2),
        (SELECT size FROM user_feeds WHERE feed = ?1)
    FROM (SELECT number, record FROM user_records
        WHERE feed = ?1 AND number > ?2 ORDER BY number LIMIT ?3)"""
_FORGET_MEMBERSHIPS = f"""
    DELETE FROM user_records WHERE feed = {Feed.MEMBERSHIPS:d} AND (user, subject) IN ({_ERASED}
        SELECT user, subject FROM erased CROSS JOIN user_records USING (user)
        WHERE feed = {Feed.MEMBERSHIPS:d} AND json_extract(record, {_CHANGED_AT}) <= at)"""
_PRUNE = f"""
    DELETE FROM user_records WHERE feed = ?1 AND (user, subject) IN (
        SELECT user, subject FROM user_records WHERE feed = ?1 AND expires < ?2
        LIMIT {PRUNE_BATCH})"""
_FORGET_TOUCHES = f"""
    DELETE FROM touches WHERE advertiser_id = ?2 AND (user, kind) IN ({_ERASED}
        SELECT user, kind FROM erased CROSS JOIN touches USING (user)
        WHERE advertiser_id = ?2 AND json_extract(event, {_BID_AT}) <= at)"""
_READ_USERS = f"""
    SELECT json_group_array(json_array(
        seq, json_extract(event, {_USER}), json_extract(event, {_BID_AT})))
    FROM (SELECT seq, event FROM journal WHERE seq > ? AND seq <= ? ORDER BY seq LIMIT ?)"""
_REMOVE_USER = f"""
    UPDATE journal SET event = json_set(event, {_USER}, 0)
    WHERE seq IN (SELECT value FROM json_each(?))"""
_ROUNDING_SECONDS = 0.001
"""SQLite writes a number with 15 digits, so a time may come back a little later."""
_decode_records = msgspec.json.Decoder(list[UserRecord]).decode


def _json(value: object) -> str:
    return msgspec.json.encode(value).decode()


class SqliteUsers:
    """`UserStore` on SQLite. The protocol describes its public methods."""

    def __init__(
        self,
        connection: sqlite3.Connection,
        errors: Callable[[], AbstractContextManager[None]],
        transaction: Callable[[], AbstractContextManager[None]],
    ) -> None:
        """The connection, and the two context managers for using it, are the ledger's own."""
        self._db, self._errors, self._transaction = connection, errors, transaction

    def store_records(self, feed: Feed, records: Sequence[UserRecord], room: Room) -> list[bool]:
        subjects: dict[int, set[int]] = {record.user: set() for record in records}
        with self._transaction():
            query = "SELECT latest, size FROM user_feeds WHERE feed = ?"
            latest, size = self._db.execute(query, [feed]).fetchone()
            (stored,) = self._db.execute(_READ_SUBJECTS, (feed, _json([*subjects]))).fetchone()
            for user, subject in msgspec.json.decode(stored):
                subjects[user].add(subject)
            fits = []
            for record in records:
                own = subjects[record.user]
                if record.subject not in own and size < room.in_all and len(own) < room.for_a_user:
                    own.add(record.subject)
                    size += 1
                fits.append(record.subject in own)
            if taken := [record for record, fit in zip(records, fits, strict=True) if fit]:
                first = max(latest + 1, int(time.time() * MICROS))
                self._db.execute(_WRITE, (feed, first, _json(taken)))
                query = "UPDATE user_feeds SET latest = ?, size = ? WHERE feed = ?"
                self._db.execute(query, (first + len(taken) - 1, size, feed))
        return fits

    def changed_records(self, feed: Feed, after: int, limit: int) -> FeedPage:
        with self._errors():
            records, cursor, size = self._db.execute(_READ_PAGE, (feed, after, limit)).fetchone()
        return FeedPage(_decode_records(records), cursor, size)

    def forget_memberships(self, erasures: Erasures) -> None:
        self._delete(Feed.MEMBERSHIPS, _FORGET_MEMBERSHIPS, _json([*erasures.items()]))

    def prune_records(self, now: float) -> bool:
        removed = [self._delete(f, _PRUNE, f, now - KEPT_AFTER_EXPIRY_SECONDS) for f in Feed]
        return PRUNE_BATCH in removed

    def _delete(self, feed: Feed, statement: str, *parameters: object) -> int:
        """Run a statement that deletes some of a feed's records, and return how many it did."""
        with self._transaction():
            if count := self._db.execute(statement, parameters).rowcount:
                query = "UPDATE user_feeds SET size = size - ? WHERE feed = ?"
                self._db.execute(query, (count, feed))
        return count

    def forget_touches(self, erasures: Erasures, advertiser_ids: Collection[int]) -> Iterator[None]:
        pairs = [*erasures.items()]
        for start in range(0, len(pairs), _USERS_IN_A_STEP):
            erased = _json(pairs[start : start + _USERS_IN_A_STEP])
            for advertiser_id in advertiser_ids:
                with self._transaction():
                    self._db.execute(_FORGET_TOUCHES, (erased, advertiser_id))
                yield

    def erase_from_journal(self, erasures: Erasures) -> Iterator[None]:
        """An event stays where it is, as one of an unknown user."""
        with self._errors():
            after, (end,) = 0, self._db.execute("SELECT max(seq) FROM journal").fetchone()
        while True:
            with self._errors():
                (text,) = self._db.execute(_READ_USERS, (after, end, PRUNE_BATCH)).fetchone()
            if not (rows := msgspec.json.decode(text)):
                return
            after = max(seq for seq, _, _ in rows)
            if found := [
                seq
                for seq, user, bid_at in rows
                if user in erasures and bid_at <= erasures[user] + _ROUNDING_SECONDS
            ]:
                with self._transaction():
                    self._db.execute(_REMOVE_USER, [_json(found)])
            yield
