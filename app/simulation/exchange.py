"""The simulated exchange: rival bidders, both kinds of auction, and unreliable notices."""

import heapq
import itertools
import math
import random
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from app.catalog.load.loader import LoadedCatalog
from app.catalog.schema.sections import BillOnByMedium
from app.catalog.schema.sections import Exchange as ExchangeSettings
from app.engine.serving.catalog import ServingCatalog, compile_catalog
from app.engine.tokens.codec import Route
from app.simulation.audience import Impression, make_impressions
from app.simulation.billing import BillingDelays
from app.simulation.history import History
from app.simulation.memberships import RENEWAL_SECONDS, Memberships
from app.simulation.scenario import Scenario
from app.simulation.simulated_worker import Bid, SimulatedWorker
from bidder_core.pacing.state import INTERVAL_SECONDS
from bidder_core.pacing.strategies.dispatch import STRATEGIES
from bidder_core.pacing.strategy import Strategy
from bidder_core.units import DAY_SECONDS

RIVAL_SIGMA = 0.7
"""The best rival bid is log-normal around its site's median, and rounded to a cent."""
CLICK_DELAY_SECONDS = 20
"""The mean time from an impression to its click."""
COMPLETIONS_PER_VIEW = 0.9
CONVERSION_VALUE_SIGMA = 0.8
"""A conversion's value is log-normal."""

_STEP_SECONDS = 60


def _plain(exchange: ExchangeSettings) -> ExchangeSettings:
    """Return an exchange that sends plain prices, and bills on `burl` unless it bills on views."""
    by_medium = {
        medium: "view" if exchange.bill_on_for(medium) == "view" else "billing"
        for medium in BillOnByMedium.model_fields
    }
    changes = {"bill_on_by_medium": BillOnByMedium.model_validate(by_medium)}
    return exchange.model_copy(update=changes | {"price_encryption": None})


def _with_plain_exchanges(loaded: LoadedCatalog) -> LoadedCatalog:
    """Return the catalog with exchanges that the simulated one can stand in for."""
    exchanges = {e.id: _plain(e) for e in loaded.catalog.exchanges.values()}
    return replace(loaded, catalog=replace(loaded.catalog, exchanges=exchanges))


def _catalog_for_simulation(loaded: LoadedCatalog, strategy: str) -> ServingCatalog:
    """Compile the catalog for the simulated exchange.

    If a `strategy` is given, it replaces that of every line item but the `asap` and `fixed` ones.
    """
    catalog = compile_catalog(_with_plain_exchanges(loaded))
    items = [
        item._replace(pacing=item.pacing._replace(strategy=Strategy[strategy.upper()].value))
        if strategy and STRATEGIES[Strategy(item.pacing.strategy)].is_paced
        else item
        for item in catalog.compiled.line_items
    ]
    return replace(catalog, compiled=replace(catalog.compiled, line_items=items))


class _ScheduledCall(NamedTuple):
    """A notice or a conversion that the exchange will send later."""

    due: float
    sequence: int
    send: Callable[..., None]
    arguments: tuple[Any, ...]


class BidderConnection(Protocol):
    """How the exchange reaches a bidder: a simulated worker, or a real server over HTTP."""

    now: float

    def advance(self, time: float) -> None:
        """Move the bidder's clock on to `time`."""

    def auction(self, body: bytes, exchange: str = "") -> list[Bid]:
        """Send a bid request, from this exchange if one is named, and return its bids."""

    def notify(self, route: Route, bid: Bid, query: Mapping[str, str]) -> None:
        """Call one of the bid's notice or tracking URLs."""

    def convert(self, advertiser_id: int, query: Mapping[str, str]) -> None:
        """Report a conversion for the advertiser."""


class Exchange:
    """Runs auctions between one bidder and a rival, and sends the notices that follow them."""

    def __init__(
        self, bidder: BidderConnection, catalog: ServingCatalog, scenario: Scenario
    ) -> None:
        self.bidder, self._scenario = bidder, scenario
        self.on_shown: Callable[[Bid, float], None] = lambda bid, click_rate: None
        """It is called with each winning bid and that impression's true click rate."""
        self._advertisers = {
            str(item.id): item.advertiser_id for item in catalog.compiled.line_items
        }
        self._random, self._order = random.Random(scenario.seed), itertools.count()
        self._values = random.Random(f"values {scenario.seed}")
        self._counted_names = catalog.counted_conversions
        self._scheduled: list[_ScheduledCall] = []
        self._exposures: Counter[tuple[int, int]] = Counter()
        """How often each pair of advertiser and user has had an impression."""

    def advance(self, time: float) -> None:
        """Send every notice that is due by `time`, in order, and move the bidder's clock there."""
        while self._scheduled and self._scheduled[0].due <= time:
            call = heapq.heappop(self._scheduled)
            self.bidder.advance(call.due)
            call.send(*call.arguments)
        self.bidder.advance(time)

    def _schedule(self, seconds: float, send: Callable[..., None], *arguments: object) -> None:
        call = _ScheduledCall(self.bidder.now + seconds, next(self._order), send, arguments)
        heapq.heappush(self._scheduled, call)

    def sell(self, impression: Impression, user: int, rival_cpm: float) -> None:
        """Auction one impression. The first bid that meets the floor and the rival's bid wins."""
        to_beat, reveals_prices = (
            max(rival_cpm, impression.floor_cpm),
            self._scenario.reveals_prices,
        )
        is_sold, loss_share = False, self._scenario.billing.notices.loss_share
        for bid in self.bidder.auction(impression.request % user, impression.exchange):
            if bid.price >= to_beat and not is_sold:
                is_sold = True
                query = {"price": repr(bid.price if impression.is_first_price else to_beat)}
                query |= {"min_to_win": repr(to_beat)} if reveals_prices else {}
                self._award(bid, query, impression, user)
            elif self._random.random() < loss_share or reveals_prices:
                min_to_win = "" if reveals_prices is False else repr(to_beat)
                self.bidder.notify(Route.LOSS, bid, {"reason": "102", "min_to_win": min_to_win})

    def _award(self, bid: Bid, query: Mapping[str, str], impression: Impression, user: int) -> None:
        """Tell the bidder of a win if this exchange does so, and schedule its bill and its ad."""
        billing = self._scenario.billing
        if billing.notices.has_wins:
            self.bidder.notify(Route.WIN, bid, query)
        delay = billing.draw_delay(impression.medium, self._random)
        if delay is not None:
            self._schedule(delay, self.bidder.notify, Route.BILLING, bid, query)
        if billing.delays is BillingDelays.PROMPT:  # Only the notice can be late or lost.
            self._show(bid, query, impression, user)
        elif delay is not None:
            self._schedule(delay, self._show, bid, query, impression, user)

    def _show(self, bid: Bid, prices: Mapping[str, str], impression: Impression, user: int) -> None:
        """Show the ad, and schedule the view, completion, click and conversion that chance gives
        it.
        """
        rng, bidder, scenario = self._random, self.bidder, self._scenario
        advertiser_id = self._advertisers[bid.cid]
        click_rate = impression.click_rate_for(advertiser_id)
        if scenario.fatigue:
            click_rate *= (1 - scenario.fatigue) ** self._exposures[advertiser_id, user]
            self._exposures[advertiser_id, user] += 1
        self.on_shown(bid, click_rate)
        if (attention := rng.random()) < impression.view_rate and bid.token(Route.VIEW):
            self._schedule(2, bidder.notify, Route.VIEW, bid, {"price": prices["price"]})
            if attention < impression.view_rate * COMPLETIONS_PER_VIEW and bid.dur:
                self._schedule(bid.dur, bidder.notify, Route.COMPLETE, bid, {})
        if rng.random() < click_rate:
            delay = rng.expovariate(1 / CLICK_DELAY_SECONDS)
            self._schedule(delay, bidder.notify, Route.CLICK, bid, {})
            if rng.random() < scenario.conversions_per_click:
                query = self._conversion(bid, user)
                delay += rng.expovariate(1 / scenario.conversion_delay_seconds)
                self._schedule(delay, bidder.convert, advertiser_id, query)

    def _conversion(self, bid: Bid, user: int) -> dict[str, str]:
        """Draw the parameters of a conversion, whose name is one that the line item counts."""
        sigma, mean = CONVERSION_VALUE_SIGMA, self._scenario.conversion_value
        return {
            "click": bid.token(Route.CLICK) or "",
            "user": f"user-{user}",
            "name": self._counted_names.get(int(bid.cid), ("purchase",))[0],
            "value": f"{mean * self._values.lognormvariate(-(sigma**2) / 2, sigma):.2f}",
        }


class Simulation:
    """One run of a catalog through a scenario. The traffic does not depend on the strategy."""

    def __init__(
        self,
        loaded: LoadedCatalog,
        scenario: Scenario,
        strategy: str = "",
        data_dir: Path | None = None,
    ) -> None:
        catalog, self._scenario = _catalog_for_simulation(loaded, strategy), scenario
        end = scenario.start + scenario.days * DAY_SECONDS
        self.impressions = make_impressions(loaded, scenario.seed, scenario.first_price_share)
        self.worker = SimulatedWorker(catalog, scenario.start, end, scenario.seed, data_dir)
        self.exchange = Exchange(self.worker, catalog, scenario)
        hash_user = self.worker.control.bidder.hash_user
        self._memberships = Memberships(catalog, scenario.users, hash_user, scenario.seed)

    def run(self, progress: Callable[[float], None] = lambda _: None) -> History:
        """Run the scenario to its end. `progress` is called with the seconds simulated so far."""
        scenario, impressions, exchange = self._scenario, self.impressions, self.exchange
        medians = np.array([impression.rival_median_cpm for impression in impressions])
        rng, seconds = np.random.default_rng(scenario.seed), scenario.days * DAY_SECONDS
        for elapsed in range(0, seconds, _STEP_SECONDS):
            start = scenario.start + elapsed
            if self._memberships.segments and elapsed % RENEWAL_SECONDS == 0:
                self.worker.control.bidder.use_segments(self._memberships.at(start))
            rate = scenario.requests_a_second(start + _STEP_SECONDS / 2)
            count = rng.poisson(rate * _STEP_SECONDS)
            times = start + np.sort(rng.random(count)) * _STEP_SECONDS
            choices = rng.integers(len(impressions), size=count)
            spread = rng.lognormal(math.log(scenario.price_level(start)), RIVAL_SIGMA, count)
            rivals, users = (
                np.round(medians[choices] * spread, 2),
                rng.integers(scenario.users, size=count),
            )
            for time, choice, user, rival in zip(
                times.tolist(), choices.tolist(), users.tolist(), rivals.tolist(), strict=True
            ):
                exchange.advance(time)
                exchange.sell(impressions[choice], user, rival)
            progress(elapsed + _STEP_SECONDS)
        exchange.advance(scenario.start + seconds + scenario.billing.longest_delay_seconds)
        history = self.worker.close()
        return history.first_intervals(seconds // INTERVAL_SECONDS)


def simulate(
    loaded: LoadedCatalog,
    scenario: Scenario,
    strategy: str = "",
    progress: Callable[[float], None] = lambda _: None,
    data_dir: Path | None = None,
) -> History:
    """Run a simulation, and return what each line item did in each quarter hour."""
    return Simulation(loaded, scenario, strategy, data_dir).run(progress)
