"""Finds the settings of a Redis server under which it can lose what the ledger has booked."""

from contextlib import suppress
from typing import Any

import redis

from app.ledger.redis_url import Address

_DURABLE_SETTINGS = {"appendonly": "yes", "appendfsync": "always", "maxmemory-policy": "noeviction"}


def durability_warnings(client: Any, address: Address) -> list[str]:
    """Return a warning for each unsafe setting.

    Hosted servers refuse CONFIG, so all that INFO reports is read from there.
    """
    info = client.info()
    settings = {
        "appendonly": {0: "no", 1: "yes"}.get(info.get("aof_enabled")),
        "maxmemory-policy": info.get("maxmemory_policy"),
    }
    with suppress(redis.ResponseError):
        settings |= client.config_get("appendfsync")
    warnings = [
        f"the ledger can lose booked money: {name} is {found} at {address}, and should be {wanted}"
        for name, wanted in _DURABLE_SETTINGS.items()
        if (found := settings.get(name)) not in (wanted, None)
    ]
    if info.get("evicted_keys"):
        warnings.append(f"{address} has evicted keys for lack of memory, perhaps the ledger's")
    return warnings
