"""Reads the journals of the Redis ledger, and the totals as they stood at the same moment."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import msgspec

from app.ledger import redis_layout as layout
from app.ledger.protocol import PRUNE_BATCH, ConsistentView, LedgerError
from app.ledger.records import Account, Event, Period, Totals
from app.ledger.redis_connection import Connection

_decode_event = msgspec.json.Decoder(Event).decode

Entry = tuple[str, list[str] | dict[str, str]]
"""An id, and the name and value of the one field, `event`. A cluster's client gives a dict."""


def decode_entries(entries: list[Entry]) -> list[Event]:
    """Return the events in these entries of a journal."""
    return [_decode_event(f["event"] if isinstance(f, dict) else f[1]) for _, f in entries]


class _JournalSpan(NamedTuple):
    """The entries that a shard's journal held when a consistent view was opened."""

    first_id: str
    last_id: str
    length: int


def consistent_view(redis: Connection, shards: Iterable[int]) -> ConsistentView:
    """Return the totals of these shards, and the events that each journal held at that moment."""
    running: dict[Period, Totals] = {}
    archived: dict[Period, Totals] = {}
    spans = {}
    for shard in shards:
        keys = layout.ScriptKeys(shard).positions
        prefix = layout.key(shard, "")
        days, *span = redis.one("EVAL", layout.SNAPSHOT, len(keys), *keys, prefix)
        spans[shard] = _JournalSpan(*span)
        for day, *hashes in days:
            for side, flat in zip((running, archived), hashes, strict=True):
                for field, amount in zip(flat[::2], flat[1::2], strict=True):
                    account, _, counter = field.partition("/")
                    period = Account.parse(account), int(day)
                    side[period] = side.get(period, Totals()).plus(Totals(**{counter: int(amount)}))
    return ConsistentView(running, archived, _batches(redis, spans))


def _batches(redis: Connection, spans: dict[int, _JournalSpan]) -> Iterator[list[Event]]:
    """Yield the events in each shard's span of the journal, a batch at a time."""
    for shard, (start, last, count) in spans.items():
        journal = layout.key(shard, "journal")
        while count:
            entries = redis.one("XRANGE", journal, start, last, "COUNT", PRUNE_BATCH)
            if not entries:
                raise LedgerError("the journal was pruned while it was being read; try again")
            yield decode_entries(entries)
            start, count = f"({entries[-1][0]}", count - len(entries)
