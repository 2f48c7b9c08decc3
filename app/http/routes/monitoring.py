"""`/metrics`, `/healthz` and `/readyz`."""

import asyncio

from fastapi import APIRouter, Request, Response
from fastapi.responses import JSONResponse, PlainTextResponse
from starlette.types import Receive, Scope, Send

from app.control.loop import Control
from app.metrics.collector_process import CollectorProcess, Scrape, ScrapeError
from app.metrics.messages import ScrapeFormat


class _ScrapeResponse(Response):
    """Sends a scrape in pieces, with bids between. It has a length, so it is not chunked."""

    def __init__(self, scrape: Scrape) -> None:
        super().__init__(headers=scrape.headers)
        self._pieces = scrape.pieces

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        await send({"type": "http.response.start", "status": 200, "headers": self.raw_headers})
        for piece in self._pieces:
            await send({"type": "http.response.body", "body": piece, "more_body": True})
            await asyncio.sleep(0)
        await send({"type": "http.response.body"})


def monitoring_routes(control: Control, collector: CollectorProcess) -> APIRouter:
    """Return the routes for Prometheus and for health checks. They need no token."""
    router = APIRouter(tags=["monitoring"])

    @router.get(
        "/metrics",
        response_class=Response,
        responses={503: {"description": "The metrics cannot be collected now, with the reason"}},
    )
    async def metrics(request: Request) -> Response:
        """Return the metrics of all this server's workers, as Prometheus text or OpenMetrics."""
        headers = request.headers
        wanted = ScrapeFormat(headers.get("accept", ""), headers.get("accept-encoding", ""))
        try:
            return _ScrapeResponse(await collector.scrape(wanted))
        except ScrapeError as error:
            return PlainTextResponse(f"{error}\n", 503)

    @router.get("/healthz")
    async def health() -> dict[str, str]:
        """Say that the process answers. The ledger is not checked, as no restart mends it."""
        return {"status": "ok"}

    @router.get("/readyz", responses={503: {"description": "Not ready, with the reason"}})
    async def readiness() -> JSONResponse:
        """Say whether the kernels are warm, the ledger answers and the control loop runs."""
        if reason := control.unready_reason():
            return JSONResponse({"status": "not ready", "reason": reason}, 503)
        version, is_stopped = control.bidder.catalog.version, control.bidder.state.is_stopped
        return JSONResponse({"status": "ready", "catalog": version, "stopped": is_stopped})

    return router
