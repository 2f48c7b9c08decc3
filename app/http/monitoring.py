"""`/metrics`, `/healthz` and `/readyz`."""

import asyncio
from collections.abc import Iterator, Sequence

from fastapi import APIRouter, Response
from fastapi.responses import JSONResponse
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4

from app.control.loop import Control
from app.metrics import catalogue
from app.metrics.cells import Series, Sheet
from app.metrics.exposition import render
from bidder_core.budgets import MONEY, NANOS, UNLIMITED


def _line_item_gauges(control: Control) -> Iterator[tuple[Series, float]]:
    """Workers agree on these, so the one that is scraped speaks for all."""
    compiled, state = control.bidder.plan.compiled, control.bidder.state
    rows = compiled.tables.line_items["account"]
    multipliers, left = state.pacers["multiplier"][rows], state.accounts["left"][rows, MONEY]
    for item, multiplier, nanos in zip(
        compiled.line_items, multipliers.tolist(), left.tolist(), strict=True
    ):
        label = str(item.id)
        yield (catalogue.MULTIPLIER, label), multiplier
        if nanos < UNLIMITED:
            yield (catalogue.BUDGET_LEFT, label), nanos / NANOS
        for counter in (catalogue.BIDS, catalogue.WINS, catalogue.SPEND):
            yield (counter, label), 0


def monitoring_routes(control: Control, sheets: Sequence[Sheet]) -> APIRouter:
    router = APIRouter(tags=["monitoring"])

    @router.get("/metrics", response_class=Response)
    async def metrics() -> Response:
        """Prometheus's text format, over all the workers of this machine."""
        samples = [*(s for sheet in sheets for s in sheet.read()), *_line_item_gauges(control)]
        text = await asyncio.to_thread(render, samples, control.bidder.clock())
        return Response(text, media_type=CONTENT_TYPE_PLAIN_0_0_4)

    @router.get("/healthz")
    async def health() -> dict[str, str]:
        """The process answers. The ledger is not checked: a restart would not mend it."""
        return {"status": "ok"}

    @router.get("/readyz", responses={503: {"description": "Not ready, with the reason"}})
    async def readiness() -> JSONResponse:
        """The kernels are warm, the ledger answers and the control loop runs."""
        if reason := control.unready_reason():
            return JSONResponse({"status": "not ready", "reason": reason}, 503)
        return JSONResponse({"status": "ready", "catalog": control.bidder.plan.version})

    return router
