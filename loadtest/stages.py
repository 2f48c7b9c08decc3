"""Where the engine's time goes: the differences between runs that stop after each stage."""

import asyncio
import time
from pathlib import Path
from statistics import mean

import numba
import numpy as np

from app.control.build import assemble
from app.engine.bidder import Trace
from app.engine.body_batch import Bodies
from app.engine.fastpath.layout import DECLINED
from app.engine.fastpath.wiring import MAX_BATCH
from app.engine.serving.catalog import prepare_catalog
from app.ledger.sqlite import SqliteLedger
from bidder_core.jit.intrinsics import address_of, call_decide

_ROUNDS = 7
_REQUESTS_A_SECOND = 20_000


class Engine:
    """A worker in this process, with no sockets."""

    def __init__(self, catalog: Path) -> None:
        serving, self._now = prepare_catalog(catalog), time.time()
        self._control = assemble(
            serving,
            SqliteLedger(),
            public_url="https://bidder.example",
            clock=lambda: self._now,
            frequency_entries=2**20,
        )
        self._control.log_batcher.open(lambda _: True)
        self._loop = asyncio.new_event_loop()
        self._loop.run_until_complete(self._control.install(serving))
        self.bidder = self._control.bidder
        self._endpoint = self.bidder.endpoints["default"]

    def close(self) -> None:
        self._control.ledger.close()
        self._loop.close()

    def matches_per_request(self, bodies: list[bytes]) -> float:
        """How many line items pass targeting, so that a workload cannot get easier unnoticed."""
        traces: list[Trace] = []
        for body in bodies:
            self.bidder.answer(body, self._endpoint, self._now, traces.append)
        return mean(trace.candidates or 0 for trace in traces)

    def is_express(self, body: bytes) -> bool:
        return self.bidder.answer_ordinary(
            Bodies.of([body]), self._endpoint, self._now
        ).reasons != [DECLINED]

    def _batch_seconds(self, bodies: list[bytes], start: int) -> float:
        """CPU time for the batch from there on, without the flush after it."""
        self._now += MAX_BATCH / _REQUESTS_A_SECOND
        batch, started = Bodies.of(bodies[start : start + MAX_BATCH]), time.thread_time()
        answers = self.bidder.answer_ordinary(batch, self._endpoint, self._now)
        seconds = time.thread_time() - started
        if answers.wants_refill:
            self._control.log_batcher.flush()
        return seconds

    def express_us(self, bodies: list[bytes]) -> float:
        """CPU time for each request, in full batches."""
        seconds = sum(self._batch_seconds(bodies, at) for at in range(0, len(bodies), MAX_BATCH))
        self._loop.run_until_complete(self._control.tick())
        return 1e6 * seconds / len(bodies)

    def miss_us(self, bodies: list[bytes]) -> float:
        """What it adds when one field, the placement, has a value that was never seen."""
        renamed = [b.replace(b'"tagid":"', b'"tagid":"%d-' % n) for n, b in enumerate(bodies)]
        return self.express_us(renamed) - self.express_us(renamed)

    def general_us(self, bodies: list[bytes]) -> float:
        started = time.thread_time()
        for body in bodies:
            self.bidder.answer_any(body, self._endpoint, self._now)
        return 1e6 * (time.thread_time() - started) / len(bodies)

    def stages_us(self, bodies: list[bytes]) -> dict[str, float]:
        express, context = self.bidder.express, self.bidder.kernel.context
        real = express.decide_address
        idle = numba.njit(lambda _: (np.int64(0), np.int64(0), np.int64(0), np.bool_(0)))
        silent = numba.njit(lambda box: (np.int64(0), *call_decide(real, box)[1:]))
        runs = {
            "scan": ([body + b"!" for body in bodies], real),  # Declined at the last byte.
            "describe": (bodies, address_of(idle, context)),
            "decide and log": (bodies, address_of(silent, context)),
            "sign and write": (bodies, real),
        }
        self.express_us(bodies)
        rounds = [self._in_turns(list(runs.values())) for _ in range(_ROUNDS)]
        express.decide_address = real
        seconds = np.median(np.diff(rounds, prepend=0), axis=0)
        return dict(zip(runs, (1e6 * seconds / len(bodies)).tolist(), strict=True))

    def _in_turns(self, runs: list[tuple[list[bytes], int]]) -> list[float]:
        """Each run's seconds. They take turns by the batch, so that a slow moment slows them all.

        A batch comes up once in each pass, or the next run would find it in the cache.
        """
        seconds = [0.0] * len(runs)
        for first in range(len(runs)):
            for turn, start in enumerate(range(0, len(runs[0][0]), MAX_BATCH), first):
                bodies, self.bidder.express.decide_address = runs[turn % len(runs)]
                seconds[turn % len(runs)] += self._batch_seconds(bodies, start)
            self._loop.run_until_complete(self._control.tick())
        return seconds
