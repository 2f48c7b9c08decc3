"""`POST /bid`, as a plain ASGI application: FastAPI's per-request work costs more than a bid."""

import hmac
import logging
import zlib
from functools import cached_property
from urllib.parse import parse_qsl

import orjson
from starlette.types import Receive, Scope, Send

from app.catalog.exchanges import DEFAULT_EXCHANGE, Exchange
from app.control.loop import Control
from app.engine.bidder import Answer
from app.metrics import catalogue
from app.openrtb.decoding import MAX_BODY_BYTES, TooLargeError
from app.openrtb.repair import MalformedError
from bidder_core.reasons import Reason

log = logging.getLogger(__name__)

Headers = list[tuple[bytes, bytes]]
Reply = tuple[int, tuple[tuple[bytes, bytes], ...], bytes]
"""A status, the headers but for the length, and a body."""

_VERSION = (b"x-openrtb-version", b"2.6")
_JSON = (b"content-type", b"application/json")
_BID_HEADERS = (_JSON, _VERSION)
_NO_BID_HEADERS = [(_VERSION, (b"x-no-bid-reason", reason.label.encode())) for reason in Reason]
_NO_BID_SERIES = [(catalogue.NO_BIDS, reason.label) for reason in Reason]
_UNKNOWN_EXCHANGE = "(unknown)"


def _header(headers: Headers, name: bytes) -> bytes:
    return next((value for key, value in headers if key == name), b"")


class Sender:
    """What a request's head says of the exchange that sent it."""

    def __init__(self, name: str, headers: Headers, query: bytes) -> None:
        self.name, self._headers, self._query = name, headers, query

    @cached_property
    def secret(self) -> bytes:
        scheme, _, given = _header(self._headers, b"authorization").partition(b" ")
        if scheme.lower() != b"bearer":
            # Secrets are often base64 and pasted as they are, so a plus is not a space.
            query = self._query.decode("latin-1").replace("+", "%2B")
            given = dict(parse_qsl(query)).get("secret", "").encode()
        return given.strip()

    @cached_property
    def accepts_gzip(self) -> bool:
        for offer in (
            _header(self._headers, b"accept-encoding").lower().replace(b" ", b"").split(b",")
        ):
            coding, _, weight = offer.partition(b";q=")
            if coding == b"gzip":
                return not weight or bool(weight.strip(b"0."))
        return False


async def _read_body(headers: Headers, receive: Receive) -> bytes:
    message = await receive()
    length = _header(headers, b"content-length") if message.get("more_body") else b""
    if length.isdigit() and int(length) > MAX_BODY_BYTES:
        raise TooLargeError
    body = bytearray(message.get("body", b""))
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
        name = scope["path"][len("/bid/") :] or DEFAULT_EXCHANGE
        sender, received_at = (
            Sender(name, scope["headers"], scope["query_string"]),
            self._bidder.clock(),
        )
        try:
            status, headers, body = self._turn_away(sender) or self.reply(
                sender, await _read_body(scope["headers"], receive), received_at
            )
        except MalformedError as error:
            status, headers, body = self._refuse_body(sender, error)
        length = [(b"content-length", b"%d" % len(body))] if body else []
        await send(
            {"type": "http.response.start", "status": status, "headers": [*headers, *length]}
        )
        await send({"type": "http.response.body", "body": body})

    def reply(self, sender: Sender, body: bytes, received_at: float) -> Reply:
        """Answer a whole request, and count it."""
        bidder = self._bidder
        outlet = bidder.outlets.get(sender.name)
        if (outlet is None or outlet.exchange.secret) and (refusal := self._turn_away(sender)):
            return refusal
        assert outlet
        try:
            answer = bidder.answer(body, outlet, received_at)
        except MalformedError as error:
            return self._refuse_body(sender, error)
        except Exception:
            log.exception("no bid, because of a fault in the bidder")
            answer = Answer("", Reason.INTERNAL_ERROR)
        self._metrics.observe_latency(bidder.clock() - received_at)
        if not answer.body:
            return self._no_bid(sender, outlet.exchange, answer)
        self._metrics.add((catalogue.REQUESTS, sender.name, "bid"))
        for line_item_id in answer.line_item_ids:
            self._metrics.add((catalogue.BIDS, line_item_id))
        if outlet.exchange.gzip and sender.accepts_gzip:
            headers = (*_BID_HEADERS, (b"content-encoding", b"gzip"))
            return 200, headers, zlib.compress(answer.body, 1, wbits=31)
        return 200, _BID_HEADERS, answer.body

    def _no_bid(self, sender: Sender, exchange: Exchange, answer: Answer) -> Reply:
        self._metrics.add((catalogue.REQUESTS, sender.name, "no_bid"))
        self._metrics.add(_NO_BID_SERIES[answer.reason])
        headers = _NO_BID_HEADERS[answer.reason]
        if exchange.no_bid_status == 204:
            return 204, headers, b""
        return 200, (_JSON, *headers), orjson.dumps({"id": answer.request_id, "seatbid": []})

    def _turn_away(self, sender: Sender) -> Reply | None:
        outlet = self._bidder.outlets.get(sender.name)
        if outlet is None:
            return self._refuse(
                _UNKNOWN_EXCHANGE, "unknown_exchange", 404, "the catalog has no such exchange"
            )
        secret = outlet.exchange.secret
        if secret and not hmac.compare_digest(sender.secret, secret.encode().strip()):
            cause = "give the exchange's secret as a bearer token or as ?secret="
            return self._refuse(
                sender.name, "unauthorized", 401, cause, (b"www-authenticate", b"Bearer")
            )
        return None

    def _refuse_body(self, sender: Sender, error: MalformedError) -> Reply:
        if isinstance(error, TooLargeError):
            return self._refuse(sender.name, "too_large", 413, str(error))
        return self._refuse(sender.name, "malformed", 400, str(error))

    def _refuse(
        self, name: str, outcome: str, status: int, cause: str, *headers: tuple[bytes, bytes]
    ) -> Reply:
        self._metrics.add((catalogue.REQUESTS, name, outcome))
        return status, (_JSON, *headers), orjson.dumps({"error": cause})
