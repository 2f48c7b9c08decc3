"""The shards of the Redis ledger: the stamp and the position of each."""

import secrets
import time
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

import msgspec

from app.ledger import redis_layout as layout
from app.ledger.protocol import DAILY_TOTALS_DAYS, PRUNE_BATCH
from app.ledger.records import LIFETIME, Account, Event, Period, Totals, add_up
from app.ledger.redis_connection import Command, Connection
from app.ledger.redis_journal import consistent_view, decode_entries
from app.ledger.shards import Inspection, Position, ShardQuery, ShardState
from bidder_core.units import DAY_SECONDS

_LEASE_COUNT_SECONDS = 3600
"""How long a shard keeps the count of a connection's writes of leases, after the last one."""
_decode_state = msgspec.json.Decoder(
    tuple[tuple[str, int, str, bool, bool, bool], list[Totals]]
).decode


class _LeaseCount(NamedTuple):
    """How many times this connection has written leases to a shard, and when it last did."""

    writes: int
    written_at: float


def _inspect_shard(shard: int, query: ShardQuery, today: int) -> Command:
    """Return the command that answers a query of one shard."""
    argument = {
        "prefix": layout.key(shard, ""),
        "days": (LIFETIME, today - 1, today, today + 1),
        "booked": query.booked_key,
        "events": query.seen.events,
        "entry": query.seen.entry,
        "periods": [(str(account), day) for account, day in query.periods],
    }
    journal = layout.key(shard, "journal")
    return "EVAL", layout.INSPECT_SHARD, 1, journal, msgspec.json.encode(argument)


def _shard_state(query: ShardQuery, reply: str) -> ShardState:
    (epoch, events, entry, has_seen, is_booked, has_totals), totals = _decode_state(reply)
    by_period = dict(zip(query.periods, totals, strict=True))
    return ShardState(epoch, Position(events, entry), has_seen, is_booked, has_totals, by_period)


def _gaps(wanted: Mapping[Period, Totals], found: Mapping[Period, Totals]) -> dict[Period, Totals]:
    """Return what each period of `found` lacks of `wanted`."""
    return {key: totals.excess_over(found.get(key, Totals())) for key, totals in wanted.items()}


class RedisShards:
    """`Shards` on Redis. The protocol describes its public methods."""

    count = layout.SHARDS
    can_fail_over = True

    def __init__(self, redis: Connection) -> None:
        self._redis = redis
        self._writer = secrets.token_hex(8)
        self._lease_counts: dict[int, _LeaseCount] = {}

    def is_replaced(self) -> bool:
        return False

    def inspect(
        self, documents: Sequence[str], catalog_version: int, queries: Mapping[int, ShardQuery]
    ) -> Inspection:
        today = int(time.time() // DAY_SECONDS)
        keys = *layout.CATALOG, *map(layout.document, documents)
        (latest_catalog, note, stored), *replies = self._redis.run(
            [
                ("EVAL", layout.INSPECT_DOCUMENTS, len(keys), *keys, catalog_version),
                *(_inspect_shard(shard, query, today) for shard, query in queries.items()),
            ]
        )
        found = {
            name: (int(version or 0), text or "")
            for name, (version, text) in zip(documents, stored, strict=True)
        }
        shards = {
            shard: _shard_state(query, reply)
            for (shard, query), reply in zip(queries.items(), replies, strict=True)
        }
        return Inspection(found, latest_catalog, note, shards)

    def totals(self, shard: int, days: Collection[int]) -> dict[Period, Totals]:
        counters: dict[tuple[str, int], dict[str, int]] = defaultdict(dict)
        cursors = dict.fromkeys(days, 0)
        while cursors:
            replies = self._redis.run(
                ("HSCAN", layout.key(shard, "totals", day), cursor, "COUNT", PRUNE_BATCH)
                for day, cursor in cursors.items()
            )
            pages = dict(zip(cursors, replies, strict=True))
            for day, (_, fields) in pages.items():
                for field, amount in fields.items():
                    account, _, counter = field.partition("/")
                    counters[account, day][counter] = int(amount)
            cursors = {day: cursor for day, (cursor, _) in pages.items() if cursor}
        return {
            (Account.parse(account), day): Totals(**amounts)
            for (account, day), amounts in counters.items()
        }

    def booked_after(self, shard: int, time: float) -> Iterator[list[Event]]:
        """Read back from the end, until a whole batch is earlier. The order is only roughly so."""
        journal, end = layout.key(shard, "journal"), "+"
        while entries := self._redis.one("XREVRANGE", journal, end, "-", "COUNT", PRUNE_BATCH):
            events = decode_entries(entries)
            if not (later := [event for event in events if event.booked_at > time]):
                return
            yield later
            end = f"({entries[-1][0]}"

    def has_kept_leases(self, written: Collection[int]) -> bool:
        """A replica that lacks this connection's last write of leases also lacks its count."""
        now = time.monotonic()
        expected = {
            shard: count.writes
            for shard, count in self._lease_counts.items()
            if now - count.written_at < _LEASE_COUNT_SECONDS / 2
        }
        shards = sorted({*expected, *written})
        commands: list[Command] = []
        for shard in shards:
            key = layout.key(shard, "lease_count", self._writer)
            commands.append(("GET", key))
            if shard in written:
                commands.append(
                    ("SET", key, expected.get(shard, 0) + 1, "EX", _LEASE_COUNT_SECONDS)
                )
        replies = self._redis.run(commands) if commands else []
        counts = (r for c, r in zip(commands, replies, strict=True) if c[0] == "GET")
        lost = [
            shard
            for shard, count in zip(shards, counts, strict=True)
            if int(count or 0) < expected.get(shard, 0)
        ]
        for shard in lost:
            del self._lease_counts[shard]
        for shard in written:
            self._lease_counts[shard] = _LeaseCount(expected.get(shard, 0) + 1, now)
        return not lost

    def stamp(self, epoch: str, *, overwrite: bool) -> None:
        self._redis.run(
            ("EVAL", layout.STAMP_SHARD, 1, layout.key(shard, "epoch"), epoch, int(overwrite))
            for shard in range(self.count)
        )

    def reconcile(self) -> None:
        for shard in range(self.count):
            self._relist_days(shard)
            running, archived, journal = consistent_view(self._redis, [shard])
            expected = dict(archived)
            for events in journal:
                for period, totals in add_up(events).items():
                    expected[period] = expected.get(period, Totals()).plus(totals)
            self._add(shard, totals=_gaps(expected, running), archived=_gaps(running, expected))

    def _relist_days(self, shard: int) -> None:
        """Make the shard's set of days name exactly the days that have totals."""
        today = int(time.time() // DAY_SECONDS)
        days = LIFETIME, *range(today - DAILY_TOTALS_DAYS, today + 2)
        key, prefix = layout.key(shard, "days"), layout.key(shard, "")
        self._redis.one("EVAL", layout.RELIST_DAYS, 1, key, prefix, *days)

    def carry_over(self, shard: int, lost: Mapping[Period, Totals], seen: Position) -> None:
        """A stream's ids are times, so later events come after every cursor without any help."""
        self._add(shard, totals=lost, archived=lost)

    def _add(
        self, shard: int, totals: Mapping[Period, Totals], archived: Mapping[Period, Totals]
    ) -> None:
        """Add amounts to a shard's running totals and to its archived ones, atomically."""
        keys = layout.ScriptKeys(shard)
        increments = [*keys.increments("totals", totals), *keys.increments("archived", archived)]
        self._redis.one(*keys.command(layout.CARRY_OVER, increments))
