"""Turns logged rows into auctions that can be run again: each gets a price to beat."""

import math

import numpy as np

from app.forecasting.build import NoForecastError
from app.forecasting.line_item_inputs import LineItemInputs
from bidder_core.decision.pricing import MAX_CPM
from bidder_core.decision.records import Auction
from bidder_core.forecast.bid_functions import FeesFirst
from bidder_core.forecast.curves import Auctions
from bidder_core.forecast.impute_prices import draw_prices, fit_shading
from bidder_core.forecast.reprice import LOGGED_AUCTION
from bidder_core.jit.decorators import Array
from bidder_core.reasons import Reason

_NEVER_CPM = 2.0 * MAX_CPM


def _bounds(rows: Array) -> tuple[Array, Array]:
    """Return the least and the most that the price to beat can have been.

    They are equal if the exchange reported it.
    """
    sent, is_won = rows["sent_bid_cpm"], rows["is_won"] & (rows["sent_bid_cpm"] > 0)
    is_lost = (sent > 0) & ~is_won
    cleared = np.where(
        is_won & (rows["auction"] == Auction.SECOND_PRICE), rows["price_cpm"], np.nan
    )
    observed = np.where(np.isnan(rows["min_to_win_cpm"]), cleared, rows["min_to_win_cpm"])
    # A bid that lost to a lower price lost for another cause, and would again.
    is_observed = is_won & (observed >= 0) | is_lost & (observed > sent)
    observed = np.where(is_won, np.minimum(observed, sent), observed)
    return (
        np.where(is_observed, observed, np.where(is_lost, sent, 0)),
        np.where(is_observed, observed, np.where(is_won, sent, np.inf)),
    )


def _prices(rows: Array, floors: Array) -> tuple[Array, Array]:
    """Return each auction's price to beat, and whether that price is imputed."""
    is_sent, draws = rows["sent_bid_cpm"] > 0, np.random.default_rng(0).random(len(rows))
    is_fixed = rows["auction"] == Auction.FIXED_PRICE
    awarded = rows["is_won"][is_fixed & is_sent]
    is_awarded = np.where(is_sent, rows["is_won"], draws < (awarded.mean() if len(awarded) else 1))
    prices = np.where(is_awarded, floors, _NEVER_CPM)
    least, most = _bounds(rows)
    is_bounded = ~is_fixed & ((least > floors) | np.isfinite(most))
    if is_bounded.any():
        columns = least, most, floors, rows["value_cpm"], draws
        prices[~is_fixed] = draw_prices(*(column[~is_fixed] for column in columns))
    elif not is_fixed.any():
        raise NoForecastError(
            "no bid above the floor has gone out on its impressions, and none has won, so nothing"
            " is known of their prices. A forecast needs some bids"
        )
    else:
        prices[~is_fixed] = _NEVER_CPM
    return prices, np.where(is_fixed, ~is_sent, least < most)


def logged_auctions_of(own: Array, other_bids: Array, inputs: LineItemInputs) -> Array:
    """Turn valued ROW records into LOGGED_AUCTION records. Raises NoForecastError.

    `other_bids` only help to fit the prices and the shading, as impressions of a usual value.
    """
    rows = np.concatenate([own, other_bids], dtype=own.dtype)
    rows["value_cpm"][len(own) :] = np.exp(np.log(own["value_cpm"]).mean())
    rows["expected_value_cpm"][len(own) :] = np.nan
    logged = np.zeros(len(rows), LOGGED_AUCTION)
    for name in (
        "weight",
        "value_cpm",
        "click_imp",
        "view_rate",
        "view_risk_premium",
        "floor_cpm",
        "rival_cpm",
    ):
        logged[name] = np.nan_to_num(rows[name])
    logged["auction"], logged["quantity"] = rows["auction"], np.nan_to_num(rows["quantity"], nan=1)
    logged["event_rate"] = np.nan_to_num(rows[inputs.rate_column])
    if inputs.values_by_goal:  # The goal may have changed since.
        change = 1000 * inputs.subject.goal * rows[inputs.rate_column] / rows["expected_value_cpm"]
        logged["value_cpm"] *= np.where(change > 0, change, 1)
    logged["price_cpm"], logged["is_imputed"] = _prices(rows, logged["floor_cpm"])
    unshaded = np.where(rows["reason"] == Reason.BID, rows["uncapped_cpm"], rows["rival_cpm"])
    sent = np.where(rows["auction"] == Auction.FIRST_PRICE, rows["sent_bid_cpm"], np.nan)
    logged["shading_scale"], logged["shading_power"] = fit_shading(unshaded, sent)
    return logged[: len(own)]


def _goal(inputs: LineItemInputs) -> float:
    """Return the goal. Without one it is 1, so the rate that is bid on is the value itself."""
    return inputs.subject.goal if math.isfinite(inputs.subject.goal) else 1.0


def auctions_of(logged: Array, inputs: LineItemInputs) -> Auctions:
    """Restate the auctions as second-price ones, for the method `gmm`.

    The price to beat is the least bid that wins both the internal auction and the exchange's.
    """
    prices, scales, power = logged["price_cpm"], logged["shading_scale"], logged["shading_power"]
    needed = np.maximum(prices, logged["rival_cpm"])
    is_first_price = logged["auction"] == Auction.FIRST_PRICE
    paid = np.where(is_first_price, needed, prices)
    if inputs.record["shades"]:
        unshaded = np.where(prices > logged["floor_cpm"], (prices / scales) ** (1 / power), 0)
        needed = np.maximum(needed, unshaded * is_first_price)
        paid = np.where(is_first_price, np.clip(scales * needed**power, prices, needed), prices)
    return Auctions(
        weights=logged["weight"] * logged["quantity"],
        bid_rates=logged["value_cpm"] / (1000 * _goal(inputs)),
        event_rates=logged["event_rate"],
        prices=needed / 1000,
        costs=(paid * inputs.item.markup + inputs.item.flat_cpm) / 1000,
        is_imputed=logged["is_imputed"],
    )


def bid_function_of(rows: Array, inputs: LineItemInputs) -> FeesFirst | None:
    """Fit a formula to the logged bids. Only `cost_plus`, paid by the impression, has one."""
    if inputs.item.revenue_type != "cost_plus" or inputs.record["pays_per_view"]:
        return None
    bid = FeesFirst(_goal(inputs), highest_bid=float(inputs.record["max_bid_cpm"]) / 1000)
    priced = rows[(rows["multiplier"] > 0) & np.isfinite(rows["uncapped_cpm"])]
    rates = priced["value_cpm"] / (1000 * bid.goal)
    return bid.fitted(rates, priced["multiplier"], priced["uncapped_cpm"] / 1000)
