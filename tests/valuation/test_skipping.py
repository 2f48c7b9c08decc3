"""Skipping line items that cannot win never changes the winner or its price."""

from random import Random

import pytest

from tests.models.world import open_world, random_request
from tests.support.builders import as_bytes, bids_in
from tests.valuation.test_against_reference import PREMIUM, _random_item, _random_models


@pytest.mark.parametrize("seed", range(6))
def test_the_winner_is_that_of_valuing_every_match(rig, seed, monkeypatch):
    rng = Random(100 + seed)
    _, entries, by_slot = _random_models(rng)
    items = [_random_item(rng, number, by_slot) for number in range(rng.choice([7, 30, 90]))]
    exchanges = [{"id": "default", "view_risk_premium": PREMIUM * (seed % 2)}]
    world = open_world(rig, items, custom_models=entries, exchanges=exchanges)
    valued, decide = [], world.bidder.kernel.decide
    monkeypatch.setattr(
        world.bidder.kernel, "decide", lambda *a: (r := decide(*a), valued.append(r[1]))[0]
    )
    for _ in range(150):
        body = as_bytes(random_request(rng))
        quick, full = world.bids(body), bids_in(world.explain(body)["response"] or {})
        assert [bid["price"] for bid in quick] == [bid["price"] for bid in full]
    assert sum(valued[::2]) < sum(valued[1::2])
