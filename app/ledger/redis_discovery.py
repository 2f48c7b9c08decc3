"""Finds the servers that take a ledger's writes: alone, as a cluster, or through Sentinel."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import redis
from redis.backoff import NoBackoff
from redis.exceptions import ClusterError, ReadOnlyError, RedisClusterException, TryAgainError
from redis.retry import Retry

from app.ledger.protocol import LedgerError
from app.ledger.redis_known_nodes import KnownNodes
from app.ledger.redis_url import Address, RedisUrl, malformed_url

UNAVAILABLE = (
    redis.ConnectionError,
    redis.TimeoutError,
    ReadOnlyError,
    ClusterError,
    RedisClusterException,
    TryAgainError,
)
"""The errors after which another server, or a later attempt, may do better."""

_TIMEOUT_SECONDS = 2.0
_SENTINEL_TIMEOUT_SECONDS = 0.5
_CLUSTER_RETRIES = 2


def _options(timeout_seconds: float = _TIMEOUT_SECONDS, retries: int = 0) -> dict[str, Any]:
    return {
        "decode_responses": True,
        "protocol": 2,
        "socket_timeout": timeout_seconds,
        "socket_connect_timeout": timeout_seconds,
        "retry": Retry(NoBackoff(), retries),
    }


def _client(url: str, timeout_seconds: float = _TIMEOUT_SECONDS) -> Any:
    """Make a client of one server. It connects at its first command."""
    try:
        client = redis.Redis.from_url(url, **_options(timeout_seconds))
        pool = client.connection_pool
        pool.connection_class(**pool.connection_kwargs)  # This is what checks the options.
    except (TypeError, ValueError, AttributeError):
        raise malformed_url("an option after its ? is unknown, or has a wrong value") from None
    return client


def _is_replica(client: Any) -> bool:
    return bool(client.info("replication").get("role") == "slave")


class Primaries:
    """A client of the servers that take writes. This base class is for a single server."""

    def __init__(self, client: Any, address: Address) -> None:
        self.client, self._address = client, address

    def each(self) -> dict[Address, Any]:
        """Return a client of each primary."""
        return {self._address: self.client}

    def is_replaced(self) -> bool:
        """Say whether a failover has moved the writes elsewhere."""
        return _is_replica(self.client)

    def close(self) -> None:
        self.client.close()


class _Cluster(Primaries):
    def each(self) -> dict[Address, Any]:
        return {
            Address(node.host, node.port): self.client.get_redis_connection(node)
            for node in self.client.get_primaries()
        }

    def is_replaced(self) -> bool:
        return False  # The client follows the cluster's redirections.

    def close(self) -> None:
        self.client.disconnect_connection_pools()
        super().close()


class _Monitored(Primaries):
    """The primary that a Sentinel names."""

    def __init__(self, client: Any, address: Address, sentinel: Any, service: str) -> None:
        super().__init__(client, address)
        self._sentinel, self._service = sentinel, service

    def is_replaced(self) -> bool:
        """Ask the Sentinel too, since the old primary takes writes until it is told to stop."""
        return _primary_of(self._sentinel, self._service) != self._address or super().is_replaced()

    def close(self) -> None:
        self._sentinel.close()
        super().close()


def _primary_of(sentinel: Any, service: str) -> Address:
    if found := sentinel.execute_command("SENTINEL", "GET-MASTER-ADDR-BY-NAME", service):
        return Address(found[0], int(found[1]))
    raise redis.ConnectionError(f"the Sentinel does not know the service '{service}'")


def _other_sentinels(sentinel: Any, service: str) -> list[Address]:
    replies = sentinel.execute_command("SENTINEL", "SENTINELS", service)
    others = [dict(zip(reply[::2], reply[1::2], strict=True)) for reply in replies]
    return [Address(other["ip"], int(other["port"])) for other in others]


class Discovery:
    def __init__(self, url: RedisUrl, data_dir: Path | None) -> None:
        self._url, self._known = url, KnownNodes(url, data_dir)

    def find(self) -> Primaries:
        """Connect through the first address that works.

        If none does, raise a refused login if there was one, and else the first error.
        """
        connect = self._through_sentinel if self._url.service else self._through_server
        errors = []
        for address in self._known.in_order():
            try:
                return connect(address)
            except UNAVAILABLE as error:
                errors.append(error)
        raise next((e for e in errors if isinstance(e, redis.AuthenticationError)), errors[0])

    def _through_server(self, address: Address) -> Primaries:
        with ExitStack() as opened:
            client = opened.enter_context(_client(self._url.of_server(address)))
            if client.info("cluster").get("cluster_enabled"):
                return self._join_cluster(address)
            if address not in self._url.addresses:
                raise redis.ConnectionError(f"{address} is no longer a node of a cluster")
            if len(self._url.addresses) > 1:
                # Two servers that each took itself for the primary would each grant the budgets.
                raise LedgerError(
                    f"{address} is not a node of a cluster, so the ledger's URL may name only it;"
                    " for a primary with replicas, use redis+sentinel://"
                )
            if _is_replica(client):
                raise ReadOnlyError("the server is a read-only replica")
            opened.pop_all()
        return Primaries(client, address)

    def _join_cluster(self, address: Address) -> Primaries:
        options = _options(retries=_CLUSTER_RETRIES)
        client: Any = redis.RedisCluster.from_url(self._url.of_server(address), **options)
        self._known.remember(address, [Address(n.host, n.port) for n in client.get_nodes()])
        return _Cluster(client, address)

    def _through_sentinel(self, address: Address) -> Primaries:
        url, service = self._url, self._url.service
        with ExitStack() as opened:
            sentinel = _client(url.of_sentinel(address), _SENTINEL_TIMEOUT_SECONDS)
            opened.enter_context(sentinel)
            primary = _primary_of(sentinel, service)
            self._known.remember(address, [address, *_other_sentinels(sentinel, service)])
            client = opened.enter_context(_client(url.of_server(primary)))
            if _is_replica(client):
                raise ReadOnlyError(f"the Sentinel names {primary}, which is a read-only replica")
            opened.pop_all()
        return _Monitored(client, primary, sentinel, service)
