"""Sends the simulator's traffic in real time, with events frequent enough to watch."""

import math
import random
import time
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

from app.catalog.load.loader import load_catalog
from app.demo.http_client import HttpBidder
from app.engine.serving.catalog import compile_catalog
from app.simulation.audience import Impression, make_impressions
from app.simulation.billing import Billing, BillingDelays, Notices
from app.simulation.exchange import RIVAL_SIGMA, Exchange
from app.simulation.scenario import Scenario, usual_week
from bidder_core.units import DAY_SECONDS

EXCHANGES = {
    "default": Billing(BillingDelays.MEDIUM, Notices.ALL, unbilled_share=0.03),
    "bills-only": Billing(BillingDelays.MEDIUM, Notices.NONE, unbilled_share=0.03),
    "never-bills": Billing(BillingDelays.MEDIUM, Notices.ALL, unbilled_share=1),
}
"""The demo catalog's exchanges."""
_OPEN_EXCHANGES = ("default", "bills-only")
"""Each of these sends half of the impressions that are not made for one exchange."""

_WAVE_SHARE, _WAVE_SECONDS = 0.3, 100
"""Traffic rises and falls by this share over this period, so that pacing has work to do."""
_STEP_SECONDS = 0.05
_CLICK_FACTOR = 10
_SCENARIO = Scenario(
    start=0,
    days=1,
    requests_a_day=200 * DAY_SECONDS,
    week=usual_week(),
    users=3000,
    conversions_per_click=0.2,
    conversion_delay_seconds=15,
)
_FIRST_ID_WITHOUT_TRAFFIC = 10
_UNKNOWN_CURRENCY_SHARE = 0.02
"""This share of requests asks for a currency that the catalog has no rate for."""


def _for_demo(impression: Impression, rng: random.Random) -> Impression:
    """Return the impression with a higher click rate, and now and then an unknown currency."""
    start = b'{"cur":["JPY"],' if rng.random() < _UNKNOWN_CURRENCY_SHARE else b"{"
    return impression._replace(
        request=start + impression.request[1:],
        click_rate=_CLICK_FACTOR * impression.click_rate,
    )


class Traffic:
    """The demo's impressions, and the loop that auctions them."""

    def __init__(self, catalog_path: Path) -> None:
        loaded, self._random = load_catalog(catalog_path), random.Random(0)
        self._catalog = compile_catalog(loaded)
        items = loaded.catalog.line_items
        wanted = {n: item for n, item in items.items() if n < _FIRST_ID_WITHOUT_TRAFFIC}
        audience = replace(loaded, catalog=replace(loaded.catalog, line_items=wanted))
        self._impressions = [
            _for_demo(impression, self._random)
            for impression in make_impressions(
                audience, _SCENARIO.seed, _SCENARIO.first_price_share
            )
        ]

    def play(self, bidders: Mapping[str, HttpBidder]) -> Iterator[None]:
        """Send one step of traffic at each `next`. `bidders` has a connection for each exchange.

        A slow machine sends less, and does not catch up.
        """
        exchanges = {
            name: Exchange(
                bidders[name], self._catalog, replace(_SCENARIO, seed=seed, billing=billing)
            )
            for seed, (name, billing) in enumerate(EXCHANGES.items())
        }
        rng, started = self._random, time.monotonic()
        while True:
            elapsed = time.monotonic() - started
            for exchange in exchanges.values():
                exchange.advance(elapsed)
            level = 1 + _WAVE_SHARE * math.sin(2 * math.pi * elapsed / _WAVE_SECONDS)
            expected = level * _SCENARIO.requests_a_day * _STEP_SECONDS / DAY_SECONDS
            for _ in range(int(expected + rng.random())):
                impression = rng.choice(self._impressions)
                exchange = exchanges[impression.exchange or rng.choice(_OPEN_EXCHANGES)]
                rival_cpm = impression.rival_median_cpm * rng.lognormvariate(0, RIVAL_SIGMA)
                exchange.sell(impression, rng.randrange(_SCENARIO.users), round(rival_cpm, 2))
            time.sleep(max(started + elapsed + _STEP_SECONDS - time.monotonic(), 0))
            yield
