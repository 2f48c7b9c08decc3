"""The simulated exchange: rival bidders, both kinds of auction, and unreliable notices."""

import heapq
import itertools
import math
import random
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from app.catalog.exchanges import DEFAULT_EXCHANGE
from app.catalog.loading import LoadedCatalog
from app.engine.plan import Plan, compile_plan
from app.engine.tokens import Route
from app.simulation.audience import Impression, make_impressions
from app.simulation.history import History
from app.simulation.scenario import DAY_SECONDS, Scenario
from app.simulation.venue import Bid, Venue
from bidder_core.pacing.records import Strategy

RIVAL_SIGMA = 0.7
"""The best rival bid is log-normal around its site's median, and rounded to a cent."""
LATE_SHARE, LATE_SECONDS = 0.01, 600
LOST_SHARE = 0.002
"""Of billing notices."""
TOLD_LOSS_SHARE = 0.3
CLICK_DELAY_SECONDS, CONVERSION_DELAY_SECONDS = 20, 3600
"""The means."""

_USERS = 200_000
_STEP_SECONDS = 60


def _adapted(plan: Plan, strategy: str) -> Plan:
    """With one plain exchange; and with one strategy for all but `asap` and `fixed` line items."""
    first = next(iter(plan.exchanges.values()))
    plain = first.model_copy(
        update={"id": DEFAULT_EXCHANGE, "bill_on": "billing", "price_encryption": None}
    )
    items = [
        item._replace(pacing=item.pacing._replace(strategy=Strategy[strategy.upper()].value))
        if strategy and item.pacing.strategy < Strategy.ASAP
        else item
        for item in plan.compiled.line_items
    ]
    return replace(
        plan, exchanges={plain.id: plain}, compiled=replace(plan.compiled, line_items=items)
    )


class _Exchange:
    def __init__(self, plan: Plan, scenario: Scenario) -> None:
        self.venue = Venue(
            plan, scenario.start, scenario.start + scenario.days * DAY_SECONDS, scenario.seed
        )
        self._advertisers = {str(item.id): item.advertiser_id for item in plan.compiled.line_items}
        self._random, self._order = random.Random(scenario.seed), itertools.count()
        self._due: list[tuple[float, int, Callable[..., None], tuple[Any, ...]]] = []

    def advance(self, time: float) -> None:
        while self._due and self._due[0][0] <= time:
            due, _, send, arguments = heapq.heappop(self._due)
            self.venue.advance(due)
            send(*arguments)
        self.venue.advance(time)

    def _later(self, seconds: float, send: Callable[..., None], *arguments: object) -> None:
        heapq.heappush(self._due, (self.venue.now + seconds, next(self._order), send, arguments))

    def sell(self, impression: Impression, user: int, rival_cpm: float) -> None:
        to_beat = max(rival_cpm, impression.floor_cpm)
        is_sold = False
        for bid in self.venue.auction(impression.request % user):
            if bid.price >= to_beat and not is_sold:
                is_sold = True
                self._show(
                    bid, impression, user, bid.price if impression.is_first_price else to_beat
                )
            elif self._random.random() < TOLD_LOSS_SHARE:
                self.venue.notify(Route.LOSS, bid, {"reason": "102", "min_to_win": repr(to_beat)})

    def _show(self, bid: Bid, impression: Impression, user: int, price_cpm: float) -> None:
        rng, venue = self._random, self.venue
        if (fate := rng.random()) >= LOST_SHARE:
            is_late = fate < LOST_SHARE + LATE_SHARE
            delay = rng.uniform(15, LATE_SECONDS) if is_late else 0.2 + rng.expovariate(1)
            self._later(delay, venue.notify, Route.BILLING, bid, {"price": repr(price_cpm)})
        if rng.random() < impression.view_rate and bid.token(Route.VIEW):
            self._later(2, venue.notify, Route.VIEW, bid, {})
        if rng.random() < impression.click_rate:
            delay = rng.expovariate(1 / CLICK_DELAY_SECONDS)
            self._later(delay, venue.notify, Route.CLICK, bid, {})
            if rng.random() < impression.conversions_per_click:
                query = {"click": bid.token(Route.CLICK) or "", "user": f"user-{user}"}
                delay += rng.expovariate(1 / CONVERSION_DELAY_SECONDS)
                self._later(delay, venue.convert, self._advertisers[bid.cid], query)


def simulate(
    loaded: LoadedCatalog,
    scenario: Scenario,
    strategy: str = "",
    progress: Callable[[float], None] = lambda _: None,
) -> History:
    """`progress` is told of the seconds simulated. Every strategy meets the same traffic."""
    impressions = make_impressions(loaded, scenario.seed, scenario.first_price_share)
    medians = np.array([impression.rival_median_cpm for impression in impressions])
    exchange = _Exchange(_adapted(compile_plan(loaded), strategy), scenario)
    rng, seconds = np.random.default_rng(scenario.seed), scenario.days * DAY_SECONDS
    for elapsed in range(0, seconds, _STEP_SECONDS):
        start = scenario.start + elapsed
        count = rng.poisson(scenario.requests_a_second(start + _STEP_SECONDS / 2) * _STEP_SECONDS)
        times, kinds = (
            start + np.sort(rng.random(count)) * _STEP_SECONDS,
            rng.integers(len(impressions), size=count),
        )
        rivals = np.round(
            medians[kinds]
            * rng.lognormal(math.log(scenario.price_level(start)), RIVAL_SIGMA, count),
            2,
        )
        users = rng.integers(_USERS, size=count)
        for time, kind, user, rival in zip(
            times.tolist(), kinds.tolist(), users.tolist(), rivals.tolist(), strict=True
        ):
            exchange.advance(time)
            exchange.sell(impressions[kind], user, rival)
        progress(elapsed + _STEP_SECONDS)
    exchange.advance(scenario.start + seconds + LATE_SECONDS)
    history = exchange.venue.close()
    return replace(history, slots=history.slots[:, : seconds // 900])
