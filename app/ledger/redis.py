"""The ledger on Redis 7 or Valkey, which any number of machines share."""

import base64
import math
import secrets
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import chain, compress, takewhile
from operator import attrgetter
from pathlib import Path
from typing import Any

import msgspec

from app.ledger import redis_layout as layout
from app.ledger.leases import Grant, LeaseRequest, Worker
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
    refuse_newer_ledger,
)
from app.ledger.records import LIFETIME, Account, Booking, Event, Kind, Sums, Totals, add_up
from app.ledger.redis_connection import Command, Connection
from app.ledger.redis_journal import consistent_view, decode_entries
from app.ledger.redis_leases import RedisLeases
from app.ledger.redis_shards import RedisShards
from app.ledger.redis_users import RedisUsers
from bidder_core.units import DAY_SECONDS

_SHARDS = range(layout.SHARDS)
_decode_event = msgspec.json.Decoder(Event).decode


def _book_script(shard: int, bookings: list[Booking]) -> Command:
    """Return the command that books one shard's bookings atomically."""
    script_keys = layout.ScriptKeys(shard)
    arguments = []
    for event, remember_seconds, touch_seconds in bookings:
        text = msgspec.json.encode(event).decode()
        argument = {
            "key": script_keys.position(layout.key(shard, "booked", event.key)),
            "remember": str(remember_seconds),
            "index": script_keys.position(layout.booked_index(shard)),
            "name": event.key,
            "expires": str(math.ceil(event.booked_at + remember_seconds)),
            "event": text,
            "periods": script_keys.increments("totals", add_up([event])),
        }
        if touch_seconds:
            argument["touch"] = script_keys.position(
                layout.touch(event.advertiser_id, event.user, event.kind)
            )
            argument["touch_value"] = f"{event.booked_at + touch_seconds} {text}"
            argument["touch_seconds"] = str(touch_seconds)
        arguments.append(argument)
    return script_keys.command(layout.BOOK, arguments)


def _read_totals(day: int, shard: int, accounts: list[Account]) -> Command:
    """Return the command that reads every counter of these accounts, for one day in one shard."""
    fields = (layout.total_field(account, name) for account in accounts for name in Totals._fields)
    return "HMGET", layout.key(shard, "totals", day), *fields


class RedisLedger:
    """A `Ledger` on Redis. The protocol describes its public methods."""

    def __init__(self, url: str, data_dir: Path | None = None) -> None:
        self._redis = Connection(url, data_dir)
        self._leases = RedisLeases(self._redis)
        self.shards = RedisShards(self._redis)
        self.users = RedisUsers(self._redis)
        try:
            self._identity = self._open()
        except LedgerError:
            self._redis.close()
            raise

    def _open(self) -> str:
        """Create or migrate the ledger's keys, and return its identity."""
        newest = len(layout.MIGRATIONS) + 1
        version = int(self._redis.one("EVAL", layout.GET_OR_SET, 1, layout.META, "format", newest))
        refuse_newer_ledger(version, newest)
        for number, step in enumerate(layout.MIGRATIONS[version - 1 :], version + 1):
            step(self._redis)
            self._redis.one("HSET", layout.META, "format", number)
        new = secrets.token_hex(8)
        return str(self._redis.one("EVAL", layout.GET_OR_SET, 1, layout.META, "identity", new))

    def book(self, bookings: Sequence[Booking]) -> list[bool]:
        shards = [layout.shard_of(booking.event.advertiser_id) for booking in bookings]
        by_shard = defaultdict(list)
        for shard, booking in zip(shards, bookings, strict=True):
            by_shard[shard].append(booking)
        replies = self._redis.run(_book_script(*batch) for batch in by_shard.items())
        results = dict(zip(by_shard, map(iter, replies), strict=True))
        return [bool(next(results[shard])) for shard in shards]

    def journal(self, cursor: str, limit: int) -> tuple[list[Event], str]:
        identity, *positions = cursor.split(" ")
        if identity != self._identity:
            positions = ["0-0"] * layout.SHARDS
        replies = self._redis.run(
            ("XRANGE", layout.key(shard, "journal"), f"({after}", "+", "COUNT", limit)
            for shard, after in enumerate(positions)
        )
        events = []
        for shard, entries in enumerate(replies):
            events += decode_entries(entries)
            positions[shard] = entries[-1][0] if entries else positions[shard]
        events.sort(key=attrgetter("booked_at"))
        return events, " ".join((self._identity, *positions))

    def lease(self, worker: Worker, requests: Sequence[LeaseRequest], now: float) -> list[Grant]:
        return self._leases.lease(worker, requests, now)

    def totals(self, account: Account, day: int) -> Totals:
        fields = [layout.total_field(account, counter) for counter in Totals._fields]
        replies = self._redis.run(("HMGET", layout.key(s, "totals", day), *fields) for s in _SHARDS)
        return Totals(*(sum(int(n or 0) for n in column) for column in zip(*replies, strict=True)))

    def all_totals(self, day: int) -> Iterator[tuple[Account, Totals]]:
        for shard in _SHARDS:
            counters: dict[str, dict[str, int]] = defaultdict(dict)
            key, cursor = layout.key(shard, "totals", day), None
            while cursor != 0:
                cursor, fields = self._redis.one("HSCAN", key, cursor or 0, "COUNT", PRUNE_BATCH)
                for field, amount in fields.items():
                    account, _, counter = field.partition("/")
                    counters[account][counter] = int(amount)
            for account, amounts in counters.items():
                yield Account.parse(account), Totals(**amounts)

    def totals_over(self, days: Mapping[Account, range]) -> dict[Account, Sums]:
        if not days:
            return {}
        # An owner that has moved to another advertiser has totals in several shards.
        probes = [layout.total_field(account, "impression_micros") for account in days]
        keys = [layout.key(shard, "totals", LIFETIME) for shard in _SHARDS]
        asked: dict[tuple[int, int], list[Account]] = defaultdict(list)
        for shard, values in enumerate(self._redis.run(("HMGET", k, *probes) for k in keys)):
            for account in compress(days, values):
                for day in (LIFETIME, *days[account]):
                    asked[day, shard].append(account)
        sums = {account: [Totals(), Totals()] for account in days}
        places, size = sorted(asked), len(Totals._fields)
        replies = self._redis.run(_read_totals(*place, asked[place]) for place in places)
        for (day, shard), values in zip(places, replies, strict=True):
            for at, account in enumerate(asked[day, shard]):
                totals = Totals(*(int(n or 0) for n in values[at * size : (at + 1) * size]))
                sums[account][day != LIFETIME] = sums[account][day != LIFETIME].plus(totals)
        return {account: Sums(*pair) for account, pair in sums.items()}

    def touches(self, advertiser_id: int, user: int, now: float) -> list[Event]:
        kinds = Kind.IMPRESSION, Kind.CLICK, Kind.WIN
        keys = [layout.touch(advertiser_id, user, kind) for kind in kinds]
        found = [text.split(" ", 1) for text in self._redis.run(("GET", k) for k in keys) if text]
        return [_decode_event(event) for expires, event in found if float(expires) > now]

    def share_report(self, report: bytes, after: int) -> Reports:
        text = base64.b64encode(report).decode()
        latest, entries = self._redis.one(
            "EVAL", layout.SHARE_REPORT, 2, *layout.REPORTS, text, after, REPORTS_BATCH
        )
        by_number = {int(name[2:]): base64.b64decode(text) for name, (_, text) in entries}
        return Reports(int(latest), by_number)

    def forget_reports(self, up_to: int) -> None:
        self._redis.one("XTRIM", layout.REPORTS[0], "MINID", f"0-{up_to + 1}")

    def read(self, name: str) -> Versioned:
        version, text = self._redis.one("HMGET", layout.document(name), "version", "text")
        return Versioned(int(version or 0), text or "")

    def write(self, name: str, text: str, replaces: int) -> bool:
        key = layout.document(name)
        return bool(self._redis.one("EVAL", layout.WRITE_DOCUMENT, 1, key, replaces, text))

    def publish(self, revision: Revision, keep: Retention) -> bool:
        version, note, entries, undo = revision
        pairs = chain.from_iterable(entries.items())
        return bool(self._on_catalog(layout.PUBLISH, version, note, undo, *keep, *pairs))

    def catalog_changes(self, after: int) -> CatalogChanges:
        version, note, earlier_note, entries = self._on_catalog(layout.CATALOG_CHANGES, after)
        return CatalogChanges(version, note, earlier_note, dict(entries))

    def catalog_notes(self) -> list[str]:
        return [note for _, note in self._on_catalog(layout.CATALOG_HISTORY, "notes", 0)]

    def catalog_undos(self, after: int) -> dict[int, str]:
        return dict(self._on_catalog(layout.CATALOG_HISTORY, "undos", after))

    def _on_catalog(self, script: str, *arguments: object) -> Any:
        """Run a Lua script on the catalog's keys, and return its result."""
        return self._redis.one("EVAL", script, len(layout.CATALOG), *layout.CATALOG, *arguments)

    def prune(self, booked_before: float, now: float) -> bool:
        more = False
        for shard in _SHARDS:
            more |= self._archive(shard, booked_before)
            index = layout.booked_index(shard)
            forgotten = self._redis.one("EVAL", layout.FORGET_BOOKED, 1, index, now, PRUNE_BATCH)
            more |= forgotten == PRUNE_BATCH
            days = layout.key(shard, "days")
            for day in map(int, self._redis.one("SMEMBERS", days)):
                if LIFETIME < day < now // DAY_SECONDS - DAILY_TOTALS_DAYS:
                    hashes = [layout.key(shard, name, day) for name in ("totals", "archived")]
                    self._redis.run([("SREM", days, day), *(("UNLINK", key) for key in hashes)])
        return more

    def _archive(self, shard: int, booked_before: float) -> bool:
        """Move a batch of a shard's old events into its archived totals.

        Return whether more may be left.
        """
        limit = PRUNE_BATCH // 4
        journal, erased = layout.key(shard, "journal"), layout.erased_entries(shard)
        erased_count, entries = self._redis.run(
            [("ZCARD", erased), ("XRANGE", journal, "-", "+", "COUNT", limit)]
        )
        events = chain.from_iterable(
            decode_entries([entry]) for entry in entries
        )  # Only as needed.
        old = list(takewhile(lambda event: event.booked_at < booked_before, events))
        if old:
            milliseconds, _, sequence = entries[len(old) - 1][0].partition("-")
            script_keys = layout.ScriptKeys(shard)
            batch = {
                "first": entries[0][0],
                "erased": script_keys.position(erased),
                "erased_count": erased_count,
                "keep_from": f"{milliseconds}-{int(sequence) + 1}",
                "periods": script_keys.increments("archived", add_up(old)),
            }
            self._redis.one(*script_keys.command(layout.ARCHIVE, batch))
        return len(old) == limit

    @contextmanager
    def consistent_view(self) -> Iterator[ConsistentView]:
        yield consistent_view(self._redis, _SHARDS)

    def close(self) -> None:
        self._redis.close()
