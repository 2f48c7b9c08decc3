"""The line items being served, laid out as columns so that none needs a step of Python."""

import asyncio
import weakref
from functools import cached_property
from itertools import pairwise

import numpy as np

from app.engine.bidder import Bidder
from app.engine.serving.catalog import ServingCatalog
from bidder_core.jit.decorators import Array
from bidder_core.units import UNITS

SHARDS = 61
"""A frame is stored in parts by id, so that one line item is quick to read. Ids are often round."""

_COLUMNS = ("account", "advertiser_account", "is_paused", "start", "end", "dayparts")
_BATCH = 250


def _pairs(pairs: list[tuple[int, ...]]) -> Array:
    """In batches, as numpy keeps the interpreter's lock while it reads a list."""
    parts = [np.array(pairs[at : at + _BATCH]) for at in range(0, len(pairs), _BATCH)]
    return np.concatenate([np.zeros((0, UNITS), np.int64), *parts])


class LineItemTable:
    """Every array is in the catalog's order."""

    def __init__(self, catalog: ServingCatalog) -> None:
        self.catalog = weakref.ref(catalog)  # Its models are large, and must go when it does.
        self.items, self.currency = catalog.compiled.line_items, catalog.header.currency
        self.columns = {name: catalog.compiled.tables.line_items[name].copy() for name in _COLUMNS}
        self.rows: Array = self.columns["account"]
        self.ids = np.array([item.id for item in self.items], np.int64)
        self.daily = _pairs([item.budget.daily for item in self.items])
        self.lifetime = _pairs([item.budget.lifetime for item in self.items])
        limits = {
            i: tuple(map(min, a.budget.daily, a.budget.lifetime))
            for i, a in catalog.advertisers.items()
        }
        self.advertiser_limits = _pairs([limits[item.advertiser_id] for item in self.items])
        zones: dict[str, int] = {}
        numbers = [zones.setdefault(item.budget.zone, len(zones)) for item in self.items]
        self.zones, self.zone_numbers = list(zones), np.array(numbers, np.int64)
        self.positions = {item.id: position for position, item in enumerate(self.items)}

    def spread(self, ids: Array, values: Array) -> Array:
        """Values that are given by id, in the catalog's order. The rest are zero."""
        spread = np.zeros((len(self.ids), *values.shape[1:]), values.dtype)
        if len(self.ids):
            found = self.by_id[np.searchsorted(self.ids, ids, sorter=self.by_id) % len(self.ids)]
            is_served = self.ids[found] == ids
            spread[found[is_served]] = values[is_served]
        return spread

    @cached_property
    def by_id(self) -> Array:
        return np.argsort(self.ids)

    @cached_property
    def by_shard(self) -> Array:
        return np.argsort(self.ids % SHARDS, kind="stable")

    @cached_property
    def names(self) -> list[str]:
        """As a search compares them."""
        return [item.name.casefold() for item in self.items]


def shards_of(records: Array) -> dict[int, bytes]:
    """`records` have an `id`, and are in the order of their shards."""
    ends = np.bincount(records["id"] % SHARDS, minlength=SHARDS).cumsum()
    data, spans = records.tobytes(), pairwise([0, *(ends * records.itemsize).tolist()])
    return {shard: data[start:end] for shard, (start, end) in enumerate(spans) if start < end}


class LineItemTables:
    def __init__(self, bidder: Bidder) -> None:
        self._bidder, self._turn = bidder, asyncio.Lock()
        self._roster: LineItemTable | None = None

    async def current(self) -> LineItemTable:
        """It matches the live state until the caller next waits."""
        async with self._turn:
            while not self._roster or self._roster.catalog() is not self._bidder.catalog:
                self._roster = await asyncio.to_thread(LineItemTable, self._bidder.catalog)
            return self._roster
