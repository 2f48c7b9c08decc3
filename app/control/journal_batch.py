"""Sorts a batch of the journal's events into what each part of a worker needs, in compiled code."""

import numpy as np

from bidder_core.decision.bid_outcomes import Outcome
from bidder_core.frequency import WINDOWS, Owner
from bidder_core.jit.decorators import NONE, Array, Record, kernel, record, step
from bidder_core.learning.examples import Signal
from bidder_core.learning.impression_features import IMPRESSION_FEATURES

_FEATURES = f"S{IMPRESSION_FEATURES.itemsize}"

JOURNAL_ENTRY = record(
    signal="i8",  # a Signal, or NONE for an event that predictions do not learn from
    serial="i8",  # of the bid, or NONE if another worker made it
    line_item_id="i8",
    advertiser_id="i8",
    order_id="i8",  # NONE without an insertion order
    creative_id="i8",
    user="i8",
    bid_at="f8",
    hold_until="i8",
    booked_at="f8",
    impression_micros="i8",
    media_cost_nanos="i8",
    revenue_nanos="i8",
    expected_nanos="i8",
    goal_note="i8",
    conversion_value="f8",
    price_cpm="f8",  # this and the next are NaN where the notice did not say
    min_to_win_cpm="f8",
    has_features="i8",
    impression_features=_FEATURES,
)
"""A ledger's `Event`, as numbers."""

KNOWN_OBJECT = record(
    owner="i8",  # an Owner
    id="i8",
    account="i8",  # its row, or NONE for a creative
    zone="i8",  # a row of the table of window starts; 0 is UTC
    goal_signals="i8",  # a bit for each Signal that counts toward a line item's goal
    goal_worth_nanos="f8",  # what the goal allows one such event to cost
    counts_value="i8",  # whether that is for each unit of the event's value
)
"""An advertiser, order, line item or creative. The table is sorted by owner and id, and its last
row stands for every object that is not in it."""

EXAMPLE = record(
    signal="i1",
    line_item_id="i8",
    advertiser_id="i8",
    creative_id="i8",
    bid_at="f8",
    delay_seconds="f4",
    weight="f8",
    impression_features=_FEATURES,
)
"""One row of the learner's `Examples`."""

USER_IMPRESSIONS_IN_A_WIN = len(Owner)


@step
def _find(objects: Array, owner: int, object_id: int) -> Record:
    """Return the object's row, or the last row if the worker does not know it."""
    low, high = 0, len(objects) - 1
    while low < high:
        middle = (low + high) >> 1
        known = objects[middle]
        if known.owner == owner and known.id == object_id:
            return known
        if known.owner < owner or (known.owner == owner and known.id < object_id):
            low = middle + 1
        else:
            high = middle
    return objects[len(objects) - 1]


@step
def _write_delivery(delivery: Record, entry: Record, line_item: Record, advertiser: Record) -> None:
    """Write what budgets and pacing need to know of an event."""
    delivery.account, delivery.advertiser_account = line_item.account, advertiser.account
    delivery.bid_at, delivery.booked_at = entry.bid_at, entry.booked_at
    delivery.is_impression = entry.signal == Signal.IMPRESSION.value
    delivery.is_late = entry.booked_at >= entry.hold_until
    delivery.is_own = entry.serial != NONE
    is_goal_event = entry.signal != NONE and line_item.goal_signals >> entry.signal & 1 > 0
    delivery.goal_events, delivery.goal_note = 1.0 if is_goal_event else 0.0, entry.goal_note
    delivery.goal_worth_nanos = delivery.goal_events * line_item.goal_worth_nanos
    delivery.goal_worth_nanos *= entry.conversion_value if line_item.counts_value else 1.0
    delivery.micros, delivery.media_cost_nanos = entry.impression_micros, entry.media_cost_nanos
    delivery.revenue_nanos, delivery.expected_nanos = entry.revenue_nanos, entry.expected_nanos


@step
def _write_user_impression(impression: Record, entry: Record, owner: int, object_id: int) -> None:
    """Write that the user saw an ad of this advertiser, order, line item or creative."""
    impression.user, impression.at = entry.user, np.int64(entry.booked_at)
    impression.owner, impression.id = owner, object_id


@step
def _write_outcome(outcome: Record, entry: Record) -> None:
    """Write that one of this worker's bids was billed."""
    outcome.serial, outcome.hold_until = entry.serial, entry.hold_until
    outcome.outcome, outcome.ends_hold = Outcome.WON.value, True
    outcome.price_cpm, outcome.min_to_win_cpm = entry.price_cpm, entry.min_to_win_cpm


@step
def _write_example(example: Record, entry: Record) -> None:
    """Write the example that the predictions learn from an event."""
    example.signal, example.line_item_id = entry.signal, entry.line_item_id
    example.advertiser_id, example.creative_id = entry.advertiser_id, entry.creative_id
    example.bid_at, example.delay_seconds = entry.bid_at, entry.booked_at - entry.bid_at
    example.weight, example.impression_features = 1.0, entry.impression_features


@kernel
def sort_entries(
    entries: Array,
    objects: Array,
    window_starts: Array,
    deliveries: Array,
    user_impressions: Array,
    outcomes: Array,
    examples: Array,
) -> tuple[int, int, int]:
    """Write each entry's delivery, and any user impressions, outcome and example that it gives.

    Return how many there are of those three. `window_starts` has a row for each zone, which must
    hold at the time of every entry.
    """
    impression_count = outcome_count = example_count = 0
    for at in range(len(entries)):
        entry = entries[at]
        advertiser = _find(objects, Owner.ADVERTISER.value, entry.advertiser_id)
        line_item = _find(objects, Owner.LINE_ITEM.value, entry.line_item_id)
        order = objects[len(objects) - 1]
        if entry.order_id != NONE:
            order = _find(objects, Owner.INSERTION_ORDER.value, entry.order_id)
        _write_delivery(deliveries[at], entry, line_item, advertiser)
        deliveries[at].order_account = order.account
        is_win = entry.signal == Signal.IMPRESSION.value
        if is_win and entry.user != 0:
            creative = _find(objects, Owner.CREATIVE.value, entry.creative_id)
            for owner, object_id, zone in (
                (Owner.ADVERTISER.value, entry.advertiser_id, advertiser.zone),
                (Owner.LINE_ITEM.value, entry.line_item_id, line_item.zone),
                (Owner.CREATIVE.value, entry.creative_id, creative.zone),
                (Owner.INSERTION_ORDER.value, entry.order_id, order.zone),
            ):
                if object_id == NONE:
                    continue
                impression = user_impressions[impression_count]
                _write_user_impression(impression, entry, owner, object_id)
                for window in range(WINDOWS):
                    impression.window_starts[window] = window_starts[zone, window]
                impression_count += 1
        if is_win and entry.serial != NONE:
            _write_outcome(outcomes[outcome_count], entry)
            outcome_count += 1
        if entry.signal != NONE and entry.has_features:
            _write_example(examples[example_count], entry)
            example_count += 1
    return impression_count, outcome_count, example_count
