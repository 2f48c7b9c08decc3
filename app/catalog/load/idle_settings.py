"""Warns of limits and targeting rules that have no effect, or that stop every bid."""

from collections.abc import Iterator, Mapping
from itertools import combinations

from app.catalog.load.context import LoadContext
from app.catalog.load.source_files import Location
from app.catalog.load.targeting import Keys, clock_mask
from app.catalog.load.typed_numbers import thousands_point_warning
from app.catalog.schema.limits import Budget, FrequencyCap
from app.catalog.schema.line_items import LineItem
from app.catalog.schema.sections import Catalog
from app.catalog.value_warnings import PLAUSIBLE_NUMBERS, number_warning
from app.common.normalise import country_code, host_and_parents, host_of
from bidder_core.pacing.strategy import Strategy

_ONLY_FOR_BUDGETS = Strategy.THROTTLE, Strategy.SMOOTH
Warnings = Iterator[tuple[Location, str]]

_NEVER_BIDS = "so it will never bid"
_CAP_PERIODS = ("hour", "day", "week", "month", "lifetime")
_LONGEST_COMPARED = 200
"""Longer lists are not compared with each other, since that would slow every edit."""
_PLACES = ("region", "city", "postal_code")


def _budget(budget: Budget) -> Warnings:
    """Check one budget, or one flight."""
    for key in Budget.model_fields:
        if getattr(budget, key) == 0:
            yield (key,), f"{key} is 0, which allows nothing; leave it out to have no limit"
    for unit in ("", "_impressions"):
        daily, lifetime = getattr(budget, f"daily{unit}"), getattr(budget, f"lifetime{unit}")
        if daily and lifetime and daily > lifetime:
            yield (f"daily{unit}",), f"daily{unit} is above lifetime{unit}, so it is never reached"


def _frequency_cap(cap: FrequencyCap) -> Warnings:
    """Check that each period of a cap can be reached."""
    counts = [(name, n) for name, n in zip(_CAP_PERIODS, cap.counts, strict=True) if n is not None]
    for name, count in counts:
        if count == 0:
            yield (name,), f"{name} is 0, which allows no impression; leave it out to have no cap"
    for (shorter, many), (longer, few) in combinations(counts, 2):
        if many > few > 0:
            yield (shorter,), f"the {shorter} cap is above the {longer} cap, so it is never reached"


def _limits(owner: object, at: Location, load_context: LoadContext) -> Warnings:
    """Check the budgets and the frequency cap of any object that has them."""
    flights = enumerate(getattr(owner, "flights", None) or ())
    budgets: dict[Location, Budget | None] = {("budget",): getattr(owner, "budget", None)}
    for place, budget in (budgets | {("flights", n): flight for n, flight in flights}).items():
        if budget is not None and budget.model_fields_set:
            yield from (((*place, *key), cause) for key, cause in _budget(budget))
            for key in budget.model_fields_set & Budget.model_fields.keys():
                written = load_context.document.written((*at, *place, key))
                if cause := thousands_point_warning(written):
                    yield (*place, key), f"{key}: {cause}"
    if cap := getattr(owner, "frequency_cap", None):
        yield from ((("frequency_cap", *key), cause) for key, cause in _frequency_cap(cap))


def _prices(item: LineItem) -> Warnings:
    """Check the settings that price and pace a line item's bids."""
    if item.goal.value is not None and item.goal.type in ("none", "custom"):
        yield ("goal", "value"), f"a goal of type {item.goal.type} does not use a value"
    if (margin := item.revenue.margin or 0) > 1:
        cause = f"a margin of {margin:g} is {margin:.0%}; write {margin:g}% as {margin / 100:g}"
        yield ("revenue", "margin"), cause
    has_budget = item.model_fields_set & {"budget", "flights", "insertion_order_id"}
    if not has_budget and "schedule" in item.pacing.model_fields_set:
        yield ("pacing", "schedule"), "with no budget, there is nothing to schedule"
    if not has_budget and Strategy[item.pacing.strategy.upper()] in _ONLY_FOR_BUDGETS:
        yield ("pacing", "strategy"), f"with no budget, {item.pacing.strategy} has nothing to pace"


def _rules(item: LineItem, rules: Mapping[str, Keys], catalog: Catalog) -> Warnings:
    """Check each targeting rule on its own."""
    for name, rule in item.targeting.items():
        if rule.include is None and all(value in (None, []) for _, value in rule):
            yield (name,), f"the rule on {name} lists nothing, so it has no effect"
    for name, keys in rules.items():
        if keys.include and keys.include <= keys.exclude:
            yield (name,), f"every {name} that is included is also excluded, {_NEVER_BIDS}"
        if name in PLAUSIBLE_NUMBERS or name == "seller_member_id":
            numbers = sorted(
                k for k in keys.exclude | (keys.include or set()) if isinstance(k, int)
            )
            sellers = {exchange.seller_member_id for exchange in catalog.exchanges.values()}
            for number in numbers[:1] + numbers[-1:]:
                if cause := number_warning(name, number, number):
                    yield (name,), f"{number}: {cause}"
            if name == "seller_member_id" and (unknown := set(numbers) - sellers):
                yield (name,), f"no exchange has the seller_member_id {min(unknown)}"


def _texts(item: LineItem, name: str, side: str) -> list[str]:
    """Return the texts that one side of a rule lists in the catalog itself."""
    listed = getattr(item.targeting.get(name), side, None) or ()
    return (
        [value for value in listed if isinstance(value, str)]
        if len(listed) <= _LONGEST_COMPARED
        else []
    )


def _rules_together(item: LineItem, rules: Mapping[str, Keys]) -> Warnings:
    """Check for an included value that another rule or another value shuts out."""
    if excluded := set(map(host_of, _texts(item, "domain", "exclude"))):
        for host in map(host_of, _texts(item, "domain", "include")):
            if parents := excluded.intersection(host_and_parents(host)[1:]):
                yield ("domain",), f"{host} will not match, since {min(parents)} is excluded"
    if "country" in rules:
        allowed, refused = (
            set(map(country_code, _texts(item, "country", side))) for side in ("include", "exclude")
        )
        is_whole_list = len(allowed) == len(rules["country"].include or ()) > 0
        for name in _PLACES:
            countries = {country_code(t.partition(":")[0]) for t in _texts(item, name, "include")}
            shut_out = countries - allowed if is_whole_list else countries & refused
            for country in filter(None, shut_out):
                yield (name,), f"no {name} in {country} will match, since the country rule bars it"
    if "user_hour" in rules or "user_day" in rules:
        hours, days = clock_mask(rules.get("user_hour"), 24), clock_mask(rules.get("user_day"), 7)
        for name, mask in (("user_hour", hours), ("user_day", days)):
            if not mask and rules[name].include is None:
                yield (name,), f"every {name} is excluded, {_NEVER_BIDS}"
    supply = {text.strip().lower() for text in _texts(item, "supply_type", "include")}
    if supply and "mobile_app" not in supply:
        for name in rules.keys() & {"mobile_app", "mobile_app_bundle"}:
            if rules[name].include:
                yield (name,), f"supply_type leaves out apps, {_NEVER_BIDS}"


def check_idle_settings(
    catalog: Catalog, targeting: Mapping[int, Mapping[str, Keys]], load_context: LoadContext
) -> None:
    """Record a warning for each setting that does not do what its author can have meant."""
    currency = catalog.header.currency
    if catalog.header.exchange_rates.get(currency, 1) != 1:
        cause = f"{currency} is the account currency, so its rate is 1"
        load_context.warning(("exchange_rates", currency), cause)
    for (section, object_id), at in load_context.places.items():
        owner = getattr(catalog, section).get(object_id)
        found = list(_limits(owner, at, load_context))
        if isinstance(owner, LineItem):
            found += _prices(owner)
            rules = targeting[owner.id]
            for place, cause in (*_rules(owner, rules, catalog), *_rules_together(owner, rules)):
                found.append((("targeting", *place), cause))
        for place, cause in found:
            load_context.warning((*at, *place), f"{_noun(section)} {object_id}: {cause}")


def _noun(section: str) -> str:
    return section.removesuffix("s").replace("_", " ")
