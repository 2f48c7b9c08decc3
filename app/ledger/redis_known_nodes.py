"""Remembers the cluster nodes or Sentinels that a URL has led to, in the data folder.

A process can then start while every node that the URL names is down.
"""

from contextlib import suppress
from pathlib import Path

import msgspec

from app.common.atomic_files import replacing
from app.ledger.redis_url import Address, RedisUrl

FILE_NAME = "ledger_nodes.json"
FORMAT = 1


class _Stored(msgspec.Struct):
    format: int
    ledger: str
    nodes: list[Address]


class KnownNodes:
    """The file is only a hint, so one that cannot be read or written is passed over."""

    def __init__(self, url: RedisUrl, data_dir: Path | None) -> None:
        self._path = data_dir / FILE_NAME if data_dir else None
        self._ledger = f"{url.name}/{url.service}"
        self._named, self._learned = url.addresses, self._load()
        self._last_good: list[Address] = []

    def in_order(self) -> list[Address]:
        """Return the addresses to try: the last that answered, the URL's, and then the rest."""
        return list(dict.fromkeys([*self._last_good, *self._named, *self._learned]))

    def remember(self, answered: Address, nodes: list[Address]) -> None:
        self._last_good = [answered]
        if sorted(nodes) == self._learned:
            return
        self._learned = sorted(nodes)
        if self._path:
            with suppress(OSError), replacing(self._path) as file:
                file.write(msgspec.json.encode(_Stored(FORMAT, self._ledger, self._learned)))

    def _load(self) -> list[Address]:
        if self._path:
            with suppress(OSError, ValueError, msgspec.DecodeError):
                stored = msgspec.json.decode(self._path.read_bytes(), type=_Stored)
                if (stored.format, stored.ledger) == (FORMAT, self._ledger):
                    return stored.nodes
        return []
