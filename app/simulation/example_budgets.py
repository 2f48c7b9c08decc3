"""Fits the example catalog's budgets to simulated traffic, which is thinner than real traffic."""

from app.common.types import Json

_DAILY_BUDGETS = {1: 0.15, 2: 0.05, 3: 0.3, 4: 0.09, 5: 0.35, 6: 0.8, 7: 0.07}
"""By line item, for each thousand requests a day. Each is about half of what it could spend."""


def fit_example_budgets(example: Json, requests: int) -> None:
    """Lower the daily budgets in the example's data to what this much traffic can fill.

    Its days become those of UTC, so that the simulation covers each of them whole.
    """
    for advertiser in example["advertisers"]:
        advertiser.pop("timezone", None)
    for item in example["line_items"]:
        if item["id"] in _DAILY_BUDGETS:
            fitted = round(_DAILY_BUDGETS[item["id"]] * requests / 1000, 6)
            item["budget"]["daily"] = min(item["budget"]["daily"], fitted)
