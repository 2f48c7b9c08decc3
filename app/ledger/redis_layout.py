"""The Redis ledger's format: its keys, and the scripts that change several of them at once.

All that a booking touches belongs to one advertiser, and so to one shard. A shard's keys share
a hash tag, which puts them in one slot of a Redis Cluster.

Lua's numbers are doubles, so the scripts pass amounts to HINCRBY as text and never add them.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any

import msgspec

from app.ledger.records import Account, Kind, Period, Totals

SHARDS = 16
META = "rtb:{meta}:ledger"
WORKERS = "rtb:{meta}:workers"
REPORTS = "rtb:{meta}:reports", "rtb:{meta}:reports:latest"
"""A stream in which report n has the id 0-n, and the number of the latest."""
CATALOG = [f"rtb:{{meta}}:catalog:{n}" for n in ("head", "entries", "versions", "notes", "undos")]
"""`versions` is a sorted set of the entries' keys, by the version that last wrote each."""

MIGRATIONS: list[Callable[[Any], None]] = []
"""Step n, counted from 1, makes format n + 1. A step must be safe to run twice."""


def shard_of(advertiser_id: int) -> int:
    """Return the shard that holds an advertiser's journal, totals and leases."""
    return advertiser_id % SHARDS


def key(shard: int, *parts: object) -> str:
    """Return the name of a key in the shard."""
    return f"rtb:{{{shard}}}:" + ":".join(map(str, parts))


def document(name: str) -> str:
    """Return the key of a shared document."""
    return f"rtb:{{meta}}:document:{name}"


def touch(advertiser_id: int, user: int, kind: Kind) -> str:
    """Return the key of a user's last impression or click for an advertiser."""
    return key(shard_of(advertiser_id), "touch", advertiser_id, user, kind.value)


def booked_index(shard: int) -> str:
    """Return the key of a sorted set of the booked events' keys, scored by when each expires.

    Each event also has a `booked` key with a time to live, which is all that earlier versions
    check. The server drops those early if it evicts keys or its clock jumps ahead.
    """
    return key(shard, "booked_index")


def erased_entries(shard: int) -> str:
    """Return the key of a sorted set of the ids that erasures took out of a journal, by time."""
    return key(shard, "erased_entries")


def total_field(account: Account, counter: str) -> str:
    """Return the field of an account's counter in a hash of totals."""
    return f"{account}/{counter}"


class ScriptKeys:
    """Collects the keys of one script call. Its argument refers to them by position."""

    def __init__(self, shard: int) -> None:
        self._shard = shard
        self.positions = {key(shard, "journal"): 1, key(shard, "days"): 2}

    def position(self, name: str) -> int:
        """Return the key's position in KEYS, and add the key if it is new."""
        return self.positions.setdefault(name, len(self.positions) + 1)

    def increments(self, hashes: str, amounts: Mapping[Period, Totals]) -> list[Any]:
        """Return what the amounts add to each day's hash, as the scripts' `add` takes it."""
        by_day: dict[int, dict[str, str]] = defaultdict(dict)
        for (account, day), totals in amounts.items():
            for counter, amount in zip(Totals._fields, totals, strict=True):
                if amount:
                    by_day[day][total_field(account, counter)] = str(amount)
        return [
            (self.position(key(self._shard, hashes, day)), str(day), fields)
            for day, fields in by_day.items()
        ]

    def command(self, script: str, argument: object) -> tuple[Any, ...]:
        """Return the command that runs a Lua script on these keys, with one JSON argument."""
        return "EVAL", script, len(self.positions), *self.positions, msgspec.json.encode(argument)


EVEN_WHEN_FULL = "#!lua flags=allow-oom"
"""Starts a script that must run at `maxmemory` too: to open the ledger, prune it or stop bids."""

_ADD = """
local function add(periods)
    for _, period in ipairs(periods) do
        redis.call('SADD', KEYS[2], period[2])
        for field, amount in pairs(period[3]) do
            redis.call('HINCRBY', KEYS[period[1]], field, amount)
        end
    end
end
"""

BOOK = (
    _ADD
    + """
local is_new = {}
for i, b in ipairs(cjson.decode(ARGV[1])) do
    is_new[i] = 0
    if redis.call('ZADD', KEYS[b.index], 'NX', b.expires, b.name) == 1
        and redis.call('SET', KEYS[b.key], '', 'NX', 'EX', b.remember) then
        is_new[i] = 1
        redis.call('XADD', KEYS[1], '*', 'event', b.event)
        add(b.periods)
        if b.touch then
            redis.call('SET', KEYS[b.touch], b.touch_value, 'EX', b.touch_seconds)
        end
    end
end
return is_new
"""
)

ARCHIVE = (
    EVEN_WHEN_FULL
    + _ADD
    + """
local batch = cjson.decode(ARGV[1])
local oldest = redis.call('XRANGE', KEYS[1], '-', '+', 'COUNT', 1)[1]
local erased = KEYS[batch.erased]
-- Otherwise another worker or an erasure has archived some of the batch.
if oldest and oldest[1] == batch.first and redis.call('ZCARD', erased) == batch.erased_count then
    add(batch.periods)
    redis.call('XTRIM', KEYS[1], 'MINID', batch.keep_from)
    redis.call('ZREMRANGEBYSCORE', erased, '-inf', '(' .. string.match(batch.keep_from, '%d+'))
end
"""
)

ERASE_ENTRIES = (
    EVEN_WHEN_FULL
    + _ADD
    + """
local batch = cjson.decode(ARGV[1])
for id, periods in pairs(batch.entries) do
    if redis.call('XDEL', KEYS[1], id) == 1 then
        add(periods)
        redis.call('ZADD', KEYS[batch.erased], string.match(id, '%d+'), id)
    end
end
"""
)

FORGET_BOOKED = f"""{EVEN_WHEN_FULL}
local count = math.min(redis.call('ZCOUNT', KEYS[1], '-inf', '(' .. ARGV[1]), tonumber(ARGV[2]))
if count > 0 then redis.call('ZREMRANGEBYRANK', KEYS[1], 0, count - 1) end
return count
"""

GET_OR_SET = f"""{EVEN_WHEN_FULL}
redis.call('HSETNX', KEYS[1], ARGV[1], ARGV[2])
return redis.call('HGET', KEYS[1], ARGV[1])
"""

CARRY_OVER = EVEN_WHEN_FULL + _ADD + "add(cjson.decode(ARGV[1]))"

RELIST_DAYS = f"""{EVEN_WHEN_FULL}
for i = 2, #ARGV do
    local totals, archived = ARGV[1] .. 'totals:' .. ARGV[i], ARGV[1] .. 'archived:' .. ARGV[i]
    redis.call(redis.call('EXISTS', totals, archived) > 0 and 'SADD' or 'SREM', KEYS[1], ARGV[i])
end
"""

STAMP_SHARD = f"""{EVEN_WHEN_FULL}
if ARGV[2] == '1' or redis.call('EXISTS', KEYS[1]) == 0 then redis.call('SET', KEYS[1], ARGV[1]) end
"""

INSPECT_SHARD = f"""
local query, journal = cjson.decode(ARGV[1]), {{['entries-added'] = 0, length = 0}}
local prefix, counters = query.prefix, {{{", ".join(f"'/{name}'" for name in Totals._fields)}}}
if redis.call('EXISTS', KEYS[1]) == 1 then
    local info = redis.call('XINFO', 'STREAM', KEYS[1])
    for i = 1, #info, 2 do journal[info[i]] = info[i + 1] end
end
local events, last = journal['entries-added'], journal['last-generated-id'] or ''
local is_pruned = query.events <= events - journal.length
local has_seen = events >= query.events and (is_pruned or query.entry == last
    or #redis.call('XRANGE', KEYS[1], query.entry, query.entry) == 1
    or redis.call('ZSCORE', prefix .. 'erased_entries', query.entry) ~= false)
local has_totals = true
for _, day in ipairs(query.days) do
    local is_listed = redis.call('SISMEMBER', prefix .. 'days', day)
    has_totals = has_totals and redis.call('EXISTS', prefix .. 'totals:' .. day) >= is_listed
end
local totals = {{}}
for i, period in ipairs(query.periods) do
    local account, fields = period[1], {{}}
    for n, counter in ipairs(counters) do fields[n] = account .. counter end
    local amounts = redis.call('HMGET', prefix .. 'totals:' .. period[2], unpack(fields))
    for n = 1, #amounts do amounts[n] = amounts[n] or '0' end
    totals[i] = '[' .. table.concat(amounts, ',') .. ']'
end
local epoch = redis.call('GET', prefix .. 'epoch') or ''
local is_booked = redis.call('EXISTS', prefix .. 'booked:' .. query.booked) == 1
local state = cjson.encode({{epoch, events, last, has_seen, is_booked, has_totals}})
return '[' .. state .. ',[' .. table.concat(totals, ',') .. ']]'
"""
"""It answers in one JSON text, since the client takes far longer to read many small replies."""

SNAPSHOT = """
local prefix, hashes = ARGV[1], {}
for _, day in ipairs(redis.call('SMEMBERS', KEYS[2])) do
    hashes[#hashes + 1] = {
        day,
        redis.call('HGETALL', prefix .. 'totals:' .. day),
        redis.call('HGETALL', prefix .. 'archived:' .. day),
    }
end
local first = redis.call('XRANGE', KEYS[1], '-', '+', 'COUNT', 1)[1]
local last = redis.call('XREVRANGE', KEYS[1], '+', '-', 'COUNT', 1)[1]
return {hashes, first and first[1] or '', last and last[1] or '', redis.call('XLEN', KEYS[1])}
"""

_CATALOG = """
local head, entries, versions, notes, undos = unpack(KEYS)
local latest = tonumber(redis.call('HGET', head, 'version') or 0)
"""

PUBLISH = (
    EVEN_WHEN_FULL
    + _CATALOG
    + """
local version, most_versions, most_bytes = tonumber(ARGV[1]), tonumber(ARGV[4]), tonumber(ARGV[5])
if latest ~= version - 1 then return 0 end
for i = 6, #ARGV, 2 do
    redis.call('HSET', entries, ARGV[i], ARGV[i + 1])
    redis.call('ZADD', versions, version, ARGV[i])
end
redis.call('HSET', head, 'version', version)
redis.call('HSET', notes, version, ARGV[2])
redis.call('HSET', undos, version, ARGV[3])
local held = redis.call('HINCRBY', head, 'bytes', #ARGV[3])
local oldest = version - redis.call('HLEN', notes) + 1
while oldest < version and (oldest <= version - most_versions or held > most_bytes) do
    held = redis.call('HINCRBY', head, 'bytes', 0 - redis.call('HSTRLEN', undos, oldest))
    redis.call('HDEL', notes, oldest)
    redis.call('HDEL', undos, oldest)
    oldest = oldest + 1
end
return 1
"""
)

CATALOG_CHANGES = (
    _CATALOG
    + """
local changes = {}
for i, key in ipairs(redis.call('ZRANGEBYSCORE', versions, '(' .. ARGV[1], '+inf')) do
    changes[i] = {key, redis.call('HGET', entries, key)}
end
local function note(version) return redis.call('HGET', notes, version) or '' end
return {latest, note(latest), note(ARGV[1]), changes}
"""
)

INSPECT_DOCUMENTS = (
    _CATALOG
    + f"""
local documents = {{}}
for i = {len(CATALOG) + 1}, #KEYS do
    documents[#documents + 1] = redis.call('HMGET', KEYS[i], 'version', 'text')
end
return {{latest, redis.call('HGET', notes, ARGV[1]) or '', documents}}
"""
)

CATALOG_HISTORY = (
    _CATALOG
    + """
local found, hash = {}, ARGV[1] == 'notes' and notes or undos
for version = latest, tonumber(ARGV[2]) + 1, -1 do
    local text = redis.call('HGET', hash, version)
    if not text then break end
    found[#found + 1] = {version, text}
end
return found
"""
)

WRITE_DOCUMENT = f"""{EVEN_WHEN_FULL}
if (redis.call('HGET', KEYS[1], 'version') or '0') ~= ARGV[1] then return 0 end
redis.call('HINCRBY', KEYS[1], 'version', 1)
redis.call('HSET', KEYS[1], 'text', ARGV[2])
return 1
"""

SHARE_REPORT = """
if ARGV[1] ~= '' then
    local id = redis.call('XADD', KEYS[1], '0-*', 'report', ARGV[1])
    redis.call('SET', KEYS[2], string.sub(id, 3))
end
local reports = redis.call('XRANGE', KEYS[1], '(0-' .. ARGV[2], '+', 'COUNT', ARGV[3])
return {redis.call('GET', KEYS[2]) or '0', reports}
"""
