"""The servers that a benchmark compares, each with its own stream and its own count of answers.

A server is driven only through its commands and routes, so it can be of any version. It is
suspended between its runs, since all of them share one core.
"""

import time
from collections import Counter
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import orjson

from loadtest import traffic
from loadtest.live import Trait
from loadtest.notices import LIVE_NOTICES, NO_NOTICES, NoticeShares
from loadtest.servers import Metrics, Running
from loadtest.steady import Phase, Run, Sender, count_requests
from loadtest.streams import LiveStream, RepeatingStream, Stream
from loadtest.workloads import Workload

_WARM_UP_SECONDS = 2, 1
_FIRST_GUESS_PER_SECOND = 10_000
_SPARE_REQUESTS = 1.5
"""A run has this many times the requests that the server's best rate so far would need."""
_SETTLING_SECONDS = 0.5
"""In this time a bidder hands its last rows to the log writer, and its counters catch up."""
_NOTICE_RESULTS = {"win": "noted", "billing": "booked", "loss": "noted"}


@cache
def _plain_bodies() -> list[bytes]:
    return list(map(orjson.dumps, traffic.requests()))


def stream_of(workload: Workload, folder: Path | None = None) -> Stream:
    """Return the workload's requests from the first one on. Live ones are kept in `folder`."""
    if workload.traffic is None:
        return RepeatingStream(_plain_bodies())
    return LiveStream(workload.traffic, folder)


def notices_of(workload: Workload) -> NoticeShares:
    """Return the shares of the notices that follow the workload's bids."""
    if workload.traffic is None or Trait.NOTICES not in workload.traffic.traits:
        return NO_NOTICES
    is_traced = Trait.TRACE in workload.traffic.traits
    return LIVE_NOTICES._replace(is_traced=is_traced, is_protobuf=workload.traffic.is_protobuf)


class Target:
    """A server under load."""

    def __init__(
        self, name: str, server: Running, workload: Workload, stream: Stream | None = None
    ) -> None:
        self.name, self.server, self.workload = name, server, workload
        self.capacity_per_second = self._best_per_second = float(_FIRST_GUESS_PER_SECOND)
        self._sender = Sender(
            server.port, stream or stream_of(workload), notices_of(workload), server.cpu_seconds
        )
        self.answered = self.bids = self.errors = 0
        self.notices_sent = Counter[str]()
        server.pause()

    def warm_up(self) -> None:
        """Send the first requests, which pay for what a server does only once, and gauge it."""
        for seconds in _WARM_UP_SECONDS:
            self.capacity_per_second = self.saturate(seconds).per_second

    def saturate(self, seconds: float) -> Run:
        """Send as fast as the server answers. Its CPU time includes the work that it put off."""
        requests = self._sender.prepare(int(_SPARE_REQUESTS * self._best_per_second * seconds))
        cpu_before = self.server.cpu_seconds()
        with self.server.awake():
            waking_seconds = self.server.cpu_seconds() - cpu_before
            run = self._sender.saturate(requests, seconds, self.workload.connections)
        self._best_per_second = max(self._best_per_second, run.per_second)
        return self._count(run._replace(cpu_seconds=run.cpu_seconds + waking_seconds))

    def send_in_phases(self, phases: Sequence[Phase], connections: int) -> Run:
        """Send at each phase's rate in turn, on at least the workload's own connections."""
        requests = self._sender.prepare(count_requests(phases))
        connections = max(connections, self.workload.connections)
        with self.server.awake():
            return self._count(self._sender.send_in_phases(requests, phases, connections))

    def _count(self, run: Run) -> Run:
        self.answered, self.errors = self.answered + run.answered, self.errors + run.errors
        self.bids += int((run.bids.codes == 200).sum())
        self.notices_sent.update(run.notice_counts._asdict())
        return run

    @property
    def bid_share(self) -> float:
        """Return the share of the requests, other than those shed, that got a bid."""
        return self.bids / max(self.answered, 1)

    def settled_metrics(self) -> Metrics:
        """Let a bidder finish its work, and scrape it."""
        with self.server.awake():
            time.sleep(_SETTLING_SECONDS)
            return self.server.scrape()

    def faults(self, metrics: Metrics) -> list[str]:
        """Return whatever makes a bidder's figures no result, by its answers and its metrics."""
        counts = {
            "errors": self.errors,
            "internal errors": metrics.total("no_bids_total", reason="internal_error"),
            "no-bids for want of the ledger": metrics.total(
                "no_bids_total", reason="ledger_unavailable"
            ),
            "log rows dropped": metrics.total("log_rows_total", result="dropped"),
            "reloads refused": metrics.total("catalog_reloads_total", result="refused"),
        }
        faults = [f"{count:,.0f} {what}" for what, count in counts.items() if count]
        for kind, result in _NOTICE_RESULTS.items():
            taken = metrics.total("notices_total", kind=kind, result=result)
            if taken != (sent := self.notices_sent[kind]):
                faults.append(f"{taken:,.0f} of {sent:,} {kind} notices were {result}")
        least, most = self.workload.bid_shares
        if not least <= self.bid_share <= most:
            faults.append(f"{self.bid_share:.1%} got a bid, and not {least:.0%} to {most:.0%}")
        return [f"{self.name}: {fault}" for fault in faults]
