"""The served line items as columns, so that the console can work on all of them at once."""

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
"""A sample is stored in this many parts by id, so that one line item is quick to read.

The number is prime because ids are often round.
"""

_COLUMNS = (
    "account",
    "advertiser_account",
    "order_account",
    "is_paused",
    "start",
    "end",
    "dayparts",
)
_BATCH = 250


def _pairs(pairs: list[tuple[int, ...]]) -> Array:
    """Turn pairs into an array, in batches, as numpy holds the GIL while it reads a list."""
    parts = [np.array(pairs[at : at + _BATCH]) for at in range(0, len(pairs), _BATCH)]
    return np.concatenate([np.zeros((0, UNITS), np.int64), *parts])


class LineItemTable:
    """The line items of one catalog version. Every array is in the catalog's order."""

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
        self.advertisers, self.orders = catalog.advertisers, catalog.insertion_orders
        shared: dict[int | None, tuple[int, ...]] = {
            i: tuple(map(min, order.budget.daily, order.budget.lifetime))
            for i, order in self.orders.items()
        }
        self.order_limits = _pairs([shared.get(i.insertion_order_id, (0, 0)) for i in self.items])
        zones: dict[str, int] = {}
        numbers = [zones.setdefault(item.budget.zone, len(zones)) for item in self.items]
        self.zones, self.zone_numbers = list(zones), np.array(numbers, np.int64)
        self.positions = {item.id: position for position, item in enumerate(self.items)}

    def find(self, ids: Array) -> tuple[Array, Array]:
        """Return a position for each id, and whether it is served. The table must not be empty."""
        found = self.by_id[np.searchsorted(self.ids, ids, sorter=self.by_id) % len(self.ids)]
        return found, self.ids[found] == ids

    def spread(self, ids: Array, values: Array) -> Array:
        """Put values that are given by id into the catalog's order, with zero for the rest."""
        spread = np.zeros((len(self.ids), *values.shape[1:]), values.dtype)
        if len(self.ids):
            found, is_served = self.find(ids)
            spread[found[is_served]] = values[is_served]
        return spread

    @cached_property
    def by_id(self) -> Array:
        """Return the positions in order of id."""
        return np.argsort(self.ids)

    @cached_property
    def by_shard(self) -> Array:
        """Return the positions in order of shard."""
        return np.argsort(self.ids % SHARDS, kind="stable")

    @cached_property
    def names(self) -> list[str]:
        """Return each name with its advertiser's and its order's, as a search compares them."""
        orders: dict[int | None, str] = {n: order.name for n, order in self.orders.items()}
        return [
            f"{item.name} {self.advertisers[item.advertiser_id].name}"
            f" {orders.get(item.insertion_order_id, '')}".casefold()
            for item in self.items
        ]


def shards_of(records: Array) -> dict[int, bytes]:
    """Split records into the bytes of each shard. They have an `id`, and come in shard order."""
    ends = np.bincount(records["id"] % SHARDS, minlength=SHARDS).cumsum()
    data, spans = records.tobytes(), pairwise([0, *(ends * records.itemsize).tolist()])
    return {shard: data[start:end] for shard, (start, end) in enumerate(spans) if start < end}


class LineItemTables:
    """Builds a table for each catalog that the worker installs, on a thread."""

    def __init__(self, bidder: Bidder) -> None:
        self._bidder, self._lock = bidder, asyncio.Lock()
        self._table: LineItemTable | None = None

    async def current(self) -> LineItemTable:
        """Return the table of the served catalog. It stays valid until the caller next awaits."""
        async with self._lock:
            while not self._table or self._table.catalog() is not self._bidder.catalog:
                self._table = await asyncio.to_thread(LineItemTable, self._bidder.catalog)
            return self._table
