"""Lets the pages that an exchange lists in `allowed_origins` read the answers to their requests."""

from app.catalog.schema.sections import Exchange
from app.http.bid_responses import Headers, header

_PREFLIGHT = [
    (b"access-control-allow-methods", b"POST"),
    (
        b"access-control-allow-headers",
        b"authorization, content-encoding, content-type, x-openrtb-version",
    ),
    (b"access-control-max-age", b"7200"),
]


def cors_headers(exchange: Exchange, request_headers: Headers, *, is_preflight: bool) -> Headers:
    """Return the headers that grant access to the request's origin, or none if it is not listed.

    Prebid.js sends credentials, and a browser then refuses `*` in place of the origin.
    """
    origin, allowed = header(request_headers, b"origin"), exchange.allowed_origins
    if not origin or not ("*" in allowed or origin.decode("latin-1") in allowed):
        return []
    return [
        (b"access-control-allow-origin", origin),
        (b"access-control-allow-credentials", b"true"),
        (b"vary", b"origin"),
        *(_PREFLIGHT if is_preflight else [(b"access-control-expose-headers", b"x-no-bid-reason")]),
    ]
