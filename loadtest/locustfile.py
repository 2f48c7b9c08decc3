"""Plays an exchange: posts live traffic, runs each auction against a rival, and sends the notices.

locust -f loadtest/locustfile.py --host http://127.0.0.1:8080
"""

import random
import re
from typing import Any
from urllib.parse import urlsplit

from locust import FastHttpUser, constant_throughput, task

from loadtest import live

REQUESTS_PER_USER_SECOND = 20
BILLED_SHARE = 0.95
CLICK_RATE = 0.003
VIEW_RATE = 0.6

_OUTBID = 102


class Exchange(FastHttpUser):
    wait_time = constant_throughput(REQUESTS_PER_USER_SECOND)

    def on_start(self) -> None:
        """Give this user a stream of its own, so that no request is sent twice."""
        self._requests = live.requests(live.LiveTraffic(), seed=random.getrandbits(64))

    @task
    def auction(self) -> None:
        """Post one bid request, and settle each bid that it gets."""
        body, headers = next(self._requests)
        headers["Content-Type"] = "application/json"
        response = self.client.post("/bid", data=body, headers=headers)  # type: ignore[arg-type]
        if response.status_code == 200:
            for seat in response.json()["seatbid"]:
                for bid in seat["bid"]:
                    self._settle(bid)

    def _settle(self, bid: dict[str, Any]) -> None:
        """Run a first-price auction against one rival, and call the URLs of its outcome."""
        to_beat, price = round(random.lognormvariate(1, 0.8), 4), bid["price"]
        if price < to_beat:
            self._call(
                "loss",
                bid["lurl"],
                AUCTION_PRICE=to_beat,
                AUCTION_MIN_TO_WIN=to_beat,
                AUCTION_LOSS=_OUTBID,
            )
            return
        self._call("win", bid["nurl"], AUCTION_PRICE=price, AUCTION_MIN_TO_WIN=to_beat)
        if random.random() < BILLED_SHARE:
            self._call("billing", bid["burl"], AUCTION_PRICE=price, AUCTION_MIN_TO_WIN=to_beat)
            for kind, rate in (("view", VIEW_RATE), ("click", CLICK_RATE)):
                link = re.search(rf"/notice/{kind}/[\w-]+", bid["adm"])
                if link and random.random() < rate:
                    self._call(kind, link[0])

    def _call(self, kind: str, url: str, **macros: float) -> None:
        """Call the URL on `--host`, whatever the bidder's public URL is, and follow no redirect."""
        parts = urlsplit(re.sub(r"\$\{(\w+)\}", lambda match: str(macros.get(match[1], "")), url))
        self.client.get(f"{parts.path}?{parts.query}", name=kind, allow_redirects=False)
