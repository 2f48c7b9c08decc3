"""The HTTP replies to bid requests, and their metrics."""

import hmac
import logging
import zlib
from contextlib import suppress
from http import HTTPStatus
from typing import NamedTuple, Self
from urllib.parse import parse_qsl

import orjson

from app.control.loop import Control
from app.engine.bidder import Answer
from app.engine.bids import ExchangeEndpoint
from app.engine.body_batch import Bodies
from app.engine.fastpath.layout import DECLINED
from app.engine.fastpath.wiring import MAX_BATCH
from app.metrics import definitions
from app.openrtb.decoding import TooLargeError, inflated, request_id_of
from app.openrtb.repair import MalformedError
from bidder_core.reasons import Reason

log = logging.getLogger(__name__)

Headers = list[tuple[bytes, bytes]]


def header(headers: Headers, name: bytes) -> bytes:
    return next((value for key, value in headers if key == name), b"")


def header_lines(headers: Headers) -> bytes:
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
"""By Reason."""
PLAIN_HEADS[Reason.BID] = _BID
_NO_SEATS = [ResponseHeaders(200, _JSON, _VERSION, why) for why in _WHY_NOT]
_NO_BID_SERIES = [(definitions.NO_BIDS, reason.label) for reason in Reason]
_BID_REASON = Reason.BID.value
_NOTHING = Bodies.of([b""] * MAX_BATCH)
_UNKNOWN_EXCHANGE = "(unknown)"
_FAULT = "no bid, because of a fault in the bidder"


def _secret(headers: Headers, query: bytes) -> bytes:
    scheme, _, given = header(headers, b"authorization").partition(b" ")
    if scheme.lower() != b"bearer":
        # Secrets are often base64 and pasted as they are, so a plus is not a space.
        pairs = parse_qsl(query.decode("latin-1").replace("+", "%2B"))
        given = dict(pairs).get("secret", "").encode()
    return given.strip()


def _accepts_gzip(headers: Headers) -> bool:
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
    is_encoded: bool

    @classmethod
    def of(cls, name: str, headers: Headers, query: bytes) -> Self:
        is_encoded = bool(header(headers, b"content-encoding"))
        return cls(name, _secret(headers, query), _accepts_gzip(headers), is_encoded)


class Outgoing(NamedTuple):
    """The replies to a batch. Most are plain: the head of their reason, and their response."""

    reasons: list[int]
    """DECLINED for those in `others`."""
    responses: Bodies
    others: dict[int, Reply]

    def reply(self, at: int) -> Reply:
        return self.others.get(at) or (PLAIN_HEADS[self.reasons[at]], self.responses[at])

    def set(self, at: int, reply: Reply) -> None:
        self.reasons[at], self.others[at] = DECLINED, reply


def _inflated_if_sound(body: bytes) -> bytes:
    with suppress(MalformedError):
        return inflated(body)
    return body


class _Wishes(NamedTuple):
    """How an exchange's replies differ from the plain ones."""

    gzips_bids: bool
    fills_no_bids: bool

    @classmethod
    def of(cls, caller: Caller, endpoint: ExchangeEndpoint) -> Self:
        exchange = endpoint.exchange
        return cls(exchange.gzip and caller.accepts_gzip, exchange.no_bid_status == 200)

    def cover(self, reason: int) -> bool:
        return self.gzips_bids if reason == _BID_REASON else self.fills_no_bids


def _as_wished(reason: int, bid: bytes, request_id: str) -> Reply:
    if reason == _BID_REASON:
        return _GZIPPED_BID, zlib.compress(bid, 1, wbits=31)
    return _NO_SEATS[reason], orjson.dumps({"id": request_id, "seatbid": []})


class Replies:
    def __init__(self, control: Control) -> None:
        self._bidder, self._metrics = control.bidder, control.metrics
        for series in _NO_BID_SERIES[: Reason.BID]:
            self._metrics.add(series, 0)

    def to(self, caller: Caller, bodies: Bodies, received_at: float, *, is_shed: bool) -> Outgoing:
        """Answer a batch of whole requests, and count them."""
        count = bodies.count
        if self.is_unwelcome(caller):
            refusals = {at: self.turn_away(caller) for at in range(count)}
            return Outgoing([DECLINED] * count, _NOTHING, refusals)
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
        for at in range(count) if _Wishes.of(caller, endpoint).cover(reason) else ():
            outgoing.set(at, _as_wished(reason, b"", request_id_of(bodies[at])))
        return outgoing

    def _bid(
        self, caller: Caller, endpoint: ExchangeEndpoint, bodies: Bodies, received_at: float
    ) -> Outgoing:
        bidder = self._bidder
        texts = Bodies.of(map(_inflated_if_sound, bodies)) if caller.is_encoded else bodies
        reasons, responses, line_item_ids, _ = bidder.answer_ordinary(texts, endpoint, received_at)
        declined = reasons.count(DECLINED)
        self._metrics.observe_latency(bidder.clock() - received_at, bodies.count - declined)
        self._metrics.add_to_each(definitions.BIDS, line_item_ids)
        for reason in set(reasons):
            if reason != DECLINED:
                self._count(caller, reason, reasons.count(reason))
        outgoing = Outgoing(reasons, responses, {})
        wishes = _Wishes.of(caller, endpoint)
        for at, reason in enumerate(reasons) if declined or any(wishes) else ():
            if reason == DECLINED:
                outgoing.set(at, self._by_general_path(caller, endpoint, bodies[at], received_at))
            elif wishes.cover(reason):
                outgoing.set(at, _as_wished(reason, responses[at], bidder.express.request_id(at)))
        return outgoing

    def _by_general_path(
        self, caller: Caller, endpoint: ExchangeEndpoint, body: bytes, received_at: float
    ) -> Reply:
        try:
            answer = self._bidder.answer_any(body, endpoint, received_at)
        except MalformedError as error:
            return self.refuse_body(caller, error)
        except Exception:
            log.exception(_FAULT)
            answer = Answer("", Reason.INTERNAL_ERROR)
        self._metrics.observe_latency(self._bidder.clock() - received_at)
        self._metrics.add_to_each(definitions.BIDS, answer.line_item_ids)
        self._count(caller, answer.reason, 1)
        if _Wishes.of(caller, endpoint).cover(answer.reason):
            return _as_wished(answer.reason, answer.body, answer.request_id)
        return PLAIN_HEADS[answer.reason], answer.body

    def _count(self, caller: Caller, reason: int, count: int) -> None:
        is_bid = reason == _BID_REASON
        self._metrics.add((definitions.REQUESTS, caller.name, "bid" if is_bid else "no_bid"), count)
        if not is_bid:
            self._metrics.add(_NO_BID_SERIES[reason], count)

    def is_unwelcome(self, caller: Caller) -> bool:
        if (endpoint := self._bidder.endpoints.get(caller.name)) is None:
            return True
        secret = endpoint.exchange.secret
        return bool(secret and not hmac.compare_digest(caller.secret, secret.encode().strip()))

    def turn_away(self, caller: Caller) -> Reply:
        """One that is unwelcome."""
        if caller.name not in self._bidder.endpoints:
            cause = "the catalog has no such exchange"
            return self._refuse(_UNKNOWN_EXCHANGE, "unknown_exchange", 404, cause)
        cause = "give the exchange's secret as a bearer token or as ?secret="
        return self._refuse(
            caller.name, "unauthorized", 401, cause, (b"www-authenticate", b"Bearer")
        )

    def refuse_body(self, caller: Caller, error: MalformedError) -> Reply:
        if isinstance(error, TooLargeError):
            return self._refuse(caller.name, "too_large", 413, str(error))
        return self._refuse(caller.name, "malformed", 400, str(error))

    def _refuse(
        self, name: str, outcome: str, status: int, cause: str, *headers: tuple[bytes, bytes]
    ) -> Reply:
        self._metrics.add((definitions.REQUESTS, name, outcome))
        return ResponseHeaders(status, _JSON, *headers), orjson.dumps({"error": cause})
