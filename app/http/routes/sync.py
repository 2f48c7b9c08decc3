"""The routes that give exchanges the bidder's id for a browser."""

import html
from urllib.parse import urlencode

from fastapi import APIRouter, Request, Response
from fastapi.responses import HTMLResponse

from app.control.loop import Control
from app.http.routes.browser_calls import (
    COOKIE_CHECK,
    ID_COOKIE,
    BrowserCalls,
    BrowserRoute,
    CallResult,
)
from app.http.routes.parameters import CONSENT, described_query
from app.http.routes.pixels import SEGMENT_PARAMETERS, segment_changes, store_changes
from app.identity import sync_urls
from app.identity.call_consent import signals_in
from app.identity.sync_schedule import next_syncs
from app.identity.user_changes import UserChanges
from app.metrics import definitions

SCHEDULE_COOKIE = "bidder_synced"
_FRAME_POLICY = {"content-security-policy": "default-src 'none'; img-src *"}


def _frame(base_path: str, exchanges: list[str], request: Request) -> Response:
    """Return a page with an image for each exchange's sync, which passes the consent on."""
    signals = {name: text for name, text in signals_in(request.query_params).items() if text}
    query = urlencode({COOKIE_CHECK: 1, **signals})
    images = (
        f'<img src="{html.escape(f"{base_path}/sync/{e}?{query}")}" alt="">' for e in exchanges
    )
    return HTMLResponse(f"<!doctype html><title></title>{''.join(images)}", headers=_FRAME_POLICY)


def sync_routes(control: Control, calls: BrowserCalls, users: UserChanges) -> APIRouter:
    """Return the routes of one exchange's sync, and of the frame that starts those that are due."""
    router, bidder = APIRouter(tags=["identity"], default_response_class=Response), control.bidder
    described = described_query(redirect="One of the exchange's `sync.redirect_urls`", **CONSENT)

    @router.get("/sync/{exchange}", status_code=302, openapi_extra=described)
    async def sync_with_exchange(exchange: str, request: Request) -> Response:
        """Set the bidder's cookie, and redirect to the exchange with the id once it comes back."""
        route, query = BrowserRoute.SYNC, request.query_params
        if calls.is_over_limit(route):
            return calls.too_many(route)
        known = bidder.catalog.exchanges.get(exchange)
        if not (known and (sync := known.sync)):
            cause = "the catalog has no such exchange, or it has no sync"
            return calls.refuse(route, CallResult.INVALID, 404, cause)
        if sync_urls.is_answer(sync, query):
            return calls.pixel(route, CallResult.ANSWERED)
        try:
            sync_urls.named_redirect(sync, query)
        except sync_urls.UnlistedRedirectError as error:
            return calls.refuse(route, CallResult.INVALID, 400, str(error))
        if isinstance(caller := calls.identify(request), CallResult):
            url = sync_urls.refusal_destination(sync, query)
            if url and caller is not CallResult.COOKIE_SET:
                return calls.redirect(route, caller, url)
            return calls.without_id(route, caller, request)
        control.metrics.add((definitions.SYNCS, known.id))
        url = sync_urls.destination(sync, query, caller)
        return calls.set_cookie(calls.redirect(route, CallResult.OK, url), ID_COOKIE, caller)

    @router.get("/sync", openapi_extra=described_query(**SEGMENT_PARAMETERS, **CONSENT))
    async def sync_frame(request: Request) -> Response:
        """Serve a hidden frame that starts the syncs that are due. It can change segments too."""
        route = BrowserRoute.SYNC_FRAME
        if calls.is_over_limit(route):
            return calls.too_many(route)
        try:
            changes = segment_changes(request, calls.settings)
        except ValueError as error:
            return calls.refuse(route, CallResult.INVALID, 400, str(error))
        if isinstance(caller := calls.identify(request), CallResult):
            return calls.without_id(route, caller, request)
        result = await store_changes(users, bidder.hash_user(caller), changes)
        cookie = request.cookies.get(SCHEDULE_COOKIE, "")
        schedule = next_syncs(bidder.catalog.exchanges, caller, cookie, bidder.clock())
        response = calls.finish(route, result, _frame(calls.base_path, schedule.due, request))
        calls.set_cookie(response, SCHEDULE_COOKIE, schedule.cookie)
        return calls.set_cookie(response, ID_COOKIE, caller)

    return router
