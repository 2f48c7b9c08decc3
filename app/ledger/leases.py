"""The rule by which a worker is granted a lease on part of a budget. Both back ends apply it.

Every amount is a pair of money and impressions, in the units of `bidder_core.units`.
"""

from typing import NamedTuple

from app.ledger.records import Account
from bidder_core.budget.holds import UNLIMITED
from bidder_core.units import UNITS

Pair = tuple[int, ...]


class Worker(NamedTuple):
    """A process that holds leases, and how long they last."""

    id: str
    bids_until: float
    """It stops bidding then, unless it has renewed its leases."""
    expires: float
    """Its last possible hold is over by then, and its leases are void."""


class Spend(NamedTuple):
    """What has been booked to an account in one period. The first two can be indexed by unit."""

    revenue_nanos: int = 0
    impression_micros: int = 0
    media_cost_nanos: int = 0

    def less(self, part: "Spend") -> "Spend":
        """Return what is left without a part of it."""
        return Spend(*(max(a - b, 0) for a, b in zip(self, part, strict=True)))


class OutsideFlight(NamedTuple):
    """The spend of an account that does not count against its current flight."""

    ever: Spend
    today: Spend


class LeaseRequest(NamedTuple):
    """A worker's request for a lease on one account's budget."""

    account: Account
    advertiser_id: int
    day: int
    daily: Pair
    lifetime: Pair
    reserve: Pair
    """The amount kept back for charges that are not booked yet."""
    held: Pair
    kept: Pair
    """The most that the worker can hold before the answer comes. The lease stays at least this."""
    wanted: Pair
    """What the worker asks for, on top of what it holds."""
    least: Pair
    """The smallest addition that would be of any use."""
    earlier_reserve: Pair = (0, 0)
    """What the lifetime budget keeps back on top of `reserve`, for the bids of earlier days."""
    cost_allowance_nanos: int = UNLIMITED
    """Media cost counts as spend in so far as it passes the revenue by more than this."""
    outside_flight: OutsideFlight | None = None


class Grant(NamedTuple):
    """The ledger's answer to a `LeaseRequest`."""

    usable: Pair
    """The most that the worker may now hold."""
    recorded: Pair
    """The lease as the ledger stores it, and as other workers see it."""
    left: Pair
    """The budget less spend and the reserve."""
    free_elsewhere: Pair
    """What nobody has leased."""
    unspent: Pair
    """The budget less booked spend alone. Below 0, it is overspend."""


def _counted(spend: Spend, request: LeaseRequest) -> Pair:
    """Return the spend that a limit applies to."""
    cost_nanos = spend.media_cost_nanos - request.cost_allowance_nanos
    return max(spend.revenue_nanos, cost_nanos), spend.impression_micros


def grant(request: LeaseRequest, today: Spend, ever: Spend, others: Pair, workers: int) -> Grant:
    """Work out the lease that a request gets.

    `today` and `ever` are the booked spend, and `others` is the sum of the other workers' leases.
    No worker takes more than its share of what is free, so that none starves near the end.
    """
    if outside := request.outside_flight:
        today, ever = today.less(outside.today), ever.less(outside.ever)
    units, counted_today, counted_ever = [], _counted(today, request), _counted(ever, request)
    for u in range(UNITS):
        if request.daily[u] == request.lifetime[u] == UNLIMITED:
            units.append((UNLIMITED, request.held[u], UNLIMITED, 0, UNLIMITED))
            continue
        unspent = min(request.daily[u] - today[u], request.lifetime[u] - ever[u])
        lifetime_left = request.lifetime[u] - counted_ever[u] - request.earlier_reserve[u]
        left = min(request.daily[u] - counted_today[u], lifetime_left) - request.reserve[u]
        free = left - others[u] - request.held[u]
        extra = min(request.wanted[u], max(free // max(workers, 1), request.least[u]), free)
        usable = max(request.held[u] + extra, 0)
        units.append((usable, max(usable, request.kept[u]), left, free - extra, unspent))
    return Grant(*zip(*units, strict=True))
