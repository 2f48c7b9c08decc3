"""Picks a random sample of all bid requests, from which new line items are forecast.

The request's path only counts down to the next pick. The log writer does all the work on it.
"""

import math
import random

from app.engine.body_batch import Bodies
from app.engine.workspace import Output
from app.logs.batches import SampledRequest

_ROWS, _MEMORY_SECONDS = 1000, 2000.0
"""Steady traffic gives this many rows in this time. The first that many requests are all taken."""
_USUAL_BYTES = 8192
"""A larger request is taken less often in proportion, which bounds the sample's size."""


def _inflated_size(body: bytes) -> int:
    """Return a body's length, or the length that a gzipped one declares."""
    return int.from_bytes(body[-4:], "little") if body.startswith(b"\x1f\x8b") else len(body)


class TrafficSampler:
    """Takes each request with a chance that falls as the recent traffic rises."""

    def __init__(self) -> None:
        self.countdown = math.inf
        """The requests up to and including the next pick. It is infinite until `start`."""
        self._random = random.Random(0)
        self._taken: list[SampledRequest] = []
        self._weight, self._drawn, self._recent, self._faded_at = 1.0, 0, 0.0, 0.0

    def start(self) -> None:
        """Begin to pick requests."""
        self.countdown = self._drawn = 1

    def take(self, bodies: Bodies, output: Output, bids: int, exchange: str, now: float) -> None:
        """Keep the picks of a batch that has brought the countdown to 0 or below.

        `bids` is the number of bids in the batch's output.
        """
        while self.countdown <= 0:
            passed = -int(self.countdown)
            result, body = output.results[at := bodies.count - 1 - passed], bodies[at]
            rarity = max(_inflated_size(body) / _USUAL_BYTES, 1.0)
            if result["is_for_sale"] and self._random.random() * rarity < 1:
                own = slice(
                    result["first_bid"], output.results["first_bid"][at + 1] if passed else bids
                )
                self._taken.append(
                    SampledRequest(
                        now=now,
                        exchange=exchange,
                        weight=self._weight * rarity,
                        body=body,
                        is_protobuf=bool(result["is_protobuf"]),
                        bid_serials=output.serials[own].tolist(),
                        bid_impressions=output.impressions[own].tolist(),
                        user=int(result["user"]),
                        may_track=bool(result["may_track"]),
                        may_locate=bool(result["may_locate"]),
                    )
                )
            self._draw(self._drawn)
            self.countdown -= passed

    def hand_over(self, now: float) -> list[SampledRequest]:
        """Return the picks since the last call, and let the chance recover as traffic falls."""
        if self.countdown < math.inf:
            self._recent *= math.exp(min(self._faded_at - now, 0) / _MEMORY_SECONDS)
            self._faded_at = now
            self._draw(self._drawn - self.countdown)
        taken, self._taken = self._taken, []
        return taken

    def _draw(self, requests: float) -> None:
        """Count the requests since the last draw, and draw the gap to the next pick.

        The gap is geometric, so drawing it again at any time favours no request.
        """
        self._recent += requests
        self._weight, self._drawn = max(self._recent / _ROWS, 1.0), 1
        if self._weight > 1:
            self._drawn += int(self._random.expovariate(-math.log1p(-1 / self._weight)))
        self.countdown = self._drawn
