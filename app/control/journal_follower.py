"""Applies the ledger's journal to a worker's holds, leases, pacing, frequency and learner.

Every worker of a fleet applies every win, so the cost of one bounds the fleet's wins a second.
Python only packs each event into a record, and kernels do the rest, a batch at a time.
"""

import math
from itertools import groupby

import numpy as np

from app.common import calendar
from app.common.record_packing import struct_of
from app.control.journal_batch import (
    EXAMPLE,
    JOURNAL_ENTRY,
    KNOWN_OBJECT,
    USER_IMPRESSIONS_IN_A_WIN,
    sort_entries,
)
from app.control.learned_means import LearnedMeans
from app.engine.outcomes import BID_OUTCOME
from app.engine.serving.catalog import ServingCatalog
from app.engine.worker_state import WorkerState
from app.ledger.records import ADVERTISER, INSERTION_ORDER, LINE_ITEM, Event, Kind
from bidder_core import frequency
from bidder_core.decision import tick
from bidder_core.decision.goals import GOALS_BY_NAME
from bidder_core.frequency import Owner
from bidder_core.jit.decorators import NONE, Array
from bidder_core.learning.examples import Examples, Signal
from bidder_core.units import MILLIS

GOAL_EVENTS = {
    name: tuple(Kind[signal.name] for signal in goal.event.signals)
    for name, goal in GOALS_BY_NAME.items()
}
"""The kinds of booked event that count toward each goal."""

BATCH_EVENTS = 250
"""The most events that are applied at once, so that bids wait well under a millisecond."""

_SIGNALS = dict.fromkeys(Kind, NONE) | {Kind[signal.name]: signal.value for signal in Signal}
_GOAL_SIGNALS = {goal: sum(1 << _SIGNALS[k] for k in kinds) for goal, kinds in GOAL_EVENTS.items()}
_OWNERS = {name: Owner[name.upper()].value for name in (ADVERTISER, INSERTION_ORDER, LINE_ITEM)}
_UTC = "UTC"
_UNKNOWN_OBJECT = NONE, NONE, NONE, 0, 0, 0.0, 0
_pack_entry = struct_of(JOURNAL_ENTRY).pack


def _entries_of(events: list[Event], bid_prefix: str) -> Array:
    """Return the events as JOURNAL_ENTRY records."""
    packed = [
        _pack_entry(
            _SIGNALS[event.kind],
            int(event.bid_id[len(bid_prefix) :], 16)
            if event.bid_id.startswith(bid_prefix)
            else NONE,
            event.line_item_id,
            event.advertiser_id,
            event.insertion_order_id,
            event.creative_id,
            event.user,
            event.bid_at,
            event.hold_until,
            event.booked_at,
            event.impression_micros,
            event.media_cost_nanos,
            event.revenue_nanos,
            event.expected_nanos,
            event.goal_note,
            event.conversion_value_millis / MILLIS,
            math.nan if event.price_cpm is None else event.price_cpm,
            math.nan if event.min_to_win_cpm is None else event.min_to_win_cpm,
            len(event.impression_features),
            event.impression_features,
        )
        for event in events
    ]
    return np.frombuffer(bytearray().join(packed), JOURNAL_ENTRY)


def _quarter_hour_of(event: Event) -> float:
    """Return the number of the quarter hour in which an event was booked."""
    return event.booked_at // calendar.QUARTER_HOUR_SECONDS


class JournalFollower:
    """Applies the journal's events to one worker's state, in the order of their booking."""

    def __init__(self, state: WorkerState) -> None:
        self.cursor = ""
        """The ledger's name for the place in the journal up to which events have been applied."""
        self.means = LearnedMeans()
        self._state = state
        self._objects = np.array([_UNKNOWN_OBJECT], KNOWN_OBJECT)
        self._zones = [_UTC]
        self._window_starts, self._quarter_hour = np.zeros(0), math.nan
        self._deliveries = np.zeros(BATCH_EVENTS, tick.DELIVERY)
        self._user_impressions = np.zeros(
            BATCH_EVENTS * USER_IMPRESSIONS_IN_A_WIN, frequency.USER_IMPRESSION
        )
        self._outcomes = np.zeros(BATCH_EVENTS, BID_OUTCOME)

    def configure(self, catalog: ServingCatalog) -> None:
        """Take the catalog's time zones and goals. Its accounts must have their rows already."""
        self.means.configure(catalog.compiled)
        self._zones, self._quarter_hour = [_UTC, *set(catalog.zones.values())], math.nan
        zone_rows = {zone: row for row, zone in enumerate(self._zones)}
        zones = {key: zone_rows[zone] for key, zone in catalog.zones.items()}
        goals = {
            (_OWNERS[LINE_ITEM], item.id): (
                _GOAL_SIGNALS[item.goal],
                item.goal_worth_nanos,
                GOALS_BY_NAME[item.goal].counts_value,
            )
            for item in catalog.compiled.line_items
        }
        accounts = dict.fromkeys(zones, NONE) | {
            (_OWNERS[account.owner], account.id): row for account, row in self._state.rows.items()
        }
        known = [
            (*key, accounts[key], zones.get(key, 0), *goals.get(key, (0, 0.0, 0)))
            for key in sorted(accounts)
        ]
        self._objects = np.array([*known, _UNKNOWN_OBJECT], KNOWN_OBJECT)

    def follow(self, events: list[Event]) -> list[int]:
        """Apply the next events, and return the rows of the accounts that they were booked to."""
        rows: set[int] = set()
        events = self.means.follow(events)
        for quarter_hour, group in groupby(events, _quarter_hour_of):
            self._use_windows_of(quarter_hour)
            entries = _entries_of(list(group), self._state.bid_prefix)
            for start in range(0, len(entries), BATCH_EVENTS):
                deliveries = self._apply(entries[start : start + BATCH_EVENTS])
                for level in ("account", "order_account", "advertiser_account"):
                    rows.update(deliveries[level].tolist())
        return list(rows - {NONE})

    def _use_windows_of(self, quarter_hour: float) -> None:
        """Look up where each zone's frequency windows start, which holds for a quarter hour."""
        if quarter_hour != self._quarter_hour:
            at = quarter_hour * calendar.QUARTER_HOUR_SECONDS
            starts = [calendar.local(zone, at).window_starts for zone in self._zones]
            self._window_starts, self._quarter_hour = np.array(starts, np.int64), quarter_hour

    def _apply(self, entries: Array) -> Array:
        """Apply at most BATCH_EVENTS entries, and return their deliveries."""
        state, examples = self._state, np.empty(len(entries), EXAMPLE)
        deliveries = self._deliveries[: len(entries)]
        impression_count, outcome_count, example_count = sort_entries(
            entries,
            self._objects,
            self._window_starts,
            deliveries,
            self._user_impressions,
            self._outcomes,
            examples,
        )
        tick.take_deliveries(
            state.accounts, state.pacers, state.traffic_stats, state.reserves, deliveries
        )
        if outcome_count:
            state.take_outcomes(self._outcomes[:outcome_count], are_billed=True)
        if impression_count:
            frequency.record_impressions(state.frequency, self._user_impressions[:impression_count])
        if example_count and state.learner.is_on:
            examples = examples[:example_count]
            state.learner.add(Examples(*[examples[name] for name in Examples._fields]))
        return deliveries

    def warm_up(self) -> None:
        """Call each kernel that following needs, which loads it from the cache or compiles it."""
        self._use_windows_of(0)
        self._apply(_entries_of([], ""))
        frequency.record_impressions(self._state.frequency, self._user_impressions[:0])
