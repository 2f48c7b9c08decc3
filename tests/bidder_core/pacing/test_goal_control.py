"""`goal.mode: average`, through real bids, notices and events."""

import heapq
import random
import re

import pytest

from app.server.background import Housekeeping
from tests.support.builders import catalog, line_item, request

GOAL, TICK = 0.004, 60
"""A click that costs the goal takes about four impressions, so that an hour has hundreds."""
DAY = {"daily": 1000}


def averaged(bias=1, goal=None, **changes):
    """Its model predicts `bias` times the true rate, which is 0.3 times the viewability metric."""
    goal = {"type": "cpc", "value": GOAL, "mode": "average"} | (goal or {})
    slot = {"cpc": "click_imp", "cpa": "conv_imp"}.get(goal["type"])
    settings = {"goal": goal, "revenue": {}, "models": {slot: 1} if slot else {}} | changes
    model = {"id": 1, "bonsai": f"value: compute(predicted_iab_view_rate, {0.3 * bias}, _, _, _)"}
    return catalog(line_item(**settings), custom_models=[model])


def viewable(rate, at=2):
    return request({"metric": [{"type": "viewability", "value": rate}]}, at=at)


class EventMarket:
    """Prices are log-normal around 1, so buying everything costs twice the goal for an event."""

    def __init__(self, *rigs, event="click", delay=0, at=2):
        self.rigs, self.clock, self.random = list(rigs), rigs[0].clock, random.Random(1)
        self._event, self._delay, self._at, self._due = event, delay, at, []
        self.events, self.expected_events, self.highest_bid = 0, 0.0, 0.0

    def run(self, ticks, per_tick=50):
        for _ in range(ticks):
            bills = [bill for _ in range(per_tick) for bill in self._auction()]
            self.clock.now += TICK
            rig = self.random.choice(self.rigs)
            while self._due and self._due[0][0] <= self.clock.now:
                url = heapq.heappop(self._due)[1]
                if self._event == "conversion":
                    rig.convert(click=url.rpartition("/")[2])
                else:
                    bills.append((url, ""))
            rig.notify_all(bills)
            for rig in self.rigs:
                rig.tick()
        return self

    def _auction(self):
        rate, price = round(self.random.random(), 3), round(self.random.lognormvariate(0, 0.6), 4)
        is_event = self.random.random() < 0.3 * rate
        for bid in self.random.choice(self.rigs).bids(viewable(rate, self._at)):
            self.highest_bid = max(self.highest_bid, bid["price"])
            if bid["price"] >= price:
                self.events += is_event
                self.expected_events += 0.3 * rate
                if is_event:
                    route = "view" if self._event == "view" else "click"
                    url = re.search(rf'https://[^"]*/notice/{route}/[\w-]+', bid["adm"])[0]
                    delay = self._delay * self.random.expovariate(1)
                    heapq.heappush(self._due, (self.clock.now + delay, url))
                yield bid["burl"], price if self._at == 2 else bid["price"]

    @property
    def spend(self):
        return self.rigs[0].totals().revenue_nanos / 1e9

    @property
    def cost_over_goal(self):
        return self.spend / self.events / GOAL


def start(worker, document, **options):
    return worker(document, tick=TICK, **options)


@pytest.mark.parametrize(("bias", "budget"), [(0.5, {}), (1, DAY), (3, {})])
def test_the_average_click_costs_the_goal_whatever_the_model_says(worker, bias, budget):
    average = EventMarket(start(worker, averaged(bias, budget=budget))).run(80)
    ceiling = EventMarket(start(worker, averaged(bias, {"mode": "ceiling"}))).run(80)
    assert average.cost_over_goal == pytest.approx(1, abs=0.07)
    assert ceiling.rigs[0].multiplier() == 1
    if bias > 1:
        assert ceiling.cost_over_goal > 1.15
    else:
        assert average.events > 1.4 * ceiling.events


@pytest.mark.parametrize(
    ("changes", "options"),
    [
        ({}, {"at": 1}),
        ({"shading": False}, {"at": 1}),
        ({"revenue": {"margin": 0.2}, "fees": {"cpm": 0.05}}, {}),
        ({"revenue": {"type": "dynamic_cpm"}, "min_avg_cpm": 0.8}, {}),
        ({"revenue": {"type": "cpm", "value": 0.9}}, {}),
        ({"pacing": {"strategy": "throttle"}, "budget": DAY}, {}),
        # The exchange's metric is over three times the share that is really viewed.
        ({"goal": {"type": "viewable_cpm", "value": 1000 * GOAL}}, {"event": "view"}),
    ],
    ids=["shaded", "unshaded", "margin", "dynamic_cpm", "cpm", "throttle", "views"],
)
def test_it_holds_with_each_auction_revenue_and_strategy(worker, changes, options):
    market = EventMarket(start(worker, averaged(2, **changes)), **options).run(60, 70)
    assert market.events > 60
    assert market.cost_over_goal == pytest.approx(1, abs=0.1)


def test_it_allows_for_conversions_that_are_still_to_come(worker):
    rig = start(worker, averaged(1, {"type": "cpa"}))
    market = EventMarket(rig, event="conversion", delay=1800).run(120, 40)
    assert rig.totals().post_click_conversions < 0.8 * market.events
    assert rig.bidder.state.traffic_stats["goal_calibration"].max() == pytest.approx(1, abs=0.15)
    assert 0.8 < market.cost_over_goal < 1.1


@pytest.mark.parametrize("strategy", ["adaptive", "throttle"])
def test_a_budget_that_binds_sets_the_bids(worker, strategy):
    flight = {"lifetime": 0.3, "end": "2027-01-04T13:00:00Z"}
    rig = start(worker, averaged(budget=flight, pacing={"strategy": strategy}))
    market = EventMarket(rig).run(30, 150)
    assert market.spend == pytest.approx(0.15, rel=0.2)
    assert rig.multiplier() < 1.2
    assert not rig.bidder.state.pacers["is_goal_limited"].any()
    assert market.run(30, 150).spend == pytest.approx(0.3, rel=0.05)
    assert market.cost_over_goal < 0.8


def test_max_bid_and_max_multiplier_still_cap_it(worker):
    market = EventMarket(start(worker, averaged(0.5, max_bid=0.9))).run(30)
    assert market.highest_bid == 0.9
    assert market.rigs[0].multiplier() > 3
    rig = start(worker, averaged(0.5, pacing={"max_multiplier": 1.5}))
    EventMarket(rig).run(30)
    assert rig.multiplier() == 1.5


def test_workers_agree_and_a_restart_loses_nothing(worker, tmp_path):
    rigs = [start(worker, averaged(0.5), is_shared=True) for _ in range(2)]
    market = EventMarket(*rigs).run(30)
    rigs[0].run(Housekeeping(rigs[0].control, tmp_path, 7).save_snapshot())
    market.run(30)
    assert market.cost_over_goal == pytest.approx(1, abs=0.1)
    assert rigs[0].multiplier() == pytest.approx(rigs[1].multiplier(), rel=0.02)
    assert rigs[0].multiplier() > 2.5

    restarted = start(worker, averaged(0.5), is_shared=True)
    restarted.wait(1)
    assert restarted.multiplier() == pytest.approx(rigs[0].multiplier(), rel=0.1)
    Housekeeping(restarted.control, tmp_path, 7).restore()
    restarted.wait(1)
    assert restarted.multiplier() == pytest.approx(rigs[0].multiplier(), rel=0.1)


def test_without_any_event_it_stops_buying(worker):
    rig = start(worker, averaged(1, {"type": "cpa"}))
    market = EventMarket(rig).run(200, 20)  # Its clicks are no conversions.
    assert market.expected_events < 30
    assert rig.multiplier() < 0.2


def test_explain_shows_the_limit_and_the_mode_can_be_switched_off(worker):
    rig = start(worker, averaged(0.5))
    EventMarket(rig).run(40)
    (item,) = rig.explain(viewable(0.5))["impressions"][0]["line_items"]
    assert (item["goal_mode"], item["multiplier"]) == ("average", item["goal_multiplier"])
    assert item["goal_calibration"] == pytest.approx(2, rel=0.25)
    assert item["price_cpm"] == pytest.approx(item["value_cpm"] * rig.multiplier(), abs=1e-6)
    rig.reload(averaged(0.5, {"mode": "ceiling"}))
    (item,) = rig.explain(viewable(0.5))["impressions"][0]["line_items"]
    assert (item["goal_mode"], item["multiplier"]) == ("ceiling", 1)
