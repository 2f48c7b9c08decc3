"""A flight of seconds, over real HTTP."""

import time
from datetime import UTC, datetime

import numpy as np
import pytest

from tests.faults.exchange import Exchange
from tests.support.builders import catalog, line_item, order

SECONDS, BUDGET = 35, 2.0
IMPRESSIONS_A_SECOND, MOST_IN_A_REQUEST = 350, 20
"""The sender makes up for a slow machine, since thinner traffic lengthens the cold start."""


@pytest.mark.parametrize(
    ("strategy", "is_order"),
    [
        *((name, False) for name in ("adaptive", "throttle", "surplus", "roi", "smooth")),
        ("adaptive", True),
    ],
)
def test_a_35_second_flight_delivers_evenly(serve, is_long, strategy, is_order):
    if not is_long:
        pytest.skip("it runs in real time; with --long")
    server = serve(catalog())
    start = time.time() + 2
    flight = {"start": start, "end": start + SECONDS}
    budget = {key: datetime.fromtimestamp(t, UTC).isoformat() for key, t in flight.items()}
    item = line_item(revenue={}, max_avg_cpm=5)
    limits = {"budget": budget | {"lifetime": BUDGET}, "pacing": {"strategy": strategy}}
    if is_order:
        item, limits = item | {"insertion_order_id": 50}, order(**limits)
    server.reload(catalog(item, insertion_orders=[limits]) if is_order else catalog(item | limits))
    times, prices, sent, began = [], [], 0, time.time()
    with Exchange([server]).line(1) as line:
        while time.time() < start + SECONDS + 1:
            due = min(int((time.time() - began) * IMPRESSIONS_A_SECOND) - sent, MOST_IN_A_REQUEST)
            sent += due
            for bid in line.auction(due) if due else ():
                price = round(line.random.lognormvariate(0, 0.6), 4)
                url = bid["burl" if bid["price"] >= price else "lurl"].removeprefix(server.url)
                if bid["price"] >= price:
                    times.append(time.time() - start)
                    prices.append(price / 1000)
                line.send(url.replace("${AUCTION_PRICE}", str(price)))
            time.sleep(0.002)
    fifths = np.histogram(np.clip(times, 0, SECONDS), 5, (0, SECONDS), weights=prices)[0] / BUDGET
    print(
        f"\n{strategy}: {sum(fifths):.2%} delivered; by fifths"
        f" {' '.join(f'{f:.1%}' for f in fifths)}"
    )
    assert 0.97 * BUDGET <= server.delivery()["revenue"] <= BUDGET
    assert fifths == pytest.approx([0.2] * 5, abs=0.04)
