"""The rule by which a worker is granted a slice of a budget. Both back ends apply it.

Every amount is a pair of money and impressions, as in `bidder_core.budgets`.
"""

from typing import NamedTuple

from app.ledger.records import Account
from bidder_core.budget.holds import UNLIMITED
from bidder_core.units import UNITS

Pair = tuple[int, ...]


class Worker(NamedTuple):
    id: str
    bids_until: float
    """It stops bidding then, unless it has renewed its leases."""
    expires: float
    """Its last possible hold is over by then, and its leases are void."""


class LeaseRequest(NamedTuple):
    account: Account
    advertiser_id: int
    day: int
    daily: Pair
    lifetime: Pair
    reserve: Pair
    """Kept back for charges that are not booked yet."""
    held: Pair
    kept: Pair
    """The most that the worker can hold before it has the answer. The lease stays at least this."""
    wanted: Pair
    """On top of what is held."""
    least: Pair
    """A smaller slice would be of no use."""


class Grant(NamedTuple):
    usable: Pair
    """The most that the worker may now hold."""
    recorded: Pair
    left: Pair
    """The budget less spend and the reserve."""
    free_elsewhere: Pair
    """What nobody has leased."""


def grant(ask: LeaseRequest, today: Pair, ever: Pair, others: Pair, workers: int) -> Grant:
    """`today` and `ever` are the booked spend, and `others` the other workers' leases.

    No worker takes more than its share of what is free, so that none starves near the end.
    """
    units = []
    for u in range(UNITS):
        if ask.daily[u] == ask.lifetime[u] == UNLIMITED:
            units.append((UNLIMITED, ask.held[u], UNLIMITED, 0))
            continue
        left = min(ask.daily[u] - today[u], ask.lifetime[u] - ever[u]) - ask.reserve[u]
        free = left - others[u] - ask.held[u]
        extra = min(ask.wanted[u], max(free // max(workers, 1), ask.least[u]), free)
        usable = max(ask.held[u] + extra, 0)
        units.append((usable, max(usable, ask.kept[u]), left, free - extra))
    return Grant(*zip(*units, strict=True))
