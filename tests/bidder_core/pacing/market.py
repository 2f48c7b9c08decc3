"""Steady traffic in front of one or more rigs, with its own books by slot."""

import heapq
import random
from collections import Counter, defaultdict

from app.engine.tokens.layout import Route
from tests.support.builders import catalog, line_item, request

TICK = 5.0
MODELS = [{"id": 1, "bonsai": "value: compute(predicted_iab_view_rate, 6, _, _, _)"}]
VALUED = {"goal": {"type": "custom"}, "revenue": {}, "models": {"expected_value": 1}}


def paced(budget, strategy="adaptive", settings=VALUED, **changes):
    """A line item worth 0 to 6 an impression, unless `settings` say otherwise."""
    pacing = {"strategy": strategy} | changes.pop("pacing", {})
    return catalog(
        line_item(**settings, budget=budget, pacing=pacing, **changes), custom_models=MODELS
    )


class Market:
    """The price to beat is log-normal around 1, and the auction is second price."""

    def __init__(self, *rigs, delay=0.0):
        self.rigs, self.clock, self._delay = list(rigs), rigs[0].clock, delay
        self.start, self.random = self.clock.now, random.Random(1)
        self.wins = []
        """The time, price, bid and view rate of each."""
        self.outcomes = Counter()
        self._due = []

    def run(self, seconds, per_second, imp=None, tick=TICK):
        for _ in range(round(seconds / tick)):
            for _ in range(int(per_second * tick + self.random.random())):
                self._auction(imp or {})
            self.clock.now += tick
            notices = defaultdict(list)
            while self._due and self._due[0][0] <= self.clock.now:
                notices[self.random.choice(self.rigs)].append(heapq.heappop(self._due)[1:])
            for rig, batch in notices.items():
                rig.notify_all(batch)
            for rig in self.rigs:
                rig.tick()
        return self

    def _auction(self, imp):
        rate, price = round(self.random.random(), 3), round(self.random.lognormvariate(0, 0.6), 4)
        body = request({"metric": [{"type": "viewability", "value": rate}]} | imp)
        rig = self.random.choice(self.rigs)
        for bid in rig.bids(body):
            self.outcomes["bid"] += 1
            if bid["price"] >= price:
                self.wins.append((self.clock.now - self.start, price, bid["price"], rate))
                heapq.heappush(self._due, (self.clock.now + self._delay, bid["burl"], price))
            else:
                token = bid["lurl"].partition("?")[0].rpartition("/")[2]
                assert (
                    rig.notice_handler.verify_and_settle(
                        Route.LOSS, token, {"min_to_win": str(price)}
                    ).result
                    == "noted"
                )

    def spend(self, start=0, end=1e18):
        return sum(price for time, price, *_ in self.wins if start <= time < end) / 1000

    def slots(self, count, seconds):
        return [self.spend(n * seconds, (n + 1) * seconds) for n in range(count)]
