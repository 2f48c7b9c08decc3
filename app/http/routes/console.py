"""The console's pages, and the routes that they read."""

import hashlib
from collections.abc import AsyncIterator, Sequence
from importlib.resources import files
from pathlib import PurePath
from typing import Annotated, Literal

import msgspec
from fastapi import APIRouter, Depends, HTTPException, Query, Request, Response

from app.catalog_service import lowered_budgets
from app.catalog_service.client import CatalogClient
from app.catalog_service.lowered_budgets import Lowering
from app.common.atomic_files import StoredFormatError
from app.console.funnels import LONGEST_SECONDS
from app.console.line_item_status import Order, Search
from app.console.queries import ConsoleQueries, UnknownLineItemError
from app.console.schemas import Alerts, Days, Funnel, Overview, Standings, State, Today
from app.control.loop import Control
from app.http.admin.common import Id
from app.ledger.protocol import DAILY_TOTALS_DAYS
from app.metrics.shared_counters import SharedCounters
from app.settings import Settings
from bidder_core.units import DAY_SECONDS

Words = Annotated[
    str,
    Query(
        max_length=200, description="The id, or words of its name, its advertiser's or its order's"
    ),
]

_RANGES = {"10m": 600, "1h": 3600, "24h": DAY_SECONDS}
_MEDIA_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_HEADERS = {
    "content-security-policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self';"
        " connect-src 'self'; frame-src 'self';"
        " base-uri 'none'; form-action 'none'; frame-ancestors 'none';"
        " require-trusted-types-for 'script'; trusted-types 'none'"
    ),
    "x-content-type-options": "nosniff",
    "referrer-policy": "no-referrer",
    "cache-control": "no-cache",
}
_PREVIEW_PAGE = "preview.html"
_PREVIEW_POLICY = (
    "sandbox allow-scripts; default-src 'none'; script-src 'self'; style-src 'unsafe-inline';"
    " img-src data: http: https:; media-src http: https:; base-uri 'none'; form-action 'none';"
    " frame-ancestors 'self'"
)
"""That page has no origin, so it cannot read the token. It narrows what may be loaded to the files
that the user has chosen, before it shows an ad.
"""


def console_pages() -> APIRouter:
    """Return the routes of the console's static files. They hold no data, so need no token."""
    router = APIRouter(prefix="/console", include_in_schema=False)
    assets = {
        file.name: file.read_bytes()
        for file in (files("app.console") / "assets").iterdir()
        if PurePath(file.name).suffix in _MEDIA_TYPES
    }
    tags = {name: f'"{hashlib.sha256(body).hexdigest()[:16]}"' for name, body in assets.items()}

    @router.api_route("/{name}", methods=["GET", "HEAD"])
    async def asset(name: str, request: Request) -> Response:
        if name not in assets:
            raise HTTPException(404)
        headers = _HEADERS | {"etag": tags[name]}
        if name == _PREVIEW_PAGE:
            headers["content-security-policy"] = _PREVIEW_POLICY
        if request.headers.get("if-none-match") == tags[name]:
            return Response(status_code=304, headers=headers)
        return Response(assets[name], 200, headers, _MEDIA_TYPES[PurePath(name).suffix])

    @router.api_route("", methods=["GET", "HEAD"])
    @router.api_route("/", methods=["GET", "HEAD"])
    async def page(request: Request) -> Response:
        return await asset("index.html", request)

    return router


async def _as_statuses() -> AsyncIterator[None]:
    """Turn the queries' errors into HTTP statuses."""
    try:
        yield
    except UnknownLineItemError as error:
        raise HTTPException(404, str(error)) from None
    except StoredFormatError as error:
        raise HTTPException(503, str(error)) from None


def console_api(
    control: Control,
    catalog_client: CatalogClient,
    worker_counters: Sequence[SharedCounters],
    settings: Settings,
) -> APIRouter:
    """Return the routes that the console reads, which are mounted under `/api/v1`."""
    queries = ConsoleQueries(control, settings.data_dir, len(worker_counters))
    router = APIRouter(
        tags=["delivery"],
        dependencies=[Depends(_as_statuses)],
        responses={
            404: {"description": "No such line item"},
            503: {"description": "The recorded figures or the ledger cannot be read"},
        },
    )

    @router.get("/overview")
    async def overview(
        span: Annotated[Literal["10m", "1h", "24h"], Query(alias="range")] = "10m",
    ) -> Overview:
        """Return requests, bid and win rates, latency, spend and no-bid reasons, over time."""
        return await queries.overview(_RANGES[span])

    @router.get("/overview/line-items")
    async def standings(
        q: Words = "",
        advertiser_id: Annotated[int | None, Query(ge=0)] = None,
        insertion_order_id: Annotated[int | None, Query(ge=0)] = None,
        state: State | None = None,
        order: Order = "spend",
        limit: Annotated[int, Query(ge=1, le=200)] = 50,
        offset: Annotated[int, Query(ge=0, le=10**9)] = 0,
    ) -> Standings:
        """List line items with their state and today's figures, the biggest spender first."""
        wanted = Search(q, advertiser_id, insertion_order_id)
        return await queries.standings(wanted, state, order, slice(offset, offset + limit))

    async def lowerings(keys: list[str]) -> dict[str, Lowering]:
        reply = await catalog_client.call(lowered_budgets.latest, keys)
        return msgspec.json.decode(memoryview(reply.body), type=dict[str, Lowering])

    @router.get("/overview/alerts")
    async def alerts() -> Alerts:
        """List overspend, unbilled wins and line items that do not bid, each with its cause."""
        return await queries.alerts(lowerings)

    @router.get("/line-items/{id}/delivery/today")
    async def today(line_item_id: Id) -> Today:
        """Return spend against plan, the multiplier and the cost per event, since midnight."""
        return await queries.today(line_item_id)

    @router.get("/line-items/{id}/delivery/days")
    async def days(
        line_item_id: Id, days: Annotated[int, Query(ge=1, le=DAILY_TOTALS_DAYS)] = 30
    ) -> Days:
        """Return the ledger's totals for each of the line item's last days."""
        return await queries.days(line_item_id, days)

    @router.get("/line-items/{id}/funnel")
    async def funnel(
        line_item_id: Id,
        seconds: Annotated[int, Query(ge=30, le=LONGEST_SECONDS)] = LONGEST_SECONDS,
    ) -> Funnel:
        """Follow recent requests to wins, with the rule at which each share was lost."""
        return await queries.funnel(line_item_id, seconds)

    return router
