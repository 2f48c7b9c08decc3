"""Folds the ledger's journal into a worker's memory: holds, leases, pacing and frequency."""

from typing import Any

import numpy as np

from app.common import calendar
from app.engine.serving.catalog import ServingCatalog
from app.engine.worker_state import WorkerState
from app.ledger.records import ADVERTISER, LINE_ITEM, Event, Kind
from bidder_core import frequency
from bidder_core.decision import tick
from bidder_core.decision.bid_outcomes import Outcome
from bidder_core.frequency import Owner
from bidder_core.jit.decorators import NONE

_OWNERS = Owner.ADVERTISER.value, Owner.LINE_ITEM.value, Owner.CREATIVE.value
GOAL_EVENTS: dict[str, tuple[Kind, ...]] = dict.fromkeys(
    ("cpc", "custom", "none"), (Kind.CLICK,)
) | {
    "cpa": (Kind.POST_CLICK_CONVERSION, Kind.POST_VIEW_CONVERSION),
    "viewable_cpm": (Kind.VIEW,),
}


class Follower:
    def __init__(self, state: WorkerState) -> None:
        self.cursor = ""
        self._state = state
        self._zones: dict[tuple[int, int], str] = {}
        self._goal_events: dict[int, tuple[Kind, ...]] = {}

    def configure(self, catalog: ServingCatalog) -> None:
        self._zones = catalog.zones
        self._goal_events = {i.id: GOAL_EVENTS[i.goal] for i in catalog.compiled.line_items}

    def follow(self, events: list[Event]) -> list[int]:
        """Apply the next events. Returns the rows of the accounts that they were booked to."""
        state = self._state
        rows: dict[Any, int] = state.rows
        deliveries, holds, exposures = [], [], []
        for event in events:
            is_impression = event.kind is Kind.IMPRESSION
            is_own = event.bid_id.startswith(state.bid_prefix)
            deliveries.append(
                (
                    rows.get((LINE_ITEM, event.line_item_id), NONE),
                    rows.get((ADVERTISER, event.advertiser_id), NONE),
                    event.bid_at,
                    event.booked_at,
                    is_impression,
                    event.booked_at >= event.hold_until,
                    is_own,
                    event.kind in self._goal_events.get(event.line_item_id, ()),
                    event.impression_micros,
                    event.media_cost_nanos,
                    event.revenue_nanos,
                    event.expected_nanos,
                )
            )
            if is_impression and is_own:
                state.tell(event.bid_id, Outcome.WON, event.price_cpm, event.min_to_win_cpm)
                if hold := state.take_hold(event.bid_id, event.hold_until):
                    holds.append(hold)
            if is_impression and event.user:
                exposures += self._exposures(event)
        if deliveries:
            state.learner.take(events)
            table = np.array(deliveries, tick.DELIVERY)
            tick.take_deliveries(
                state.accounts, state.pacers, state.traffic_stats, state.reserves, table
            )
        if holds:
            state.release(holds)
        if exposures:
            frequency.record_exposures(state.frequency, np.array(exposures, frequency.EXPOSURE))
        return list({row for delivery in deliveries for row in delivery[:2]} - {NONE})

    def _exposures(self, event: Event) -> list[tuple[Any, ...]]:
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
