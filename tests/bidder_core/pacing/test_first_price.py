"""The strategies that rank or bargain, in first-price auctions."""

import random
from collections import Counter

import numpy as np
import pytest

from tests.bidder_core.pacing.market import TICK, paced
from tests.support.builders import request

HOUR = {"lifetime": 1.5, "end": "2027-01-04T13:00:00Z"}


def play(rig, ticks, auction_of, *, tells):
    """Return the kind, price and bid of each auction that got a bid."""
    rng, bids = random.Random(1), []
    for _ in range(ticks):
        notices = []
        for _ in range(20):
            kind, at, price = auction_of(rng)
            metric = {"metric": [{"type": "viewability", "value": 0.5}]}
            for bid in rig.bids(request(metric, at=at, site={"domain": f"{kind}.example"})):
                bids.append((kind, price, bid["price"]))
                url = bid["burl" if bid["price"] >= price else "lurl"]
                url = url.replace("${AUCTION_MIN_TO_WIN}", str(price) if tells else "")
                notices.append((url, bid["price"] if at == 1 else price))
        rig.notify_all(notices)
        rig.wait(TICK, step=TICK)
    return bids


@pytest.mark.parametrize("strategy", ["surplus", "roi"])
@pytest.mark.parametrize(("at", "preferred"), [(2, "spread"), (1, "steady")])
def test_ranking_is_by_what_a_win_costs_in_its_type_of_auction(worker, strategy, at, preferred):
    """Of a value of 3, the spread prices leave more in second price, and less in first."""

    def auction_of(rng):
        if rng.random() < 0.5:
            return "steady", at, 1.5
        return "spread", at, round(rng.uniform(0.05, 2.2), 2)

    rig = worker(paced({"lifetime": 5, "end": HOUR["end"]}, strategy))
    play(rig, 120, auction_of, tells=True)
    kinds = Counter(kind for kind, *_ in play(rig, 30, auction_of, tells=True))
    assert kinds[preferred] > 0.9 * kinds.total()


@pytest.mark.parametrize("tells", [True, False])
def test_smooth_learns_its_safe_price(worker, tells):
    def auction_of(rng):
        return "news", 1, round(rng.lognormvariate(0, 0.4), 3)

    rig = worker(paced(HOUR, "smooth", pacing={"bargain_quantile": 0.1, "safe_rate": 0.5}))
    play(rig, 200, auction_of, tells=tells)
    pacer = rig.bidder.state.pacers[rig.bidder.state.pacers["is_paced"]][0]
    assert pacer["bargain_share"] > 0
    safe_cpm = 3 * float(pacer["bargain_multiplier"])
    assert safe_cpm == pytest.approx(0.57, abs=0.15)  # A tenth of the winnable prices are lower.
    bids = [bid for *_, bid in play(rig, 10, auction_of, tells=tells)]
    assert np.mean(np.isclose(bids, safe_cpm, rtol=0.2)) > 0.5 * pacer["bargain_share"]
