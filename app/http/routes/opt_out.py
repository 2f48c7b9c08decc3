"""The page at which a person opts out."""

from fastapi import APIRouter, Request, Response
from fastapi.responses import HTMLResponse

from app.engine.bidder import Bidder
from app.http.routes.browser_calls import (
    ID_COOKIE,
    OPTED_OUT,
    BrowserCalls,
    BrowserRoute,
    CallResult,
)
from app.identity.user_changes import PRIVACY_REQUEST_DAYS, UserChanges
from app.ledger.protocol import LedgerError

_PAGE = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width">
<title>{title}</title>
<h1>{title}</h1>
{text}
</html>
"""
_DONE = """<p>We will not use this browser's id to choose ads for you.
<p>A cookie remembers your choice. If you delete your cookies, or use another browser, opt out \
again."""
_WITH_ID = """
<p>Your id was <code>{}</code>. Keep it if you also want us to erase what we stored under it, \
since this page cannot show it again."""
_IN_PART = """<p>This browser will not be given an id again, but we could not block the one
that it had. Please send us that id, <code>{}</code>, so that we can."""
_FAILED = "<p>We could not record your choice. Please load this page again in a minute."
_POLICY = {"content-security-policy": "default-src 'none'"}


def _page(title: str, text: str, status: int = 200) -> Response:
    return HTMLResponse(_PAGE.format(title=title, text=text), status, _POLICY)


def opt_out_route(bidder: Bidder, calls: BrowserCalls, users: UserChanges) -> APIRouter:
    """Return the route of the opt-out."""
    router, route = APIRouter(tags=["identity"]), BrowserRoute.OPT_OUT

    async def record(user_id: str) -> CallResult:
        """Store the opt-out of an id that exchanges may still send."""
        if calls.is_over_limit(route):
            return CallResult.RATE_LIMITED
        try:
            fits = await users.opt_out(bidder.hash_user(user_id), is_bounded=True)
        except LedgerError:
            return CallResult.UNAVAILABLE
        return CallResult.OK if fits else CallResult.FULL

    @router.get("/optout", response_class=HTMLResponse)
    async def opt_out(request: Request) -> Response:
        """Stop all use of the cookie's user. After a failure the cookie stays, for another try."""
        user_id = calls.cookie_id(request)
        result = await record(user_id) if user_id else CallResult.NO_COOKIE
        if result in (CallResult.RATE_LIMITED, CallResult.UNAVAILABLE):
            status = 429 if result is CallResult.RATE_LIMITED else 503
            return calls.finish(route, result, _page("You have not opted out", _FAILED, status))
        if result is CallResult.FULL:
            page = _page("You have opted out in part", _IN_PART.format(user_id), 503)
        else:
            page = _page("You have opted out", _DONE + _WITH_ID.format(user_id) * bool(user_id))
        calls.set_cookie(page, ID_COOKIE, OPTED_OUT, PRIVACY_REQUEST_DAYS)
        return calls.finish(route, result, page)

    return router
