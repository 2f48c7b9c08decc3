"""Works out what a line item may spend on the day that is forecast."""

import math
from typing import NamedTuple

from app.catalog.runtime_settings import LineItemSettings
from app.common import calendar
from app.control.pacing_plans import Paced, paced_line_item, paced_order, todays_shares
from app.engine.serving.catalog import ServingCatalog
from app.engine.serving.flights import dates_of
from app.ledger.flight_totals import read_flight_totals
from app.ledger.protocol import Ledger
from app.ledger.records import INSERTION_ORDER, LIFETIME, LINE_ITEM, Account, Totals
from bidder_core.budget.holds import UNLIMITED
from bidder_core.units import DAY_SECONDS, MICROS, NANOS


class DayBudget(NamedTuple):
    """A limit that is not set is infinite."""

    money: float
    impressions: float
    is_paced: bool
    notes: tuple[str, ...] = ()


def _own_budget(
    catalog: ServingCatalog, account: Account, paced: Paced, ledger: Ledger | None, start: float
) -> DayBudget:
    """Return what a line item's or an order's own budget allows in the day from `start`."""
    budget, totals = paced.budget, Totals()
    if ledger and min(budget.lifetime) < UNLIMITED:
        if budget.is_flight:
            dates = dates_of(budget, catalog.flights[account])
            totals = read_flight_totals(ledger, {account: dates}, start)[account].within
        else:
            totals = ledger.totals(account, LIFETIME)
    shares = todays_shares(paced, start, start + DAY_SECONDS)
    spent = totals.revenue_nanos, totals.impression_micros
    money, impressions = (
        min(daily, max(lifetime - used, 0)) * (1 if math.isnan(share) else share) / unit
        if min(daily, lifetime) < UNLIMITED
        else math.inf
        for daily, lifetime, used, share, unit in zip(
            budget.daily, budget.lifetime, spent, shares, (NANOS, MICROS), strict=True
        )
    )
    return DayBudget(money, impressions, not all(map(math.isnan, shares)))


def _share_of_order(
    catalog: ServingCatalog, item: LineItemSettings, ledger: Ledger | None, start: float
) -> tuple[float, str]:
    """Return the share of its order's budget that a line item can expect, and the grounds."""
    is_paused = catalog.compiled.tables.line_items["is_paused"].tolist()
    members = [
        Account(LINE_ITEM, other.id)
        for other, is_idle in zip(catalog.compiled.line_items, is_paused, strict=True)
        if other.insertion_order_id == item.insertion_order_id
        and (other.id == item.id or not is_idle)
    ]
    today = calendar.local(item.budget.zone, start).day
    sums = ledger.totals_over(dict.fromkeys(members, range(today - 1, today + 1))) if ledger else {}
    spent = {account.id: each.days.revenue_nanos for account, each in sums.items()}
    if spent.get(item.id):
        return spent[item.id] / sum(spent.values()), "its share of the spend since yesterday"
    return 1 / len(members), "an equal share"


def day_budget(
    catalog: ServingCatalog, item: LineItemSettings, ledger: Ledger | None, start: float
) -> DayBudget:
    """Return the tighter of a line item's own budget and its share of its order's."""
    paced = paced_line_item(catalog, item)
    own = _own_budget(catalog, Account(LINE_ITEM, item.id), paced, ledger, start)
    if item.insertion_order_id is None:
        return own
    order = catalog.insertion_orders[item.insertion_order_id]
    account = Account(INSERTION_ORDER, order.id)
    shared = _own_budget(catalog, account, paced_order(order), ledger, start)
    share, grounds = _share_of_order(catalog, item, ledger, start)
    money, impressions = share * shared.money, share * shared.impressions
    if money >= own.money and impressions >= own.impressions:
        return own
    note = f"It is taken to get {share:.0%} of the budget of insertion order {order.id}: {grounds}."
    is_paced = own.is_paced or shared.is_paced
    return DayBudget(min(money, own.money), min(impressions, own.impressions), is_paced, (note,))
