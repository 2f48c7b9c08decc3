from statistics import mean, pstdev

import pytest

from tests.bidder_core.pacing.market import Market, paced
from tests.support.builders import request

HOUR = {"lifetime": 1.5, "end": "2027-01-04T13:00:00Z"}
"""About a fifth of what unpaced bids would spend at two requests a second."""
PACED = ["adaptive", "throttle", "surplus", "roi", "smooth"]


def value_bought(market):
    return sum(rate for *_, rate in market.wins)


def assert_even(market, budget, most_error=0.2):
    assert 0.97 * budget <= market.spend() <= budget
    sixths = market.slots(6, 600)
    assert all(abs(spend / (budget / 6) - 1) < most_error for spend in sixths), sixths


@pytest.mark.parametrize("strategy", PACED)
def test_each_stays_stable_with_three_workers_and_notices_a_minute_late(worker, strategy):
    document = paced(HOUR, strategy) | {"exchanges": [{"id": "default", "hold_seconds": 90}]}
    rigs = [worker(document, is_shared=True, tick=10) for _ in range(3)]
    assert_even(Market(*rigs, delay=60).run(3600, 2, tick=10), 1.5, most_error=0.3)


def test_each_spends_evenly_and_choosing_by_price_or_score_buys_more_than_chance(worker):
    bought = {}
    for strategy in PACED:
        print(strategy)
        start = worker.clock.now
        market = Market(worker(paced(HOUR, strategy))).run(3600, 2)
        assert_even(market, 1.5)
        bought[strategy], worker.clock.now = value_bought(market), start
        if strategy not in ("adaptive", "smooth"):
            assert all(bid == pytest.approx(6 * rate) for *_, bid, rate in market.wins)
    assert bought["adaptive"] > max(bought["surplus"], bought["roi"])
    assert min(bought["surplus"], bought["roi"]) > 1.15 * bought["throttle"]


def test_adaptive_does_not_shade_when_behind_and_does_not_wind_up(worker):
    rig = worker(paced(HOUR))
    market = Market(rig).run(1200, 0.1)
    assert rig.multiplier() == 1
    market.run(2400, 4)
    after = market.slots(6, 600)[3:]
    assert max(after) < 1.25 * min(after)
    assert market.spend() > 0.99 * 1.5


def test_max_multiplier_lets_it_bid_above_value(worker):
    rig = worker(paced(HOUR, pacing={"max_multiplier": 2}))
    Market(rig).run(600, 0.1)
    assert rig.multiplier() == 2


@pytest.mark.parametrize(
    ("settings", "imp", "charge"),
    [
        ({"revenue": {"type": "dynamic_cpm"}, "max_avg_cpm": 3, "min_avg_cpm": 3}, {}, 3),
        (
            {"revenue": {"type": "cpm", "value": 3}, "targeting": {"deal_id": {"include": ["d"]}}},
            {"pmp": {"deals": [{"id": "d", "at": 3, "bidfloor": 2.9}]}},
            3,
        ),
    ],
    ids=["minimum CPM", "fixed price"],
)
def test_adaptive_throttles_where_the_multiplier_has_no_grip(worker, settings, imp, charge):
    market = Market(worker(paced(HOUR, settings=settings))).run(3600, 2, imp)
    minutes = [sum(60 * n <= time < 60 * n + 60 for time, *_ in market.wins) for n in range(5, 58)]
    assert 0.97 * 1500 <= len(market.wins) * charge <= 1500
    assert pstdev(minutes) < 0.5 * mean(minutes)


def test_smooth_bids_for_bargains_when_safe_and_lifts_bids_when_in_danger(worker):
    start = worker.clock.now
    ratios = {"safe": [], "critical": [], "danger": []}
    for usual, per_second in (("safe", 6), ("critical", 0.8), ("danger", 0.3)):
        worker.clock.now = start
        rig = worker(paced(HOUR, "smooth", max_bid=20))
        market, regions = Market(rig).run(1200, per_second), []
        for _ in range(240):
            rate, seen = rig.bidder.state.pacers["control"].max(), len(market.wins)
            regions.append("safe" if rate <= 0.3 else "critical" if rate <= 0.8 else "danger")
            wins = market.run(5, per_second).wins[seen:]
            ratios[regions[-1]] += [bid / (6 * view) for _, _, bid, view in wins if bid < 20]
        assert regions.count(usual) > len(regions) / 2
    assert min(ratios["safe"]) < 0.3 < max(ratios["safe"]) == pytest.approx(1)
    assert ratios["critical"] == pytest.approx([1] * len(ratios["critical"]))
    assert max(ratios["danger"]) > 2


def test_smooth_picks_by_quality_at_a_flat_price(worker):
    settings = {
        "goal": {"type": "viewable_cpm", "value": 40},
        "revenue": {"type": "cpm", "value": 2},
    }
    market = Market(worker(paced(HOUR, "smooth", settings))).run(3600, 2)
    settled = [(bid, rate) for time, _, bid, rate in market.wins if time > 600]
    assert {bid for bid, _ in settled} == {2}
    assert mean(rate for _, rate in settled) > 0.85
    assert 0.97 * 750 <= len(market.wins) <= 750


@pytest.mark.parametrize("strategy", PACED)
def test_a_flood_cannot_burn_a_slot_in_its_first_second(worker, strategy):
    market = Market(worker(paced({"daily": 48}, strategy), tick=0.5)).run(1, 5000, tick=0.5)
    assert 0 < market.spend() < 0.25  # A slot's budget is 1.


def test_a_cold_line_item_explores_with_full_bids_and_a_warm_one_does_not(worker):
    rig = worker(paced({"daily": 4000}))
    body = request({"metric": [{"type": "viewability", "value": 0.5}]})
    prices = [bid["price"] for _ in range(1000) for bid in rig.bids(body)]
    assert set(prices) == {0.75, 3}
    assert 8 <= prices.count(3) <= 35
    rig.wait(5, step=5)
    for _ in range(20):
        rig.win(body, 0.1)
    rig.wait(5, step=5)
    assert len({bid["price"] for _ in range(300) for bid in rig.bids(body)}) == 1


@pytest.mark.parametrize("changes", [{"budget": {}}, {"strategy": "asap", "budget": HOUR}])
def test_an_unpaced_bid_is_never_changed(worker, changes):
    market = Market(worker(paced(**changes))).run(300, 2)
    assert market.outcomes["bid"] > 590
    assert all(bid == pytest.approx(6 * rate) for *_, bid, rate in market.wins)


def test_a_new_worker_takes_up_the_controller_where_it_was(worker):
    first = worker(paced(HOUR), is_shared=True)
    Market(first).run(900, 0.8)
    first.run(first.control.leave())
    control = first.bidder.state.pacers["control"].max()
    assert abs(control - 0.25) > 0.02
    assert worker(paced(HOUR), is_shared=True).multiplier() == pytest.approx(control)
    assert (
        worker(paced(HOUR, "throttle"), is_shared=True).bidder.state.pacers["control"].max() == 0.05
    )


def test_a_worker_without_traffic_does_not_undo_one_that_has_some(worker):
    idle, busy = (worker(paced({"daily": 1000}), is_shared=True) for _ in range(2))
    for _ in range(60):
        busy.bids(request())
        worker.clock.now += 5
        idle.tick()
        busy.tick()
    assert busy.multiplier() == 1
    assert idle.bidder.state.pacers["control"].max() == 1


@pytest.mark.parametrize("strategy", ["surplus", "roi"])
def test_ranking_stays_even_when_every_score_moves(worker, strategy):
    """They do so after 15 seconds, when the first holds end and the price model comes into use."""
    flight = {"lifetime": 2, "start": "2027-01-04T12:00:00Z", "end": "2027-01-04T12:00:35Z"}
    document = paced(flight, strategy, {"revenue": {}, "max_avg_cpm": 5})
    market = Market(worker(document, tick=0.5)).run(35, 250, tick=0.5)
    assert market.slots(5, 7)[1:4] == pytest.approx([0.4] * 3, rel=0.1)
