"""Skipping line items that cannot win never changes the winner or its price."""

from random import Random

import numpy as np
import pytest

from app.engine import decision_call
from bidder_core.learning.fitting import unfitted
from tests.bidder_core.decision.test_against_reference import PREMIUM, _random_item, _random_models
from tests.bidder_core.models.world import open_world, random_request
from tests.support.builders import as_bytes, bids_in, catalog, line_item, request


def _teach_at_random(world, items, seed):
    """Any fit at all must keep under the ceilings."""
    rng, learner = np.random.default_rng(seed), world.bidder.state.learner
    fit = unfitted(np.array([item["id"] for item in items]), np.array([1]))
    for array, sigma in ((fit.levels, 0.5), (fit.cadences, 0.4)):
        array[:] = rng.lognormal(0, sigma, array.shape)
    fit.lifts[:] = rng.lognormal(0, 0.3, fit.lifts.shape) - 1
    fit.most_own_lifts[:], fit.is_known[:] = 1.5, rng.random(fit.is_known.shape) < 0.7
    learner.fit, learner.is_published = fit, False


@pytest.mark.parametrize("seed", range(8))
def test_the_winner_is_that_of_valuing_every_match(rig, seed):
    rng = Random(100 + seed)
    _, entries, by_slot = _random_models(rng)
    items = [_random_item(rng, number, by_slot) for number in range(rng.choice([7, 30, 90]))]
    exchanges = [{"id": "default", "view_risk_premium": PREMIUM * (seed % 2)}]
    world = open_world(rig, items, custom_models=entries, exchanges=exchanges)
    if seed >= 3:
        _teach_at_random(world, items, seed)
    world.control.samples_funnels = False
    world.wait(1)
    candidates, skipped = world.bidder.decision.scratch.candidates, 0
    for _ in range(150):
        body = as_bytes(random_request(rng))
        candidates["line_item"] = -1
        quick = world.bids(body)
        skipped += (candidates["line_item"][1 : len(items)] < 0).any()
        full = bids_in(world.explain(body)["response"] or {})
        assert [bid["price"] for bid in quick] == [bid["price"] for bid in full]
    assert skipped > 10


def test_new_predictions_keep_the_winner_while_a_tick_is_half_done(rig, monkeypatch):
    monkeypatch.setattr(decision_call, "_LINE_ITEMS_IN_A_STEP", 2)
    cpc = {"goal": {"type": "cpc", "value": 1}, "revenue": {}, "max_bid": 50}
    dearer = {"goal": {"type": "cpc", "value": 2}, "revenue": {}, "max_bid": 50}
    worker = rig(catalog(*(line_item(n, **dearer) for n in range(1, 40)), line_item(40, **cpc)))
    worker.control.samples_funnels = False
    worker.wait(1)
    before = worker.bid(request())["price"]
    learner = worker.bidder.state.learner
    learner.fit, learner.is_published = unfitted(np.array([40]), np.array([1])), False
    learner.fit.levels[:], learner.fit.is_known[:] = 20, True
    prices = [worker.bid(request())["price"] for _ in worker.control._steer()]
    assert len(prices) == 19
    assert min(prices) > 5 * before
