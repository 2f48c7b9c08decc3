from collections import Counter
from random import Random

import pytest

from tests.bidder_core.decision.reference import NoBidError, bid_of, charge_nanos
from tests.bidder_core.models.random_logits import random_logit
from tests.bidder_core.models.random_trees import Writer, random_tree
from tests.bidder_core.models.reference import Models
from tests.bidder_core.models.world import features_of, open_world, random_request
from tests.support.builders import line_item
from tests.support.rig import MONDAY_NOON

PREMIUM = 0.15
ALL_GOALS = ["cpc", "cpa", "viewable_cpm", "custom", "none"]
ROWS = [
    ("cpm", "impression", ALL_GOALS),
    ("cost_plus", "impression", ALL_GOALS),
    ("cost_plus", "view", ["custom", "none"]),
    ("dynamic_cpm", "impression", ALL_GOALS),
    ("cpc", "impression", ["cpc", "custom"]),
    ("viewable_cpm", "impression", ["viewable_cpm", "custom"]),
    ("viewable_cpm", "view", ["viewable_cpm", "custom"]),
]
SCALES = {
    "expected_value": 2,
    "ev_click": 1000,
    "click_imp": 0.001,
    "ev_conv": 20_000,
    "conv_imp": 0.0001,
    "conv_click": 0.3,
    "cadence": 0.5,
    "bid_modifier": 0.5,
}


def _maybe(rng, **spans):
    return {key: round(rng.uniform(*span), 4) for key, span in spans.items() if rng.random() < 0.5}


def _random_revenue(rng, kind, pay_per):
    revenue = {"type": kind, "pay_per": pay_per}
    if kind == "cost_plus":
        return revenue | _maybe(rng, margin=(0, 0.5), margin_cpm=(0, 1))
    if kind != "dynamic_cpm":
        revenue["value"] = round(rng.uniform(0.5, 4), 2)
    if pay_per == "view":
        revenue |= _maybe(rng, viewthrough_rate=(0.3, 1))
    return revenue | _maybe(rng, min_margin=(0, 0.5), min_margin_cpm=(0, 1))


def _random_item(rng, number, models_by_slot):
    kind, pay_per, goals = ROWS[number % len(ROWS)]
    goal = rng.choice(goals)
    slots = {slot for slot in SCALES if rng.random() < (0.1 if slot == "expected_value" else 0.35)}
    if goal == "custom":
        slots.add("expected_value")
    elif goal == kind == "viewable_cpm":
        slots.discard("expected_value")
    worth = {"cpc": 3, "cpa": 50, "viewable_cpm": 7}.get(goal)
    bounds = _maybe(rng, max_bid=(1, 9), min_avg_cpm=(0, 2), max_avg_cpm=(2, 8))
    item = line_item(
        number,
        goal={"type": goal} | ({"value": worth} if worth else {}),
        revenue=_random_revenue(rng, kind, pay_per),
        fees={"cpm": 0, "share": 0} | _maybe(rng, cpm=(0, 0.3), share=(0, 0.2)),
        models={slot: rng.choice(models_by_slot[slot]) for slot in sorted(slots)},
        priors=_maybe(rng, click_imp=(0.001, 0.004), conv_imp=(0.0001, 0.0003)),
        cadence=rng.random() < 0.8,
        pacing={"strategy": "fixed", "multiplier": rng.choice([1, 0.3, 0.8, 1.2])},
        **({"max_avg_cpm": 4} if goal == "none" and kind != "cpm" else {}) | bounds,
    )
    if worth and kind in ("cpm", "cost_plus", "dynamic_cpm") and number % 2:
        # Before its first win, goal control allows a multiplier of 1.
        item |= {"goal": item["goal"] | {"mode": "average"}, "pacing": {}}
    return item


def _random_models(rng):
    samples = [features_of(random_request(rng), MONDAY_NOON) for _ in range(10)]
    reference, entries, by_slot = Models(), [], {slot: [] for slot in SCALES}
    for number, slot in enumerate([*SCALES] * 3):
        if number < 2 * len(SCALES):
            model = random_tree(rng, 2, SCALES[slot])
            entries.append({"id": number, "bonsai": Writer(rng).text(model)})
        else:
            model = random_logit(rng, reference, [0], samples)
            model |= {"scale": 6 * SCALES[slot], "offset": 0, "min": 0, "max": 10**6}
            entries.append({"id": number, "logit": model})
        reference.by_id[number] = model
        by_slot[slot].append(number)
    return reference, entries, by_slot


def _with_several_impressions(rng):
    impressions = [
        random_request(rng)["imp"][0] | {"id": str(n), "bidfloor": rng.choice([0, 1, 3, 50])}
        for n in range(rng.randint(1, 3))
    ]
    return random_request(rng) | {"imp": impressions}


def _check_candidates(items, models, features, floor, found, outcomes):
    """Compare every line item with the reference, and return the bids that it expects."""
    bids = {}
    for item, actual in zip(items, found, strict=False):
        try:
            bids[item["id"]] = bid = bid_of(item, models, features, floor, PREMIUM)
        except NoBidError as no_bid:
            results = no_bid.args
        else:
            results = ("bid", "outbid")
            assert actual.get("price_cpm") == pytest.approx(bid.price, abs=0.50001e-6), (
                item,
                features,
            )
            outcomes[item["revenue"]["type"], item["revenue"]["pay_per"]] += 1
        assert actual["result"] in results, (item, features)
        outcomes[actual["result"]] += 1
    return bids


@pytest.mark.parametrize("seed", range(5))
def test_random_line_items(rig, seed):
    rng, outcomes = Random(seed), Counter()
    models, entries, by_slot = _random_models(rng)
    items = [_random_item(rng, number, by_slot) for number in range(70)]
    exchanges = [{"id": "default", "view_risk_premium": PREMIUM}]
    world = open_world(rig, items, custom_models=entries, exchanges=exchanges)
    for _ in range(25):
        body = _with_several_impressions(rng)
        body["user"].pop("id", None)  # The wins below would change a user's history.
        result = world.explain(body)
        sent = world.bids(body)
        for index, imp in enumerate(body["imp"]):
            features = features_of(body, world.clock(), index)
            found = result["impressions"][index]["line_items"]
            bids = _check_candidates(items, models, features, imp["bidfloor"], found, outcomes)
            winners = [bid for bid in sent if bid["impid"] == imp["id"]]
            assert len(winners) == bool(bids)
            for winner in winners:
                number, highest = int(winner["cid"]), max(bid.price for bid in bids.values())
                assert winner["price"] == pytest.approx(highest, abs=0.50001e-6)
                assert bids[number].price == pytest.approx(highest, abs=1e-6)
                cleared = f"{winner['price'] * rng.uniform(0.1, 0.99):.6f}"
                before = world.totals(number).revenue_nanos
                assert world.notify(winner["burl"], cleared) == "booked"
                booked = world.totals(number).revenue_nanos - before
                assert abs(booked - charge_nanos(items[number], bids[number], cleared)) <= 0.50001
    reasons = {"model_no_bid", "no_value", "value_below_revenue", "below_floor", "outbid"}
    assert outcomes.keys() >= reasons | {row[:2] for row in ROWS}
