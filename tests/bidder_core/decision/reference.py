"""A line item's bid and charge, worked out plainly. It shares no code with the product."""

import math
from fractions import Fraction
from typing import NamedTuple

PRIORS = {"click_imp": 0.001, "conv_imp": 0.00005}
_PROBABILITIES = ("click_imp", "conv_imp", "conv_click")


class Bid(NamedTuple):
    price: float
    revenue_cpm: float | None


class NoBidError(Exception):
    """Its argument is the reason."""


def _expected_value(item, outputs, features):
    """EV, and whether it rests on a built-in prediction."""
    goal, known = item["goal"], PRIORS | item.get("priors", {}) | outputs
    worth = 1000 * goal.get("value", 0)
    if "expected_value" in outputs:
        return outputs["expected_value"], False
    if goal["type"] == "cpc":
        return outputs.get("ev_click", worth) * known["click_imp"], "click_imp" not in outputs
    if goal["type"] == "cpa" and "conv_click" in outputs and "conv_imp" not in outputs:
        chance = known["click_imp"] * outputs["conv_click"]
        return outputs.get("ev_conv", worth) * chance, "click_imp" not in outputs
    if goal["type"] == "cpa":
        return outputs.get("ev_conv", worth) * known["conv_imp"], "conv_imp" not in outputs
    if goal["type"] == "viewable_cpm":
        return goal["value"] * features["predicted_iab_view_rate"], features["view_metric"] is None
    return item.get("max_avg_cpm") or item["revenue"]["value"], False


def _outputs(item, models, features):
    outputs = {}
    for slot, model_id in item["models"].items():
        if slot != "cadence" or item["cadence"]:
            output = models.output(model_id, features)
            if output is None:
                raise NoBidError("model_no_bid")
            outputs[slot] = min(max(output, 0), 1 if slot in _PROBABILITIES else math.inf)
    return outputs


def _uncapped(item, value, click_imp, p_view, view_risk_premium):
    revenue, fees, m = item["revenue"], item["fees"], item["pacing"].get("multiplier", 1)
    rate, per_view = p_view * (1 - view_risk_premium), revenue["pay_per"] == "view"

    def plus(x):
        flat = revenue.get("margin_cpm", 0) + fees["cpm"]
        return (x - flat) / (1 + revenue.get("margin", 0) + fees["share"])

    def net(x):
        if "min_margin" not in revenue and "min_margin_cpm" not in revenue:
            return x
        kept = x * (1 - revenue.get("min_margin", 0)) - revenue.get("min_margin_cpm", 0)
        return (kept - fees["cpm"]) / (1 + fees["share"])

    if item["goal"].get("mode") == "average" and revenue["type"] in ("cpm", "dynamic_cpm"):
        r = min(max(value * m, item.get("min_avg_cpm", 0)), item.get("max_avg_cpm", math.inf))
        r = revenue.get("value", r)
        if value * m < r and not math.isclose(value * m, r):
            raise NoBidError("value_below_revenue")
        return Bid(net(r), r)
    match revenue["type"], per_view:
        case "cost_plus", False:
            return Bid(plus(value) * m, None)
        case "cost_plus", True if p_view == 0:
            raise NoBidError("no_value")
        case "cost_plus", True:
            return Bid(plus(value / p_view) * rate * m, None)
        case "dynamic_cpm", _:
            r = min(max(value * m, item.get("min_avg_cpm", 0)), item.get("max_avg_cpm", math.inf))
            return Bid(net(r), r)
        case "cpm", _:
            r = revenue["value"]
        case "cpc", _:
            r = 1000 * revenue["value"] * click_imp
        case "viewable_cpm", False:
            r = revenue["value"] * p_view
        case "viewable_cpm", True:
            r = revenue["value"] * revenue.get("viewthrough_rate", 1)
    least = r * p_view if per_view else r
    if value < least and not math.isclose(value, least):
        raise NoBidError("value_below_revenue")
    return Bid(net(r) * (rate if per_view else 1) * m, r)


def bid_of(item, models, features, floor, view_risk_premium):
    """The price is not rounded. Raises NoBidError."""
    outputs = _outputs(item, models, features)
    expected_value, is_learning = _expected_value(item, outputs, features)
    cadence = min(outputs.get("cadence", 1), 1 if is_learning else math.inf)
    value = expected_value * cadence * outputs.get("bid_modifier", 1)
    if not 0 < value < math.inf:
        raise NoBidError("no_value")
    click_imp = (PRIORS | item.get("priors", {}) | outputs)["click_imp"]
    bid = _uncapped(item, value, click_imp, features["predicted_iab_view_rate"], view_risk_premium)
    price = min(bid.price, item.get("max_bid", math.inf))
    if round(price, 6) <= 0:
        raise NoBidError("price_not_positive")
    if round(price, 6) < floor:
        raise NoBidError("below_floor")
    return bid._replace(price=price)


def charge_nanos(item, bid, cleared):
    """What the billing notice books, before it is rounded."""
    revenue, fees = item["revenue"], item["fees"]
    if revenue["type"] in ("cpc", "viewable_cpm"):
        return 0
    if revenue["type"] != "cost_plus":
        return Fraction(bid.revenue_cpm) * 10**6
    share = Fraction(str(revenue.get("margin", 0))) + Fraction(str(fees["share"]))
    flat = Fraction(str(revenue.get("margin_cpm", 0))) + Fraction(str(fees["cpm"]))
    return (Fraction(cleared) * (1 + share) + flat) * 10**6
