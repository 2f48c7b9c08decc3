"""With deals on offer, skipping line items that cannot win changes nothing that can be seen.

Twin workers take the same requests. The bounds of one are infinite, so it evaluates every match.
"""

from random import Random

import numpy as np
import pytest

from tests.bidder_core.decision.test_against_reference import _random_item, _random_models
from tests.bidder_core.models.world import DEALS, random_request
from tests.support.builders import banner, catalog, line_item, request

ADVERTISERS = range(1, 5)
LOGGED = "line_item", "ad", "offer", "predicted", "value_cpm", "multiplier", "bid_cpm", "hold_nanos"


class Worker:
    def __init__(self, rig, document, *, skips):
        self.rig, self._skips, self.evaluated = rig(document), skips, 0
        self.rig.control.samples_funnels = False
        self.rig.wait(1)
        self._scratch = self.rig.bidder.decision.scratch

    def decide(self, body):
        """Return the reason, and who bid what through which deal."""
        if not self._skips:
            self._scratch.bound_records["bounds"] = np.inf
        self._scratch.candidates["line_item"] = -1
        self._scratch.random[0] = 1  # The stream of this seed neither explores nor samples at once.
        bids = self.rig.bids(body)
        self.evaluated += (self._scratch.candidates["line_item"] >= 0).sum()
        winners = self._scratch.candidates[self._scratch.winners["candidate"][: len(bids)]]
        logged = [winners[name].tolist() for name in LOGGED if name != "predicted"]
        return [(bid["cid"], bid["price"], bid.get("dealid")) for bid in bids], logged


def _twins(rig, items, advertisers, creative_cap=None, **sections):
    document = catalog(*items, **sections) | {
        "advertisers": [
            {"id": number, "domain": f"{number}.example"} | advertisers.get(number, {})
            for number in ADVERTISERS
        ],
        "creatives": [
            banner(
                number, advertiser_id=number, frequency_cap=creative_cap if number == 1 else None
            )
            for number in ADVERTISERS
        ],
    }
    return Worker(rig, document, skips=True), Worker(rig, document, skips=False)


def _of(advertiser, *deals):
    targeting = {"deal_id": {"include": list(deals)}} if deals else {}
    return {"advertiser_id": advertiser, "creatives": [advertiser], "targeting": targeting}


def _random_deals(rng):
    deals = [
        {"id": name, "at": rng.choice([1, 2, 3]), "bidfloor": rng.choice([0.3, 1.1, 2.7])}
        for name in rng.sample(DEALS, rng.randint(1, 3))
    ]
    return {"deals": deals, "private_auction": int(rng.random() < 0.2)}


@pytest.mark.parametrize("seed", range(4))
def test_random_catalogs_bid_as_if_every_match_were_evaluated(rig, seed):
    rng = Random(seed)
    _, entries, by_slot = _random_models(rng)
    items = []
    for number in range(80):
        item = _random_item(rng, number, by_slot)
        # Ties are drawn at random, so no two line items share a price. Goal control has no
        # multiplier to vary, so those line items get a fixed one.
        if item["goal"].pop("mode", None):
            item["pacing"] = {"strategy": "fixed", "multiplier": 1}
        item["pacing"]["multiplier"] *= rng.uniform(0.9, 1)
        for key in {"max_bid", "min_avg_cpm", "max_avg_cpm"} & item.keys():
            item[key] += rng.random() / 1000 + (key == "max_avg_cpm") / 1000
        deals = [rng.choice(DEALS)] * (number % 2)
        items.append(item | _of(rng.choice(ADVERTISERS), *deals))
    limits = {2: {"frequency_cap": {"day": 1}}, 3: {"budget": {"daily_impressions": 41}}}
    quick, full = _twins(rig, items, limits, {"day": 1}, custom_models=entries)
    both_markets = 0
    for number in range(150):
        body = random_request(rng)
        body["user"]["id"], body["imp"][0]["pmp"] = f"user-{number}", _random_deals(rng)
        for deal in body["imp"][0]["pmp"]["deals"]:
            deal["at"] = min(deal["at"], 2)  # Every bid on a fixed-price deal would tie.
        bids, logged = quick.decide(body)
        assert (bids, logged) == full.decide(body)
        both_markets += len(bids) == 2
    assert both_markets > 50
    assert quick.evaluated < 0.6 * full.evaluated


@pytest.mark.parametrize("deal_cpm", [5, 20], ids=["open is higher", "the deal is higher"])
@pytest.mark.parametrize(
    ("advertiser", "creative_cap"),
    [
        ({"frequency_cap": {"day": 1}}, None),
        ({"budget": {"daily_impressions": 1}}, None),
        ({}, {"day": 1}),
    ],
    ids=["advertiser's cap", "advertiser's budget", "creative's cap"],
)
def test_a_bid_that_the_other_market_displaces_gives_way_to_another_advertiser(
    rig, advertiser, creative_cap, deal_cpm
):
    prices = [(1, 1.0), (1, 0.9), (2, 0.5), *((3, 0.1 + n / 100) for n in range(20))]
    items = [line_item(n, 10 * share, **_of(owner)) for n, (owner, share) in enumerate(prices)]
    items += [
        line_item(100 + n, deal_cpm * share, **_of(owner, "d"))
        for n, (owner, share) in enumerate(prices)
    ]
    quick, full = _twins(rig, items, {1: advertiser}, creative_cap)
    body = request({"pmp": {"deals": [{"id": "d"}]}}, user={"id": "u"})
    bids, _ = quick.decide(body)
    assert bids == full.decide(body)[0]
    assert {bid[0] for bid in bids} == ({"0", "102"} if deal_cpm == 5 else {"100", "2"})
    assert quick.evaluated <= 6


def test_adaptive_pacing_may_bid_over_its_multiplier_to_meet_a_fixed_price(rig):
    paced = line_item(1, 10, budget={"daily": 1000}, **_of(1, "fixed"))
    quick, full = _twins(rig, [paced, line_item(2, 2.7, **_of(2, "auction"))], {})
    assert quick.rig.multiplier(1) * 10 < 2.7
    deals = [{"id": "fixed", "at": 3, "bidfloor": 3}, {"id": "auction"}]
    wins = [0, 0]
    for at, worker in enumerate((quick, full)):
        for _ in range(100):
            if worker is full:
                worker._scratch.bound_records["bounds"] = np.inf
            wins[at] += worker.rig.bid(request({"pmp": {"deals": deals}}))["cid"] == "1"
    assert min(wins) > 30
