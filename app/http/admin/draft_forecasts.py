"""Forecasts a line item that is not saved, or not running. A process of its own does the work."""

import asyncio
import os
import subprocess
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request
from pydantic import BaseModel, Field

from app.catalog_service.protocol import RefusedError
from app.common.child_process import module_command
from app.forecasting.schemas import MOST_SAMPLE_ROWS, DraftQuery, DraftReply, TrafficForecast
from app.http.admin.common import Id, json_of, takes
from app.http.admin.errors import errors
from app.settings import Settings

_MOST_CALLS = 4
"""One call is answered at a time, and the others wait."""
_MOST_SECONDS = 300
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


class Options(BaseModel, allow_inf_nan=False):
    budget: float | None = Field(None, ge=1e-9, le=1e15, description="In place of the day's")
    at: list[Annotated[float, Field(ge=1e-12, le=1e12)]] = Field(
        [], max_length=100, description="The multipliers of the curve"
    )
    rows: int = Field(
        MOST_SAMPLE_ROWS, ge=100, le=MOST_SAMPLE_ROWS, description="Fewer give a quicker answer"
    )


def _start() -> subprocess.Popen[bytes]:
    """Start the process. The event loop's own way would copy the worker's page tables."""
    command, pipe = module_command("app.forecasting", ()), subprocess.PIPE
    try:
        return subprocess.Popen(command, stdin=pipe, stdout=pipe, env=_ONE_THREAD | os.environ)
    except OSError as error:
        raise RefusedError(503, f"the forecast cannot be started: {error}") from None


async def _ask(query: DraftQuery) -> DraftReply:
    """Put a query to a new process, and wait for its reply. Raises RefusedError."""
    process = _start()
    timer = asyncio.get_running_loop().call_later(_MOST_SECONDS, process.kill)
    try:
        output, _ = await asyncio.to_thread(process.communicate, query.model_dump_json().encode())
    finally:
        timer.cancel()
        process.kill()
    if process.returncode:
        cause = f"failed, or took over {_MOST_SECONDS} seconds; the server's log has any error"
        raise RefusedError(503, f"the forecast {cause}")
    return DraftReply.model_validate_json(output)


class _Forecaster:
    """Answers the calls one at a time, so that forecasts take at most one core."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._turn, self._calls = settings, asyncio.Lock(), 0

    async def answer(
        self, request: Request, line_item_id: int | None, options: Options
    ) -> TrafficForecast:
        """Forecast the draft in a call's body. Raises RefusedError."""
        try:
            body = (await request.body()).decode("utf-8-sig")
        except UnicodeDecodeError:
            raise RefusedError(400, "the body is not UTF-8") from None
        query = DraftQuery(
            data_dir=self._settings.data_dir.absolute(),
            ledger=self._settings.ledger,
            learns=self._settings.learning,
            line_item_id=line_item_id,
            body=body,
            budget=options.budget,
            controls=tuple(options.at),
            rows=options.rows,
        )
        if self._calls >= _MOST_CALLS:
            raise RefusedError(429, f"{_MOST_CALLS} forecasts are in hand already; try again soon")
        self._calls += 1
        try:
            async with self._turn:
                reply = await _ask(query)
        finally:
            self._calls -= 1
        if reply.answer is None:
            raise RefusedError(reply.status, reply.detail, reply.faults)
        return reply.answer


def draft_forecast_api(settings: Settings) -> APIRouter:
    """Return the routes that forecast from the sample of all traffic."""
    router, forecaster = APIRouter(tags=["forecasts"]), _Forecaster(settings)
    change: dict[str, Any] = {"requestBody": json_of({"type": "object"}, example={"max_bid": 4})}

    @router.post("/forecasts", openapi_extra=takes("CatalogLineItem"))
    async def forecast_draft(
        request: Request, options: Annotated[Options, Query()]
    ) -> TrafficForecast:
        """Forecast the line item in the body, and the share of traffic that it would match.

        Nothing is saved. The line item needs no `id`.
        """
        return await forecaster.answer(request, None, options)

    @router.post("/line-items/{id}/forecast", responses=errors(404), openapi_extra=change)
    async def forecast_change(
        request: Request, line_item_id: Id, options: Annotated[Options, Query()]
    ) -> TrafficForecast:
        """Forecast a line item as if it were running, with any JSON Merge Patch in the body.

        Nothing is saved.
        """
        return await forecaster.answer(request, line_item_id, options)

    return router
