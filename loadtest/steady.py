"""Sends bid requests and their notices, at fixed rates or as fast as the server answers.

At a fixed rate, each request is timed from when it was due: a client that waits for an answer
before it sends again would hide every stall. The sender spins on its own core, since a timer is
less exact than the latencies that it measures.
"""

import gc
import os
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from typing import NamedTuple

import numpy as np

from bidder_core.jit.decorators import Array
from loadtest.client import CALL, SHED, Pool
from loadtest.notices import LIVE_NOTICES, NO_NOTICES, NoticeCounts, NoticeShares, NoticeWriter
from loadtest.servers import LOAD_CORE
from loadtest.streams import HttpRequests, RepeatingStream, Stream

WIN_SHARE = LIVE_NOTICES.billed
IN_FLIGHT = 32
"""A saturated server has this many bid requests waiting, which is too few for it to shed any."""

_DRAIN_SECONDS = 15
_NOTICE_CONNECTIONS = 256
_PAUSE_SECONDS, _PAUSE_SECONDS_FOR_A_CONNECTION = 0.05, 0.00015
"""The server gets this long to accept the connections, and as long to close them."""


class Phase(NamedTuple):
    """A time in which requests are sent at one rate."""

    per_second: float
    seconds: float


class Tally(NamedTuple):
    """Each answer's time due, in seconds from the start; its latency in seconds; and its status."""

    dues: Array
    latencies: Array
    codes: Array

    @property
    def statuses(self) -> Counter[int]:
        return Counter(self.codes.tolist())

    def percentile_ms(self, percent: float) -> float:
        return 1000 * float(np.percentile(self.latencies, percent))

    def between(self, start: float, end: float) -> "Tally":
        """Return the tally of the requests that were due from `start` until `end`."""
        return Tally(*(column[(start <= self.dues) & (self.dues < end)] for column in self))


class Run(NamedTuple):
    """What came of sending some bid requests and their notices."""

    bids: Tally
    notices: Tally
    notice_counts: NoticeCounts
    seconds: float
    """This runs until the last answer, so a server gains nothing by putting notices off."""
    cpu_seconds: float

    @property
    def answered(self) -> int:
        """Count the bid requests that got a bid or a no-bid, and were not shed."""
        return int(np.isin(self.bids.codes, (200, 204)).sum())

    @property
    def errors(self) -> int:
        """Count the bid requests and notices whose status is not a success."""
        failed = ~np.isin(self.bids.codes, (200, 204, SHED))
        return int(failed.sum() + (self.notices.codes != 204).sum())

    @property
    def per_second(self) -> float:
        return self.answered / self.seconds

    @property
    def cpu_us(self) -> float:
        """Return the server's CPU time for each bid request, with the cost of notices in it."""
        return 1e6 * self.cpu_seconds / max(self.answered, 1)


def _tally(pool: Pool, start: float) -> Tally:
    calls = pool.tables.calls[: pool.queued]
    dues = calls["due_at"]
    return Tally(dues - start, calls["answered_at"] - dues, calls["status"].copy())


@contextmanager
def _undisturbed() -> Iterator[None]:
    """Run on the load's core, with no garbage collection."""
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {LOAD_CORE})
    gc.disable()
    try:
        yield
    finally:
        gc.enable()
        os.sched_setaffinity(0, allowed)


class Sender:
    """Sends one stream to one server on loopback, over new connections in each run."""

    def __init__(
        self,
        port: int,
        stream: Stream,
        shares: NoticeShares = NO_NOTICES,
        cpu_seconds: Callable[[], float] = float,
    ) -> None:
        """Take the server's CPU time from `cpu_seconds`, before and after each run."""
        self._port, self._stream, self._shares = port, stream, shares
        self._cpu_seconds, self._runs = cpu_seconds, 0

    def prepare(self, count: int) -> HttpRequests:
        """Return the requests for the next run. Generating them may take both cores."""
        return self._stream.peek(count)

    def saturate(self, requests: HttpRequests, seconds: float, connections: int) -> Run:
        """Send as fast as the server answers, until the time is up or the requests run out."""
        return self._send(requests, np.zeros(requests.size), seconds, connections, IN_FLIGHT)

    def send_in_phases(
        self, requests: HttpRequests, phases: Sequence[Phase], connections: int
    ) -> Run:
        """Send at each phase's rate in turn. It needs `count_requests(phases)` requests."""
        gaps = np.concatenate([np.full(count_requests([p]), 1 / p.per_second) for p in phases])
        return self._send(requests, np.cumsum(gaps) - gaps, float(gaps.sum()), connections, None)

    def _send(
        self,
        requests: HttpRequests,
        dues: Array,
        sending_seconds: float,
        connections: int,
        most_in_flight: int | None,
    ) -> Run:
        calls = np.zeros(requests.size, CALL)
        calls["start"], calls["end"] = requests.starts, requests.ends
        notice_connections = _NOTICE_CONNECTIONS if self._shares.billed or self._shares.lost else 0
        pause = _PAUSE_SECONDS + _PAUSE_SECONDS_FOR_A_CONNECTION * (
            connections + notice_connections
        )
        self._runs += 1
        with ExitStack() as stack:
            bidding = Pool(self._port, connections, calls, requests.text, most_in_flight)
            stack.enter_context(closing(bidding))
            writer = NoticeWriter(bidding.tables, self._shares, seed=self._runs)
            notifying = Pool(self._port, notice_connections, writer.calls, writer.text)
            stack.enter_context(closing(notifying))
            stack.enter_context(_undisturbed())
            time.sleep(pause)
            cpu_before = self._cpu_seconds()
            start = time.perf_counter() + _PAUSE_SECONDS  # Setting the times due takes a moment.
            calls["due_at"], bidding.queued = start + dues, requests.size
            settling = writer if notice_connections else None
            _poll_until(start + sending_seconds, bidding, notifying, settling)
            if most_in_flight:
                bidding.drop_unsent()
            _poll_until(start + sending_seconds + _DRAIN_SECONDS, bidding, notifying, settling)
            if bidding.is_busy or notifying.is_busy:
                raise TimeoutError("the server has not answered every request")
            seconds, cpu_seconds = time.perf_counter() - start, self._cpu_seconds() - cpu_before
        time.sleep(pause)
        self._stream.advance(bidding.queued)
        tallies = _tally(bidding, start), _tally(notifying, start)
        return Run(*tallies, writer.counts(), seconds, cpu_seconds)


def _poll_until(end: float, bidding: Pool, notifying: Pool, writer: NoticeWriter | None) -> None:
    """Send and receive until everything queued has been answered, or the clock reaches `end`."""
    while (bidding.is_busy or notifying.is_busy) and (now := time.perf_counter()) < end:
        if (finished := bidding.poll(now)) and writer:
            notifying.queued = writer.settle(finished, now)
        if notifying.is_busy:
            notifying.poll(now)


def count_requests(phases: Sequence[Phase]) -> int:
    return sum(int(phase.per_second * phase.seconds) for phase in phases)


def send_steadily(
    port: int, bodies: list[bytes], rate: float, seconds: float, win_share: float = 0
) -> tuple[Tally, Tally]:
    """Send the bodies over and over, and return the tallies of them and of the billing notices."""
    sender = Sender(port, RepeatingStream(bodies), NoticeShares(billed=win_share))
    phases = [Phase(rate, seconds)]
    run = sender.send_in_phases(sender.prepare(count_requests(phases)), phases, connections=64)
    return run.bids, run.notices
