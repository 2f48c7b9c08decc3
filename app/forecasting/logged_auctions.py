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
    """The least and the most that the exchange's price can have been. They are equal if told."""
    sent, is_won = rows["sent_bid_cpm"], rows["is_won"] & (rows["sent_bid_cpm"] > 0)
    is_lost = (sent > 0) & ~is_won
    cleared = np.where(
        is_won & (rows["auction"] == Auction.SECOND_PRICE), rows["price_cpm"], np.nan
    )
    told = np.where(np.isnan(rows["min_to_win_cpm"]), cleared, rows["min_to_win_cpm"])
    # A bid that lost to a lower price lost for another cause, and would again.
    is_told = is_won & (told >= 0) | is_lost & (told > sent)
    told = np.where(is_won, np.minimum(told, sent), told)
    return (
        np.where(is_told, told, np.where(is_lost, sent, 0)),
        np.where(is_told, told, np.where(is_won, sent, np.inf)),
    )


def _prices(rows: Array, floors: Array) -> tuple[Array, Array]:
    """And whether each is imputed."""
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


def lots_of(rows: Array, buyer: LineItemInputs) -> Array:
    """From valued ROWs. Raises NoForecastError."""
    lots = np.zeros(len(rows), LOGGED_AUCTION)
    for name in (
        "weight",
        "value_cpm",
        "click_imp",
        "view_rate",
        "view_risk_premium",
        "floor_cpm",
        "rival_cpm",
    ):
        lots[name] = np.nan_to_num(rows[name])
    lots["auction"], lots["quantity"] = rows["auction"], np.nan_to_num(rows["quantity"], nan=1)
    lots["event_rate"] = np.nan_to_num(rows[buyer.rate_column])
    if buyer.values_by_goal:  # The goal may have changed since.
        change = 1000 * buyer.terms.goal * rows[buyer.rate_column] / rows["expected_value_cpm"]
        lots["value_cpm"] *= np.where(change > 0, change, 1)
    lots["price_cpm"], lots["is_imputed"] = _prices(rows, lots["floor_cpm"])
    unshaded = np.where(rows["reason"] == Reason.BID, rows["uncapped_cpm"], rows["rival_cpm"])
    sent = np.where(rows["auction"] == Auction.FIRST_PRICE, rows["sent_bid_cpm"], np.nan)
    lots["shading_scale"], lots["shading_power"] = fit_shading(unshaded, sent)
    return lots


def _goal(buyer: LineItemInputs) -> float:
    """Without one, the rate that is bid on is an impression's value."""
    return buyer.terms.goal if math.isfinite(buyer.terms.goal) else 1.0


def auctions_of(lots: Array, buyer: LineItemInputs) -> Auctions:
    """As second-price auctions: the price to beat is the least bid that wins, here and outside."""
    prices, scales, power = lots["price_cpm"], lots["shading_scale"], lots["shading_power"]
    needed = np.maximum(prices, lots["rival_cpm"])
    is_first_price = lots["auction"] == Auction.FIRST_PRICE
    paid = np.where(is_first_price, needed, prices)
    if buyer.record["shades"]:
        unshaded = np.where(prices > lots["floor_cpm"], (prices / scales) ** (1 / power), 0)
        needed = np.maximum(needed, unshaded * is_first_price)
        paid = np.where(is_first_price, np.clip(scales * needed**power, prices, needed), prices)
    return Auctions(
        weights=lots["weight"] * lots["quantity"],
        bid_rates=lots["value_cpm"] / (1000 * _goal(buyer)),
        event_rates=lots["event_rate"],
        prices=needed / 1000,
        costs=(paid * buyer.item.markup + buyer.item.flat_cpm) / 1000,
        is_imputed=lots["is_imputed"],
    )


def bid_function_of(rows: Array, buyer: LineItemInputs) -> FeesFirst | None:
    """Fitted to the logged bids. Only `cost_plus`, paid by the impression, has one."""
    if buyer.item.revenue_type != "cost_plus" or buyer.record["pays_per_view"]:
        return None
    bid = FeesFirst(_goal(buyer), highest_bid=float(buyer.record["max_bid_cpm"]) / 1000)
    priced = rows[(rows["multiplier"] > 0) & np.isfinite(rows["uncapped_cpm"])]
    rates = priced["value_cpm"] / (1000 * bid.goal)
    return bid.fitted(rates, priced["multiplier"], priced["uncapped_cpm"] / 1000)
