"""The HTTP replies to bid requests, and their metrics."""

import hmac
import logging
from collections.abc import Callable
from http import HTTPStatus
from typing import NamedTuple, Self
from urllib.parse import parse_qsl

import deflate
import orjson

from app.control.loop import Control
from app.engine.body_batch import MAX_BATCH, Bodies
from app.engine.endpoints import ExchangeEndpoint
from app.metrics import definitions
from app.openrtb.decoding import TooLargeError, request_id_of
from app.openrtb.repair import MalformedError
from bidder_core.jit.decorators import NONE
from bidder_core.reasons import Reason

log = logging.getLogger(__name__)

Headers = list[tuple[bytes, bytes]]


def header(headers: Headers, name: bytes) -> bytes:
    """Return the first header with this name in lower case, or nothing."""
    return next((value for key, value in headers if key == name), b"")


def header_lines(headers: Headers) -> bytes:
    """Return the headers as they are sent."""
    return b"".join(b"%b: %b\r\n" % pair for pair in headers)


class ResponseHeaders:
    """A response's status and headers, but for its date and length."""

    def __init__(self, status: int, *headers: tuple[bytes, bytes]) -> None:
        self.status, self.headers = status, list(headers)
        phrase = HTTPStatus(status).phrase.encode()
        self.text = b"HTTP/1.1 %d %b\r\n%b" % (status, phrase, header_lines(self.headers))


Reply = tuple[ResponseHeaders, bytes]

_VERSION = (b"x-openrtb-version", b"2.6")
_JSON = (b"content-type", b"application/json")
_BID, _GZIPPED_BID = (
    ResponseHeaders(200, _JSON, _VERSION),
    ResponseHeaders(200, _JSON, _VERSION, (b"content-encoding", b"gzip")),
)
_WHY_NOT = [(b"x-no-bid-reason", reason.label.encode()) for reason in Reason]
PLAIN_HEADS = [ResponseHeaders(204, _VERSION, why) for why in _WHY_NOT]
"""The head of the usual reply, by Reason."""
OWN_REPLY = NONE
"""It stands in place of the reason of a request whose reply is not a plain one."""
PLAIN_HEADS[Reason.BID] = _BID
_NO_SEATS = [ResponseHeaders(200, _JSON, _VERSION, why) for why in _WHY_NOT]
_NO_BID_SERIES = [(definitions.NO_BIDS, reason.label) for reason in Reason]
_BID_REASON = Reason.BID.value
_NOTHING = Bodies.of([b""] * MAX_BATCH)
_UNKNOWN_EXCHANGE = "(unknown)"
_FAULT = "no bid, because of a fault in the bidder"


def _secret(headers: Headers, query: bytes) -> bytes:
    """Return the secret that a request gives, as a bearer token or in its query."""
    scheme, _, given = header(headers, b"authorization").partition(b" ")
    if scheme.lower() != b"bearer":
        # Secrets are often base64 and pasted as they are, so a plus is not a space.
        pairs = parse_qsl(query.decode("latin-1").replace("+", "%2B"))
        given = dict(pairs).get("secret", "").encode()
    return given.strip()


def _accepts_gzip(headers: Headers) -> bool:
    """Return whether `Accept-Encoding` allows gzip."""
    for offer in header(headers, b"accept-encoding").lower().replace(b" ", b"").split(b","):
        coding, _, weight = offer.partition(b";q=")
        if coding == b"gzip":
            return not weight or bool(weight.strip(b"0."))
    return False


class Caller(NamedTuple):
    """What a request's head says of the exchange that sent it."""

    name: str
    secret: bytes
    accepts_gzip: bool
    has_gpc_header: bool = False
    """Whether the browser, or a server for it, sent Global Privacy Control."""

    @classmethod
    def of(cls, name: str, headers: Headers, query: bytes) -> Self:
        """Read the caller from a request for the exchange with this name."""
        has_gpc_header = header(headers, b"sec-gpc").strip() == b"1"
        return cls(name, _secret(headers, query), _accepts_gzip(headers), has_gpc_header)


class Outgoing(NamedTuple):
    """The replies to a batch. Most are plain: the head of their reason, and their response."""

    reasons: list[int]
    """It has OWN_REPLY for each request in `others`."""
    responses: Bodies
    others: dict[int, Reply]

    def reply(self, at: int) -> Reply:
        """Return the reply to one request."""
        return self.others.get(at) or (PLAIN_HEADS[self.reasons[at]], self.responses[at])

    def set(self, at: int, reply: Reply) -> None:
        """Give one request a reply that is not a plain one."""
        self.reasons[at], self.others[at] = OWN_REPLY, reply


class _ReplyStyle(NamedTuple):
    """How an exchange's replies differ from the plain ones."""

    gzips_bids: bool
    fills_no_bids: bool

    @classmethod
    def of(cls, caller: Caller, endpoint: ExchangeEndpoint) -> Self:
        """Return the style that the catalog sets and the caller accepts."""
        exchange = endpoint.exchange
        return cls(exchange.gzip and caller.accepts_gzip, exchange.no_bid_status == 200)

    def changes(self, reason: int) -> bool:
        """Return whether the reply for this reason is not the plain one."""
        return self.gzips_bids if reason == _BID_REASON else self.fills_no_bids


def _restyle(outgoing: Outgoing, at: int, id_of: Callable[[int], str]) -> None:
    """Put one bid in gzip, or make one no-bid a response without seats.

    If that fails, the request keeps its plain reply, and the rest of the batch is not affected.
    """
    reason = outgoing.reasons[at]
    try:
        if reason == _BID_REASON:
            reply = _GZIPPED_BID, bytes(deflate.gzip_compress(outgoing.responses[at], 1))
        else:
            reply = _NO_SEATS[reason], orjson.dumps({"id": id_of(at), "seatbid": []})
    except Exception:
        log.exception("a reply was sent in its plain form, because of a fault in the bidder")
    else:
        outgoing.set(at, reply)


class Replies:
    """Answers bid requests, whichever way they came in, and counts each outcome."""

    def __init__(self, control: Control) -> None:
        self._bidder, self._metrics = control.bidder, control.metrics
        for series in _NO_BID_SERIES[: Reason.BID]:
            self._metrics.add(series, 0)

    def to(self, caller: Caller, bodies: Bodies, received_at: float, *, is_shed: bool) -> Outgoing:
        """Answer a batch of whole requests, and count them."""
        count = bodies.count
        if self.is_refused(caller):
            refusals = {at: self.refuse_caller(caller) for at in range(count)}
            return Outgoing([OWN_REPLY] * count, _NOTHING, refusals)
        endpoint = self._bidder.endpoints[caller.name]
        try:
            if not is_shed:
                return self._bid(caller, endpoint, bodies, received_at)
            reason = Reason.OVERLOADED
        except Exception:
            log.exception(_FAULT)
            reason = Reason.INTERNAL_ERROR
        self._metrics.observe_latency(self._bidder.clock() - received_at, count)
        self._count(caller, reason, count)
        outgoing = Outgoing([reason.value] * count, _NOTHING, {})
        for at in range(count) if _ReplyStyle.of(caller, endpoint).changes(reason) else ():
            _restyle(outgoing, at, lambda number: request_id_of(bodies[number]))
        return outgoing

    def _bid(
        self, caller: Caller, endpoint: ExchangeEndpoint, bodies: Bodies, received_at: float
    ) -> Outgoing:
        """Bid on a batch, and count the outcomes."""
        bidder = self._bidder
        reasons, responses, line_item_ids, errors, _ = bidder.answer_batch(
            bodies, endpoint, received_at, has_gpc_header=caller.has_gpc_header
        )
        outgoing = Outgoing(reasons, responses, {})
        for at, error in errors.items():
            if isinstance(error, MalformedError):
                outgoing.set(at, self.refuse_body(caller, error))
            else:
                log.error(_FAULT, exc_info=error)
        answered = bodies.count - len(outgoing.others)
        self._metrics.observe_latency(bidder.clock() - received_at, answered)
        self._metrics.add_to_each(definitions.BIDS, line_item_ids)
        for reason in set(reasons) - {OWN_REPLY}:
            self._count(caller, reason, reasons.count(reason))
        style = _ReplyStyle.of(caller, endpoint)
        for at, reason in enumerate(reasons) if any(style) else ():
            if reason != OWN_REPLY and style.changes(reason):
                _restyle(outgoing, at, bidder.driver.request_id)
        return outgoing

    def _count(self, caller: Caller, reason: int, count: int) -> None:
        """Count some requests that had the same outcome."""
        is_bid = reason == _BID_REASON
        self._metrics.add((definitions.REQUESTS, caller.name, "bid" if is_bid else "no_bid"), count)
        if not is_bid:
            self._metrics.add(_NO_BID_SERIES[reason], count)

    def is_refused(self, caller: Caller) -> bool:
        """Return whether the exchange is unknown, or its secret is wrong."""
        if (endpoint := self._bidder.endpoints.get(caller.name)) is None:
            return True
        secret = endpoint.exchange.secret
        return bool(secret and not hmac.compare_digest(caller.secret, secret.encode().strip()))

    def refuse_caller(self, caller: Caller) -> Reply:
        """Return the 404 or the 401 for a caller that `is_refused`."""
        if caller.name not in self._bidder.endpoints:
            cause = "the catalog has no such exchange"
            return self._refuse(_UNKNOWN_EXCHANGE, "unknown_exchange", 404, cause)
        cause = "give the exchange's secret as a bearer token or as ?secret="
        return self._refuse(
            caller.name, "unauthorized", 401, cause, (b"www-authenticate", b"Bearer")
        )

    def refuse_body(self, caller: Caller, error: MalformedError) -> Reply:
        """Return the 413 or the 400 for a body that cannot be answered."""
        if isinstance(error, TooLargeError):
            return self._refuse(caller.name, "too_large", 413, str(error))
        return self._refuse(caller.name, "malformed", 400, str(error))

    def _refuse(
        self, name: str, outcome: str, status: int, cause: str, *headers: tuple[bytes, bytes]
    ) -> Reply:
        """Count a refusal, and return its reply."""
        self._metrics.add((definitions.REQUESTS, name, outcome))
        return ResponseHeaders(status, _JSON, *headers), orjson.dumps({"error": cause})
