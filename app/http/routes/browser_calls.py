"""What the routes that browsers call have in common: the cookie, consent, limits and answers."""

import base64
from enum import StrEnum, auto
from urllib.parse import quote, urlsplit

from fastapi import Request, Response
from fastapi.responses import JSONResponse

from app.catalog.schema.identity import Identity
from app.control.loop import Control
from app.identity.browser_ids import BrowserIds
from app.identity.call_consent import consent_of
from app.identity.rate_limit import RateLimit
from app.metrics import definitions
from bidder_core.units import DAY_SECONDS

ID_COOKIE = "bidder_id"
OPTED_OUT = "optout"
"""The cookie has this in place of an id once its user has opted out."""
COOKIE_CHECK = "cookie_check"
"""A call with this parameter has been given a cookie already, and gets no other."""
PIXEL = base64.b64decode("R0lGODlhAQABAIAAAAAAAP///yH5BAEAAAAALAAAAAABAAEAAAIBRAA7")


class BrowserRoute(StrEnum):
    """The routes, as the metrics name them."""

    SYNC = auto()
    SYNC_FRAME = auto()
    SEGMENT = auto()
    CONVERSION = auto()
    OPT_OUT = auto()


class CallResult(StrEnum):
    """What became of a browser's call, as its answer and the metrics name it."""

    OK = auto()
    COOKIE_SET = auto()
    """The browser got a new id, and is sent back to show that it kept it."""
    ANSWERED = auto()
    """The exchange sent the browser back after a sync."""
    NO_COOKIE = auto()
    NO_CONSENT = auto()
    OPTED_OUT = auto()
    FULL = auto()
    INVALID = auto()
    RATE_LIMITED = auto()
    UNAVAILABLE = auto()


class BrowserCalls:
    """Finds out who is calling, and whether that user may be tracked."""

    def __init__(self, control: Control) -> None:
        self._bidder, self._metrics = control.bidder, control.metrics
        self._ids = BrowserIds(control.bidder.user_key)
        self.base_path = urlsplit(control.bidder.public_url).path.rstrip("/")
        """The path under which a proxy serves the bidder."""
        self._limit, self._opt_out_limit = RateLimit(), RateLimit()
        for route in BrowserRoute:
            for result in CallResult:
                self._metrics.add((definitions.BROWSER_CALLS, route, result), 0)

    @property
    def settings(self) -> Identity:
        """The served catalog's `identity` section."""
        return self._bidder.catalog.header.identity

    def is_over_limit(self, route: BrowserRoute) -> bool:
        """Count a call against the rate. Opt-outs have their own, so no pixel crowds them out."""
        limit = self._opt_out_limit if route is BrowserRoute.OPT_OUT else self._limit
        return not limit.admits(self.settings.max_calls_per_second, self._bidder.clock())

    def cookie_id(self, request: Request) -> str | None:
        """Return the id in the call's cookie, if the bidder issued it."""
        text = request.cookies.get(ID_COOKIE, "")
        return text if self._ids.is_ours(text) else None

    def objection(self, request: Request, *, to_attribute: bool = False) -> CallResult | None:
        """Return why the caller must not be tracked, if there is a reason."""
        bidder, user_id = self._bidder, self.cookie_id(request)
        if request.cookies.get(ID_COOKIE) == OPTED_OUT or (
            user_id and bidder.users.has_opted_out(bidder.hash_user(user_id))
        ):
            return CallResult.OPTED_OUT
        consent = consent_of(bidder.catalog.header, request.query_params, request.headers)
        is_allowed = consent.may_attribute if to_attribute else consent.may_track
        return None if is_allowed else CallResult.NO_CONSENT

    def identify(self, request: Request) -> str | CallResult:
        """Return the id of a caller who may be tracked, or else what became of the call."""
        missing = (
            CallResult.NO_COOKIE if COOKIE_CHECK in request.query_params else CallResult.COOKIE_SET
        )
        return self.objection(request) or self.cookie_id(request) or missing

    def user_to_attribute(self, request: Request) -> str | CallResult:
        """Return the id by which a conversion may be attributed, or else why there is none."""
        objection = self.objection(request, to_attribute=True)
        return objection or self.cookie_id(request) or CallResult.NO_COOKIE

    def set_cookie(self, response: Response, name: str, value: str, days: float = 0) -> Response:
        """Give the browser a cookie that it also sends from other sites' pages."""
        seconds = max(int((days or self.settings.cookie_days) * DAY_SECONDS), 1)
        response.set_cookie(name, value, seconds, secure=True, httponly=True, samesite="none")
        return response

    def finish(self, route: BrowserRoute, result: CallResult, response: Response) -> Response:
        """Count a call, and add the headers that every answer has."""
        self._metrics.add((definitions.BROWSER_CALLS, route, result))
        response.headers["cache-control"], response.headers["x-result"] = "no-store", result
        return response

    def pixel(self, route: BrowserRoute, result: CallResult) -> Response:
        """Answer with a transparent image."""
        return self.finish(route, result, Response(PIXEL, media_type="image/gif"))

    def redirect(self, route: BrowserRoute, result: CallResult, url: str) -> Response:
        """Send the browser on."""
        return self.finish(route, result, Response(status_code=302, headers={"location": url}))

    def refuse(self, route: BrowserRoute, result: CallResult, status: int, cause: str) -> Response:
        """Answer with an error."""
        headers = {"retry-after": "2"} if status in (429, 503) else None
        return self.finish(route, result, JSONResponse({"error": cause}, status, headers))

    def too_many(self, route: BrowserRoute) -> Response:
        """Answer a call that is over the limit."""
        cause = "there are more calls than identity.max_calls_per_second allows"
        return self.refuse(route, CallResult.RATE_LIMITED, 429, cause)

    def without_id(self, route: BrowserRoute, result: CallResult, request: Request) -> Response:
        """Answer a call for which `identify` found no id. It may get one, and be asked again."""
        if result is not CallResult.COOKIE_SET:
            return self.pixel(route, result)
        query = quote(request.scope["query_string"], ":/%?=@[]!$&'()*+,;")
        url = f"{self.base_path}{quote(request.scope['path'])}?{COOKIE_CHECK}=1&{query}"
        response = self.redirect(route, result, url.removesuffix("&"))
        return self.set_cookie(response, ID_COOKIE, self._ids.new())
