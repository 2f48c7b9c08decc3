"""Copies what a worker has learned into a file of arrays, and restores it at the next start.

The file holds users' histories, the reserves, each line item's traffic statistics, the price model
and the predictions' examples, with the journal's cursor. None of it is money, and all of it can be
learned again.
"""

from pathlib import Path
from typing import Any

import numpy as np

from app.common.atomic_files import Pieces, load_arrays, step_slices
from app.control.journal_follower import JournalFollower
from app.engine.worker_state import WorkerState
from app.ledger.records import Account
from bidder_core import frequency
from bidder_core.budget.reserves import Reserves
from bidder_core.jit.decorators import Array, fields
from bidder_core.learning.examples import Examples, examples_of
from bidder_core.sliced_work import Work
from bidder_core.units import MONEY

FILE_NAME = "history.npz"
FORMAT = 2
"""Format 1 kept the reserves by age, with an allowance for late notices that exposure replaces."""

_EXAMPLES = (
    *("signal", "line_item_id", "advertiser_id", "creative_id"),
    *("bid_at", "delay_seconds", "weight", "profile"),
)
"""The stored name of each column of `Examples`, in its order."""
_PRICES = ("contexts", "counts", "win_chances", "costs", "curves")


def _copy_fields(target: Array, rows: Any, source: Array) -> None:
    """Copy fields by name, so that a record can gain or lose one without a new format."""
    for name in set(fields(target.dtype)) & set(fields(source.dtype)):
        target[name][rows] = source[name]


def _late_allowance(stored: dict[str, Array]) -> Array:
    """Return, by account and age, the money that format 1 kept back for late notices.

    Its bids are in no report of exposure, so this stays reserved until they are 20 minutes old.
    """
    late_shares = stored["reserves.late_notices"] / np.maximum(stored["reserves.exposure"], 1)
    to_come = np.minimum(1.5 * np.cumsum(late_shares[::-1])[::-1], 1)
    return np.asarray(stored["reserves.prompt"][:, MONEY] * to_come)


def _restore_reserves(
    reserves: Reserves, rows: Array, stored: dict[str, Array], is_known: Array
) -> None:
    """Put the stored reserves of the known accounts in their rows."""
    expected = stored["reserves.expected"][is_known]
    count = expected.shape[1]
    reserves.expected[rows, :count] = expected
    if stored["format"] == 1:
        reserves.bins[:count] = stored["reserves.bin"] - np.arange(count)
        reserves.expected[rows, :count] += _late_allowance(stored)[is_known]
    else:
        reserves.bins[:] = stored["reserves.bins"]
        _copy_fields(reserves.event_rates, rows, stored["reserves.event_rates"][is_known])


def _copied(array: Array, keys: Array | None = None) -> Work[Pieces]:
    """Copy an array in short steps. With `keys`, copy only the rows whose key is not 0."""
    pieces = Pieces([array[:0]])
    for rows in step_slices(array):
        part = array[rows]
        pieces.append(part.copy() if keys is None else part.take(np.flatnonzero(keys[rows]), 0))
        yield
    return pieces


def take_snapshot(
    state: WorkerState, follower: JournalFollower, key_check: int
) -> Work[dict[str, Any]]:
    """Copy what a snapshot holds, in short steps. Bids may be made meanwhile, but no tick."""
    context_keys = state.prices.contexts["key"]
    snapshot = {
        "key_check": key_check,
        "cursor": follower.cursor,
        "prices.rows": np.flatnonzero(context_keys),
        **follower.means.saved(),
    }
    # The learner never changes a part, so the parts need no copy.
    for name, *pieces in zip(_EXAMPLES, examples_of([]), *state.learner.parts, strict=True):
        snapshot[f"examples.{name}"] = Pieces(pieces)
    snapshot["accounts"] = np.array([str(account) for account in state.rows], str)
    snapshot["keys"] = yield from _copied(state.frequency.keys, state.frequency.keys)
    snapshot["histories"] = yield from _copied(state.frequency.histories, state.frequency.keys)
    snapshot["learning"] = yield from _copied(state.traffic_stats)
    for name, array in state.reserves._asdict().items():
        snapshot[f"reserves.{name}"] = yield from _copied(array)
    for name in _PRICES:
        snapshot[f"prices.{name}"] = yield from _copied(getattr(state.prices, name), context_keys)
    return snapshot


def restore_snapshot(
    data_dir: Path, state: WorkerState, follower: JournalFollower, key_check: int
) -> None:
    """Start from the snapshot, if this ledger has one. Raises StoredFormatError."""
    stored = load_arrays(data_dir / FILE_NAME, FORMAT)
    if stored is None or stored["key_check"] != key_check:
        return
    follower.cursor = str(stored["cursor"])
    follower.means.restore(stored)
    # Oldest first, so that a smaller table keeps the newest.
    order = np.argsort(stored["histories"]["last_seen"], kind="stable")
    frequency.restore(
        state.frequency, stored["keys"][order], stored["histories"].astype(frequency.HISTORY)[order]
    )

    all_rows = np.array(
        [state.rows.get(Account.parse(text), -1) for text in stored["accounts"].tolist()], int
    )
    rows, is_known = all_rows[all_rows >= 0], all_rows >= 0
    _copy_fields(state.traffic_stats, rows, stored["learning"][is_known])
    _restore_reserves(state.reserves, rows, stored, is_known)

    if state.learner.is_on and len(stored["examples.signal"]):
        state.learner.add(Examples(*(stored[f"examples.{name}"] for name in _EXAMPLES)))
    _copy_fields(state.prices.contexts, stored["prices.rows"], stored["prices.contexts"])
    for name in _PRICES[1:]:
        if f"prices.{name}" in stored:  # An older snapshot has no win curves.
            getattr(state.prices, name)[stored["prices.rows"]] = stored[f"prices.{name}"]
