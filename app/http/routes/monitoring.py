"""`/metrics`, `/healthz` and `/readyz`."""

import asyncio
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Iterable, Sequence
from itertools import chain

from fastapi import APIRouter, Response
from fastapi.responses import JSONResponse, StreamingResponse
from starlette.types import Receive, Scope, Send

from app.control.loop import Control
from app.control.pacing_gauges import Gauges
from app.metrics.collector import CONTENT_TYPE, Exposition
from app.metrics.shared_counters import SharedCounters
from bidder_core.jit.decorators import Array

_TURN_SECONDS = 0.0003
"""A scrape lets waiting bids go first after this long, once its current step is done."""


class _Stream(StreamingResponse):
    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """It does not watch for a disconnect, which imports anyio's back end while bids wait."""
        await self.stream_response(send)


async def _in_turns(pieces: Iterable[bytes]) -> AsyncIterator[bytes]:
    text, started = b"", time.perf_counter()
    for piece in pieces:
        text += piece
        if time.perf_counter() - started > _TURN_SECONDS:
            if text:
                yield text
            await asyncio.sleep(0)
            text, started = b"", time.perf_counter()
    yield text


def monitoring_routes(control: Control, worker_counters: Sequence[SharedCounters]) -> APIRouter:
    router = APIRouter(tags=["monitoring"])
    exposition = Exposition(worker_counters)
    gauges = Gauges(control, exposition)

    @router.get("/metrics", response_class=Response)
    async def metrics() -> Response:
        """Prometheus's text format, over all the workers of this machine."""
        readings: defaultdict[str, list[tuple[Array, Array]]] = defaultdict(list)
        pieces = chain(gauges.read(readings), exposition.render(readings, control.bidder.clock))
        return _Stream(_in_turns(pieces), media_type=CONTENT_TYPE)

    @router.get("/healthz")
    async def health() -> dict[str, str]:
        """The process answers. The ledger is not checked: a restart would not mend it."""
        return {"status": "ok"}

    @router.get("/readyz", responses={503: {"description": "Not ready, with the reason"}})
    async def readiness() -> JSONResponse:
        """The kernels are warm, the ledger answers and the control loop runs."""
        if reason := control.unready_reason():
            return JSONResponse({"status": "not ready", "reason": reason}, 503)
        version, is_stopped = control.bidder.catalog.version, control.bidder.state.is_stopped
        return JSONResponse({"status": "ready", "catalog": version, "stopped": is_stopped})

    return router
