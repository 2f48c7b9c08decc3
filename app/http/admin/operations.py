"""The routes that act on the bidding itself: the stop switch, and explaining a request."""

import asyncio
from typing import Annotated, Any

import numpy as np
import orjson
from fastapi import APIRouter, Query, Request, Response

from app.catalog.schema.sections import DEFAULT_EXCHANGE
from app.catalog_service.protocol import RefusedError, Window, instant
from app.common.types import Json
from app.control import stop_switch
from app.control.loop import Control
from app.engine.explain import Explainer, outline
from app.http.admin.common import Limit, Offset, json_of, takes
from app.http.admin.errors import errors
from app.http.admin.schemas import StopOrder, StopState
from app.openrtb.repair import MalformedError
from bidder_core.jit.decorators import Array
from bidder_core.reasons import Reason

EXAMPLE_REQUEST = {"id": "1", "imp": [{"id": "1", "banner": {"w": 300, "h": 250}}]}

_ROWS_BETWEEN_BIDS = 5


def _stop_state(switch: stop_switch.Switch) -> StopState:
    changed_at = None if switch.changed_at is None else instant(switch.changed_at)
    return StopState(stopped=switch.is_stopped, reason=switch.reason, changed_at=changed_at)


def _rows_of(control: Control, line_item_ids: list[int]) -> Array:
    """Return the catalog's rows for these line items, or every row if none is named."""
    items = control.bidder.catalog.compiled.line_items
    if not line_item_ids:
        return np.arange(len(items))
    wanted = set(line_item_ids)
    rows = {item.id: row for row, item in enumerate(items) if item.id in wanted}
    if unknown := wanted - rows.keys():
        raise RefusedError(404, f"there is no line item {min(unknown)}")
    return np.array([*rows.values()])


async def _page(explainer: Explainer, rows: Array, window: Window) -> Json:
    """Explain a page of line items, those that got furthest first, letting bids run between."""
    reasons = explainer.reasons()[rows]
    furthest_first = rows[np.argsort(-reasons, kind="stable")]
    shown: list[orjson.Fragment] = []
    for at, row in enumerate(furthest_first[window.offset :][: window.limit].tolist()):
        if at % _ROWS_BETWEEN_BIDS == 0:
            await asyncio.sleep(0)
        shown.append(orjson.Fragment(orjson.dumps(explainer.line_item(row))))
    counts = [(Reason(n).label, count) for n, count in enumerate(np.bincount(reasons).tolist())]
    results = {label: count for label, count in reversed(counts) if count}
    return {"line_items": shown, "total": len(rows), "results": results}


def add_operation_routes(router: APIRouter, control: Control) -> None:
    """Add the routes of the stop switch and of `/explain`."""
    bidder, ledger = control.bidder, control.ledger
    tags: dict[str, Any] = {"tags": ["operating"]}

    @router.get("/stop", **tags)
    async def get_stop_switch() -> StopState:
        stored = await ledger.call(ledger.backend.read, stop_switch.DOCUMENT)
        return _stop_state(stop_switch.parse_switch(stored))

    @router.put("/stop", **tags)
    async def set_stop_switch(order: StopOrder) -> StopState:
        """Halt or resume all bidding, on every node. Notices are still booked."""
        switch = stop_switch.Switch(order.stopped, order.reason, bidder.clock())
        await control.set_switch(switch)
        return _stop_state(switch)

    explained = json_of({"type": "object", "required": ["result", "why", "impressions"]})

    @router.post(
        "/explain",
        responses={200: explained} | errors(404),
        openapi_extra=takes("BidRequest", example=EXAMPLE_REQUEST),
        **tags,
    )
    async def explain_request(
        request: Request,
        exchange: str | None = None,
        line_item: Annotated[list[int], Query(max_length=500)] = [],  # noqa: B006
        limit: Limit = 100,
        offset: Offset = 0,
    ) -> Response:
        """Explain a request as `bidder explain --json` does, on live state. Nothing is spent.

        Each impression has a page of `line_items`, those that got furthest first, with their
        `total` and a count of each of their `results`.
        """
        body, endpoints = await request.body(), bidder.endpoints
        name = exchange or (
            DEFAULT_EXCHANGE if DEFAULT_EXCHANGE in endpoints else next(iter(endpoints))
        )
        if name not in endpoints:
            raise RefusedError(404, f"there is no exchange '{name[:64]}'")
        rows = _rows_of(control, line_item)
        try:
            result, explainers = outline(bidder, body, endpoints[name])
        except MalformedError as error:
            raise RefusedError(400, f"the server would refuse this request: {error}") from None
        for impression, explainer in zip(result["impressions"], explainers, strict=True):
            impression |= await _page(explainer, rows, Window(limit, offset))
        return Response(orjson.dumps(result), media_type="application/json")
