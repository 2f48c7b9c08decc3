"""The simulator's audience and exchange, played in real time and made quick enough to watch."""

import math
import random
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from app.catalog.load.loader import load_catalog
from app.demo.http_client import HttpVenue
from app.engine.serving.catalog import compile_catalog
from app.simulation.audience import Impression, make_impressions
from app.simulation.exchange import RIVAL_SIGMA, Exchange
from app.simulation.scenario import Scenario, usual_week
from bidder_core.units import DAY_SECONDS

_SWELL, _SWELL_SECONDS = 0.3, 100
"""Traffic rises and falls by this share, which gives pacing something to do."""
_STEP_SECONDS = 0.05
_CLICK_FACTOR = 10
_SCENARIO = Scenario(
    start=0,
    days=1,
    requests_a_day=150 * DAY_SECONDS,
    week=usual_week(),
    users=3000,
    conversions_per_click=0.2,
    conversion_delay_seconds=15,
)
_FIRST_ID_WITHOUT_TRAFFIC = 10
_FOREIGN_SHARE = 0.02
"""Of requests, which ask for a currency that the catalog has no rate for."""


def _livelier(impression: Impression, rng: random.Random) -> Impression:
    start = b'{"cur":["JPY"],' if rng.random() < _FOREIGN_SHARE else b"{"
    return impression._replace(
        request=start + impression.request[1:],
        click_rate=_CLICK_FACTOR * impression.click_rate,
    )


class Traffic:
    def __init__(self, catalog_path: Path) -> None:
        loaded, self._random = load_catalog(catalog_path), random.Random(0)
        self._catalog = compile_catalog(loaded)
        items = loaded.catalog.line_items
        wanted = {n: item for n, item in items.items() if n < _FIRST_ID_WITHOUT_TRAFFIC}
        audience = replace(loaded, catalog=replace(loaded.catalog, line_items=wanted))
        self._impressions = [
            _livelier(impression, self._random)
            for impression in make_impressions(
                audience, _SCENARIO.seed, _SCENARIO.first_price_share
            )
        ]

    def play(self, venue: HttpVenue) -> Iterator[None]:
        """Each `next` is a step. On a slow machine they come later, and none is made up for."""
        exchange, rng, started = (
            Exchange(venue, self._catalog, _SCENARIO),
            self._random,
            time.monotonic(),
        )
        while True:
            elapsed = time.monotonic() - started
            exchange.advance(elapsed)
            level = 1 + _SWELL * math.sin(2 * math.pi * elapsed / _SWELL_SECONDS)
            expected = level * _SCENARIO.requests_a_day * _STEP_SECONDS / DAY_SECONDS
            for _ in range(int(expected + rng.random())):
                impression = rng.choice(self._impressions)
                rival_cpm = impression.rival_median_cpm * rng.lognormvariate(0, RIVAL_SIGMA)
                exchange.sell(impression, rng.randrange(_SCENARIO.users), round(rival_cpm, 2))
            time.sleep(max(started + elapsed + _STEP_SECONDS - time.monotonic(), 0))
            yield
