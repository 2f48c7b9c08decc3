"""The simulated exchange: rival bidders, both kinds of auction, and unreliable notices."""

import heapq
import itertools
import math
import random
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from app.catalog.load.loader import LoadedCatalog
from app.catalog.schema.sections import DEFAULT_EXCHANGE
from app.engine.serving.catalog import ServingCatalog, compile_catalog
from app.engine.tokens.codec import Route
from app.simulation.audience import Impression, make_impressions
from app.simulation.history import History
from app.simulation.scenario import Scenario
from app.simulation.simulated_worker import Bid, SimulatedWorker
from bidder_core.pacing.state import SLOT_SECONDS, Strategy
from bidder_core.units import DAY_SECONDS

RIVAL_SIGMA = 0.7
"""The best rival bid is log-normal around its site's median, and rounded to a cent."""
LATE_SHARE, LATE_SECONDS = 0.01, 600
LOST_SHARE = 0.002
"""Of billing notices."""
TOLD_LOSS_SHARE = 0.3
CLICK_DELAY_SECONDS = 20
"""The mean."""
COMPLETIONS_PER_VIEW = 0.9

_STEP_SECONDS = 60


def _adapted(catalog: ServingCatalog, strategy: str) -> ServingCatalog:
    """With one plain exchange; and with one strategy for all but `asap` and `fixed` line items."""
    first = next(iter(catalog.exchanges.values()))
    plain = first.model_copy(
        update={"id": DEFAULT_EXCHANGE, "bill_on": "billing", "price_encryption": None}
    )
    items = [
        item._replace(pacing=item.pacing._replace(strategy=Strategy[strategy.upper()].value))
        if strategy and item.pacing.strategy < Strategy.ASAP
        else item
        for item in catalog.compiled.line_items
    ]
    return replace(
        catalog, exchanges={plain.id: plain}, compiled=replace(catalog.compiled, line_items=items)
    )


class Buyer(Protocol):
    """A bidder, as the exchange reaches it."""

    now: float

    def advance(self, time: float) -> None: ...
    def auction(self, body: bytes) -> list[Bid]: ...
    def notify(self, route: Route, bid: Bid, query: Mapping[str, str]) -> None: ...
    def convert(self, advertiser_id: int, query: Mapping[str, str]) -> None: ...


class Exchange:
    def __init__(self, venue: Buyer, catalog: ServingCatalog, scenario: Scenario) -> None:
        self.venue, self._scenario = venue, scenario
        self.on_shown: Callable[[Bid, float], None] = lambda bid, click_rate: None
        self._advertisers = {
            str(item.id): item.advertiser_id for item in catalog.compiled.line_items
        }
        self._random, self._order = random.Random(scenario.seed), itertools.count()
        self._due: list[tuple[float, int, Callable[..., None], tuple[Any, ...]]] = []
        self._shown: Counter[tuple[int, int]] = Counter()

    def advance(self, time: float) -> None:
        while self._due and self._due[0][0] <= time:
            due, _, send, arguments = heapq.heappop(self._due)
            self.venue.advance(due)
            send(*arguments)
        self.venue.advance(time)

    def _later(self, seconds: float, send: Callable[..., None], *arguments: object) -> None:
        heapq.heappush(self._due, (self.venue.now + seconds, next(self._order), send, arguments))

    def sell(self, impression: Impression, user: int, rival_cpm: float) -> None:
        to_beat, tells = max(rival_cpm, impression.floor_cpm), self._scenario.tells_prices
        is_sold = False
        for bid in self.venue.auction(impression.request % user):
            if bid.price >= to_beat and not is_sold:
                is_sold = True
                query = {"price": repr(bid.price if impression.is_first_price else to_beat)}
                self._bill(bid, query | {"min_to_win": repr(to_beat)} if tells else query)
                self._show(bid, impression, user)
            elif self._random.random() < TOLD_LOSS_SHARE or tells:
                told = "" if tells is False else repr(to_beat)
                self.venue.notify(Route.LOSS, bid, {"reason": "102", "min_to_win": told})

    def _bill(self, bid: Bid, query: Mapping[str, str]) -> None:
        rng = self._random
        if (fate := rng.random()) >= LOST_SHARE:
            is_late = fate < LOST_SHARE + LATE_SHARE
            delay = rng.uniform(15, LATE_SECONDS) if is_late else 0.2 + rng.expovariate(1)
            self._later(delay, self.venue.notify, Route.BILLING, bid, query)

    def _show(self, bid: Bid, impression: Impression, user: int) -> None:
        rng, venue, scenario = self._random, self.venue, self._scenario
        advertiser_id = self._advertisers[bid.cid]
        click_rate = impression.click_rate_for(advertiser_id)
        if scenario.fatigue:
            click_rate *= (1 - scenario.fatigue) ** self._shown[advertiser_id, user]
            self._shown[advertiser_id, user] += 1
        self.on_shown(bid, click_rate)
        if (attention := rng.random()) < impression.view_rate and bid.token(Route.VIEW):
            self._later(2, venue.notify, Route.VIEW, bid, {})
            if attention < impression.view_rate * COMPLETIONS_PER_VIEW and bid.dur:
                self._later(bid.dur, venue.notify, Route.COMPLETE, bid, {})
        if rng.random() < click_rate:
            delay = rng.expovariate(1 / CLICK_DELAY_SECONDS)
            self._later(delay, venue.notify, Route.CLICK, bid, {})
            if rng.random() < scenario.conversions_per_click:
                query = {"click": bid.token(Route.CLICK) or "", "user": f"user-{user}"}
                delay += rng.expovariate(1 / scenario.conversion_delay_seconds)
                self._later(delay, venue.convert, advertiser_id, query)


class Simulation:
    """Every strategy meets the same traffic."""

    def __init__(
        self,
        loaded: LoadedCatalog,
        scenario: Scenario,
        strategy: str = "",
        data_dir: Path | None = None,
    ) -> None:
        catalog, self._scenario = _adapted(compile_catalog(loaded), strategy), scenario
        end = scenario.start + scenario.days * DAY_SECONDS
        self.impressions = make_impressions(loaded, scenario.seed, scenario.first_price_share)
        self.venue = SimulatedWorker(catalog, scenario.start, end, scenario.seed, data_dir)
        self.exchange = Exchange(self.venue, catalog, scenario)

    def run(self, progress: Callable[[float], None] = lambda _: None) -> History:
        """`progress` is told of the seconds simulated."""
        scenario, impressions, exchange = self._scenario, self.impressions, self.exchange
        medians = np.array([impression.rival_median_cpm for impression in impressions])
        rng, seconds = np.random.default_rng(scenario.seed), scenario.days * DAY_SECONDS
        for elapsed in range(0, seconds, _STEP_SECONDS):
            start = scenario.start + elapsed
            rate = scenario.requests_a_second(start + _STEP_SECONDS / 2)
            count = rng.poisson(rate * _STEP_SECONDS)
            times = start + np.sort(rng.random(count)) * _STEP_SECONDS
            kinds = rng.integers(len(impressions), size=count)
            spread = rng.lognormal(math.log(scenario.price_level(start)), RIVAL_SIGMA, count)
            rivals, users = (
                np.round(medians[kinds] * spread, 2),
                rng.integers(scenario.users, size=count),
            )
            for time, kind, user, rival in zip(
                times.tolist(), kinds.tolist(), users.tolist(), rivals.tolist(), strict=True
            ):
                exchange.advance(time)
                exchange.sell(impressions[kind], user, rival)
            progress(elapsed + _STEP_SECONDS)
        exchange.advance(scenario.start + seconds + LATE_SECONDS)
        history = self.venue.close()
        return replace(history, slots=history.slots[:, : seconds // SLOT_SECONDS])


def simulate(
    loaded: LoadedCatalog,
    scenario: Scenario,
    strategy: str = "",
    progress: Callable[[float], None] = lambda _: None,
    data_dir: Path | None = None,
) -> History:
    return Simulation(loaded, scenario, strategy, data_dir).run(progress)
