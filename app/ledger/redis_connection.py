"""A connection to Redis or Valkey that follows failovers, and raises only LedgerError."""

import logging
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import redis

from app.ledger.protocol import LedgerError, LedgerUnreachableError
from app.ledger.redis_discovery import UNAVAILABLE, Discovery, Primaries
from app.ledger.redis_durability import durability_warnings
from app.ledger.redis_url import Address, RedisUrl

log = logging.getLogger(__name__)

Command = tuple[Any, ...]

FAILOVER_CHECK_SECONDS = 1.0
_CHECK_AGAIN_SECONDS = 10.0
"""The wait after a check that no Sentinel answered, since each that is silent costs a timeout."""


class Connection:
    """It moves to another server only between calls, and does not repeat a call that failed."""

    def __init__(self, url: str, data_dir: Path | None = None) -> None:
        """Prepare to connect. A cluster's nodes, or the Sentinels, are remembered in `data_dir`."""
        parsed = RedisUrl(url)
        self.name, self._discovery = parsed.name, Discovery(parsed, data_dir)
        self._primaries: Primaries | None = None
        self._addresses: set[Address] = set()
        self._warnings: list[str] = []
        self._check_at = 0.0
        try:
            with self._errors():
                self._connect()
        except LedgerError:
            self.close()
            raise

    def run(self, commands: Iterable[Command]) -> list[Any]:
        """Send the commands in one round trip. Those on the keys of one shard run in order."""
        with self._errors():
            if self._primaries and time.monotonic() >= self._check_at:
                self._follow_failover(self._primaries)
            pipeline = (self._primaries or self._connect()).client.pipeline(transaction=False)
            for command in commands:
                pipeline.execute_command(*command)
            replies: list[Any] = pipeline.execute()
        return replies

    def one(self, *command: Any) -> Any:
        """Send one command, and return its reply."""
        return self.run([command])[0]

    def close(self) -> None:
        if self._primaries:
            self._primaries.close()
        self._primaries = None

    def _connect(self) -> Primaries:
        found = self._discovery.find()
        self.close()
        self._primaries, self._check_at = found, time.monotonic() + FAILOVER_CHECK_SECONDS
        # redis-py would make a dict of each journal entry, which every worker reads.
        found.client.set_response_callback("XRANGE", lambda entries, **_: entries)
        clients = found.each()
        if self._addresses and (new := clients.keys() - self._addresses):
            log.warning("the ledger has a new primary: %s", ", ".join(map(str, sorted(new))))
        self._addresses = set(clients)
        self._warn_unless_durable(clients)
        return found

    def _follow_failover(self, primaries: Primaries) -> None:
        """Reconnect if the primary was replaced, which a caller that only reads would not notice.

        If no Sentinel answers, the present primary stays in use.
        """
        try:
            is_replaced = primaries.is_replaced()
        except UNAVAILABLE:
            is_replaced = True
        self._check_at = time.monotonic() + FAILOVER_CHECK_SECONDS
        if is_replaced:
            try:
                self._connect()
            except UNAVAILABLE:
                self._check_at = time.monotonic() + _CHECK_AGAIN_SECONDS

    def _warn_unless_durable(self, clients: dict[Address, Any]) -> None:
        for address, client in clients.items():
            with suppress(*UNAVAILABLE):  # The other shards of a cluster can still be used.
                for warning in durability_warnings(client, address):
                    if warning not in self._warnings:
                        self._warnings.append(warning)
                        log.warning("%s", warning)

    @contextmanager
    def _errors(self) -> Iterator[None]:
        """Turn the client's errors into LedgerError, with no secret in its message."""
        try:
            yield
        except (redis.RedisError, *UNAVAILABLE, OSError, ValueError) as error:
            # A pipeline puts its command, which may hold a signing key, before the cause.
            cause = str(error).rpartition("of pipeline caused error: ")[2]
            if isinstance(error, UNAVAILABLE):
                self.close()  # The next call resolves the address, or asks the Sentinels, again.
                if not isinstance(error, redis.AuthenticationError) and "SSL" not in cause:
                    raise LedgerUnreachableError(f"{self.name}: {cause}") from None
            raise LedgerError(f"{self.name}: {cause}") from None
