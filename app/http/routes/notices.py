"""The routes that a bid's URLs lead to, and the conversion route."""

import base64
from typing import Annotated, Any, Literal
from urllib.parse import parse_qsl

from fastapi import APIRouter, Path, Request, Response
from fastapi.responses import JSONResponse, RedirectResponse

from app.control.loop import Control
from app.engine.tokens.codec import Route
from app.notices.attribution import CLICK_ID_MACRO
from app.notices.handler import NoticeHandler
from app.notices.verify import Result

_PIXEL = base64.b64decode("R0lGODlhAQABAIAAAAAAAP///yH5BAEAAAAALAAAAAABAAEAAAIBRAA7")
ROUTES = {route.label: route for route in Route}
_REFUSALS = {
    Result.FORGED: (403, "the signature, encrypted price, advertiser or secret is not valid"),
    Result.EXPIRED: (410, "the token has expired"),
    Result.UNAVAILABLE: (503, "the ledger cannot be written; send this again"),
}
Responses = dict[int | str, dict[str, Any]]
_NOTICE_RESPONSES: Responses = {
    200: {"description": "A transparent pixel, for a browser", "content": {"image/gif": {}}},
    204: {"description": "Taken. A billing event is durable by now"},
    302: {"description": "A click, sent on to the creative's `click_url`"},
    **{
        status: {"description": cause, "content": {"application/json": {}}}
        for status, cause in _REFUSALS.values()
    },
}
_CONVERSION_RESPONSES: Responses = {code: _NOTICE_RESPONSES[code] for code in (200, 403, 503)}


def _query(**meanings: str) -> dict[str, Any]:
    """Documents parameters that are read leniently, as text."""
    return {
        "parameters": [
            {"name": name, "in": "query", "description": meaning, "schema": {"type": "string"}}
            for name, meaning in meanings.items()
        ]
    }


def read_query(query_string: bytes) -> dict[str, str]:
    """The last value of each name that has one."""
    text = query_string.decode("latin-1")
    if "%" in text or "+" in text:
        return dict(parse_qsl(text))
    pairs = [pair.partition("=") for pair in text.split("&")]  # It spares a notice a tenth.
    return {name: value for name, _, value in pairs if value}


def respond(result: Result, *, is_pixel: bool) -> Response:
    headers = {"cache-control": "no-store", "x-notice-result": result.value}
    if result in _REFUSALS:
        status, cause = _REFUSALS[result]
        retry = {"retry-after": "2"} if result is Result.UNAVAILABLE else {}
        return JSONResponse({"error": cause}, status, headers | retry)
    if is_pixel:
        return Response(_PIXEL, 200, headers, "image/gif")
    return Response(status_code=204, headers=headers)


class NoticeRoute:
    def __init__(self, control: Control) -> None:
        self.notice_handler, self._bidder = NoticeHandler(control), control.bidder

    async def respond(self, kind: str, token: str, query_string: bytes) -> Response:
        route = ROUTES[kind]
        taken = await self.notice_handler.notice(route, token, read_query(query_string))
        # Whatever became of the count, the person who clicked should get to the page.
        if (
            route is Route.CLICK
            and taken.payload
            and (url := self._bidder.catalog.click_urls.get(taken.payload.creative_id))
        ):
            headers = {"cache-control": "no-store", "x-notice-result": taken.result.value}
            return RedirectResponse(url.replace(CLICK_ID_MACRO, token), 302, headers)
        return respond(taken.result, is_pixel=route >= Route.IMPRESSION)


def notice_routes(notices: NoticeRoute) -> APIRouter:
    router, notice_handler = (
        APIRouter(tags=["notices"], default_response_class=Response),
        notices.notice_handler,
    )

    async def notice(
        kind: Literal["win", "billing", "loss", "impression", "view", "click", "complete"],
        token: str,
        request: Request,
    ) -> Response:
        """A bid's `nurl`, `burl` and `lurl`, and the trackers in its markup. Each counts once."""
        return await notices.respond(kind, token, request.scope["query_string"])

    async def conversion(advertiser_id: Annotated[int, Path(ge=0)], request: Request) -> Response:
        """A conversion, attributed to the user's last click or impression."""
        return respond(
            await notice_handler.conversion(advertiser_id, request.query_params), is_pixel=True
        )

    of_notice = _query(
        price="The clearing price, as a CPM",
        quantity="The impressions won, for out-of-home",
        min_to_win="The price that would have tied, or the runner-up's, as a CPM",
        reason="The loss code",
    )
    of_conversion = _query(
        click="What `${CLICK_ID}` became in the `click_url`",
        user="The user's id, as bid requests give it",
        order="Makes the conversion count once",
        secret="The advertiser's `attribution.secret`, if it has one",
    )
    for path, endpoint, responses, extra in (
        ("/notice/{kind}/{token}", notice, _NOTICE_RESPONSES, of_notice),
        ("/conversion/{advertiser_id}", conversion, _CONVERSION_RESPONSES, of_conversion),
    ):
        router.get(path, responses=responses, openapi_extra=extra)(endpoint)
        router.post(path, responses=responses, openapi_extra=extra)(endpoint)
    return router
