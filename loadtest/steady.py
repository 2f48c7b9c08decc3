"""Sends requests at a fixed rate, and times each from when it was due.

A client that waits for an answer before it sends again would hide every stall. This one spins
on its own core, since a timer is less exact than the latencies that it measures.
"""

import gc
import os
import re
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import NamedTuple

import numpy as np

from bidder_core.jit.decorators import Array
from loadtest.client import EXCHANGE, Pool
from loadtest.servers import LOAD_CORE

WIN_SHARE = 0.02

_BILLING = re.compile(rb'"price":([\d.e-]+).*?"burl":"http://[^/]+([^"]+)"')
_LOSS_START = b'"lurl":"http://'
_DRAIN_SECONDS = 15
_LEAD_SECONDS = 0.5
"""For the server to accept the connections."""
_NOTICE_CONNECTIONS, _NOTICE_BYTES = 256, 512


class Tally(NamedTuple):
    """Each answer's time due, in seconds from the start; its latency; and its status."""

    dues: Array
    latencies: Array
    codes: Array

    @property
    def statuses(self) -> Counter[int]:
        return Counter(self.codes.tolist())

    def percentile_ms(self, percent: float) -> float:
        return 1000 * float(np.percentile(self.latencies, percent))

    def between(self, start: float, end: float) -> "Tally":
        return Tally(*(column[(start <= self.dues) & (self.dues < end)] for column in self))


def post(body: bytes) -> bytes:
    head = b"POST /bid HTTP/1.1\r\nHost: bidder\r\nContent-Type: application/json\r\n"
    return b"%sContent-Length: %d\r\n\r\n%s" % (head, len(body), body)


def billing_path(response: bytes) -> bytes:
    """Of the response's first bid, cleared at its own price."""
    match = _BILLING.search(response)
    assert match
    return re.sub(rb"\$\{\w+\}", match[1], match[2])


def loss_path(response: bytes) -> bytes:
    """Of the response's first bid, outbid at a price that the exchange keeps to itself."""
    start = response.index(b"/", response.index(_LOSS_START) + len(_LOSS_START))
    return response[start : response.index(b"?", start)] + b"?price=&min_to_win=&reason=102"


def _tally(exchanges: Array, start: float) -> Tally:
    dues = exchanges["due"]
    return Tally(dues - start, exchanges["answered"] - dues, exchanges["status"])


@contextmanager
def _undisturbed() -> Iterator[None]:
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {LOAD_CORE})
    gc.disable()
    try:
        yield
    finally:
        gc.enable()
        os.sched_setaffinity(0, allowed)


def send_in_phases(
    port: int,
    bodies: list[bytes],
    phases: list[tuple[float, float]],
    win_share: float = 0,
    connections: int = 64,
    *,
    tells_losses: bool = False,
) -> tuple[Tally, Tally]:
    """Each phase is a rate and its seconds.

    Returns the tallies of the bid requests, and of the notices: a billing notice for each bid that
    wins, and if it tells losses, a loss notice for each of the others.
    """
    gaps = np.concatenate([np.full(int(rate * seconds), 1 / rate) for rate, seconds in phases])
    requests, bids = list(map(post, bodies)), np.zeros(len(gaps), EXCHANGE)
    ends, text = np.cumsum([0, *map(len, requests)]), bytearray().join(requests)
    bids["start"], bids["end"] = np.resize(ends[:-1], len(bids)), np.resize(ends[1:], len(bids))
    is_won = np.random.default_rng(1).random(len(bids)) < win_share
    bids["is_wanted"] = is_won | tells_losses
    is_billed = is_won[bids["is_wanted"]].tolist()
    notices = np.zeros(bids["is_wanted"].sum(), EXCHANGE)
    notice_text = np.zeros(len(notices) * _NOTICE_BYTES, np.uint8)
    with (
        closing(Pool(port, connections, bids, np.frombuffer(text, np.uint8))) as bidding,
        closing(
            Pool(port, min(len(notices), _NOTICE_CONNECTIONS), notices, notice_text)
        ) as telling,
        _undisturbed(),
    ):
        start = time.perf_counter() + _LEAD_SECONDS
        bids["due"], bidding.queued = start + np.cumsum(gaps) - gaps, len(bids)
        deadline = float(bids["due"][-1]) + _DRAIN_SECONDS
        while bidding.answered < bidding.queued or telling.answered < telling.queued:
            if (now := time.perf_counter()) > deadline:
                raise TimeoutError("the server has not answered every request")
            for response in bidding.turn(now):
                path = (billing_path if is_billed[telling.queued] else loss_path)(response)
                notice = b"GET %s HTTP/1.1\r\nHost: bidder\r\n\r\n" % path
                at = telling.queued * _NOTICE_BYTES
                notice_text[at : at + _NOTICE_BYTES].data[: len(notice)] = notice
                notices[telling.queued] = now, at, at + len(notice), False, 0, 0
                telling.queued += 1
            if telling.answered < telling.queued:
                telling.turn(now)
    return _tally(bids, start), _tally(notices[: telling.queued], start)


def send_steadily(
    port: int, bodies: list[bytes], rate: float, seconds: float, win_share: float = 0
) -> tuple[Tally, Tally]:
    return send_in_phases(port, bodies, [(rate, seconds)], win_share)
