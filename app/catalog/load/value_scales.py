"""Warns of a tree whose values look as if they were written in another unit than its slot's."""

from collections.abc import Mapping
from typing import NamedTuple

from bidder_core.models.bonsai.syntax import Compute, Fault, Leaf, Tree


class _Scale(NamedTuple):
    """The range in which a tree's highest value is plausible. Money is in US dollars."""

    least: float
    most: float
    unit: str
    is_money: bool = False


_CHANCE = _Scale(0, 1, "a chance from 0 to 1, so 0.2% is 0.002")
_FACTOR = _Scale(0, 99, "a factor, so 1 leaves the bid as it is")
_SCALES = {
    "expected_value": _Scale(0, 249, "a CPM, so write 1 where Xandr's pages have 1000", True),
    "ev_click": _Scale(5, 199_999, "1000 times a click's worth, so 0.40 is 400", True),
    "ev_conv": _Scale(100, 4_999_999, "1000 times a conversion's worth, so 40 is 40000", True),
    **dict.fromkeys(("click_imp", "conv_imp", "conv_click"), _CHANCE),
    **dict.fromkeys(("bid_modifier", "cadence"), _FACTOR),
}
_ROUGH_UNITS_PER_DOLLAR = {
    **dict.fromkeys(("USD", "EUR", "GBP", "CHF", "CAD", "AUD", "NZD", "SGD"), 1),
    **dict.fromkeys(("BRL", "PLN", "ILS", "AED", "SAR", "MYR", "RON"), 4),
    **dict.fromkeys(("SEK", "NOK", "DKK", "CNY", "HKD"), 8),
    **dict.fromkeys(("MXN", "ZAR", "CZK", "THB", "TWD"), 25),
    **dict.fromkeys(("JPY", "INR"), 100),
}


def highest_leaf(tree: Tree) -> Leaf | None:
    """Return a leaf with the tree's highest positive value. A `compute` counts at its `low`."""
    values = [
        (leaf.value.low if isinstance(leaf.value, Compute) else leaf.value or 0, leaf)
        for leaf in tree.leaves
    ]
    value, leaf = max((p for p in values if p[0] > 0), key=lambda p: p[0], default=(0, None))
    return leaf and Leaf(leaf.line, leaf.column, value)


def scale_warning(
    highest: Leaf | None, slot: str, currency: str, exchange_rates: Mapping[str, float]
) -> Fault | None:
    """Return a warning if a tree's highest value is implausible in a slot."""
    if slot not in _SCALES or highest is None or not isinstance(highest.value, float):
        return None
    scale = _SCALES[slot]
    per_dollar = exchange_rates.get("USD") or _ROUGH_UNITS_PER_DOLLAR.get(currency)
    if scale.is_money and per_dollar is None:
        return None
    value = highest.value / (per_dollar if scale.is_money and per_dollar else 1)
    if scale.least <= value <= scale.most:
        return None
    size = "a thousand times too" if scale.is_money else "too"
    cause = f"{highest.value:g} looks {size} {'high' if value > scale.most else 'low'}"
    return Fault(highest.line, highest.column, f"{cause}: {slot} is {scale.unit}", is_error=False)
