"""Forecasts from a recorded auction log: a period like it, with no fees and no cap on bids."""

from collections.abc import Mapping

import numpy as np

from app.forecasting.build import (
    BuiltForecast,
    Evidence,
    NoForecastError,
    Question,
    Subject,
    build_forecast,
    require_rows,
)
from bidder_core.forecast.bid_functions import FeesLast, active_range, winning_controls
from bidder_core.forecast.curves import Auctions
from bidder_core.forecast.estimates import uncertainty_of
from bidder_core.forecast.joint import replay_pairs
from bidder_core.jit.decorators import Array

_PERIODS = 8
"""The log's days are not known, so its consecutive parts show how prices drift."""


def forecast_log(
    name: str, columns: Mapping[str, Array], goal: float, question: Question
) -> BuiltForecast:
    """Forecast from the columns market_price, and pctr or value. Raises NoForecastError."""
    prices, notes = columns["market_price"] / 1000, []
    rows = len(prices)
    require_rows(rows, "rows")
    if (rates := columns.get("pctr")) is None:
        rates = columns["value"] / (1000 * goal)
        notes.append("The log has no pctr, so an event rate is a row's value over the goal.")
    ones, is_imputed = np.broadcast_to(1.0, rows), np.broadcast_to(False, rows)
    auctions, bid = Auctions(ones, rates, rates, prices, prices, is_imputed), FeesLast(goal)
    top = max(active_range(winning_controls(bid, c.prices, c.bid_rates)) for c in auctions.chunks())
    if top == 0:
        raise NoForecastError("no row has both a price and an event rate above 0")
    parts = (slice(rows * n // _PERIODS, rows * (n + 1) // _PERIODS) for n in range(_PERIODS))
    uncertainty = uncertainty_of((replay_pairs(auctions.part(part), bid) for part in parts), 1.0)
    evidence = Evidence(
        auctions, bid, replay_pairs(auctions, bid), uncertainty, top, rows, notes=notes
    )
    return build_forecast(Subject(name, "event", goal), evidence, question)
