"""An exchange on a virtual clock that keeps its own books, in front of one or more rigs."""

import heapq
import random
from collections import defaultdict
from decimal import Decimal
from functools import partial

from app.control.loop import TICK_SECONDS
from tests.support.builders import as_bytes, request

MARGIN = Decimal("0.17")
TERMS = {"max_avg_cpm": 4, "revenue": {"type": "cost_plus", "margin": float(MARGIN)}}


def charge_nanos(price):
    return int(Decimal(str(price)) * (1 + MARGIN) * 10**6 + Decimal("0.5"))


class Market:
    """Losses are silent, and each notice goes to any worker."""

    def __init__(self, rigs, seed=1):
        self.rigs, self.clock, self.random = rigs, rigs[0].clock, random.Random(seed)
        self.owed_nanos = self.wins = 0
        self._notices, self._request = [], as_bytes(request())
        self._wanting_refill = set()
        for rig in rigs:
            rig.bidder.on_low_budget = partial(self._wanting_refill.add, rig)

    def run(
        self,
        seconds,
        per_second,
        win_rate=1.0,
        delay=lambda rng: rng.uniform(0, 14),
        step=TICK_SECONDS,
    ):
        for _ in range(round(seconds / step)):
            for _ in range(int(per_second * step + self.random.random())):
                self._auction(win_rate, delay)
            self.clock.now += step
            self._send_due_notices()
            self._wanting_refill.clear()
            for rig in self.rigs:
                rig.tick()

    def _auction(self, win_rate, delay):
        rig = self.random.choice(self.rigs)
        for bid in rig.bids(self._request):
            if self.random.random() < win_rate:
                price = round(bid["price"] * self.random.uniform(0.5, 1), 6)
                self.owed_nanos += charge_nanos(price)
                self.wins += 1
                heapq.heappush(
                    self._notices, (self.clock.now + delay(self.random), bid["burl"], price)
                )
        if rig in self._wanting_refill:
            self._wanting_refill.discard(rig)
            rig.tick()

    def _send_due_notices(self):
        batches = defaultdict(list)
        while self._notices and self._notices[0][0] <= self.clock.now:
            batches[self.random.choice(self.rigs)].append(heapq.heappop(self._notices)[1:])
        for rig, batch in batches.items():
            assert set(rig.notify_all(batch)) == {"booked"}
