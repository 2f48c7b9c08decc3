"""Checks on a line item that span several of its fields, or several sections."""

from collections.abc import Iterator

from app.catalog.load.context import LoadContext
from app.catalog.load.dialect_rules import check_dialect
from app.catalog.load.findings import Finding
from app.catalog.load.flight_rules import check_flights
from app.catalog.load.source_files import Location
from app.catalog.schema.creatives import Banner
from app.catalog.schema.line_items import LineItem
from app.catalog.schema.sections import Catalog, Exchange
from bidder_core.budget.billing_codes import USUAL_DELAY_SECONDS, Medium
from bidder_core.decision.goals import COMPLETION, GOALS_BY_NAME
from bidder_core.decision.records import RevenueType
from bidder_core.pacing.strategies.dispatch import STRATEGIES_BY_NAME

_FIXED_PRICE_TYPES = ("cpm", "cpc", "viewable_cpm")
_REVENUE_TYPES_OF = {
    "value": _FIXED_PRICE_TYPES,
    "margin": ("cost_plus",),
    "margin_cpm": ("cost_plus",),
    "min_margin": (*_FIXED_PRICE_TYPES, "dynamic_cpm"),
    "min_margin_cpm": (*_FIXED_PRICE_TYPES, "dynamic_cpm"),
    "viewthrough_rate": ("viewable_cpm",),
}
_STRATEGY_OF = {key: name for name, entry in STRATEGIES_BY_NAME.items() for key in entry.settings}


def _references(item: LineItem, catalog: Catalog, load_context: LoadContext) -> Iterator[Finding]:
    """Check the advertiser, the order, the creatives and the models that a line item names."""
    if ("advertisers", item.advertiser_id) not in load_context.places:
        yield Finding(("advertiser_id",), f"there is no advertiser {item.advertiser_id}")
    order_id, order = item.insertion_order_id, catalog.order_of(item)
    if order_id is not None and ("insertion_orders", order_id) not in load_context.places:
        yield Finding(("insertion_order_id",), f"there is no insertion order {order_id}")
    elif order and order.advertiser_id != item.advertiser_id:
        cause = f"insertion order {order_id} belongs to advertiser {order.advertiser_id}"
        yield Finding(("insertion_order_id",), cause)
    seen = set()
    for index, creative_id in enumerate(item.creatives):
        at, creative = ("creatives", index), catalog.creatives.get(creative_id)
        if ("creatives", creative_id) not in load_context.places:
            yield Finding(at, f"there is no creative {creative_id}")
        elif creative_id in seen:
            yield Finding(at, f"creative {creative_id} is listed twice")
        elif creative and creative.advertiser_id != item.advertiser_id:
            owner = creative.advertiser_id
            yield Finding(at, f"creative {creative_id} belongs to advertiser {owner}")
        elif creative and not creative.can_earn(item.revenue.type):
            macro = "${CLICK_URL}" if item.revenue.type == "cpc" else "${VIEW_URL}"
            lacks = macro if isinstance(creative, Banner) else "click_url"
            cause = f"creative {creative_id} has no {lacks}, so it will earn no revenue"
            remedy = "; measure_views: true would add one" if lacks == "${VIEW_URL}" else ""
            yield Finding(at, f"{cause}, and is not bid{remedy}", is_error=False)
        seen.add(creative_id)
    for slot, model_id in vars(item.models).items():
        if model_id is not None and ("custom_models", model_id) not in load_context.places:
            yield Finding(("models", slot), f"there is no custom model {model_id}")


def _goal(item: LineItem) -> Iterator[Finding]:
    """Check that the goal has what it needs to give an expected value."""
    goal, models = item.goal, item.attached
    if "expected_value" in models:
        return
    entry = GOALS_BY_NAME[goal.type]
    if goal.type == "custom":
        yield Finding(("goal",), "a custom goal needs an expected_value model")
    elif goal.type == "none":
        if item.max_avg_cpm is None and item.revenue.type != "cpm":
            yield Finding(("goal",), "with no goal, give max_avg_cpm or a revenue of type cpm")
    elif goal.value is None and (entry.counts_value or entry.value_slot not in models):
        yield Finding(("goal",), f"a {goal.type} goal needs a value")


def _goal_events(item: LineItem, catalog: Catalog) -> Iterator[Finding]:
    """Warn of a goal whose events its creatives cannot report, or whose first bids are a guess."""
    entry = GOALS_BY_NAME[item.goal.type]
    for creative_id in item.creatives if entry.event == COMPLETION else ():
        if (creative := catalog.creatives.get(creative_id)) and not creative.tracks_completions:
            cause = f"creative {creative_id} is not video or audio, so it is never completed"
            yield Finding(("creatives",), f"{cause}, and this goal never bids it", is_error=False)
    given = item.priors.model_fields_set | catalog.header.priors.model_fields_set
    if entry.counts_value and "conversion_value" not in given and "ev_conv" not in item.attached:
        cause = f"a conversion is taken to be worth {item.priors.conversion_value:g} at first"
        yield Finding(("goal",), f"{cause}; give priors.conversion_value", is_error=False)


def _goal_mode(item: LineItem) -> Iterator[Finding]:
    """Check that an average goal has a cost to steer to, and a way to steer."""
    goal, at = item.goal, ("goal", "mode")
    if goal.mode != "average":
        return
    if GOALS_BY_NAME[goal.type].prediction is None:
        names = (name for name, entry in GOALS_BY_NAME.items() if entry.prediction is not None)
        yield Finding(at, f"the mode average needs a goal with an event: {', '.join(names)}")
    elif goal.value is None:
        yield Finding(at, "the mode average needs the goal's value, which it steers the cost to")
    elif item.pacing.strategy == "fixed":
        yield Finding(at, "the mode average has no effect with a fixed multiplier", is_error=False)
    elif not item.averages_goal:
        cause = f"{item.revenue.type} revenue fixes the cost of an event"
        yield Finding(at, f"{cause}, so the mode average has no effect", is_error=False)


def _revenue(item: LineItem) -> Iterator[Finding]:
    """Check that the revenue's settings agree with each other and with the goal."""
    revenue = item.revenue
    row = f"{revenue.type} revenue paid per {revenue.pay_per}"
    revenue_type = RevenueType[revenue.type.upper()]
    allowed = [
        name for name, goal in GOALS_BY_NAME.items() if goal.allows(revenue_type, revenue.pay_per)
    ]
    if not allowed:
        yield Finding(("revenue", "pay_per"), "only cost_plus and viewable_cpm can pay per view")
    elif item.goal.type not in allowed:
        goals = " or ".join(allowed)
        yield Finding(("goal",), f"{row} needs the goal {goals}, not {item.goal.type}")
    elif revenue.type == item.goal.type == "viewable_cpm" and "expected_value" in item.attached:
        yield Finding(("goal",), f"{row} with an expected_value model needs the goal custom")
    if revenue.value is None and revenue.type in _FIXED_PRICE_TYPES:
        yield Finding(("revenue",), f"{revenue.type} revenue needs a value")
    for key, types in _REVENUE_TYPES_OF.items():
        if getattr(revenue, key) is not None and revenue.type not in types:
            yield Finding(("revenue", key), f"{key} applies only to {', '.join(types)} revenue")
    if (item.min_avg_cpm or 0) > (item.max_avg_cpm or float("inf")):
        yield Finding(("min_avg_cpm",), "min_avg_cpm is above max_avg_cpm")


def _slots_in_use(item: LineItem) -> set[str]:
    """Return the model slots whose outputs affect the line item's bids."""
    slots = {"expected_value", "cadence", "bid_modifier", "creative_selection", "nonvaluation"}
    if item.revenue.type == "cpc":
        slots.add("click_imp")
    return slots | GOALS_BY_NAME[item.goal.type].slots_read(item.attached)


def _idle_settings(item: LineItem) -> Iterator[tuple[Location, str]]:
    """Yield a warning for each setting that has no effect."""
    revenue = item.revenue
    for slot in item.attached.keys() - _slots_in_use(item):
        yield ("models", slot), f"this goal does not use {slot}, so only its no_bid has an effect"
    if item.models.cadence is not None and not item.cadence:
        yield ("models", "cadence"), "cadence is false, so this model is not used"
    if revenue.type != "dynamic_cpm" and item.min_avg_cpm is not None:
        yield ("min_avg_cpm",), "min_avg_cpm has an effect only with dynamic_cpm revenue"
    if revenue.type != "dynamic_cpm" and item.goal.type != "none" and item.max_avg_cpm:
        yield ("max_avg_cpm",), "max_avg_cpm does not cap this line item's bids; max_bid does"
    has_fees = item.fees.cpm or item.fees.share
    if revenue.type != "cost_plus" and not revenue.has_min_margin and has_fees:
        yield ("fees",), "fees lower the bid only with a min_margin, which may be 0"
    if revenue.viewthrough_rate is not None and revenue.pay_per != "view":
        yield ("revenue", "viewthrough_rate"), "it has an effect only with pay_per: view"
    for key in item.pacing.model_fields_set & _STRATEGY_OF.keys():
        limits_goal_control = key == "max_multiplier" and item.averages_goal
        if item.pacing.strategy != _STRATEGY_OF[key] and not limits_goal_control:
            yield ("pacing", key), f"{key} has an effect only with the strategy {_STRATEGY_OF[key]}"


def _pacing(item: LineItem) -> Iterator[Finding]:
    """Check the pacing settings."""
    if (item.pacing.strategy == "fixed") != (item.pacing.multiplier is not None):
        yield Finding(("pacing",), "the strategy fixed needs a multiplier, and no other takes one")
    if item.pacing.safe_rate >= item.pacing.danger_rate:
        yield Finding(("pacing",), "safe_rate must be under danger_rate")


def _short_hold(exchange: Exchange, catalog: Catalog) -> str | None:
    """Return a warning if an exchange's own hold is shorter than its bills are likely to take."""
    media = {"banner": Medium.WEB_DISPLAY, "native": Medium.WEB_DISPLAY}
    delays = {
        creative.type: USUAL_DELAY_SECONDS[media.get(creative.type, Medium.WEB_VIDEO)]
        for creative in catalog.creatives.values()
        if exchange.bill_on_for(creative.type) != "win"
    }
    slowest = max(delays, key=delays.__getitem__, default=None)
    if not exchange.has_own_hold or slowest is None or exchange.hold_seconds >= delays[slowest]:
        return None
    return (
        f"{slowest} ads can be billed {delays[slowest]} seconds after the bid, and hold_seconds"
        " replaces that delay until real ones are learned; leave it out unless bills are so prompt"
    )


def _without_views(exchange: Exchange, catalog: Catalog) -> str | None:
    """Return a warning if an exchange bills on views that some creatives cannot report."""
    ids = [
        creative.id
        for creative in catalog.creatives.values()
        if exchange.bill_on_for(creative.type) == "view" and not creative.tracks_views
    ]
    if not ids:
        return None
    more = f" and {len(ids) - 1} more" if len(ids) > 1 else ""
    return (
        f"it bills on views, so creative {ids[0]}{more} will not be bid there; a banner needs"
        " measure_views or ${VIEW_URL}"
    )


def check_exchanges(catalog: Catalog, load_context: LoadContext) -> None:
    for exchange in catalog.exchanges.values():
        if warning := _without_views(exchange, catalog):
            at = load_context.places["exchanges", exchange.id]
            load_context.warning(at, f"exchange {exchange.id}: {warning}")
        if warning := _short_hold(exchange, catalog):
            at = (*load_context.places["exchanges", exchange.id], "hold_seconds")
            load_context.warning(at, f"exchange {exchange.id}: {warning}")
        for finding in check_dialect(exchange, catalog):
            at = (*load_context.places["exchanges", exchange.id], *finding.at)
            load_context.warning(at, f"exchange {exchange.id}: {finding.message}")


def _check_insertion_orders(catalog: Catalog, load_context: LoadContext) -> None:
    """Record the errors and warnings of every insertion order."""
    for order in catalog.insertion_orders.values():
        place = load_context.places["insertion_orders", order.id]
        if ("advertisers", order.advertiser_id) not in load_context.places:
            cause = f"there is no advertiser {order.advertiser_id}"
            load_context.error((*place, "advertiser_id"), f"insertion order {order.id}: {cause}")
        for finding in (
            check_flights(order, catalog) if place else ()
        ):  # An unedited one has no place.
            say = load_context.error if finding.is_error else load_context.warning
            say((*place, *finding.at), f"insertion order {order.id}: {finding.message}")


def check_rules(catalog: Catalog, load_context: LoadContext) -> None:
    """Record the errors and warnings of every insertion order, creative and line item."""
    _check_insertion_orders(catalog, load_context)
    for creative in catalog.creatives.values():
        if ("advertisers", creative.advertiser_id) not in load_context.places:
            at = (*load_context.places["creatives", creative.id], "advertiser_id")
            load_context.error(at, f"there is no advertiser {creative.advertiser_id}")
    for item in catalog.line_items.values():
        findings = (
            *_references(item, catalog, load_context),
            *_goal(item),
            *_goal_mode(item),
            *_goal_events(item, catalog),
            *_revenue(item),
            *check_flights(item, catalog),
            *_pacing(item),
            *(Finding(at, message, is_error=False) for at, message in _idle_settings(item)),
        )
        for finding in findings:
            say = load_context.error if finding.is_error else load_context.warning
            place = load_context.places["line_items", item.id]
            say((*place, *finding.at), f"line item {item.id}: {finding.message}")
