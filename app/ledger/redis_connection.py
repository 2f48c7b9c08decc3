"""Connects to Redis or Valkey, alone or as a cluster, and checks that it stores data durably."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any
from urllib.parse import urlsplit

import redis
from redis.backoff import NoBackoff
from redis.exceptions import RedisClusterException
from redis.retry import Retry

from app.ledger.protocol import LedgerError, LedgerUnreachableError

log = logging.getLogger(__name__)

Command = tuple[Any, ...]

_TIMEOUT_SECONDS = 2.0
_DURABLE_SETTINGS = {"appendonly": "yes", "appendfsync": "always", "maxmemory-policy": "noeviction"}


class Connection:
    """A client whose every failure is a LedgerError with no secret in its message."""

    def __init__(self, url: str) -> None:
        self.name = urlsplit(url).netloc.rpartition("@")[2] or "redis"
        options: dict[str, Any] = {
            "decode_responses": True,
            "protocol": 2,
            "socket_timeout": _TIMEOUT_SECONDS,
            "socket_connect_timeout": _TIMEOUT_SECONDS,
            "retry": Retry(NoBackoff(), 0),
        }
        with self._errors():
            self._client: Any = redis.Redis.from_url(url, **options)
            try:
                is_cluster = self._client.info("cluster").get("cluster_enabled")
                self._warn_unless_durable()
            except Exception:
                self._client.close()
                raise
            if is_cluster:
                self._client.close()
                self._client = redis.RedisCluster.from_url(
                    url, **options | {"retry": Retry(NoBackoff(), 2)}
                )
            # redis-py would make a dict of each journal entry, which every worker reads.
            self._client.set_response_callback("XRANGE", lambda entries, **_: entries)

    def run(self, commands: Iterable[Command]) -> list[Any]:
        """Send the commands in one round trip, and return their replies.

        Commands on the keys of one shard run in order.
        """
        with self._errors():
            pipeline = self._client.pipeline(transaction=False)
            for command in commands:
                pipeline.execute_command(*command)
            replies: list[Any] = pipeline.execute()
        return replies

    def one(self, *command: Any) -> Any:
        """Send one command, and return its reply."""
        return self.run([command])[0]

    def close(self) -> None:
        self._client.close()

    def _warn_unless_durable(self) -> None:
        """Log a warning for each setting of the server under which it can lose data."""
        try:
            settings = self._client.config_get(*_DURABLE_SETTINGS)
        except redis.ResponseError:
            return  # Hosted servers refuse CONFIG.
        for name, wanted in _DURABLE_SETTINGS.items():
            if settings.get(name, wanted) != wanted:
                message = "the ledger can lose booked money: %s is %s at %s, and should be %s"
                log.warning(message, name, settings[name], self.name, wanted)

    @contextmanager
    def _errors(self) -> Iterator[None]:
        """Turn the client's errors into LedgerError, or LedgerUnreachableError if they may pass."""
        try:
            yield
        except (redis.RedisError, RedisClusterException, OSError, ValueError) as error:
            # A pipeline puts its command, which may hold a signing key, before the cause.
            cause = str(error).rpartition("of pipeline caused error: ")[2]
            transient = isinstance(error, redis.ConnectionError | redis.TimeoutError)
            if (
                transient
                and not isinstance(error, redis.AuthenticationError)
                and "SSL" not in cause
            ):
                raise LedgerUnreachableError(f"{self.name}: {cause}") from None
            raise LedgerError(f"{self.name}: {cause}") from None
