"""Writes a simulation or a replay as one HTML file that needs no network."""

import html
from pathlib import Path
from typing import Any

import numpy as np

from app.analysis.html_report import html_table, write_page
from app.common.types import TextTable
from app.console.schemas import ratio
from app.simulation.history import History
from bidder_core.jit.decorators import Array
from bidder_core.pacing.state import INTERVAL_SECONDS


def _curves(intervals: Array, *, is_total: bool) -> dict[str, Any]:
    """Return the charts' series from totals by line item and quarter hour.

    With `is_total`, the plan and the delivery add up only the line items whose plan is in money.
    """
    has_plan = ~np.isnan(intervals["plan"]).all(axis=1)
    if is_total:
        has_plan &= (intervals["delivered"] == intervals["spend"]).all(axis=1)
    planned = intervals[has_plan] if has_plan.any() else intervals
    plan = planned["plan"].sum(axis=0)
    paced = intervals["control"][~np.isnan(intervals["control"]).all(axis=1)]
    spend, bids, wins, events = (
        intervals[name].sum(axis=0) for name in ("spend", "bids", "wins", "events")
    )
    curves = {
        "plan": plan,
        "delivered": planned["delivered"].sum(axis=0),
        "control": np.median(paced, axis=0) if len(paced) else np.full(len(plan), np.nan),
        "win_rate": ratio(wins, bids),
        "cost_per_event": ratio(spend.cumsum(), events.cumsum()),
    }
    return {name: np.ascontiguousarray(curve, np.float32) for name, curve in curves.items()}


def write_report(
    path: Path, title: str, histories: dict[str, History], tables: dict[str, TextTable]
) -> None:
    """Write the report. `histories` are keyed by strategy, and `tables` by heading."""
    first = next(iter(histories.values()))
    views = [
        (f"{number} {name}", slice(at, at + 1))
        for at, (number, name) in enumerate(zip(first.ids, first.names, strict=True))
    ]
    if len(views) > 1:
        views.insert(0, ("All line items", slice(None)))
    data = {
        "start_ms": 1000 * first.start,
        "interval_ms": 1000 * INTERVAL_SECONDS,
        "views": [
            {
                "label": label,
                "runs": {
                    s: _curves(h.intervals[rows], is_total=rows.stop is None)
                    for s, h in histories.items()
                },
            }
            for label, rows in views
        ],
    }
    sections = [
        f"<h2>{html.escape(heading)}</h2>{html_table(table)}" for heading, table in tables.items()
    ]
    write_page(
        path, "app.simulation", title, data, scores=sections[0], details="".join(sections[1:])
    )
