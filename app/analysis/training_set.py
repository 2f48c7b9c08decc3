"""Draws a training set from the logs: won impressions, old enough for their events to be in."""

import math
from datetime import datetime, timedelta
from typing import TYPE_CHECKING, Any, NamedTuple

from app.analysis.selection import Selection

if TYPE_CHECKING:
    from app.analysis.queries import Connection

LEAST_EVENTS = 20
"""A model needs this many rows with an event, and as many without one."""
FEW_EVENTS = 50
"""With fewer than this, a model is little more than the mean rate, and its test is chance."""
MOST_ROWS = 400_000
"""Beyond this many, rows are sampled, and weighted to make up for that."""
ARRIVED_SHARE = 0.98
"""By default, a row is old enough once this share of events would have arrived."""


class TrainingTarget(NamedTuple):
    """What a model predicts: the chance of one event, given another."""

    events: str
    kinds: tuple[str, ...]
    built_in: str
    given: str = "impression"
    has_cadence: bool = False
    among: str = "true"


_CONVERSIONS = ("post_click_conversion", "post_view_conversion")
TARGETS = {
    "click_imp": TrainingTarget("clicks", ("click",), "predicted_click_imp", has_cadence=True),
    "conv_imp": TrainingTarget("conversions", _CONVERSIONS, "predicted_conv_imp", has_cadence=True),
    "conv_click": TrainingTarget(
        "conversions", _CONVERSIONS[:1], "predicted_conv_click", given="click"
    ),
    "viewability": TrainingTarget("views", ("view",), "predicted_viewability"),
    "video_completion": TrainingTarget(
        "completions",
        ("completion",),
        "predicted_video_completion",
        among="media_type IN ('video', 'audio')",
    ),
}


class TooLittleDataError(Exception):
    pass


class Part(NamedTuple):
    """The training rows or the test rows. The counts are from before sampling."""

    first: datetime
    last: datetime
    rows: int
    events: int
    sample: Any
    """An Arrow table of `label`, `weight`, `built_in`, `cadence` and the features."""


class TrainingSet(NamedTuple):
    train: Part
    test: Part
    wait_hours: float
    too_young: int
    is_wait_cut_short: bool
    """Whether events were still arriving for the oldest rows, so that more may yet come."""


def _one(logs: "Connection", sql: str, *parameters: object) -> tuple[Any, ...]:
    """Run a query, and return its only row."""
    return logs.execute(sql, parameters).fetchall()[0]


def draw_training_set(
    logs: "Connection",
    target: TrainingTarget,
    selection: Selection,
    columns: list[str],
    test_share: float,
    wait_hours: float | None = None,
) -> TrainingSet:
    """Draw the rows, and keep the latest `test_share` for the test. Raises TooLittleDataError."""
    # A row with no event has a null delay.
    logs.execute(f"""
        CREATE TEMP TABLE outcomes AS
        SELECT bid_id, epoch(time) AS bid_at, arrived - epoch(time) AS delay
        FROM bids JOIN (
            SELECT bid_id, min(CASE WHEN list_contains({list(target.kinds)}, kind)
                THEN epoch(time) END) AS arrived
            FROM events
            WHERE list_contains({[target.given, *target.kinds]}, kind) AND {selection.of_events()}
            GROUP BY bid_id HAVING bool_or(kind = '{target.given}')
        ) USING (bid_id)
        WHERE {selection.of_bids()} AND {target.among}""")
    (first,) = _one(logs, "SELECT min(bid_at) FROM outcomes")
    if first is None:
        raise TooLittleDataError(
            f"the logs have no {target.given}s that match; a model needs {LEAST_EVENTS}"
            f" {target.events} at least"
        )
    (end,) = _one(logs, f"SELECT epoch(max(time)) FROM events WHERE {selection.since()}")
    span = end - first
    # The young have shown only their short delays, so the older half speaks for all.
    (seen,) = _one(
        logs,
        f"SELECT quantile_disc(delay, {ARRIVED_SHARE}) FROM outcomes WHERE bid_at <= ?",
        first + span / 2,
    )
    seen = max(seen or 0.0, 0.0)
    wait = min(seen, span / 2) if wait_hours is None else wait_hours * 3600
    (too_young,) = _one(logs, "DELETE FROM outcomes WHERE bid_at > ?", end - wait)
    rows, events = _one(logs, "SELECT count(*), count(delay) FROM outcomes")
    _require_enough(target, rows, events, too_young, wait)
    (split,) = _one(
        logs,
        "SELECT min(bid_at) FROM (SELECT bid_at FROM outcomes ORDER BY bid_at DESC LIMIT ?)",
        math.ceil(rows * test_share),
    )
    sample = _sample(logs, target, selection, columns, rows, events)
    train, test = (_part(logs, target, sample, split, is_test) for is_test in (False, True))
    return TrainingSet(train, test, wait / 3600, too_young, seen > span / 2)


def _require_enough(
    target: TrainingTarget, rows: int, events: int, too_young: int, wait: float
) -> None:
    """Raise TooLittleDataError, saying how much more is needed, if there are too few rows."""
    if min(events, rows - events) >= LEAST_EVENTS:
        return
    message = (
        f"the logs have {rows:,} {target.given}s with {events:,} {target.events}; a model needs"
        f" {LEAST_EVENTS} {target.given}s with one and {LEAST_EVENTS} without"
    )
    if fewer := min(events, rows - events):
        message += f", which at this rate is about {rows * LEAST_EVENTS // fewer:,} in all"
    if too_young:
        message += (
            f". Another {too_young:,} are younger than {timedelta(seconds=round(wait))}, so their"
            f" {target.events} may still come (see --wait-hours)"
        )
    advice = "Wait for more traffic, or give `bidder simulate` more --requests"
    raise TooLittleDataError(f"{message}. {advice}")


def _sample(
    logs: "Connection",
    target: TrainingTarget,
    selection: Selection,
    columns: list[str],
    rows: int,
    events: int,
) -> Any:
    """Sample the rows. Each outcome may fill half of the sample, and whatever the other leaves."""
    counts = events, rows - events
    with_event, without = (
        min(max(MOST_ROWS / 2, MOST_ROWS - other) / count, 1.0)
        for count, other in (counts, counts[::-1])
    )
    cadence = "CASE WHEN cadence_model IS NULL THEN cadence END" if target.has_cadence else "NULL"
    return logs.sql(f"""
        SELECT bid_at, label, 1 / share AS weight, {target.built_in} AS built_in,
            coalesce({cadence}, 1)::DOUBLE AS cadence, {", ".join(f'"{c}"' for c in columns)}
        FROM bids JOIN (
            SELECT bid_id, bid_at, delay IS NOT NULL AS label,
                CASE WHEN label THEN {with_event:e} ELSE {without:e} END AS share
            FROM outcomes WHERE hash(bid_id) / 2 ** 64 <= share
        ) USING (bid_id)
        WHERE {selection.of_bids()} ORDER BY bid_at, bid_id""").to_arrow_table()


def _part(
    logs: "Connection", target: TrainingTarget, sample: Any, split: float, is_test: bool
) -> Part:
    """Return the rows from before `split`, or for the test those from it on."""
    first, last, rows, events = _one(
        logs,
        """SELECT to_timestamp(min(bid_at)), to_timestamp(max(bid_at)), count(*), count(delay)
        FROM outcomes WHERE (bid_at >= ?) = ?""",
        split,
        is_test,
    )
    sample = sample.filter((sample["bid_at"].to_numpy() >= split) == is_test)
    if len(sample["label"].unique()) < 2:
        raise TooLittleDataError(
            f"the {rows:,} {target.given}s for {'the test' if is_test else 'training'} have"
            f" {events:,} {target.events}; both parts need some with and some without. Change"
            " --test-share, --from or --to"
        )
    return Part(first, last, rows, events, sample)
