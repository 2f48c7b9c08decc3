"""Users' records in the Redis ledger, and the erasure of users from it.

A feed's keys share one hash tag, and have their format's version in their names:

- `head` is a hash with the `latest` number.
- `order` and `expiry` are sorted sets of `user:subject`, by number and by expiry.
- `user:USER` is a hash of one user's records, by subject.

Lua's numbers are doubles, so a user's hash is only ever text there.
"""

import time
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import msgspec

from app.ledger import redis_layout as layout
from app.ledger.protocol import PRUNE_BATCH
from app.ledger.records import Event, Kind, add_up
from app.ledger.redis_connection import Command, Connection
from app.ledger.redis_journal import decode_entries
from app.ledger.user_records import Feed, FeedPage, Room, UserRecord
from app.ledger.user_store import KEPT_AFTER_EXPIRY_SECONDS, Erasures, is_erased
from bidder_core.units import MICROS

FORMAT = 1

_USERS_IN_A_STEP = 200
_RECORDS_IN_A_SCRIPT = 250
"""The server does nothing else while it runs a script, and bookings must not wait for long."""
_FEED = """
local head, order, expiry = unpack(KEYS)
local prefix = ARGV[1] .. 'user:'
local function delete(user, subject)
    redis.call('HDEL', prefix .. user, subject)
    redis.call('ZREM', order, user .. ':' .. subject)
    redis.call('ZREM', expiry, user .. ':' .. subject)
end
"""
_STORE = f"""{_FEED}
local number = math.max(tonumber(redis.call('HGET', head, 'latest') or 0), tonumber(ARGV[2]))
local in_all, for_a_user, fits = tonumber(ARGV[3]), tonumber(ARGV[4]), {{}}
for i, given in ipairs(cjson.decode(ARGV[5])) do
    local user, subject, expires, record = unpack(given)
    local own = prefix .. user
    fits[i] = '0'
    if redis.call('HEXISTS', own, subject) == 1
        or (redis.call('ZCARD', order) < in_all and redis.call('HLEN', own) < for_a_user) then
        fits[i], number = '1', number + 1
        redis.call('HSET', own, subject, record)
        redis.call('ZADD', order, string.format('%.0f', number), user .. ':' .. subject)
        redis.call('ZADD', expiry, expires, user .. ':' .. subject)
    end
end
redis.call('HSET', head, 'latest', string.format('%.0f', number))
return table.concat(fits)
"""
_READ_PAGE = f"""{_FEED}
local found = redis.call(
    'ZRANGEBYSCORE', order, '(' .. ARGV[2], '+inf', 'WITHSCORES', 'LIMIT', 0, ARGV[3])
local records = {{}}
for i = 1, #found, 2 do
    local user, subject = string.match(found[i], '(.*):(.*)')
    records[#records + 1] = redis.call('HGET', prefix .. user, subject) or nil
end
local cursor = string.format('%.0f', found[#found] or ARGV[2])
return {{'[' .. table.concat(records, ',') .. ']', cursor, redis.call('ZCARD', order)}}
"""
_FORGET = f"""{layout.EVEN_WHEN_FULL}{_FEED}
for user, erased_at in pairs(cjson.decode(ARGV[2])) do
    local own = redis.call('HGETALL', prefix .. user)
    for i = 1, #own, 2 do
        local changed_at = cjson.decode(own[i + 1])[3]
        if changed_at <= erased_at then delete(user, own[i]) end
    end
end
"""
_PRUNE = f"""{layout.EVEN_WHEN_FULL}{_FEED}
local found = redis.call('ZRANGEBYSCORE', expiry, '-inf', '(' .. ARGV[2], 'LIMIT', 0, ARGV[3])
for _, name in ipairs(found) do delete(string.match(name, '(.*):(.*)')) end
return #found
"""
_decode_records = msgspec.json.Decoder(list[UserRecord]).decode
_decode_event = msgspec.json.Decoder(Event).decode


def _on_feed(script: str, feed: Feed, *arguments: object) -> Command:
    """Return the command that runs a Lua script on a feed's keys."""
    prefix = f"rtb:{{users}}:v{FORMAT}:{feed:d}:"
    keys = [prefix + name for name in ("head", "order", "expiry")]
    return "EVAL", script, len(keys), *keys, prefix, *arguments


def _store_argument(records: Sequence[UserRecord]) -> bytes:
    """Return records as the script that stores them takes them."""
    encode = msgspec.json.encode
    return encode(
        [(str(r.user), str(r.subject), str(r.expires), encode(r).decode()) for r in records]
    )


class RedisUsers:
    """`UserStore` on Redis. The protocol describes its public methods."""

    def __init__(self, redis: Connection) -> None:
        self._redis = redis

    def store_records(self, feed: Feed, records: Sequence[UserRecord], room: Room) -> list[bool]:
        script = f"{layout.EVEN_WHEN_FULL}{_STORE}" if feed is Feed.PRIVACY_REQUESTS else _STORE
        now, step = int(time.time() * MICROS), _RECORDS_IN_A_SCRIPT
        replies = self._redis.run(
            _on_feed(script, feed, now, *room, _store_argument(records[start : start + step]))
            for start in range(0, len(records), step)
        )
        return [fits == "1" for fits in "".join(replies)]

    def changed_records(self, feed: Feed, after: int, limit: int) -> FeedPage:
        records, cursor, size = self._redis.one(*_on_feed(_READ_PAGE, feed, after, limit))
        return FeedPage(_decode_records(records), int(cursor), size)

    def forget_memberships(self, erasures: Erasures) -> None:
        self._redis.one(*_on_feed(_FORGET, Feed.MEMBERSHIPS, msgspec.json.encode(dict(erasures))))

    def prune_records(self, now: float) -> bool:
        before, limit = now - KEPT_AFTER_EXPIRY_SECONDS, PRUNE_BATCH // 4
        return limit in self._redis.run(_on_feed(_PRUNE, feed, before, limit) for feed in Feed)

    def forget_touches(self, erasures: Erasures, advertiser_ids: Collection[int]) -> Iterator[None]:
        users = [*erasures]
        for start in range(0, len(users), _USERS_IN_A_STEP):
            for advertiser_id in advertiser_ids:
                keys = [
                    layout.touch(advertiser_id, user, kind)
                    for user in users[start : start + _USERS_IN_A_STEP]
                    for kind in (Kind.IMPRESSION, Kind.CLICK)
                ]
                texts = self._redis.run(("GET", key) for key in keys)
                for key, text in zip(keys, texts, strict=True):
                    if text and is_erased(_decode_event(text.split(" ", 1)[1]), erasures):
                        self._redis.one("DEL", key)
                yield

    def erase_from_journal(self, erasures: Erasures) -> Iterator[None]:
        """A stream's entries cannot be changed, so an event is archived early, as pruning would."""
        for shard in range(layout.SHARDS):
            journal, start = layout.key(shard, "journal"), "-"
            last = self._redis.one("XREVRANGE", journal, "+", "-", "COUNT", 1)
            while last and (
                entries := self._redis.one("XRANGE", journal, start, last[0][0], "COUNT", 500)
            ):
                events = zip(entries, decode_entries(entries), strict=True)
                if found := {e[0]: event for e, event in events if is_erased(event, erasures)}:
                    self._archive(shard, found)
                start = f"({entries[-1][0]}"
                yield

    def _archive(self, shard: int, events: dict[str, Event]) -> None:
        """Move the events with these ids from a shard's journal into its archived totals."""
        keys = layout.ScriptKeys(shard)
        batch: dict[str, Any] = {
            "erased": keys.position(layout.erased_entries(shard)),
            "entries": {i: keys.increments("archived", add_up([e])) for i, e in events.items()},
        }
        self._redis.one(*keys.command(layout.ERASE_ENTRIES, batch))
