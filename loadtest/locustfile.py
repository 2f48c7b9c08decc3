"""Plays an exchange: posts requests, runs each auction against a rival, and sends the notices.

locust -f loadtest/locustfile.py --host http://127.0.0.1:8080
"""

import random
import re
from typing import Any
from urllib.parse import urlsplit

from locust import FastHttpUser, constant_throughput, task

from loadtest.traffic import bid_request

REQUESTS_PER_USER_SECOND = 20
BILLED_SHARE = 0.95
CLICK_RATE = 0.003
VIEW_RATE = 0.6

_USERS = 10_000
_OUTBID = 102


class Exchange(FastHttpUser):
    wait_time = constant_throughput(REQUESTS_PER_USER_SECOND)

    @task
    def auction(self) -> None:
        request = bid_request(random.Random(random.randrange(_USERS)))
        request["id"] = f"{random.getrandbits(96):x}"
        response = self.client.post("/bid", json=request)
        if response.status_code == 200:
            for seat in response.json()["seatbid"]:
                for bid in seat["bid"]:
                    self._settle(request, bid)

    def _settle(self, request: dict[str, Any], bid: dict[str, Any]) -> None:
        to_beat = round(max(random.lognormvariate(1, 0.8), request["imp"][0]["bidfloor"]), 4)
        if bid["price"] < to_beat:
            self._call(
                "loss",
                bid["lurl"],
                AUCTION_PRICE=to_beat,
                AUCTION_MIN_TO_WIN=to_beat,
                AUCTION_LOSS=_OUTBID,
            )
            return
        price = bid["price"] if request["at"] == 1 else to_beat
        self._call("win", bid["nurl"], AUCTION_PRICE=price, AUCTION_MIN_TO_WIN=to_beat)
        if random.random() < BILLED_SHARE:
            self._call("billing", bid["burl"], AUCTION_PRICE=price, AUCTION_MIN_TO_WIN=to_beat)
            for kind, rate in (("view", VIEW_RATE), ("click", CLICK_RATE)):
                link = re.search(rf"/notice/{kind}/[\w-]+", bid["adm"])
                if link and random.random() < rate:
                    self._call(kind, link[0])

    def _call(self, kind: str, url: str, **macros: float) -> None:
        """Goes to `--host`, whatever the bidder's public URL is, and follows no redirect."""
        parts = urlsplit(re.sub(r"\$\{(\w+)\}", lambda match: str(macros.get(match[1], "")), url))
        self.client.get(f"{parts.path}?{parts.query}", name=kind, allow_redirects=False)
