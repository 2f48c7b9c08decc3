"""Leases on Redis, without a lock: claim first, look at the others, then give back the excess.

Two workers that claim at once each see the other's claim, so both get too little for a tick,
and never too much.
"""

from collections import defaultdict
from collections.abc import Sequence

from app.ledger import redis_layout as layout
from app.ledger.leases import Grant, LeaseRequest, Pair, Spend, Worker, grant
from app.ledger.records import LIFETIME, Account
from app.ledger.redis_connection import Command, Connection
from bidder_core.units import UNITS


def _text(numbers: Sequence[float]) -> str:
    """Return the numbers as they are stored, with spaces between them."""
    return " ".join(map(repr, numbers))


def _sum(rows: Sequence[Sequence[str | None]], columns: int = UNITS) -> Pair:
    """Add up each column of stored amounts. A missing amount counts as 0."""
    return tuple(sum(int(row[column] or 0) for row in rows) for column in range(columns))


def _key(request: LeaseRequest) -> str:
    """Return the key of the hash that holds every worker's lease on the account."""
    return layout.key(layout.shard_of(request.advertiser_id), "leases", request.account)


class RedisLeases:
    """The leases of a `RedisLedger`."""

    def __init__(self, redis: Connection) -> None:
        self._redis = redis
        self._shards: dict[tuple[Account, int], list[int]] = {}

    def lease(self, worker: Worker, requests: Sequence[LeaseRequest], now: float) -> list[Grant]:
        """Renew all of the worker's leases, and replace those that it asks about."""
        self._redis.one(
            "HSET", layout.WORKERS, worker.id, _text((worker.bids_until, worker.expires))
        )
        if not requests:
            return []
        self._find_shards(requests)
        # Leases are read before totals, and workers last. So money that has left a lease is seen
        # as spend, and a worker whose claim is seen is known to be alive.
        replies = iter(
            self._redis.run(
                c for request in requests for c in self._claim_and_read(worker, request)
            )
        )
        workers = {
            name: Worker(name, *map(float, times.split()))
            for name, times in self._redis.one("HGETALL", layout.WORKERS).items()
        }
        alive = {name for name, other in workers.items() if other.expires >= now}
        bidding = sum(other.bids_until > now for other in workers.values())
        writes: list[Command] = [("HDEL", layout.WORKERS, name) for name in workers.keys() - alive]
        grants = []
        for request in requests:
            _, leases = next(replies), next(replies)
            del leases[worker.id]
            shards = self._shards[request.account, request.advertiser_id]
            today, ever = (
                Spend(*_sum([next(replies) for _ in shards], len(Spend._fields))) for _ in range(2)
            )
            others = _sum([amounts.split() for name, amounts in leases.items() if name in alive])
            grants.append(grant(request, today, ever, others, bidding))
            writes.append(("HSET", _key(request), worker.id, _text(grants[-1].recorded)))
            writes += [("HDEL", _key(request), name) for name in leases.keys() - alive]
        self._redis.run(writes)
        return grants

    def _claim_and_read(self, worker: Worker, request: LeaseRequest) -> list[Command]:
        """Return the commands that claim all that is asked for, then read leases and spend."""
        claim = [
            max(k, h + w)
            for k, h, w in zip(request.kept, request.held, request.wanted, strict=True)
        ]
        fields = [layout.total_field(request.account, counter) for counter in Spend._fields]
        return [
            ("HSET", _key(request), worker.id, _text(claim)),
            ("HGETALL", _key(request)),
            *(
                ("HMGET", layout.key(shard, "totals", day), *fields)
                for day in (request.day, LIFETIME)
                for shard in self._shards[request.account, request.advertiser_id]
            ),
        ]

    def _find_shards(self, requests: Sequence[LeaseRequest]) -> None:
        """Find the shards that hold the spend of each account that is new to this worker.

        A line item that has moved to another advertiser has spend in its old shard too.
        """
        new = [
            request
            for request in requests
            if (request.account, request.advertiser_id) not in self._shards
        ]
        if not new:
            return
        fields = [layout.total_field(request.account, "impression_micros") for request in new]
        keys = [layout.key(shard, "totals", LIFETIME) for shard in range(layout.SHARDS)]
        found = defaultdict(set)
        for shard, values in enumerate(self._redis.run(("HMGET", k, *fields) for k in keys)):
            for request, value in zip(new, values, strict=True):
                if value or shard == layout.shard_of(request.advertiser_id):
                    found[request.account, request.advertiser_id].add(shard)
        self._shards |= {owner: sorted(shards) for owner, shards in found.items()}
