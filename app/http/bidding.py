"""`POST /bid`, as a plain ASGI application: FastAPI's per-request work costs more than a bid."""

import hmac
import logging
import zlib
from typing import Any
from urllib.parse import parse_qsl

import orjson
from starlette.types import Receive, Scope, Send

from app.catalog.exchanges import DEFAULT_EXCHANGE, Exchange
from app.control.loop import Control
from app.engine.bidder import Answer
from app.engine.bids import Outlet
from app.metrics import catalogue
from app.openrtb.decoding import MAX_BODY_BYTES, TooLargeError
from app.openrtb.repair import MalformedError
from bidder_core.reasons import Reason

log = logging.getLogger(__name__)

Headers = list[tuple[bytes, bytes]]
Reply = tuple[str, int, Headers, bytes]
"""The outcome for the metrics, and the response."""

_VERSION = (b"x-openrtb-version", b"2.6")
_JSON = (b"content-type", b"application/json")
_NO_BID_HEADERS = [[_VERSION, (b"x-no-bid-reason", reason.label.encode())] for reason in Reason]
_NO_BID_SERIES = [(catalogue.NO_BIDS, reason.label) for reason in Reason]
_UNKNOWN_EXCHANGE = "(unknown)"


def _header(scope: Scope, name: bytes) -> bytes:
    return next((value for key, value in scope["headers"] if key == name), b"")


def _with_body(outcome: str, status: int, body: bytes, *headers: tuple[bytes, bytes]) -> Reply:
    return outcome, status, [_JSON, (b"content-length", b"%d" % len(body)), *headers], body


def _refusal(outcome: str, status: int, cause: object, *headers: tuple[bytes, bytes]) -> Reply:
    return _with_body(outcome, status, orjson.dumps({"error": str(cause)}), *headers)


def _has_secret(scope: Scope, secret: str) -> bool:
    scheme, _, given = _header(scope, b"authorization").partition(b" ")
    if scheme.lower() != b"bearer":
        # Secrets are often base64 and pasted as they are, so a plus is not a space.
        query = scope["query_string"].decode("latin-1").replace("+", "%2B")
        given = dict(parse_qsl(query)).get("secret", "").encode()
    return hmac.compare_digest(given.strip(), secret.encode().strip())


def _accepts_gzip(scope: Scope) -> bool:
    for offer in _header(scope, b"accept-encoding").lower().replace(b" ", b"").split(b","):
        coding, _, weight = offer.partition(b";q=")
        if coding == b"gzip":
            return not weight or bool(weight.strip(b"0."))
    return False


async def _read_rest(scope: Scope, receive: Receive, message: Any) -> bytes:
    length = _header(scope, b"content-length")
    if length.isdigit() and int(length) > MAX_BODY_BYTES:
        raise TooLargeError
    body = bytearray(message["body"])
    while message.get("more_body"):
        message = await receive()
        if "body" not in message:
            raise MalformedError("the connection closed before the body's end")
        body += message["body"]
        if len(body) > MAX_BODY_BYTES:
            raise TooLargeError
    return bytes(body)


class BidRoute:
    def __init__(self, control: Control) -> None:
        self._bidder, self._metrics = control.bidder, control.metrics
        for series in _NO_BID_SERIES[: Reason.BID]:
            self._metrics.add(series, 0)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        bidder = self._bidder
        received_at = bidder.clock()
        name = scope["path"][len("/bid/") :] or DEFAULT_EXCHANGE
        outlet = bidder.outlets.get(name)
        if outlet is None:
            name = _UNKNOWN_EXCHANGE
            reply = _refusal("unknown_exchange", 404, "the catalog has no such exchange")
        elif outlet.exchange.secret and not _has_secret(scope, outlet.exchange.secret):
            cause = "give the exchange's secret as a bearer token or as ?secret="
            reply = _refusal("unauthorized", 401, cause, (b"www-authenticate", b"Bearer"))
        else:
            try:
                message = await receive()
                body = message.get("body", b"")
                if message.get("more_body"):
                    body = await _read_rest(scope, receive, message)
                reply = self._reply(self._answer(body, outlet, received_at), outlet.exchange, scope)
            except TooLargeError as error:
                reply = _refusal("too_large", 413, error)
            except MalformedError as error:
                reply = _refusal("malformed", 400, error)
        outcome, status, headers, body = reply
        self._metrics.add((catalogue.REQUESTS, name, outcome))
        self._metrics.observe_latency(bidder.clock() - received_at)
        await send({"type": "http.response.start", "status": status, "headers": headers})
        await send({"type": "http.response.body", "body": body})

    def _answer(self, body: bytes, outlet: Outlet, received_at: float) -> Answer:
        try:
            return self._bidder.answer(body, outlet, received_at)
        except MalformedError:
            raise
        except Exception:
            log.exception("no bid, because of a fault in the bidder")
            return Answer("", Reason.INTERNAL_ERROR)

    def _reply(self, answer: Answer, exchange: Exchange, scope: Scope) -> Reply:
        if not answer.body:
            self._metrics.add(_NO_BID_SERIES[answer.reason])
            headers = _NO_BID_HEADERS[answer.reason]
            if exchange.no_bid_status == 204:
                return "no_bid", 204, headers, b""
            empty = orjson.dumps({"id": answer.request_id, "seatbid": []})
            return _with_body("no_bid", 200, empty, *headers)
        for line_item_id in answer.line_item_ids:
            self._metrics.add((catalogue.BIDS, line_item_id))
        if exchange.gzip and _accepts_gzip(scope):
            body = zlib.compress(answer.body, 1, wbits=31)
            return _with_body("bid", 200, body, _VERSION, (b"content-encoding", b"gzip"))
        return _with_body("bid", 200, answer.body, _VERSION)
