"""The routes that a bid's URLs lead to, and the conversion route."""

from functools import cache
from typing import Annotated, Any, Literal
from urllib.parse import parse_qsl

import orjson
from fastapi import APIRouter, Path, Request, Response
from starlette.types import Scope

from app.common.conversion_names import MOST_NAME_BYTES
from app.control.loop import Control
from app.engine.tokens.layout import Route
from app.http.bid_responses import Reply, ResponseHeaders, header
from app.http.routes.browser_calls import ID_COOKIE, PIXEL, BrowserCalls, CallResult
from app.http.routes.parameters import described_query
from app.notices.attribution import MOST_CONVERSION_VALUE
from app.notices.booking import Result
from app.notices.clicks import landing_page, read_click
from app.notices.handler import NoticeHandler

ROUTES = {route.label: route for route in Route}
_REFUSALS = {
    Result.MALFORMED: (
        400,
        f"value must be a plain number such as 59.90, up to {MOST_CONVERSION_VALUE:,}; currency"
        f" one that the catalog has a rate for; and name up to {MOST_NAME_BYTES} bytes of text",
    ),
    Result.FORGED: (403, "the signature, encrypted price, advertiser or secret is not valid"),
    Result.EXPIRED: (410, "the token has expired"),
    Result.UNAVAILABLE: (503, "the ledger cannot be written; send this again"),
}
Responses = dict[int | str, dict[str, Any]]
_NOTICE_RESPONSES: Responses = {
    200: {"description": "A transparent pixel, for a browser", "content": {"image/gif": {}}},
    204: {"description": "Taken. A billing event is durable by now"},
    302: {"description": "A click, sent on to an appended page or the `click_url`"},
    **{
        status: {"description": cause, "content": {"application/json": {}}}
        for status, cause in _REFUSALS.values()
    },
}
_CONVERSION_RESPONSES: Responses = {code: _NOTICE_RESPONSES[code] for code in (200, 400, 403, 503)}


def read_query(query_string: bytes) -> dict[str, str]:
    """Return the last value of each name that has one."""
    text = query_string.decode("latin-1")
    if "%" in text or "+" in text:
        return dict(parse_qsl(text))
    pairs = [pair.partition("=") for pair in text.split("&")]  # It spares a notice a tenth.
    return {name: value for name, _, value in pairs if value}


def _result_headers(result: Result) -> list[tuple[bytes, bytes]]:
    """Return the headers that every answer to a notice has."""
    return [(b"cache-control", b"no-store"), (b"x-notice-result", result.encode())]


@cache
def reply_to(result: Result, *, is_pixel: bool) -> Reply:
    """Return the answer to a notice or a conversion with this result."""
    headers = _result_headers(result)
    if result in _REFUSALS:
        status, cause = _REFUSALS[result]
        headers += [(b"retry-after", b"2")] if result is Result.UNAVAILABLE else []
        headers += [(b"content-type", b"application/json")]
        return ResponseHeaders(status, *headers), orjson.dumps({"error": cause})
    if is_pixel:
        return ResponseHeaders(200, *headers, (b"content-type", b"image/gif")), PIXEL
    return ResponseHeaders(204, *headers), b""


def is_tracker(route: Route) -> bool:
    """Return whether a browser or a player calls the route, and so expects a pixel."""
    return route >= Route.PIXEL


def as_response(reply: Reply) -> Response:
    """Return a reply in the framework's form."""
    head, body = reply
    return Response(body, head.status, {k.decode(): v.decode() for k, v in head.headers})


class NoticeRoute:
    """Answers the notices that compiled code has not settled, with or without the fast lane."""

    def __init__(self, control: Control) -> None:
        self.notice_handler, self._bidder = NoticeHandler(control), control.bidder

    async def reply(self, route: Route, token: str, query_string: bytes) -> Reply:
        """Take a notice, and return its answer once anything that it books is durable."""
        if route is Route.CLICK:
            return await self._click(token, query_string, is_embedded=False)
        taken = await self.notice_handler.notice(route, token, read_query(query_string))
        return reply_to(taken.result, is_pixel=is_tracker(route))

    async def _click(self, path_end: str, query_string: bytes, *, is_embedded: bool) -> Reply:
        """Take a click, given its path from the token on. Any query belongs to an appended page.

        It is embedded if a page loaded its URL as an image or a beacon.
        """
        query, catalog = query_string.decode(errors="replace"), self._bidder.catalog
        click = read_click(f"{path_end}?{query}" if query else path_end)
        result, payload = await self.notice_handler.notice(Route.CLICK, click.token, {})
        # Whatever became of the count, the person who clicked should get to the page.
        if payload and not click.is_pixel:
            advertiser = catalog.advertisers.get(payload.advertiser_id)
            domains = advertiser.click_domains if advertiser else ()
            # An embedded click goes on only to an appended URL, which is the next tracker.
            click_url = None if is_embedded else catalog.click_urls.get(payload.creative_id)
            if page := landing_page(click, click_url, domains):
                location = b"location", page.encode()
                return ResponseHeaders(302, *_result_headers(result), location), b""
        return reply_to(result, is_pixel=True)

    async def respond(self, kind: str, token: str, query_string: bytes) -> Response:
        """Do as `reply` does, for the framework."""
        return as_response(await self.reply(ROUTES[kind], token, query_string))

    async def respond_to_click(self, scope: Scope) -> Response:
        """Take a click from the framework. What is appended to its token must not be decoded."""
        path_end = scope["raw_path"].decode(errors="replace").split("/", 3)[-1]
        is_embedded = header(scope["headers"], b"sec-fetch-dest") in (b"image", b"empty")
        reply = await self._click(path_end, scope["query_string"], is_embedded=is_embedded)
        return as_response(reply)


def notice_routes(notices: NoticeRoute, calls: BrowserCalls) -> APIRouter:
    """Return the routes for notices and conversions."""
    router, notice_handler = (
        APIRouter(tags=["notices"], default_response_class=Response),
        notices.notice_handler,
    )

    async def notice(
        kind: Literal["win", "billing", "loss", "impression", "view", "click", "complete"],
        token: str,
        request: Request,
    ) -> Response:
        """Take a call to a bid's `nurl`, `burl` or `lurl`, or to a tracker. Each counts once."""
        return await notices.respond(kind, token, request.scope["query_string"])

    async def conversion(advertiser_id: Annotated[int, Path(ge=0)], request: Request) -> Response:
        """Take a conversion, and attribute it to the user's last click or impression."""
        query = {**request.query_params}
        if "user" not in query and ID_COOKIE in request.cookies:
            caller = calls.user_to_attribute(request)
            query["user"] = "" if isinstance(caller, CallResult) else caller
        result = await notice_handler.conversion(advertiser_id, query)
        return as_response(reply_to(result, is_pixel=True))

    of_notice = described_query(
        price="The clearing price, as a CPM",
        quantity="The impressions won, for out-of-home",
        min_to_win="The price that would have tied, or the runner-up's, as a CPM",
        reason="The loss code",
        pixel="With 1, a click is answered with a pixel and not redirected",
    )
    of_conversion = described_query(
        click="What `${CLICK_ID}` became in the `click_url`",
        user="The user's id, as bid requests give it",
        order="Makes the conversion count once",
        name="Its kind, such as `purchase`, which a line item's `conversions` may list",
        value="What it is worth to the advertiser, such as 59.90",
        currency="That of the value, by default the account's",
        secret="The advertiser's `attribution.secret`, if it has one",
    )
    for path, endpoint, responses, extra in (
        ("/notice/{kind}/{token}", notice, _NOTICE_RESPONSES, of_notice),
        ("/conversion/{advertiser_id}", conversion, _CONVERSION_RESPONSES, of_conversion),
    ):
        router.get(path, responses=responses, openapi_extra=extra)(endpoint)
        router.post(path, responses=responses, openapi_extra=extra)(endpoint)
    return router
