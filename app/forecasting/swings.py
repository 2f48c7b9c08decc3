"""How far the line items' bids were from where they will settle, on their first day.

A new line item knows no traffic curve and spends evenly, so it bids high at night and low at the
peak. From its second day it stays near the multiplier that it had at mean traffic. Line items are
each other's rivals, so a first day's auctions would mislead unless that swing is taken out.
"""

from typing import TYPE_CHECKING

import numpy as np

from app.engine.plan import ServingCatalog
from bidder_core.jit import Array
from bidder_core.pacing.records import SLOT_SECONDS, Strategy
from bidder_core.pacing.schedule import Schedule
from bidder_core.units import DAY_SECONDS

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection

_NEAR_MEAN, _LEAST_SLOTS = 0.3, 8
_SWINGS = f"""
    WITH logged AS NOT MATERIALIZED (
        SELECT line_item_id AS id, epoch(time) AS seconds, weight, multiplier, is_exploring
        FROM available WHERE {{in_window}} AND multiplier > 0 AND weight > 0),
    starts AS (
        SELECT id, min(seconds) AS first FROM logged
        WHERE id IN (SELECT unnest($followers::BIGINT[]))
        GROUP BY id HAVING first > $until - $span + {DAY_SECONDS}),
    slots AS (
        SELECT if(seconds < first + {DAY_SECONDS}, id, NULL) AS newcomer,
            floor(($until - seconds) / {SLOT_SECONDS})::INT AS slot, sum(weight) AS traffic,
            avg(ln(multiplier)) FILTER (is_exploring IS NOT true) AS level,
            ln(traffic / avg(traffic) OVER (PARTITION BY newcomer)) AS busyness
        FROM logged LEFT JOIN starts USING (id) GROUP BY newcomer, slot),
    settled AS (
        SELECT newcomer, regr_intercept(level, busyness) AS usual FROM slots
        WHERE abs(busyness) < {_NEAR_MEAN}
        GROUP BY newcomer HAVING count(*) >= {_LEAST_SLOTS} AND isfinite(usual))
    SELECT slot, sum(traffic * (level - usual)) / sum(traffic) AS swing
    FROM slots LEFT JOIN settled USING (newcomer) GROUP BY slot HAVING swing IS NOT NULL"""


def read_swings(
    logs: "DuckDBPyConnection", in_window: str, window: dict[str, object], catalog: ServingCatalog
) -> Array:
    """In log multiplier, the mean over all line items, by quarter hours back from the logs' end.

    The last is 0, and stands for all earlier ones.
    """
    followers = [
        item.id
        for item in catalog.compiled.line_items
        if (item.pacing.strategy, item.pacing.schedule) == (Strategy.ADAPTIVE, Schedule.TRAFFIC)
    ]
    query = _SWINGS.format(in_window=in_window)
    found = dict(logs.execute(query, window | {"followers": followers}).fetchall())
    return np.array([found.get(slot, 0.0) for slot in range(max(found, default=0) + 2)])
