"""The FastAPI application."""

import asyncio
from collections.abc import Sequence
from functools import cached_property
from importlib.metadata import version
from typing import Any

import msgspec
import orjson
from fastapi import FastAPI, Response
from fastapi.responses import HTMLResponse
from starlette.types import ASGIApp, Receive, Scope, Send

from app.catalog_service.client import CatalogClient
from app.control.loop import Control
from app.control.pacing_gauges import Gauges
from app.http.admin.auth import ApiGuard, ApiTokens
from app.http.admin.draft_forecasts import draft_forecast_api
from app.http.admin.errors import errors, handle_errors
from app.http.admin.forecasts import forecast_api
from app.http.admin.objects import object_schemas
from app.http.admin.operations import EXAMPLE_REQUEST
from app.http.admin.reports import report_api
from app.http.admin.routes import admin_routes
from app.http.admin.users import user_api
from app.http.routes import api_docs
from app.http.routes.bid import BidRoute
from app.http.routes.browser_calls import BrowserCalls
from app.http.routes.console import console_api, console_pages
from app.http.routes.home import home_page
from app.http.routes.monitoring import monitoring_routes
from app.http.routes.notices import ROUTES, NoticeRoute, notice_routes
from app.http.routes.opt_out import opt_out_route
from app.http.routes.pixels import pixel_routes
from app.http.routes.sync import sync_routes
from app.identity.user_changes import UserChanges
from app.metrics.collector_process import CollectorProcess
from app.metrics.shared_counters import SharedCounters
from app.openrtb.request import UNREADABLE, BidRequest
from app.settings import Settings

_FOR_EXCHANGES = ("bid", "notice", "conversion", "sync", "pixel", "optout", "healthz", "readyz")
"""The paths that start with these stay on the bid port when the rest have a port of their own."""
_ANSWERING_HEAD = ("healthz", "readyz", "metrics", "api", "console", "docs", "openapi.json", "")
"""A GET under these changes nothing. A link checker's HEAD must not book a notice or a click."""
_BID_RESPONSES: dict[int | str, dict[str, Any]] = {
    200: {"description": "An OpenRTB bid response", "content": {"application/json": {}}},
    204: {"description": "No bid. The header `x-no-bid-reason` says why"},
    400: {"description": "The request is malformed; the body gives the cause"},
    401: {"description": "The exchange's secret is missing or wrong"},
    404: {"description": "The catalog has no such exchange"},
    413: {"description": "The body is too large, before or after inflating"},
}


class _Delegated(Response):
    """A response that hands the request to another ASGI application."""

    def __init__(self, application: ASGIApp) -> None:
        super().__init__()
        self._application = application

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        await self._application(scope, receive, send)


class Application(FastAPI):
    """All of a worker's routes: bids, notices, monitoring, the console and the admin API."""

    def __init__(
        self,
        control: Control,
        catalog_client: CatalogClient,
        worker_counters: Sequence[SharedCounters],
        settings: Settings,
        tokens: ApiTokens,
        admin_port: int | None,
    ) -> None:
        super().__init__(
            title="rtb-bidder",
            version=version("rtb-bidder"),
            openapi_url=None,
            redirect_slashes=False,
        )
        self._admin_port = admin_port
        self.collector = CollectorProcess(
            worker_counters, control.metrics, Gauges(control).read, control.bidder.clock
        )
        self.bid_route, self.notices = BidRoute(control), NoticeRoute(control)
        schema = {"$ref": "#/components/schemas/BidRequest"}
        body = {
            "required": True,
            "content": {"application/json": {"schema": schema, "example": EXAMPLE_REQUEST}},
        }
        options: dict[str, Any] = {
            "tags": ["bidding"],
            "responses": _BID_RESPONSES,
            "openapi_extra": {"requestBody": body},
        }

        @self.post("/bid", **options)
        async def bid() -> Response:
            """Bid on an OpenRTB 2.3 to 2.6 request from the exchange `default`, gzipped or not."""
            return _Delegated(self.bid_route)

        @self.post("/bid/{exchange}", **options)
        async def bid_from_exchange(exchange: str) -> Response:
            """Bid on a request from an exchange of the catalog."""
            return _Delegated(self.bid_route)

        @self.get("/openapi.json", include_in_schema=False)
        async def openapi() -> Response:
            text, _ = await asyncio.to_thread(lambda: self._described)
            return Response(text, media_type="application/json")

        @self.get("/docs", include_in_schema=False)
        async def docs() -> Response:
            _, page = await asyncio.to_thread(lambda: self._described)
            return HTMLResponse(page, headers={"content-security-policy": api_docs.POLICY})

        bidder, calls, users = control.bidder, BrowserCalls(control), UserChanges(control)
        for router in (
            notice_routes(self.notices, calls),
            sync_routes(control, calls, users),
            pixel_routes(bidder, calls, users, self.notices.notice_handler),
            opt_out_route(bidder, calls, users),
        ):
            self.include_router(router, responses=errors(422))
        self.include_router(monitoring_routes(control, self.collector))
        self.include_router(console_pages())
        self.include_router(home_page())
        others = (
            console_api(control, catalog_client, worker_counters, settings),
            forecast_api(control),
            report_api(settings, catalog_client),
            draft_forecast_api(settings),
            user_api(bidder, users),
        )
        self.include_router(admin_routes(control, catalog_client, others))
        self.add_middleware(ApiGuard, tokens)
        handle_errors(self)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Route a request. Bids and notices skip the middleware and the router, for speed."""
        method, path = scope.get("method"), scope.get("path", "")
        if method in ("POST", "OPTIONS") and path[:5] in ("/bid", "/bid/"):
            return await self.bid_route(scope, receive, send)
        match path.split("/"):
            case ["", "notice", "click", token, *_] if token and method in ("GET", "POST"):
                response = await self.notices.respond_to_click(scope)
                return await response(scope, receive, send)
            case ["", "notice", kind, token] if (
                kind in ROUTES and token and method in ("GET", "POST")
            ):
                response = await self.notices.respond(kind, token, scope["query_string"])
                return await response(scope, receive, send)
            case ["", first, *_] if first in _FOR_EXCHANGES:
                pass
            case _ if self._admin_port and scope["server"][1] != self._admin_port:
                return await self.router.not_found(scope, receive, send)
        if method == "HEAD" and path[1:].partition("/")[0] in _ANSWERING_HEAD:
            scope = {**scope, "method": "GET"}  # uvicorn keeps its own, and sends no body.
        return await super().__call__(scope, receive, send)

    async def warm_up(self) -> None:
        """Make FastAPI prepare its routes now, and not while the first bids are waiting."""

        async def ignore(_: object = None) -> Any:
            pass

        # No route has this path, so each one is tried.
        scope = {"type": "http", "method": "GET", "path": "/-", "headers": [], "query_string": b""}
        await super().__call__(scope, ignore, ignore)

    @cached_property
    def _described(self) -> tuple[bytes, str]:
        """Return the OpenAPI document as JSON, and as the page `/docs`."""
        document = self.openapi()
        return orjson.dumps(document), api_docs.reference_page(document)

    def openapi(self) -> dict[str, Any]:
        """Return the OpenAPI document, with the schemas of a bid request and of the catalog."""
        document = super().openapi()
        _, schemas = msgspec.json.schema_components(
            [BidRequest], ref_template="#/components/schemas/{name}"
        )
        for schema in schemas.values():
            schema["properties"].pop(UNREADABLE, None)
        document["components"]["schemas"] |= msgspec.to_builtins(schemas) | object_schemas()
        return document
