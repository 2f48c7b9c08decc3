from contextlib import ExitStack, closing
from functools import partial

import orjson
import pytest

from app.console.queries import ConsoleQueries
from app.console.recorder import ConsoleRecorder
from app.engine.body_batch import Bodies
from app.http.bid_responses import Caller, Replies
from app.ledger.sqlite import SqliteLedger
from app.metrics.shared_counters import SharedCounters
from tests.support.builders import as_bytes, bids_in
from tests.support.rig import Clock


class Machine:
    """Workers that share a ledger, a data folder and a virtual clock, and record frames."""

    def __init__(self, rig, folder, stack, clock, catalog, workers=1):
        self.clock, worker_counters = clock, [SharedCounters() for _ in range(workers)]
        connect = partial(SqliteLedger, folder / "ledger.sqlite")
        self.rigs = [
            rig(catalog, ledger=connect(), clock=clock, counters=counters)
            for counters in worker_counters
        ]
        self._replies = [Replies(worker.control) for worker in self.rigs]
        self._recordings = [
            stack.enter_context(
                closing(ConsoleRecorder(worker.bidder, worker_counters, number, folder, connect))
            )
            for number, worker in enumerate(self.rigs)
        ]
        self._readers = [ConsoleQueries(worker.control, folder, workers) for worker in self.rigs]
        self.wait(0)

    def wait(self, seconds):
        """One jump of the clock, a tick and a frame."""
        self.clock.now += seconds
        for worker, recording in zip(self.rigs, self._recordings, strict=True):
            worker.tick()
            worker.run(recording.record())

    def post(self, request, times=1, worker=0):
        """Returns the bids."""
        sender, bids = Caller("default", b"", False), []
        for _ in range(times):
            bodies = Bodies.of([as_bytes(request)])
            _, body = self._replies[worker].to(sender, bodies, self.clock(), is_shed=False).reply(0)
            bids += bids_in(orjson.loads(body or "{}"))
        return bids

    def bill(self, bids, worker=0):
        self.rigs[worker].notify_all([(bid["burl"], bid["price"]) for bid in bids])

    def read(self, question, *arguments, worker=0):
        return self.rigs[worker].run(getattr(self._readers[worker], question)(*arguments))


@pytest.fixture
def machine(rig, tmp_path):
    """`machine(catalog)`. A second call is a restart: it has the same data folder and clock."""
    with ExitStack() as stack:
        yield partial(Machine, rig, tmp_path, stack, Clock())
