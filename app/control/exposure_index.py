"""Finds the row of each line item and kind of supply in the exposure tables, and adds new ones."""

import math

import numpy as np

from app.catalog.schema.sections import Exchange
from app.engine.endpoints import exchange_checksum
from app.ledger.records import ADVERTISER, INSERTION_ORDER, LINE_ITEM, Account
from bidder_core.budget.billing_codes import USUAL_DELAY_SECONDS, Medium, expiry_in, medium_in
from bidder_core.budget.exposure import ExposureTables, new_exposure_tables, take_entries
from bidder_core.budget.report_entries import series_keys
from bidder_core.jit.decorators import NONE, Array, Record

_DELETED_EXCHANGE = Exchange(id="deleted")
_VIEW_SECONDS = 300
"""An ad that is viewed at all is taken to be viewed within this time of being shown."""
_DISPLAY, _STREAMS = ("banner", "native"), ("video", "audio")
_CREATIVE_TYPES = dict.fromkeys(Medium, (*_DISPLAY, *_STREAMS)) | {
    **dict.fromkeys((Medium.WEB_DISPLAY, Medium.INTERSTITIAL), _DISPLAY),
    **dict.fromkeys((Medium.WEB_VIDEO, Medium.APP_VIDEO), _STREAMS),
    Medium.APP_BANNER: ("banner",),
    Medium.APP_NATIVE: ("native",),
}
"""The types of creative that a bid of each medium may have."""


def _set_limits(supply: Record, exchange: Exchange) -> None:
    """Set how long a supply's bids and wins wait for their bills."""
    code, notice_seconds = int(supply["billing_code"]), exchange.notice_hours * 3600
    usual_seconds = 0 if exchange.has_own_hold else USUAL_DELAY_SECONDS[medium_in(code)]
    supply["wait_seconds"] = max(expiry_in(code) or usual_seconds, exchange.hold_seconds)
    supply["lapse_seconds"] = expiry_in(code) or notice_seconds
    supply["notice_seconds"] = notice_seconds
    if all(exchange.bill_on_for(kind) == "view" for kind in _CREATIVE_TYPES[medium_in(code)]):
        # Many wins are never viewed, and waiting a day for each would hold most of a budget.
        shown_seconds = expiry_in(code) or USUAL_DELAY_SECONDS[medium_in(code)]
        supply["lapse_seconds"] = max(shown_seconds, exchange.hold_seconds) + _VIEW_SECONDS


def _with_room(table: Array, rows: int) -> Array:
    """Return a table with this many rows. Memory grows in large steps, and is seldom copied."""
    whole = table.base
    if not isinstance(whole, np.ndarray) or len(whole) < rows:
        whole = np.zeros((2 * rows, *table.shape[1:]), table.dtype)
        whole[: len(table)] = table
    return whole[:rows]


class ExposureIndex:
    """Holds the tables, which it replaces as they grow."""

    def __init__(self, rows: dict[Account, int]) -> None:
        """`rows` is the worker's own table of accounts, which grows with its catalogs."""
        self._account_rows = rows
        self.flight_starts: Array = np.zeros(0)
        """By account, as in a BUDGET. `configure` applies them."""
        self._exchanges: dict[int, Exchange] = {}
        self.replace_tables(new_exposure_tables())

    def replace_tables(self, tables: ExposureTables) -> None:
        """Start from these tables."""
        self.tables = tables
        supplies = tables.supplies[["exchange", "billing_code"]].tolist()
        self._supply_rows = {supply: row for row, supply in enumerate(supplies)}
        self._sort_keys()
        self.configure(list(self._exchanges.values()))

    def configure(self, exchanges: list[Exchange]) -> None:
        """Take a catalog's exchanges, and the rows of its accounts."""
        self._exchanges = {exchange_checksum(exchange.id): exchange for exchange in exchanges}
        for supply in self.tables.supplies:
            if exchange := self._exchanges.get(int(supply["exchange"])):
                _set_limits(supply, exchange)
        self._find_accounts(self.tables.series)

    def take(self, entries: Array) -> None:
        """Add a report's entries to the tables."""
        keys = series_keys(entries)
        places = np.searchsorted(self._keys, keys)
        if (is_new := self._keys[places] != keys).any():
            new_keys, firsts = np.unique(keys[is_new], return_index=True)
            self._add_series(new_keys, entries[is_new][firsts])
            places = np.searchsorted(self._keys, keys)
        take_entries(self.tables, entries, self._series_rows[places])

    def _sort_keys(self) -> None:
        """Sort the series' keys, with a last one that is above any other."""
        self._series_rows = np.argsort(self.tables.series["key"])
        keys = self.tables.series["key"][self._series_rows]
        self._keys = np.append(keys, np.uint64(2**64 - 1))

    def _find_accounts(self, series: Array) -> None:
        """Give each series the rows of its owners' accounts, and the starts of their flights."""
        for column, owner, ids in (
            ("account", LINE_ITEM, series["line_item_id"]),
            ("order_account", INSERTION_ORDER, series["order_id"]),
            ("advertiser_account", ADVERTISER, series["advertiser_id"]),
        ):
            series[column] = [self._account_rows.get(Account(owner, i), NONE) for i in ids.tolist()]
        starts = np.zeros(len(self._account_rows) + 1)  # The last is for NONE.
        starts[: len(self.flight_starts)] = self.flight_starts
        series["flight_start"] = starts[series["account"]]
        series["order_flight_start"] = starts[series["order_account"]]

    def _add_series(self, keys: Array, entries: Array) -> None:
        """Add a series for each of these new keys, from an entry that has the key."""
        supplies = [self._supply_row(*s) for s in entries[["exchange", "billing_code"]].tolist()]
        tables, first = self.tables, len(self.tables.series)
        self.tables = tables._replace(
            series=_with_room(tables.series, first + len(keys)),
            cohorts=_with_room(tables.cohorts, first + len(keys)),
            estimates=_with_room(tables.estimates, first + len(keys)),
        )
        added = self.tables.series[first:]
        added["key"], added["supply"], added["next_hold_end"] = keys, supplies, math.inf
        for name in ("line_item_id", "advertiser_id", "order_id"):
            added[name] = entries[name]
        self._find_accounts(added)
        self._sort_keys()

    def _supply_row(self, checksum: int, billing_code: int) -> int:
        """Return the row of an exchange and a billing code, and add one if they are new."""
        tables = self.tables
        row = self._supply_rows.setdefault((checksum, billing_code), len(tables.supplies))
        if row == len(tables.supplies):
            self.tables = tables._replace(
                supplies=_with_room(tables.supplies, row + 1),
                curves=_with_room(tables.curves, row + 1),
            )
            supply = self.tables.supplies[row]
            supply["exchange"], supply["billing_code"] = checksum, billing_code
            _set_limits(supply, self._exchanges.get(checksum, _DELETED_EXCHANGE))
        return row
