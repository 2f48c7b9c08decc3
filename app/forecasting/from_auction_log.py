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
from bidder_core.forecast.shifts import last_shift
from bidder_core.jit.decorators import Array

_PERIODS = 8
"""The log's days are not known, so its consecutive parts show how prices drift."""


def forecast_log(
    name: str,
    columns: Mapping[str, Array],
    goal: float,
    question: Question,
    *,
    since_shift: bool = False,
) -> BuiltForecast:
    """Forecast from the columns market_price, and pctr or value. Raises NoForecastError.

    With `since_shift`, the rows after the log's last shift stand for all of them.
    """
    prices, notes = columns["market_price"] / 1000, []
    rows = len(prices)
    require_rows(rows, "rows")
    if (rates := columns.get("pctr")) is None:
        rates = columns["value"] / (1000 * goal)
        notes.append("The log has no pctr, so an event rate is a row's value over the goal.")
    if first := last_shift(prices / np.maximum(rates, 1e-300)):
        use = "only the later rows are used" if since_shift else "--since-shift uses the later rows"
        notes.append(f"Prices or event rates shift after about {first:,} rows; {use}.")
    available = rows
    if since_shift:
        prices, rates, rows = prices[first:], rates[first:], rows - first
    weights, is_imputed = np.broadcast_to(available / rows, rows), np.broadcast_to(False, rows)
    auctions, bid = Auctions(weights, rates, rates, prices, prices, is_imputed), FeesLast(goal)
    top = max(active_range(winning_controls(bid, c.prices, c.bid_rates)) for c in auctions.chunks())
    if top == 0:
        raise NoForecastError("no row has both a price and an event rate above 0")
    parts = (slice(rows * n // _PERIODS, rows * (n + 1) // _PERIODS) for n in range(_PERIODS))
    uncertainty = uncertainty_of(
        (replay_pairs(auctions.part(part), bid) for part in parts), rows / available
    )
    evidence = Evidence(
        auctions, bid, replay_pairs(auctions, bid), uncertainty, top, available, notes=notes
    )
    return build_forecast(Subject(name, "event", goal), evidence, question)
