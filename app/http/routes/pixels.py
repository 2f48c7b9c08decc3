"""The pixels that an advertiser puts on its pages: one for segments, and one for conversions."""

import re
from typing import Annotated, NamedTuple

from fastapi import APIRouter, Path, Request, Response

from app.catalog.schema.fields import ID_LIMIT
from app.catalog.schema.identity import Identity
from app.engine.bidder import Bidder
from app.http.routes.browser_calls import ID_COOKIE, BrowserCalls, BrowserRoute, CallResult
from app.http.routes.notices import as_response, reply_to
from app.http.routes.parameters import CONSENT, described_query
from app.identity.user_changes import Outcome, UserChanges
from app.ledger.protocol import LedgerError
from app.notices.handler import NoticeHandler

MOST_SEGMENTS_IN_A_CALL = 20
SEGMENT_PARAMETERS = {
    "add": "Segment ids, joined by commas. `41:120` also gives a value",
    "remove": "Segment ids, joined by commas",
}
_ITEM = re.compile(r"([0-9]{1,16})(?::([0-9]{1,15}))?")


class SegmentChange(NamedTuple):
    segment: int
    value: float | None
    is_removal: bool


def segment_changes(request: Request, settings: Identity) -> list[SegmentChange]:
    """Return the changes that a call asks for, of which a removal wins. Raises ValueError."""
    changes = {}
    for name in SEGMENT_PARAMETERS:
        items = ",".join(request.query_params.getlist(name)).split(",")
        for item in filter(None, map(str.strip, items)):
            if not (found := _ITEM.fullmatch(item)) or (segment := int(found[1])) >= ID_LIMIT:
                raise ValueError(f"{name} takes ids such as 41,42 or 41:120, found '{item[:40]}'")
            if settings.pixel_segments is not None and segment not in settings.pixel_segments:
                raise ValueError(f"segment {segment} is not in identity.pixel_segments")
            value = float(found[2]) if found[2] else None
            changes[segment] = SegmentChange(segment, value, name == "remove")
            if len(changes) > MOST_SEGMENTS_IN_A_CALL:
                raise ValueError(f"a call can change at most {MOST_SEGMENTS_IN_A_CALL} segments")
    return [*changes.values()]


async def store_changes(users: UserChanges, user: int, changes: list[SegmentChange]) -> CallResult:
    """Make a call's changes to the segments of its user."""
    records = [
        users.membership(user, change.segment, value=change.value, is_removal=change.is_removal)
        for change in changes
    ]
    try:
        outcomes = await users.change_memberships(records)
    except LedgerError:
        return CallResult.UNAVAILABLE
    return CallResult.FULL if Outcome.FULL in outcomes else CallResult.OK


def pixel_routes(
    bidder: Bidder, calls: BrowserCalls, users: UserChanges, notice_handler: NoticeHandler
) -> APIRouter:
    """Return the routes of both pixels."""
    router = APIRouter(tags=["identity"], default_response_class=Response)

    @router.get("/pixel/segment", openapi_extra=described_query(**SEGMENT_PARAMETERS, **CONSENT))
    async def segment_pixel(request: Request) -> Response:
        """Add the cookie's user to segments, or remove that user. `x-result` says how it went."""
        route = BrowserRoute.SEGMENT
        if calls.is_over_limit(route):
            return calls.too_many(route)
        try:
            if not (changes := segment_changes(request, calls.settings)):
                raise ValueError("give add, remove or both")
        except ValueError as error:
            return calls.refuse(route, CallResult.INVALID, 400, str(error))
        if isinstance(caller := calls.identify(request), CallResult):
            return calls.without_id(route, caller, request)
        result = await store_changes(users, bidder.hash_user(caller), changes)
        if result is CallResult.UNAVAILABLE:
            return calls.refuse(route, result, 503, "the ledger cannot be written")
        return calls.set_cookie(calls.pixel(route, result), ID_COOKIE, caller)

    described = described_query(order="Makes the conversion count once", **CONSENT)

    @router.get("/pixel/conversion/{advertiser_id}", openapi_extra=described)
    async def conversion_pixel(
        advertiser_id: Annotated[int, Path(ge=0)], request: Request
    ) -> Response:
        """Take a conversion of the cookie's user. It has the parameters of `/conversion` too."""
        route = BrowserRoute.CONVERSION
        if calls.is_over_limit(route):
            return calls.too_many(route)
        advertiser = bidder.catalog.advertisers.get(advertiser_id)
        if advertiser is None:
            return calls.refuse(route, CallResult.INVALID, 403, "there is no such advertiser")
        if advertiser.attribution.secret and not advertiser.attribution.allows_pixel:
            cause = "the advertiser has a secret, so a pixel needs attribution.allows_pixel"
            return calls.refuse(route, CallResult.INVALID, 403, cause)
        caller = calls.user_to_attribute(request)
        result, user_id = (
            (caller, "") if isinstance(caller, CallResult) else (CallResult.OK, caller)
        )
        query = {**request.query_params, "user": user_id}
        query["secret"] = advertiser.attribution.secret or ""
        taken = await notice_handler.conversion(advertiser_id, query)
        return calls.finish(route, result, as_response(reply_to(taken, is_pixel=True)))

    return router
