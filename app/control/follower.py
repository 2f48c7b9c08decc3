"""Folds the ledger's journal into a worker's memory: holds, pacing, reserves and frequency."""

from pathlib import Path
from typing import Any

import numpy as np

from app.control import calendar
from app.engine.plan import Plan
from app.engine.state import LiveState
from app.ledger.records import ADVERTISER, LINE_ITEM, Account, Event, Kind
from app.stored import load_arrays
from bidder_core import frequency
from bidder_core.budgets import UNLIMITED
from bidder_core.frequency import Owner
from bidder_core.reserves import Reserves

SNAPSHOT_NAME = "history.npz"
SNAPSHOT_FORMAT = 1

_BY_ACCOUNT = ("prompt", "expected")
_OVERALL = ("prompt_notices", "late_notices", "exposure")
_OWNERS = Owner.ADVERTISER.value, Owner.LINE_ITEM.value, Owner.CREATIVE.value


class Follower:
    def __init__(self, state: LiveState) -> None:
        self.cursor = ""
        self.reserves = Reserves()
        self._state = state
        self._zones: dict[tuple[int, int], str] = {}

    def configure(self, plan: Plan) -> None:
        self._zones = plan.zones
        self.reserves.grow(len(self._state.rows))

    def follow(self, events: list[Event]) -> list[int]:
        """Apply the next events. Returns the rows of the accounts that they were booked to."""
        state, reserves = self._state, self.reserves
        touched: list[int] = []
        holds, sightings, paced, drawn = [], [], [], []
        for event in events:
            accounts = (LINE_ITEM, event.line_item_id), (ADVERTISER, event.advertiser_id)
            rows = [state.rows[account] for account in accounts if account in state.rows]
            touched += rows
            reserves.advance(event.booked_at)
            if event.kind is not Kind.IMPRESSION:
                reserves.add_expected(rows, event.bid_at, -event.revenue_nanos)
                continue
            is_late = event.booked_at >= event.hold_until
            amount = event.revenue_nanos + event.expected_nanos, event.impression_micros
            reserves.add_impression(rows, event.bid_at, amount, is_late)
            if event.expected_nanos:
                reserves.add_expected(rows, event.bid_at, event.expected_nanos)
            paced += [(row, *amount) for row in rows]
            # Another worker's timely win comes out of that worker's lease. A late one is in none.
            if is_late or event.bid_id.startswith(state.bid_prefix):
                drawn += [(row, *amount) for row in rows]
            if hold := state.take_hold(event.bid_id, event.hold_until):
                holds.append(hold)
            if event.user:
                sightings += self._sightings(event)
        if holds:
            state.release(holds)
        if sightings:
            frequency.record_sightings(state.frequency, np.array(sightings, frequency.SIGHTING))
        if paced:
            table = np.array(paced)
            np.add.at(state.pacers["spent"], table[:, 0], table[:, 1:])
        if drawn:
            table = np.array(drawn)
            for name in ("leased", "left"):
                amounts = state.accounts[name]
                np.subtract.at(
                    amounts, table[:, 0], table[:, 1:] * (amounts[table[:, 0]] < UNLIMITED)
                )
        return touched

    def _sightings(self, event: Event) -> list[tuple[Any, ...]]:
        at = int(event.booked_at)
        ids = event.advertiser_id, event.line_item_id, event.creative_id
        return [
            (
                event.user,
                *owned,
                at,
                calendar.local(self._zones.get(owned, "UTC"), at).window_starts,
            )
            for owned in zip(_OWNERS, ids, strict=True)
        ]

    def snapshot(self, key_check: int) -> dict[str, Any]:
        """A copy of all that was folded from the journal, up to the cursor."""
        table, reserves = self._state.frequency, self.reserves
        used = np.flatnonzero(table.keys)
        return {
            "key_check": key_check,
            "cursor": self.cursor,
            "keys": table.keys[used],
            "histories": table.histories.take(used),
            "bin": reserves.bin,
            "accounts": np.array([str(account) for account in self._state.rows], str),
            **{name: getattr(reserves, name).copy() for name in (*_BY_ACCOUNT, *_OVERALL)},
        }

    def restore(self, data_dir: Path, key_check: int) -> None:
        """Start from the snapshot, if this ledger has one. Raises StoredFormatError."""
        stored = load_arrays(data_dir / SNAPSHOT_NAME, SNAPSHOT_FORMAT)
        if stored is None or stored["key_check"] != key_check:
            return
        # Oldest first, so that a smaller table keeps the newest.
        order = np.argsort(stored["histories"]["last_seen"], kind="stable")
        histories = stored["histories"].astype(frequency.HISTORY)[order]
        frequency.restore(self._state.frequency, stored["keys"][order], histories)
        self.cursor, self.reserves.bin = str(stored["cursor"]), int(stored["bin"])
        for name in _OVERALL:
            setattr(self.reserves, name, stored[name])
        for at, text in enumerate(stored["accounts"].tolist()):
            if (row := self._state.rows.get(Account.parse(text))) is not None:
                for name in _BY_ACCOUNT:
                    getattr(self.reserves, name)[row] = stored[name][at]
