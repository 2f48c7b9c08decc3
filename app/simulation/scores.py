"""How well spend followed its plan, and how close its purchases came to the best possible."""

from typing import NamedTuple

import numpy as np

from bidder_core.jit import Array

_SHORT_SHARE = 0.25


class PacingScore(NamedTuple):
    delivery: float
    """Spend over budget."""
    gap: float
    """The mean distance between cumulative spend and cumulative plan, over the budget."""
    slot_error: float
    """The root mean square of a slot's spend less its plan, over the mean slot's plan."""
    is_short_of_supply: bool
    """The control was at its limit for a quarter of the plan."""


def pacing_score(slots: Array, budget: float | None = None) -> PacingScore | None:
    """Of one line item's `history.SLOT`s. None if nothing was planned in them."""
    slots = slots[(slots["plan"] > 0) | (slots["delivered"] > 0)]
    planned = float(slots["plan"].sum())
    if not planned > 0:
        return None
    budget, errors = budget or planned, slots["delivered"] - slots["plan"]
    return PacingScore(
        delivery=float(slots["delivered"].sum()) / budget,
        gap=float(np.abs(errors.cumsum()).mean()) / budget,
        slot_error=float(np.sqrt(np.mean(errors**2))) / (planned / len(slots)),
        is_short_of_supply=bool(slots["plan"][slots["is_at_limit"]].sum() > _SHORT_SHARE * planned),
    )


def daily_scores(slots: Array) -> list[PacingScore]:
    days = (slots[slots["day_start"] == day] for day in np.unique(slots["day_start"]))
    return [score for score in map(pacing_score, days) if score]


def hindsight_value(values: Array, prices: Array, can_win: Array, budget: float) -> float:
    """Buys rows in order of value for money, and a part of the first that does not fit."""
    values, costs = values[can_win], prices[can_win] / 1000
    order = np.argsort(costs / np.maximum(values, 1e-300), kind="stable")
    spent, gained = np.cumsum(costs[order]), np.cumsum(values[order])
    return float(np.interp(budget, np.append(0, spent), np.append(0, gained)))


def best_constant_surplus(values_cpm: Array, least_bids_cpm: Array, prices_cpm: Array) -> float:
    """The surplus share of bidding the one share of the value that does best in hindsight."""
    needed = least_bids_cpm / np.maximum(values_cpm, 1e-300)
    order = np.argsort(needed)
    surpluses = (1 - needed[order]) * np.cumsum(values_cpm[order])
    return surplus_share(float(surpluses.max(initial=0)), values_cpm, prices_cpm)


def surplus_share(surplus_cpm: float, values_cpm: Array, prices_cpm: Array) -> float:
    possible = float(np.maximum(values_cpm - prices_cpm, 0).sum())
    return surplus_cpm / possible if possible else 0.0
